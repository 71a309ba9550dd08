"""The mean SNR of every sector at a place: link budget, path loss, antennas and shadowing.

The ITU models are the urban and rural macro cells of Report ITU-R M.2135, with the parameters that
the IMTAphy simulator gives them. `kernels.model.paths` computes the same levels in the engines.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from slotsim.radio import geometry
from slotsim.scenario import Cell
from slotsim.scenario.layout import Sector
from slotsim.scenario.schema.cell import ITU_SHADOWING_DB

THERMAL_NOISE_DBM_PER_HZ = -174.0
USER_HEIGHT_M = 1.5
VERTICAL_BEAMWIDTH_DEG = 15.0
MAST_SECTORS = 3
_STREET_WIDTH_M = 20.0


class Loss(NamedTuple):
    """at_1m_db + decade_db log10(d) + metre_db d, with lognormal shadowing about it."""

    at_1m_db: float
    decade_db: float
    shadowing_db: float
    metre_db: float = 0.0

    def db(self, distance_m: np.ndarray) -> np.ndarray:
        return self.at_1m_db + self.decade_db * np.log10(distance_m) + self.metre_db * distance_m


class Sight(NamedTuple):
    """The chance of a line of sight, and its loss on either side of the break point."""

    open_m: float
    sure_m: float
    fall_m: float
    near: Loss
    break_m: float
    beyond: Loss

    def chance(self, distance_m: np.ndarray) -> np.ndarray:
        close = np.exp((self.sure_m - distance_m) / self.fall_m)
        return close + (1 - close) * np.minimum(self.open_m / distance_m, 1)


def losses(cell: Cell, sector: Sector) -> tuple[Loss, Sight | None]:
    """The loss out of sight, and what holds in sight if the sector's model has that."""
    if sector.path_loss_db:
        return Loss(sector.path_loss_db[0], sector.path_loss_db[1], cell.shadowing_db), None
    log, f, site_m = math.log10, cell.carrier_ghz, sector.site_height_m
    scale = cell.shadowing_db / ITU_SHADOWING_DB[cell.propagation]
    if cell.propagation == "itu-uma":
        roofs_m, heights = 20.0, (site_m - 1) * (USER_HEIGHT_M - 1)
        near = Loss(28 + 20 * log(f), 22, 4 * scale)
        beyond = Loss(7.8 - 18 * log(heights) + 2 * log(f), 40, 4 * scale)
        sight = Sight(18, 0, 63, near, 4 * heights * f / 0.3, beyond)
    else:
        roofs_m, break_m = 5.0, 2 * math.pi * site_m * USER_HEIGHT_M * f / 0.3
        at_1m_db = 20 * log(40 * math.pi * f / 3) - 0.044 * roofs_m**1.72
        near = Loss(at_1m_db, 20 + 0.03 * roofs_m**1.72, 4 * scale, 0.002 * log(roofs_m))
        beyond = Loss(float(near.db(np.array(break_m))) - 40 * log(break_m), 40, 6 * scale)
        sight = Sight(0, 10, 1000, near, break_m, beyond)
    decade_db = 43.42 - 3.1 * log(site_m)
    at_1km_db = 161.04 - 7.1 * log(_STREET_WIDTH_M) + 7.5 * log(roofs_m) + 20 * log(f)
    at_1km_db -= (24.37 - 3.7 * (roofs_m / site_m) ** 2) * log(site_m)
    at_1km_db -= 3.2 * log(11.75 * USER_HEIGHT_M) ** 2 - 4.97
    return Loss(at_1km_db - 3 * decade_db, decade_db, cell.shadowing_db), sight


def noise_dbm(cell: Cell) -> float:
    thermal_dbm = THERMAL_NOISE_DBM_PER_HZ + 10 * math.log10(1e3 * cell.bandwidth_khz)
    return thermal_dbm + cell.noise_figure_db


def snr_db(cell: Cell, sector: Sector, loss_db: float) -> float:
    """The link budget: the mean SNR of a path with this loss, at the antenna's peak."""
    thermal_dbm = THERMAL_NOISE_DBM_PER_HZ + 10 * math.log10(1e3 * cell.bandwidth_khz)
    gain_db = sector.link_gain_db - loss_db - cell.noise_figure_db
    return sector.tx_power_dbm + gain_db - thermal_dbm


class Mast(NamedTuple):
    """Sectors whose levels differ only by their boresights, so that they share most of the work."""

    first: Sector
    numbers: list[int]


@lru_cache(maxsize=32)
def masts(cell: Cell) -> list[Mast]:
    """In the order of their first sectors, with at most `MAST_SECTORS` on each."""
    found, latest = [], dict[Sector, Mast]()
    for number, sector in enumerate(cell.layout.sectors):
        is_omni = sector.boresight_deg is None
        alike = sector._replace(name=None, boresight_deg=is_omni, bias_db=0.0, subbands=None)
        if alike not in latest or len(latest[alike].numbers) == MAST_SECTORS:
            latest[alike] = Mast(sector, [])
            found.append(latest[alike])
        latest[alike].numbers.append(number)
    return found


class _Columns(NamedTuple):
    """The masts side by side."""

    first: np.ndarray  # the number of each one's first sector
    of_sector: np.ndarray  # each sector's mast
    snr_db: np.ndarray  # with no loss
    hidden: Loss
    sight: Sight | None  # a mast with its own path loss has that in sight too


