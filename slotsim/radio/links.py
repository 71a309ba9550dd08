"""Mean rates over fast fading, for many users at once."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from slotsim.radio import geometry
from slotsim.radio.model import Radio
from slotsim.radio.propagation import normals_needed, path_snr_db
from slotsim.radio.shadowing import even_normals, even_points
from slotsim.scenario import Cell, Scenario
from slotsim.scenario.distributions import distribution_of

_BLOCK = 4096  # links worked on at a time, to stay in the processor's cache
_SHADOWING_SAMPLES = 1024


def mean_rate_kbps(scenario: Scenario, snr_db: ArrayLike, margin_db: float = 0.0) -> np.ndarray:
    """The mean rate of a single link at each mean SNR, under the scenario's fading and rates."""
    levels_db = np.asarray(snr_db, dtype=float) - margin_db
    rate = scenario.rate.under_cap(scenario.rate.cap * 10 ** (margin_db / 10))
    distinct_db, index = np.unique(levels_db, return_inverse=True)
    means = np.empty(distinct_db.size)
    for start in range(0, means.size, _BLOCK):
        links = Radio.of(scenario).single(distinct_db[start : start + _BLOCK])
        means[start : start + _BLOCK] = links.mean_rate_kbps(rate)
    return means[index].reshape(levels_db.shape)


def draw_mean_rates_kbps(
    scenario: Scenario,
    distance_m: ArrayLike,
    angle_deg: ArrayLike,
    rng: np.random.Generator,
    penetration_db: ArrayLike = 0.0,
) -> np.ndarray:
    """The mean rates of placed flows.

    Each flow gets one draw of shadowing if it would keep it for ever, else the mean over shadowing.
    """
    cell = scenario.cell
    distance, angle, loss_db = np.broadcast_arrays(
        *map(np.ravel, (distance_m, angle_deg, penetration_db))
    )
    if cell.redraws_shadowing:
        return long_run_rates_kbps(Radio.of(scenario), distance, angle, loss_db)
    means, xy_m = np.empty(distance.size), geometry.home_xy_m(cell, distance, angle)
    for start in range(0, means.size, _BLOCK):
        block = slice(start, start + _BLOCK)
        shape = len(xy_m[block]), normals_needed(cell)
        normals = rng.standard_normal(shape) if cell.is_shadowed else None
        paths_db = path_snr_db(cell, xy_m[block], normals) - loss_db[block, None]
        choice = rng.random(len(paths_db)) if cell.draws_server else None
        links = Radio.of(scenario).in_cell(paths_db, choice)
        means[block] = links.mean_rate_kbps(scenario.rate)
    return means


def _grid_position(
    cell: Cell, distance_m: np.ndarray, angle_deg: np.ndarray, penetration_db: np.ndarray
) -> np.ndarray:
    """Places in steps of the grid, shape (3, places), folded by the layout's mirror symmetries."""
    if not geometry.is_regular(cell, is_network=False):
        turned_deg = angle_deg % 360
    elif cell.sectors == 3:
        turned_deg = np.abs((angle_deg + 180) % 360 - 180)
    else:
        turned_deg = np.abs((angle_deg - cell.rotation_deg + 30) % 60 - 30)
    radial = np.log(np.maximum(distance_m / cell.min_distance_m, 1.0))
    deeper_db = penetration_db - distribution_of(cell.penetration_db).expectation
    return np.array([radial, turned_deg, deeper_db]) / _grid_steps(cell)[:, None]


def _grid_steps(cell: Cell) -> np.ndarray:
    """In ln(distance), degrees and dB. A sector's rate changes faster with the angle."""
    is_plain = geometry.is_regular(cell, is_network=False) and cell.sectors == 1
    return np.array([1 / 20 if is_plain else 1 / 10, 7.5 if cell.sectors == 1 else 5.0, 4.0])


def long_run_rates_kbps(
    radio: Radio, distance_m: np.ndarray, angle_deg: np.ndarray, penetration_db: np.ndarray
) -> np.ndarray:
    """The mean rate over fading and shadowing, interpolated on a polar grid filled on demand."""
    position = _grid_position(radio.cell, distance_m, angle_deg, penetration_db)
    corner, beyond = np.divmod(position, 1.0)
    _, first, index = np.unique([1, 2**10, 2**20] @ corner, return_index=True, return_inverse=True)
    tiles, logs = corner[:, first].astype(int), np.zeros(distance_m.size)
    for step in np.array(list(np.ndindex(2, 2, 2)))[:, :, None]:
        weights = np.where(step, beyond, 1 - beyond).prod(axis=0)
        if weights.any():
            values = np.array([_log_rate_at(radio, *node) for node in (tiles + step).T.tolist()])
            logs += weights * values[index]
    return np.exp(logs)


@lru_cache(maxsize=1 << 16)
def _log_rate_at(radio: Radio, row: int, column: int, layer: int) -> float:
    cell, normals = radio.cell, normals_needed(radio.cell)
    radial, angle_deg, deeper_db = _grid_steps(cell) * (row, column, layer)
    angle_deg += cell.rotation_deg * (geometry.is_regular(cell, False) and cell.sectors == 1)
    xy_m = geometry.home_xy_m(cell, cell.min_distance_m * np.exp(radial), angle_deg)
    paths_db = path_snr_db(cell, xy_m, even_normals(_SHADOWING_SAMPLES, normals))
    paths_db -= distribution_of(cell.penetration_db).expectation + deeper_db
    choice = even_points(_SHADOWING_SAMPLES, 4 + normals)[:, -1]
    mean_kbps = radio.in_cell(paths_db, choice).mean_rate_kbps(radio.rate).mean()
    return float(np.log(max(mean_kbps, 1e-300)))
