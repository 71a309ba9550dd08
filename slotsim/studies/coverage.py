"""The SINR and the coupling gain before fast fading, of users spread evenly over the area.

Nothing is scheduled. The users are those that `placement = "uniform"` would give: over the whole
network in the network engine, and otherwise over the home sector.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from slotsim.errors import InputError, Notice
from slotsim.radio import geometry, propagation, rates, warnings
from slotsim.scenario import Cell, Scenario
from slotsim.scenario.distributions import distribution_of
from slotsim.studies.values import Value

PERCENTILES = np.arange(1, 100)
_BATCHES = 20  # their spread gives the intervals
_BLOCK = 2**17  # paths worked on at a time
_PIXELS = 240


class Levels(NamedTuple):
    """The gain is from the transmitter's power to the user's, with antennas and all losses."""

    sinr_db: np.ndarray
    coupling_gain_db: np.ndarray


@dataclass(frozen=True)
class Coverage:
    scenario: Scenario
    users: int
    percentiles: dict[str, Value]  # of each of `Levels`, at PERCENTILES

    def to_dict(self) -> dict[str, dict[str, float]]:
        return {
            name: dict(zip(map(str, PERCENTILES), value.mean.tolist(), strict=True))
            for name, value in self.percentiles.items()
        }


def coverage(scenario: Scenario, users: int = 100_000) -> Coverage:
    """Drop so many users, each with its own shadowing and penetration loss."""
    scenario = _one_layout(scenario)
    cell, rng = scenario.cell, np.random.default_rng(scenario.run.seed)
    users, parts = max(users // _BATCHES, 1) * _BATCHES, []
    for count in map(len, _blocks(cell, np.arange(users))):
        if scenario.engine.has_sectors:
            site, *polar = geometry.network_positions(cell, rng, count)
            xy_m = geometry.site_positions_m(cell)[site] + geometry.to_xy(*polar)
        else:
            xy_m = geometry.home_xy_m(cell, *geometry.uniform_positions(cell, rng, count))
        parts.append(_levels(scenario, xy_m, rng))
    drawn = zip(Levels._fields, np.concatenate(parts, axis=1), strict=True)
    return Coverage(scenario, users, {name: _percentiles(values) for name, values in drawn})


def level_map(scenario: Scenario) -> tuple[np.ndarray, Levels]:
    """The [west, south, east, north] of a grid, and the levels on it, NaN where no user falls.

    They are without shadowing, out of sight, at the mean penetration loss and with no margin.
    """
    cell = scenario.cell
    box_m = geometry.area_m(cell)
    if not scenario.engine.has_sectors:
        corners = geometry.sector_outline_m(cell)
        corners_m = geometry.home_xy_m(cell, np.abs(corners), np.degrees(np.angle(corners)))
        box_m = np.concatenate([corners_m.min(axis=0), corners_m.max(axis=0)])
    middles = (np.arange(_PIXELS) + 0.5) / _PIXELS
    axes_m = (box_m[k] + middles * (box_m[k + 2] - box_m[k]) for k in (0, 1))
    xy_m = np.stack(np.meshgrid(*axes_m), axis=-1).reshape(-1, 2)
    site, distance_m, angle_deg = geometry.nearest_sites(cell, xy_m)
    off_deg = (angle_deg - geometry.boresights_deg(cell)[0] + 180) % 360 - 180
    inside = (distance_m <= geometry.edge_distance_m(cell, off_deg)) | (cell.sites is not None)
    inside &= distance_m >= cell.min_distance_m
    if not scenario.engine.has_sectors:
        inside &= (site == 0) & (np.abs(off_deg) <= 180 / cell.sectors)
    levels = np.full((2, len(xy_m)), np.nan)
    levels[:, inside] = np.hstack([_levels(scenario, xy) for xy in _blocks(cell, xy_m[inside])])
    return box_m, Levels(*levels.reshape(2, _PIXELS, _PIXELS))


def notices(scenario: Scenario) -> list[Notice]:
    """The scenario's warnings about its layout, as they would be if its users were uniform."""
    is_placed = any(each.is_placed for each in scenario.classes.values())
    found = [*scenario.notices(), *warnings.about_layout(scenario.cell)]
    about_cell = (each for each in found if each.message.startswith("cell."))
    return [each for each in about_cell if is_placed or each.code != "ignored-key"]


def _one_layout(scenario: Scenario) -> Scenario:
    points = [point for _, point in scenario.points()]
    if len({(point.cell, point.engine.has_sectors) for point in points}) > 1:
        keys = ", ".join(key for key in scenario.sweep if key.startswith(("cell", "run")))
        raise InputError(f"coverage takes one layout, but the sweep varies {keys}; use --set")
    return points[0]


def _blocks(cell: Cell, rows: np.ndarray) -> list[np.ndarray]:
    return np.array_split(rows, len(rows) * cell.sector_count // _BLOCK + 1)


def _levels(scenario: Scenario, xy_m: np.ndarray, rng: np.random.Generator | None = None) -> Levels:
    cell, count, is_network = scenario.cell, len(xy_m), scenario.engine.has_sectors
    loss = distribution_of(cell.penetration_db)
    normals = rng.standard_normal((count, propagation.normals_needed(cell))) if rng else None
    levels_db = propagation.path_snr_db(cell, xy_m, normals, is_network and cell.can_wrap)
    levels_db -= loss.sample(rng, count)[:, None] if rng else loss.expectation
    if cell.serving == "strongest":
        serving = propagation.serving_sectors(cell, levels_db, rng.random(count) if rng else None)
    else:
        serving = geometry.home_sectors(cell, xy_m) if is_network else np.zeros(count, int)
    signal_db, others = levels_db[np.arange(count), serving], rates.from_db(levels_db)
    others[np.arange(count), serving] = 0
    unwanted = 1 + others.sum(axis=1) * (1 if is_network else cell.neighbour_load)
    sinr_db = -10 * np.log10(unwanted * rates.from_db(-signal_db) + cell.cap)
    return Levels(sinr_db, signal_db + propagation.noise_dbm(cell) - cell.tx_power_dbm)


def _percentiles(values: np.ndarray) -> Value:
    by_batch = np.percentile(values.reshape(_BATCHES, -1), PERCENTILES, axis=1)
    errors = (by_batch - by_batch.mean(axis=1, keepdims=True)) / np.sqrt(_BATCHES * (_BATCHES - 1))
    return Value(np.percentile(values, PERCENTILES), errors, _BATCHES - 1)
