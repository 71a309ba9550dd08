"""The positions of real sites, from a file with x and y or with latitude and longitude."""

import re
from functools import lru_cache
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from slotsim.errors import InputError
from slotsim.scenario.datafiles import units
from slotsim.scenario.datafiles.cells import Cells, numbers
from slotsim.scenario.datafiles.source import Column, Measured, Repair, layout_repairs
from slotsim.scenario.datafiles.table import DataTable, Name, listing
from slotsim.scenario.fields import ANY_CASE, Conflict, key

_EQUATOR_M, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.69437999e-3  # WGS 84
_FLAT_M = 300e3  # out to here, a tangent plane shortens distances by under 0.15%
_ANGLES = (r"\b(lon|long|lng|longitude)\b", r"\b(lat|latitude)\b")
_LENGTHS = (r"\b(x|east|easting)\b", r"\b(y|north|northing)\b")


class Positions(NamedTuple):
    points_m: np.ndarray  # (sites, 2): east and north
    facts: dict[str, Any]
    repairs: list[Repair]


class SitesFile(Measured):
    """Real sites, one a row. Rows at one position, as of a site's sectors, are one site."""

    x_column: Column | None = key(None, "East, or longitude; found by its name if left out.")
    y_column: Column | None = key(None, "North, or latitude.")
    unit: Annotated[Literal["m", "km", "degrees"], ANY_CASE] | None = key(
        None, "Of both; by default what their names say, or else metres."
    )

    @model_validator(mode="after")
    def _readable(self) -> Self:
        if (self.x_column is None) != (self.y_column is None):
            missing = "x_column" if self.x_column is None else "y_column"
            raise Conflict(missing, "is missing; name both columns, or neither")
        _read(self)
        return self

    def points_m(self) -> np.ndarray:
        """East and north of each site. Degrees become metres from the first."""
        return _read(self).points_m

    def reading(self) -> dict[str, Any]:
        return _read(self).facts

    def repairs(self) -> list[Repair]:
        return list(_read(self).repairs)

    def revision(self) -> None:
        return None


@lru_cache(maxsize=32)
def _read(source: SitesFile) -> Positions:
    table = source.open([source.x_column, source.y_column, *source.filter_columns])
    named = [source.x_column, source.y_column] if source.x_column and source.y_column else None
    east, north = source.rows(table, named or _find_columns(table))
    unit = source.unit or _unit(east, north)
    points = np.column_stack([numbers(each, source.missing or ()) for each in (east, north)])
    for cells, values in zip((east, north), points.T, strict=True):
        cells.refuse(np.isnan(values), "is no position; mend the row, or remove it")
    if not len(points):
        raise InputError(f"{table.path} has no sites")
    if unit == "degrees":
        north.refuse(np.abs(points[:, 1]) > 90, "is no latitude; are the columns swapped?")
        east.refuse(np.abs(points[:, 0]) > 360, "is no longitude")
        points, up_m = _tangent_plane(*np.radians(points).T)
        far = np.hypot(np.hypot(*points.T), up_m) > _FLAT_M
        north.refuse(far, f"puts the site over {_FLAT_M / 1e3:g} km from the first; remove it")
    else:
        points = points * units.factor(unit)
    distinct = points[np.sort(np.unique(points.round(3), axis=0, return_index=True)[1])]
    text = f"{len(points)} rows have {len(distinct)} distinct positions, each taken as one site"
    merged = [("repeated-sites", text)] * (len(distinct) < len(points))
    width_km, height_km = np.ptp(distinct, axis=0) / 1e3
    facts = {
        "format": table.format,
        "rows": len(points),
        "columns": {"x": [east.name], "y": [north.name]},
        "units": {"x": unit, "y": unit},
        "summary": f"{len(distinct)} sites over {width_km:.3g} by {height_km:.3g} km",
    }
    return Positions(distinct, facts, merged + layout_repairs(table))


def _find_columns(table: DataTable) -> list[Name]:
    numbered = range(1, len(table.names) + 1)
    for patterns in (_ANGLES, _LENGTHS):
        found = [[k for k in numbered if re.search(p, table.title(k))] for p in patterns]
        if all(len(each) == 1 for each in found) and found[0] != found[1]:
            return [each[0] for each in found]
    if len(numbered) == 2 and all(table.title(k) in ("", "column") for k in numbered):
        return [1, 2]
    raise InputError(
        f"{table.path} needs the columns x and y, or latitude and longitude, but has "
        f"{listing(table.names)}; choose with `x_column` and `y_column`"
    )


def _unit(east: Cells, north: Cells) -> str:
    if re.search(_ANGLES[1], east.title) or re.search(_ANGLES[0], north.title):
        raise InputError(f"{east.path}: x_column is the longitude, and y_column the latitude")
    found = {
        "degrees"
        if re.search(rf"{angle}|\bdeg(rees?)?\b", cells.title)
        else units.named_unit(cells.title, "m")
        for cells, angle in zip((east, north), _ANGLES, strict=True)
    } - {None}
    if len(found) > 1:
        raise InputError(f"{east.path}: {east.name!r} and {north.name!r} must have the same unit")
    return str(found.pop()) if found else "m"


def _tangent_plane(longitude: np.ndarray, latitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """East and north of the first point on the ellipsoid, and the height over its plane."""
    radius_m = _EQUATOR_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    ring_m, turned = radius_m * np.cos(latitude), longitude - longitude[0]
    outward_m = ring_m * np.cos(turned) - ring_m[0]
    polar_m = radius_m * (1 - _ECCENTRICITY_SQUARED) * np.sin(latitude)
    polar_m -= polar_m[0]
    sine, cosine = np.sin(latitude[0]), np.cos(latitude[0])
    points_m = np.column_stack([ring_m * np.sin(turned), cosine * polar_m - sine * outward_m])
    return points_m, cosine * outward_m + sine * polar_m
