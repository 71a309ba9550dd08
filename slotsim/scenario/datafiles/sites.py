"""Real sites, from a file of their positions."""

from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from slotsim.scenario.datafiles.meaning import columns_named
from slotsim.scenario.datafiles.positions import PositionsFile, site_rows
from slotsim.scenario.datafiles.source import Repair, layout_repairs
from slotsim.scenario.datafiles.table import listing

_OF_AN_ANTENNA = (
    r"azim|bearing|orient|tilt|height|altit|elev|power|pwr|gain|beam|freq|band|arfcn"
    r"|\b(az|azi|dir|direction|ht|hgt|agl|alt|ei?rp|tx|dbm|dbi|watts?|[mg] ?hz)\b"
)


class _Sites(NamedTuple):
    points_m: np.ndarray  # (sites, 2): east and north
    facts: dict[str, Any]
    repairs: list[Repair]
    revision: str | None


class SitesFile(PositionsFile):
    """Real sites, one a row. Rows at one position, as of a site's sectors, are one site."""

    @model_validator(mode="after")
    def _readable(self) -> Self:
        _read(self)
        return self

    def points_m(self) -> np.ndarray:
        """East and north of each site. Degrees become metres from the first."""
        return _read(self).points_m

    def reading(self) -> dict[str, Any]:
        return _read(self).facts

    def repairs(self) -> list[Repair]:
        return list(_read(self).repairs)

    def revision(self) -> str | None:
        return _read(self).revision


@lru_cache(maxsize=32)
def _read(source: SitesFile) -> _Sites:
    table = source.table()
    found = source.positions(table)
    rows_m = found.metres()
    points_m = rows_m[np.unique(site_rows(rows_m, found.unit == "degrees"))]
    repairs = found.repairs + layout_repairs(table)
    if len(points_m) < len(rows_m):
        text = f"{len(rows_m)} rows have {len(points_m)} distinct positions, each taken as one site"
        repairs.append(("repeated-sites", f"{text} with the rows within 10 m of it"))
    used = {*found.columns["x"], *found.columns["y"], *map(table.name, source.filter_columns)}
    antenna = map(table.name, columns_named(table.titles, _OF_AN_ANTENNA))
    if unused := [name for name in antenna if name not in used]:
        text = f"only positions are read, and not {listing(unused)}"
        repairs.append(("data-reading", f"{text}; every site has the antennas and power of [cell]"))
    width_km, height_km = np.ptp(points_m, axis=0) / 1e3
    facts = {
        "format": table.format,
        "rows": len(rows_m),
        "columns": found.columns,
        "units": {"x": found.unit, "y": found.unit},
        "summary": f"{len(points_m)} sites over {width_km:.3g} by {height_km:.3g} km",
    }
    is_revised = found.is_revised or len(points_m) != len(np.unique(rows_m.round(3), axis=0))
    return _Sites(points_m, facts, repairs, "positions" if is_revised else None)
