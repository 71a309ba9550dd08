"""Real sites, from a file of their positions."""

from functools import lru_cache

import numpy as np

from slotsim.scenario.datafiles.meaning import columns_named
from slotsim.scenario.datafiles.positions import Listing, PositionsFile
from slotsim.scenario.datafiles.table import listing
from slotsim.scenario.transmitters import Transmitter

_OF_AN_ANTENNA = (
    r"azim|bearing|orient|tilt|height|altit|elev|power|pwr|gain|beam|freq|band|arfcn"
    r"|\b(az|azi|dir|direction|ht|hgt|agl|alt|ei?rp|tx|dbm|dbi|watts?|[mg] ?hz)\b"
)


class SitesFile(PositionsFile):
    """Real sites, one a row. Rows at one position, as of a site's sectors, are one site."""

    def listing(self) -> Listing:
        return _read(self)


@lru_cache(maxsize=32)
def _read(source: SitesFile) -> Listing:
    table = source.table()
    found, repairs = source.positions(table), []
    rows_m, points_m = found.points_m, found.points_m[np.unique(found.sites)]
    if len(points_m) < len(rows_m):
        text = f"{len(rows_m)} rows have {len(points_m)} distinct positions, each taken as one site"
        repairs.append(("repeated-sites", f"{text} with the rows within 10 m of it"))
    used = {*found.columns["x"], *found.columns["y"], *source.filtered(table)}
    antenna = map(table.name, columns_named(table.titles, _OF_AN_ANTENNA))
    if unused := [name for name in antenna if name not in used]:
        text = f"only positions are read, and not {listing(unused)}"
        repairs.append(("data-reading", f"{text}; to use them, give the file as cell.transmitters"))
    rows = [Transmitter.model_construct(x_m=x_m, y_m=y_m) for x_m, y_m in points_m.tolist()]
    is_revised = found.is_revised or len(points_m) != len(np.unique(rows_m.round(3), axis=0))
    return found.listing(table, rows, repairs)._replace(is_revised=is_revised)
