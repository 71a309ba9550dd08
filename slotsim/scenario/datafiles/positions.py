"""Positions as people write them: x and y, degrees in any notation, or WKT points."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from slotsim.errors import InputError
from slotsim.scenario import geodesy
from slotsim.scenario.datafiles import units
from slotsim.scenario.datafiles.cells import Cells, numbers, texts, tidy, words
from slotsim.scenario.datafiles.meaning import columns_named, unless_named
from slotsim.scenario.datafiles.source import Column, Measured, Repair, layout_repairs
from slotsim.scenario.datafiles.table import DataTable, Name, listing
from slotsim.scenario.fields import ANY_CASE, Area, Conflict, Number, key
from slotsim.scenario.transmitters import Transmitter

MAX_SECTORS = 1024
_ONE_SITE_M = 10.0  # the antennas of one mast or roof are surveyed about this far apart
_ANGLES = (r"\b(lon|long|lng|longitude)\b", r"\b(lat|latitude)\b")
_LENGTHS = (r"\b(x|east|easting)\b", r"\b(y|north|northing)\b")
_GEOMETRY = r"\b(geom|geometry|wkt)\b"
_PARTS = (r"m|mins?|minutes?", r"s|secs?|seconds?", r"dir|direction|hem|hemisphere|ref|n ?s|e ?w")
_HEMISPHERES = ("ew", "ns")
_POINT = re.compile(r"(?:srid=\d+;)?(?:multi)?point ?z?m? ?\(+ ?([^ ,]+) +([^ ,)]+)[^,)]*\)+")
_ANGLE = re.compile(
    r"([nsew]?) ?([+-]?)(N)(?:(?: ?[°:] ?|[ -])(N)(?:(?: ?['′:] ?|[ -])(N))?)?[°'′\"” ]*([nsew]?)"
    .replace("N", r"\d+(?:[.,]\d+)?")
)  # fmt: skip


class Listing(NamedTuple):
    """What a file of sites or of sectors comes to."""

    rows: list[Transmitter]  # with `x_m` and `y_m`
    area_m: tuple[float, ...] | None
    origin_deg: tuple[float, float] | None  # the longitude and latitude of x = y = 0
    facts: dict[str, Any]
    repairs: list[Repair]
    is_revised: bool = False


class Positions(NamedTuple):
    """Of the rows within the area and its border."""

    rows: np.ndarray  # their numbers among those that `where` keeps
    points_m: np.ndarray  # (rows, 2): east and north
    sites: np.ndarray  # for each, the first row of its site
    area_m: tuple[float, ...] | None
    origin_deg: tuple[float, float] | None
    unit: str  # of the file
    cells: Cells  # the column by which a row's line is named
    columns: dict[str, list[str]]  # the names of those that gave "x" and "y"
    rows_in_all: int
    repairs: list[Repair]
    is_revised: bool  # the released reader took other values from this file

    def listing(
        self, table: DataTable, rows: list[Transmitter], repairs: list[Repair], lead: str = ""
    ) -> Listing:
        points_m = self.points_m[np.unique(self.sites)]
        width_km, height_km = np.ptp(points_m, axis=0) / 1e3
        summary = f"{lead}{len(points_m):,} sites over {width_km:.3g} by {height_km:.3g} km"
        if self.area_m:
            inside = (_outside_m(points_m, self.area_m) == 0).sum()
            summary += f", with {inside:,} sites in the area and the others in its border"
        facts = {"format": table.format, "rows": self.rows_in_all, "columns": dict(self.columns)}
        facts |= {"units": {"x": self.unit, "y": self.unit}, "summary": summary}
        repairs = self.repairs + layout_repairs(table) + repairs
        return Listing(rows, self.area_m, self.origin_deg, facts, repairs)


class PositionsFile(Measured):
    """The keys of a file with a position in each row."""

    x_column: Column | None = key(None, "East, or longitude; found by its name if left out.")
    y_column: Column | None = key(None, "North, or latitude. For WKT points, the same column.")
    unit: Annotated[Literal[units.Length, "degrees"], ANY_CASE] | None = key(
        None, "Of both; by default what their names say, or else metres."
    )
    area: Area | None = key(
        None,
        "In place of `cell.area_m`, in the file's own unit or degrees; rows beyond are left out.",
    )
    border_m: Number = key(
        2000.0, "With `area`: sites this near it are kept, as interferers.", ge=0, le=1e5
    )

    @model_validator(mode="after")
    def _readable(self) -> Self:
        if (self.x_column is None) != (self.y_column is None):
            missing = "x_column" if self.x_column is None else "y_column"
            raise Conflict(missing, "is missing; name both columns, or neither")
        if not self.area and self.border_m != type(self).model_fields["border_m"].default:
            raise Conflict("border_m", "goes with `area`; add that, or remove this")
        self.listing()
        return self

    def listing(self) -> Listing:
        raise NotImplementedError

    def reading(self) -> dict[str, Any]:
        return self.listing().facts

    def repairs(self) -> list[Repair]:
        return list(self.listing().repairs)

    def revision(self) -> str | None:
        return "positions" if self.listing().is_revised else None

    def table(self) -> DataTable:
        named = [self.x_column, self.y_column, *self.filter_columns]
        return self.open(named, None if self.x_column else _is_header)

    def filtered(self, table: DataTable) -> set[str]:
        """The names of the columns in `where`."""
        return set(map(table.name, self.filter_columns))

    def positions(self, table: DataTable) -> Positions:
        pair = [self.x_column, self.y_column] if self.x_column and self.y_column else _find(table)
        extras = [_parts(table, column, axis) for axis, column in enumerate(pair)]
        if not (extras[0][-1] and extras[1][-1]):  # a lone "direction" is an antenna's
            extras[0][-1] = extras[1][-1] = None
        found = self.rows(table, [*pair, *filter(None, extras[0] + extras[1])])
        if not len(found[0].values):
            raise InputError(f"{table.path} has no sites")
        rest = iter(found)
        east, north = next(rest), next(rest)
        parts = [[next(rest) if column else None for column in each] for each in extras]
        is_wkt = pair[0] == pair[1]
        both = _split_points(east) if is_wkt else [east, north]
        stated = _stated_unit(*both)
        unit, missing = self.unit or stated or "m", self.missing or ()
        is_revised = not self.unit and unit not in ("m", "km", "degrees")
        columns = {"x": [east.name], "y": [north.name]}
        points = np.empty((len(east.values), 2))
        for axis, cells in enumerate(both):
            if unit == "degrees":
                plain = _degrees(cells, axis, missing)
                points[:, axis], used = _completed(cells, plain, parts[axis], axis)
                columns["xy"[axis]] += used
                is_revised |= not np.array_equal(plain, points[:, axis])
            else:
                points[:, axis] = numbers(cells, missing)
            cells.refuse(np.isnan(points[:, axis]), "is no position; mend the row, or remove it")
        if is_wkt and not (self.unit or stated) and (np.abs(points) <= (180, 90)).all():
            unit = "degrees"
        if unit == "degrees":
            north.refuse(np.abs(points[:, 1]) > 90, "is no latitude; are the columns swapped?")
            east.refuse(np.abs(points[:, 0]) > 360, "is no longitude")
        repairs = [] if is_wkt else self._doubts(both, points, unit, stated)
        points_m, area_m, origin_deg = self._in_metres(points, unit)
        rows = np.arange(len(points))
        if area_m:
            rows = rows[(outside_m := _outside_m(points_m, area_m)) <= self.border_m]
            if not (outside_m == 0).any():
                span = ", ".join(f"{x:.7g}" for x in (*points.min(axis=0), *points.max(axis=0)))
                raise Conflict("area", f"holds no site; they span [{span}], in {unit}")
        points_m, north = points_m[rows], north.take(rows)
        far = f"puts the site over {geodesy.FLAT_M / 1e3:g} km from the first"
        north.refuse(np.isnan(points_m[:, 0]), f"{far}; remove it, or set `area`")
        sites = _site_rows(points_m, unit == "degrees")
        return Positions(
            rows, points_m, sites, area_m, origin_deg, unit, north, columns, len(points), repairs,
            is_revised,
        )  # fmt: skip

    def _in_metres(self, points: np.ndarray, unit: str) -> tuple[np.ndarray, Any, Any]:
        """The points, the area and the origin. That is the area's middle, or the first row."""
        if unit != "degrees":
            factor = units.factor(unit)
            return points * factor, self.area and tuple(x * factor for x in self.area), None
        if not self.area:
            return geodesy.to_metres(points, points[0]), None, tuple(points[0].tolist())
        west, south, east, north = self.area
        middle = x, y = (west + east) / 2, (south + north) / 2
        sides_m = geodesy.to_metres([(west, y), (x, south), (east, y), (x, north)], middle)
        if np.isnan(sides_m).any() or max(-south, north) > 90 or max(-west, east) > 360:
            raise Conflict("area", "must be a town's [west, south, east, north], in degrees")
        area_m = tuple(sides_m[range(4), [0, 1, 0, 1]].tolist())
        return geodesy.to_metres(points, middle), area_m, middle

    def _doubts(
        self, both: list[Cells], points: np.ndarray, unit: str, stated: str | None
    ) -> list[Repair]:
        doubts = []
        if stated and stated != unit:
            doubts.append(f"the file states {stated}, but is read in {unit}, as `unit` says")
        if unit == "degrees" and len(points) > 1 and not (points % 1).any():
            doubts.append("every position is in whole degrees; are its minutes in other columns?")
        repairs = [("data-reading", text) for text in doubts]
        for cells, *says in zip(both, _ANGLES, _LENGTHS, strict=True) if not self.unit else ():
            repairs += unless_named(
                cells, "|".join(says), f"a position in {unit}", bool(stated), "`unit`"
            )
        return repairs