@lru_cache(maxsize=32)
def _columns(cell: Cell) -> _Columns:
    every, of_sector = masts(cell), np.empty(cell.sector_count, int)
    for index, mast in enumerate(every):
        of_sector[mast.numbers] = index
    models = [losses(cell, mast.first) for mast in every]
    hidden = Loss(*np.transpose([loss for loss, _ in models]))
    if sight := next((sight for _, sight in models if sight), None):
        sights = [own or sight._replace(near=loss, beyond=loss) for loss, own in models]
        sight = sight._replace(
            near=Loss(*np.transpose([each.near for each in sights])),
            break_m=np.array([each.break_m for each in sights]),  # type: ignore[arg-type]
            beyond=Loss(*np.transpose([each.beyond for each in sights])),
        )
    peak_db = np.array([snr_db(cell, mast.first, 0) for mast in every])
    return _Columns(
        np.array([mast.numbers[0] for mast in every]), of_sector, peak_db, hidden, sight
    )


def _pattern_db(cell: Cell, offsets_m: np.ndarray, distance_m: np.ndarray) -> np.ndarray:
    """What each sector's antenna takes off its peak, given the way from each mast."""
    of, (first, of_sector, *_), squares = cell.layout.of, _columns(cell), np.zeros(1)
    if not np.isnan(tilts_deg := of("tilt_deg")[first]).all():
        down_deg = np.degrees(np.arctan2(of("site_height_m")[first] - USER_HEIGHT_M, distance_m))
        widths_deg = np.where(np.isnan(tilts_deg), np.inf, VERTICAL_BEAMWIDTH_DEG)
        squares = _picked(((down_deg - np.nan_to_num(tilts_deg)) / widths_deg) ** 2, of_sector)
    if not np.isnan(aims_deg := of("boresight_deg")).all():
        off_deg = _picked(np.degrees(np.angle(offsets_m)), of_sector) - np.nan_to_num(aims_deg)
        off_deg -= 360 * np.rint(off_deg / 360)
        off_deg /= np.where(np.isnan(aims_deg), np.inf, of("beamwidth_deg"))
        squares = squares + off_deg**2
    return np.minimum(12 * squares, cell.front_to_back_db)


def _picked(values: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """`values[:, columns]`, which is slow to copy, and often the same."""
    is_same = np.array_equal(columns, np.arange(values.shape[1]))
    return values if is_same else values.take(columns, axis=1)


def normals_needed(cell: Cell) -> int:
    """For one draw of a place's paths: the common shadowing, each site's own, then its sight."""
    return 1 + cell.site_count * (1 + cell.is_itu)


def path_snr_db(
    cell: Cell, xy_m: np.ndarray, normals: np.ndarray | None = None, wraps: bool = False
) -> np.ndarray:
    """Every sector's mean SNR, shape (draws, sectors in all), without the penetration loss.

    `xy_m` has the shape (draws or 1, 2), and `normals`, which a shadowed cell needs, the shape
    (draws, `normals_needed`). No path counts as shorter than min_distance_m.
    """
    layout, (first, of_sector, peak_db, hidden, sight) = cell.layout, _columns(cell)
    sites = layout.site_of[first]
    offsets_m = (xy_m @ [1, 1j])[:, None] - layout.sites_m[sites] @ [1, 1j]
    if wraps or cell.is_wrapped:
        shifts_m = geometry.wrap_shifts_m(cell) @ [1, 1j]
        # Go by whole shifts to a copy that is the nearest, or next to it.
        steps = offsets_m / shifts_m[0]
        across = steps.imag / np.sin(np.pi / 3)
        whole_m = np.rint(steps.real - across / 2) * shifts_m[0] + np.rint(across) * shifts_m[1]
        offsets_m = direct_m = offsets_m - whole_m
        for shift_m in shifts_m:
            moved_m = direct_m - shift_m
            offsets_m = np.where(np.abs(moved_m) < np.abs(offsets_m), moved_m, offsets_m)
    distance_m = np.maximum(np.abs(offsets_m), layout.of("min_distance_m")[first])
    loss_db = hidden.db(distance_m)
    if normals is not None:
        common, own, seen = np.split(normals, [1, 1 + cell.site_count], axis=1)
        correlation = cell.shadowing_correlation
        shadowing = correlation**0.5 * common + (1 - correlation) ** 0.5 * _picked(own, sites)
        loss_db = loss_db - hidden.shadowing_db * shadowing
        if sight:
            near_db, beyond_db = (
                each.db(distance_m) - each.shadowing_db * shadowing
                for each in (sight.near, sight.beyond)
            )
            in_sight_db = np.where(distance_m < sight.break_m, near_db, beyond_db)
            is_seen = special.ndtr(_picked(seen, sites)) < sight.chance(distance_m)
            loss_db = np.where(is_seen, in_sight_db, loss_db)
    return _picked(peak_db - loss_db, of_sector) - _pattern_db(cell, offsets_m, distance_m)


def serving_sectors(cell: Cell, levels_db: np.ndarray, choice: np.ndarray | None) -> np.ndarray:
    """The best in each row, with its bias; or, by a uniform `choice`, any within the margin."""
    if (biases_db := cell.layout.of("bias_db")).any():
        levels_db = levels_db + biases_db
    if choice is None or not cell.draws_server:
        return levels_db.argmax(axis=1)
    near = (levels_db >= levels_db.max(axis=1, keepdims=True) - cell.handover_margin_db).cumsum(1)
    return (near > choice[:, None] * near[:, -1:]).argmax(axis=1)
