"""Mean rates over fast fading, for many users at once."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from slotsim.radio import geometry
from slotsim.radio.model import Radio
from slotsim.radio.shadowing import even_normals, shadowing_db
from slotsim.radio.sinr import Links
from slotsim.scenario import Scenario

_BLOCK = 4096  # links worked on at a time, to stay in the processor's cache
_SHADOWING_SAMPLES = 1024
_ROWS, _COLUMNS = 20, 4  # of the polar grid: per factor e of distance, and per 30 degrees


def mean_rate_kbps(scenario: Scenario, snr_db: ArrayLike) -> np.ndarray:
    """The mean rate of a single link at each mean SNR, under the scenario's fading and rates."""
    levels_db = np.asarray(snr_db, dtype=float)
    distinct_db, index = np.unique(levels_db, return_inverse=True)
    means = np.empty(distinct_db.size)
    for start in range(0, means.size, _BLOCK):
        links = Links.single(scenario.channel.shape, distinct_db[start : start + _BLOCK])
        means[start : start + _BLOCK] = links.mean_rate_kbps(scenario.rate)
    return means[index].reshape(levels_db.shape)


def draw_mean_rates_kbps(
    scenario: Scenario, distance_m: ArrayLike, angle_deg: ArrayLike, rng: np.random.Generator
) -> np.ndarray:
    """The mean rates of placed flows.

    Each flow gets one draw of shadowing if it would keep it for ever, else the mean over shadowing.
    """
    cell = scenario.cell
    distance, angle = np.broadcast_arrays(np.ravel(distance_m), np.ravel(angle_deg))
    if cell.shadowing_db > 0 and np.isfinite(cell.shadowing_hold_s):
        return long_run_rates_kbps(Radio.of(scenario), distance, angle)
    means = np.empty(distance.size)
    for start in range(0, means.size, _BLOCK):
        block = slice(start, start + _BLOCK)
        paths_db = geometry.path_snr_db(cell, distance[block], angle[block])
        if cell.shadowing_db > 0:
            count, sites = paths_db.shape
            paths_db += shadowing_db(cell, rng.standard_normal((count, 1 + sites)))
        links = Links.in_cell(scenario.channel.shape, cell, paths_db)
        means[block] = links.mean_rate_kbps(scenario.rate)
    return means


def long_run_rates_kbps(radio: Radio, distance_m: np.ndarray, angle_deg: np.ndarray) -> np.ndarray:
    """The mean rate over fading and shadowing, interpolated on a polar grid filled on demand."""
    radial = np.log(np.maximum(distance_m / radio.cell.min_distance_m, 1.0))
    row, outward = np.divmod(radial * _ROWS, 1.0)
    column, across = np.divmod(geometry.off_axis_deg(radio.cell, angle_deg) / 30 * _COLUMNS, 1.0)
    tiles, index = np.unique(row * (_COLUMNS + 1) + column, return_inverse=True)
    logs = np.zeros(distance_m.size)
    for up, right in ((0, 0), (0, 1), (1, 0), (1, 1)):
        corners = [divmod(int(tile), _COLUMNS + 1) for tile in tiles]
        values = np.array([_log_rate_at(radio, r + up, c + right) for r, c in corners])
        logs += (outward if up else 1 - outward) * (across if right else 1 - across) * values[index]
    return np.exp(logs)


@lru_cache(maxsize=1 << 14)
def _log_rate_at(radio: Radio, row: int, column: int) -> float:
    cell = radio.cell
    distance_m = cell.min_distance_m * np.exp(row / _ROWS)
    paths_db = geometry.path_snr_db(cell, distance_m, cell.rotation_deg + 30 * column / _COLUMNS)
    paths_db = paths_db + shadowing_db(cell, even_normals(_SHADOWING_SAMPLES, paths_db.size))
    mean_kbps = Links.in_cell(radio.shape, cell, paths_db).mean_rate_kbps(radio.rate).mean()
    return float(np.log(max(mean_kbps, 1e-300)))