def _by_names(titles: Mapping[Name, str]) -> list[Name]:
    """The columns of east and north; the one column twice, if it holds points."""
    for patterns in (_ANGLES, _LENGTHS, (_GEOMETRY,) * 2):
        found = [columns_named(titles, pattern) for pattern in patterns]
        if patterns is _ANGLES:  # less those of minutes, seconds and hemispheres
            parts = columns_named(titles, rf"\b({'|'.join(_PARTS)})$")
            found = [[k for k in each if k not in parts] or each for each in found]
        if list(map(len, found)) == [1, 1] and (found[0] != found[1] or _GEOMETRY in patterns):
            return [each[0] for each in found]
    return []


def _is_header(cells: Sequence[str]) -> bool:
    return bool(_by_names(dict(enumerate(map(words, cells)))))


def _find(table: DataTable) -> list[Name]:
    if found := _by_names(table.titles):
        return found
    for column, cell in enumerate(table.first_row(), 1):
        if _POINT.fullmatch(tidy(cell)):
            return [column, column]
    if len(table.names) == 2 and set(table.titles.values()) <= {"", "column"}:
        return list(table.titles)
    raise InputError(
        f"{table.path} needs the columns x and y, or latitude and longitude, but has "
        f"{listing(table.names)}; choose with `x_column` and `y_column`"
    )


