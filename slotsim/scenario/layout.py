"""The one list of transmitters that hexagons, real sites and small cells all come to."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from slotsim.scenario import geodesy
from slotsim.scenario.datafiles.positions import MAX_SECTORS, PositionsFile
from slotsim.scenario.fields import Conflict
from slotsim.scenario.transmitters import Place, Row, Transmitter

Cell = Any  # `schema.cell.Cell`, which is checked against its layout
Point = tuple[float, float]
_FROM_CELL = ("tx_power_dbm", "link_gain_db", "tilt_deg", "beamwidth_deg", "min_distance_m")
_BLANK = Row.model_construct()


class Sector(NamedTuple):
    """A transmitter, with all that it takes from `[cell]` filled in."""

    name: str | None
    point_m: Point  # east and north, in the scenario's own coordinates
    boresight_deg: float | None  # anticlockwise from east; None if omnidirectional
    is_small: bool
    tx_power_dbm: float
    link_gain_db: float
    tilt_deg: float | None
    beamwidth_deg: float
    min_distance_m: float
    site_height_m: float
    path_loss_db: tuple[float, ...] | None  # None under an ITU model
    bias_db: float
    subbands: tuple[int, ...] | None
    is_border: bool = False  # it stands outside the users' area


@dataclass(frozen=True, eq=False)
class Layout:
    """The macro sectors come first, then those of the border, and then the small cells."""

    sectors: tuple[Sector, ...]
    area_m: tuple[float, ...] | None  # west, south, east and north, if the scenario gives them
    origin_deg: Point | None  # the longitude and latitude of x = y = 0, if they are known
    overridden: tuple[str, ...]  # the keys of `[cell]` that no sector takes

    def of(self, name: str, absent: float = np.nan) -> np.ndarray:
        """One field of every sector, with `absent` for None."""
        values = self._columns[name]
        return np.where(np.isnan(values), absent, values) if values.dtype == float else values

    @cached_property
    def _columns(self) -> dict[str, np.ndarray]:
        fields = zip(Sector._fields, zip(*self.sectors, strict=True), strict=True)
        plain = ((k, v) for k, v in fields if k not in ("name", "path_loss_db", "subbands"))
        return {k: np.array(v, bool if k.startswith("is_") else float) for k, v in plain}

    @cached_property
    def _sites(self) -> dict[Point, int]:
        points = dict.fromkeys(sector.point_m for sector in self.sectors)
        return {point: site for site, point in enumerate(points)}

    @cached_property
    def site_of(self) -> np.ndarray:
        """Sectors at one point share a site, and with it their shadowing."""
        return np.array([self._sites[sector.point_m] for sector in self.sectors])

    @cached_property
    def origin_m(self) -> np.ndarray:
        """The first site, from which the radio and the kernels measure."""
        return np.array(self.sectors[0].point_m)

    @cached_property
    def sites_m(self) -> np.ndarray:
        """East and north of the first, shape (sites, 2). Those of small cells alone come last."""
        return np.array(list(self._sites)) - self.origin_m

    @cached_property
    def macro_sites(self) -> int:
        return len({sector.point_m for sector in self.sectors if not sector.is_small})

    @cached_property
    def macro_sectors(self) -> int:
        """Those for which counts and arrival rates are given."""
        return sum(not (sector.is_small or sector.is_border) for sector in self.sectors)

    @cached_property
    def small_cells(self) -> list[int]:
        """Those within the area."""
        return [k for k, each in enumerate(self.sectors) if each.is_small and not each.is_border]

    @cached_property
    def nearest_m(self) -> np.ndarray:
        """From each macro site to the next; infinite for a lone one."""
        points = self.sites_m[: self.macro_sites] @ [1, 1j]
        apart_m = np.abs(points[:, None] - points)
        np.fill_diagonal(apart_m, np.inf)
        return apart_m.min(axis=1)

    @property
    def names(self) -> list[str]:
        return [sector.name or str(number) for number, sector in enumerate(self.sectors)]

    @cached_property
    def has_subbands(self) -> bool:
        return any(sector.subbands for sector in self.sectors)

    def subbands(self, count: int, reuse: int) -> np.ndarray:
        """[sector, subband]: its own, or else its turn's part for a macro sector, or all."""
        found, turns = np.ones((len(self.sectors), count), bool), Counter[Point]()
        for sector, row in zip(self.sectors, found, strict=True):
            if sector.subbands:
                row[:] = np.isin(np.arange(count), sector.subbands)
            elif not sector.is_small:
                row[:] = np.arange(count) * reuse // count == turns[sector.point_m] % reuse
            turns[sector.point_m] += 1
        return found

    def locate_m(self, place: Place) -> np.ndarray:
        """East and north of the first site."""
        return np.array(_point_m(place, self.origin_deg)) - self.origin_m