def _parts(table: DataTable, column: Name, axis: int) -> list[Name | None]:
    """The columns of an angle's minutes, seconds and hemisphere: named so, or next in line."""
    titles, name = table.titles, table.name(column)
    if not re.search(_ANGLES[axis], table.title(column)):
        return [None] * len(_PARTS)
    columns, own = (
        list(titles),
        table.index(column if isinstance(column, int) and column in titles else name),
    )
    found: list[Name | None] = []
    for part in _PARTS:
        named = columns_named(titles, rf"{_ANGLES[axis]} ({part})$|^({part}) {_ANGLES[axis]}")
        following = own + 1 + sum(map(bool, found))
        named += [k for k in columns_named(titles, rf"^({part})$") if columns.index(k) == following]
        found.append(next((k for k in named if k != columns[own]), None))
    return found


def _split_points(cells: Cells) -> list[Cells]:
    found = [_POINT.fullmatch(tidy(str(cell))) for cell in cells.values]
    cells.refuse(np.array([not each for each in found]), "is no position of the form POINT(x y)")
    return [
        replace(cells, values=texts([each[k] for each in found if each]), decimal=".")
        for k in (1, 2)
    ]


def _stated_unit(east: Cells, north: Cells) -> str | None:
    if re.search(_ANGLES[1], east.title) or re.search(_ANGLES[0], north.title):
        raise InputError(f"{east.path}: x_column is the longitude, and y_column the latitude")
    found = set()
    for cells, angle in zip((east, north), _ANGLES, strict=True):
        units.refuse_multiple(cells)
        units.refuse_other_angles(cells)
        has_sign = re.search("[°º]", f"{cells.name}{cells.unit}{cells.values[0]}")
        is_angle = has_sign or re.search(rf"{angle}|\bdeg(rees?)?\b", cells.title)
        found.add("degrees" if is_angle else units.named_unit(cells.title, "m"))
    if len(found := found - {None}) > 1:
        raise InputError(f"{east.path}: {east.name!r} and {north.name!r} must have the same unit")
    return found.pop() if found else None


def _degrees(cells: Cells, axis: int, missing: Sequence[float | str]) -> np.ndarray:
    """Angles such as -0.1192, 0,1192° W, W0°7.152' or 0:07:09.1W."""
    if not cells.is_text:
        return numbers(cells, missing)
    values = np.full(len(cells.values), np.nan)
    for row, cell in enumerate(cells.values):
        if not (found := _ANGLE.fullmatch(tidy(re.sub("[º˚]", "°", cell).replace("´", "'")))):
            continue
        before, sign, *written, after = found.groups()
        parts = [float(part.replace(",", ".")) for part in written if part]
        if before + after not in ("", *_HEMISPHERES[axis]) or (sign == "-" and before + after):
            raise cells.fault(row, f"is no {('longitude', 'latitude')[axis]}; see its hemisphere")
        if any(part % 1 for part in parts[:-1]) or any(part >= 60 for part in parts[1:]):
            raise cells.fault(row, "is not in degrees, minutes and seconds")
        size = sum(part / 60**k for k, part in enumerate(parts))
        values[row] = -size if sign == "-" or before + after in ("s", "w") else size
    others = np.flatnonzero(np.isnan(values))
    values[others] = numbers(cells.take(others), missing)
    return numbers(replace(cells, values=values), missing)


def _completed(
    cells: Cells, degrees: np.ndarray, parts: Sequence[Cells | None], axis: int
) -> tuple[np.ndarray, list[str]]:
    """With what other columns or the name add to these angles, and the names of those columns."""
    *fractions, side = parts
    size, is_negative, used = np.abs(degrees), np.signbit(degrees), []
    for power, part in enumerate(fractions, 1) if not (degrees % 1 > 0).any() else ():
        if part:
            values = numbers(part)
            part.refuse(~((values >= 0) & (values <= 60)), "must be from 0 to 60")
            size = size + values / 60**power
            used.append(part.name)
    letters, name = list(_HEMISPHERES[axis]), tidy(f"{cells.name} {cells.unit}")
    if side and side.is_text:
        written = np.array([tidy(cell)[:1] for cell in side.values])
        side.refuse(
            ~np.isin(written, letters), f"must be {letters[0].upper()} or {letters[1].upper()}"
        )
        is_negative |= written == letters[1]
        used.append(side.name)
    elif re.search(rf"(°|[(\[]|deg\w* ) ?({letters[1]}|{('west', 'south')[axis]})[)\]]?$", name):
        is_negative |= not is_negative.any()  # as in "Longitude (°W)"
    return np.where(is_negative, -size, size), used


def _outside_m(points_m: np.ndarray, area_m: tuple[float, ...]) -> np.ndarray:
    return np.hypot(*(points_m - np.clip(points_m, area_m[:2], area_m[2:])).T)


def _site_rows(points_m: np.ndarray, is_geographic: bool) -> np.ndarray:
    """For each row, the first row of its site: the first one within 10 m.

    The radius is at most 1% of the layout's width, so that a wrong unit cannot fold it up.
    """
    from scipy.spatial import KDTree

    width_m = np.inf if is_geographic else np.ptp(points_m, axis=0).max()
    radius_m = max(min(_ONE_SITE_M, width_m / 100), 1e-3)
    tree, first = KDTree(points_m), np.full(len(points_m), -1)
    for row, point in enumerate(points_m):
        if first[row] < 0:
            near = np.array(tree.query_ball_point(point, radius_m))
            first[near[first[near] < 0]] = row
    return first