@lru_cache(maxsize=64)
def layout_of(cell: Cell) -> Layout:
    """Raises a Conflict, with a key of `[cell]`, if there is no such layout."""
    given: Any = cell.sites or cell.transmitters
    file = given.listing() if isinstance(given, PositionsFile) else None
    area_m, origin_deg = (file.area_m, file.origin_deg) if file else (None, None)
    if area_m and cell.area_m:
        raise Conflict("area_m", f"contradicts {cell.layout_key}.area; keep one")
    has_border, area_m = bool(area_m or cell.transmitters), area_m or cell.area_m
    if isinstance(cell.transmitters, tuple):
        first = cell.transmitters[0]
        if first.longitude is not None and first.latitude is not None:
            origin_deg = first.longitude, first.latitude
        sectors = [_listed(cell, row, origin_deg) for row in cell.transmitters]
    elif file and cell.transmitters:
        sectors = [_listed(cell, row, None) for row in file.rows]
    else:
        points = [_point_m(row, None) for row in file.rows] if file else given or _lattice_m(cell)
        aims: Any = (cell.rotation_deg + 120.0 * np.arange(3)).tolist()
        aims = aims if cell.sectors == 3 else [None]
        sectors = [_sector(cell, _BLANK, point, aim) for point in points for aim in aims]
    sectors = _ordered(sectors, area_m if has_border else None)
    _check_count(cell.layout_key, len(sectors))
    if small := _small_cells(cell, sectors, origin_deg):
        _check_count("small_cells", len(sectors) + len(small))
        sectors += _ordered(small, area_m if has_border else None)
    rows = [*(file.rows if file else given), *cell.small_cells] if cell.transmitters else [_BLANK]
    shared = ("tx_power_dbm", "link_gain_db", "tilt_deg", "site_height_m", "path_loss_db")
    overridden = tuple(k for k in shared if all(getattr(row, k) is not None for row in rows))
    small_rows = [row for row in rows if getattr(row, "small", False)] + list(cell.small_cells)
    overridden += ("small_cell_bias_db",) * all(row.bias_db is not None for row in small_rows)
    return Layout(tuple(sectors), area_m if given else None, origin_deg, overridden)


def _lattice_m(cell: Cell) -> list[Point]:
    """The centre, and then each ring."""
    corners = np.exp(1j * np.radians(cell.rotation_deg + 60.0 * np.arange(6)))
    sites = [0j] + [
        ring * corners[side] + step * corners[(side + 2) % 6]
        for ring in range(1, cell.rings + 1)
        for side in range(6)
        for step in range(ring)
    ]
    return [(point.real, point.imag) for point in (cell.site_distance_m * np.array(sites)).tolist()]


def _point_m(place: Place, origin_deg: Point | None) -> Point:
    if place.x_m is not None and place.y_m is not None:
        return place.x_m, place.y_m
    if origin_deg is None:
        raise ValueError("a latitude needs sites that are given in degrees; use x_m and y_m")
    x_m, y_m = geodesy.to_metres(np.array([place.longitude, place.latitude]), origin_deg)[
        0
    ].tolist()
    if np.isnan(x_m):
        far = f"is over {geodesy.FLAT_M / 1e3:g} km from the sites"
        raise ValueError(f"latitude {place.latitude:g}, longitude {place.longitude:g} {far}")
    return x_m, y_m


def _sector(
    cell: Cell, row: Row, point_m: Point, boresight_deg: float | None, is_small: bool = False
) -> Sector:
    own = {k: getattr(cell if getattr(row, k) is None else row, k) for k in _FROM_CELL}
    usual_height_m = 35.0 if cell.propagation == "itu-rma" else 25.0
    return Sector(
        row.name, point_m, boresight_deg, is_small, **own,
        site_height_m=row.site_height_m or cell.site_height_m or usual_height_m,
        path_loss_db=row.path_loss_db or (None if cell.is_itu else cell.path_loss_db),
        bias_db=cell.small_cell_bias_db * is_small if row.bias_db is None else row.bias_db,
        subbands=row.subbands,
    )  # fmt: skip


def _listed(cell: Cell, row: Transmitter, origin_deg: Point | None) -> Sector:
    aim_deg = None if row.azimuth_deg is None else (90 - row.azimuth_deg) % 360
    return _sector(cell, row, _point_m(row, origin_deg), aim_deg, row.small)


def _ordered(sectors: list[Sector], area_m: tuple[float, ...] | None) -> list[Sector]:
    if area_m:
        west, south, east, north = area_m
        inside = (west <= s.point_m[0] <= east and south <= s.point_m[1] <= north for s in sectors)
        sectors = [s._replace(is_border=not own) for s, own in zip(sectors, inside, strict=True)]
    return sorted(sectors, key=lambda sector: (sector.is_small, sector.is_border))


def _small_cells(cell: Cell, sectors: list[Sector], origin_deg: Point | None) -> list[Sector]:
    found = []
    for number, row in enumerate(cell.small_cells, 1):
        name = row.name or f"small{number}"
        if row.distance_m is None:
            point_m = _point_m(row, origin_deg)
            found.append(_sector(cell, row, point_m, None, True)._replace(name=name))
            continue
        for index, macro in enumerate(each for each in sectors if not each.is_small):
            turn = np.exp(1j * np.radians((macro.boresight_deg or 0) + row.angle_deg))
            point = complex(complex(*macro.point_m) + row.distance_m * turn)
            small = _sector(cell, row, (point.real, point.imag), None, True)
            found.append(small._replace(name=f"{macro.name or index}-{name}"))
        _check_count("small_cells", len(found))
    return found


def _check_count(name: str, count: int) -> None:
    if count > MAX_SECTORS:
        way_out = "; cut a file down with its keys `area` and `border_m`, or `where`"
        cause = f"makes {count:,} sectors; the limit is {MAX_SECTORS:,}"
        raise Conflict(name, cause + way_out * (name != "small_cells"))
