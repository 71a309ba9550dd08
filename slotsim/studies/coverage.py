"""The SINR and the coupling gain before fast fading, of users spread evenly over the area.

Nothing is scheduled. The users are those that `placement = "uniform"` would give: over the whole
network in the network engine, and otherwise over the home sector.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from slotsim.errors import InputError, Notice
from slotsim.radio import geometry, propagation, rates, warnings
from slotsim.scenario import Cell, Scenario, geodesy
from slotsim.scenario.distributions import distribution_of
from slotsim.studies.values import Value

PERCENTILES = np.arange(1, 100)
_BATCHES = 20  # their spread gives the intervals
_BLOCK = 2**17  # paths worked on at a time
_PIXELS = 240
BELOW_DB = -4.0  # three sectors of one site tie at -3 dB under their mast


class Levels(NamedTuple):
    """The gain is from the transmitter's power to the user's, with antennas and all losses."""

    sinr_db: np.ndarray
    coupling_gain_db: np.ndarray
    sector: np.ndarray  # that serves


class Hole(NamedTuple):
    """A connected part of the map that is under some SINR."""

    area_km2: float
    where: dict[str, Any]  # its point farthest from better coverage, as in `level_rows`
    least_sinr_db: float


@dataclass(frozen=True)
class Coverage:
    scenario: Scenario
    users: int
    percentiles: dict[str, Value]  # of the SINR and the gain, at PERCENTILES
    below_db: float
    share_below: Value  # of the users, with an SINR under that

    def to_dict(self) -> dict[str, dict[str, float]]:
        return {
            name: dict(zip(map(str, PERCENTILES), value.mean.tolist(), strict=True))
            for name, value in self.percentiles.items()
        }


def coverage(scenario: Scenario, users: int = 100_000, below_db: float = BELOW_DB) -> Coverage:
    """Drop so many users, each with its own shadowing and penetration loss."""
    if not np.isfinite(below_db):
        raise InputError(f"--below {below_db}: must be a finite SINR in dB")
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
    drawn = Levels(*np.concatenate(parts, axis=1))
    found = {name: _percentiles(getattr(drawn, name)) for name in Levels._fields[:2]}
    shares = (drawn.sinr_db < below_db).reshape(_BATCHES, -1).mean(axis=1)
    return Coverage(scenario, users, found, below_db, _by_batches(shares.mean(), shares))


def level_map(scenario: Scenario) -> tuple[np.ndarray, Levels]:
    """The [west, south, east, north] of a grid, and the levels on it, NaN where no user falls.

    The box is in the scenario's own coordinates.
    The levels are without shadowing, out of sight, at the mean penetration loss and with no margin.
    """
    cell = scenario.cell
    box_m = geometry.area_m(cell)
    if not scenario.engine.has_sectors:
        corners = geometry.home_outline_m(cell)
        corners_m = geometry.home_xy_m(cell, np.abs(corners), np.degrees(np.angle(corners)))
        box_m = np.concatenate([corners_m.min(axis=0), corners_m.max(axis=0)])
    xy_m = _grid_m(box_m)
    inside = cell.is_inside(xy_m) & ~geometry.is_too_near(cell, xy_m)
    if not scenario.engine.has_sectors:
        inside &= _homes(cell, xy_m) == 0
    levels = np.full((3, len(xy_m)), np.nan)
    levels[:, inside] = np.hstack([_levels(scenario, xy) for xy in _blocks(cell, xy_m[inside])])
    return box_m + np.tile(cell.layout.origin_m, 2), Levels(*levels.reshape(3, _PIXELS, _PIXELS))


def level_rows(cell: Cell, box_m: np.ndarray, grids: Levels, pixels: Any = None) -> dict[str, list]:
    """The columns of a table of the map's points, or of those with these flat indices."""
    pixels = np.flatnonzero(~np.isnan(grids.sinr_db)) if pixels is None else pixels
    xy_m = _grid_m(box_m)[pixels]
    found = dict(zip(("x_m", "y_m"), xy_m.round(1).T.tolist(), strict=True))
    if origin := cell.layout.origin_deg:
        found["longitude"], found["latitude"] = geodesy.to_degrees(xy_m, origin).round(6).T.tolist()
    found["sector"] = np.array(cell.layout.names)[grids.sector.flat[pixels].astype(int)].tolist()
    return found | {k: getattr(grids, k).flat[pixels].round(2).tolist() for k in Levels._fields[:2]}


def largest_hole(cell: Cell, box_m: np.ndarray, grids: Levels, below_db: float) -> Hole | None:
    from scipy import ndimage

    labels, count = ndimage.label(grids.sinr_db < below_db, np.ones((3, 3)))
    if not count:
        return None
    is_in = labels == 1 + np.bincount(labels.ravel())[1:].argmax()
    steps_m = (box_m[2:] - box_m[:2]) / _PIXELS
    depth_m = ndimage.distance_transform_edt(np.pad(is_in, 1), steps_m[::-1])[1:-1, 1:-1]
    where = {k: v[0] for k, v in level_rows(cell, box_m, grids, [depth_m.argmax()]).items()}
    return Hole(float(is_in.sum() * steps_m.prod() / 1e6), where, float(grids.sinr_db[is_in].min()))


def holes(found: Coverage, box_m: np.ndarray, grids: Levels) -> dict[str, Any]:
    """How much is under `below_db`: of the users, and of the map, which has no shadowing."""
    hole = largest_hole(found.scenario.cell, box_m, grids, found.below_db)
    return {
        "below_db": found.below_db,
        "share": {"mean": float(found.share_below.mean), "ci95": float(found.share_below.ci95)},
        "share_of_map": float(np.mean(grids.sinr_db[~np.isnan(grids.sinr_db)] < found.below_db)),
        "largest": hole and hole._asdict(),
    }


def _grid_m(box_m: np.ndarray) -> np.ndarray:
    middles = (np.arange(_PIXELS) + 0.5) / _PIXELS
    axes_m = (box_m[k] + middles * (box_m[k + 2] - box_m[k]) for k in (0, 1))
    return np.stack(np.meshgrid(*axes_m), axis=-1).reshape(-1, 2)


def _homes(cell: Cell, xy_m: np.ndarray) -> np.ndarray:
    site, _, angle_deg = geometry.nearest_sites(cell, xy_m)
    return geometry.facing(cell, site, angle_deg)[0]


def notices(scenario: Scenario) -> list[Notice]:
    """The scenario's warnings about its layout, as they would be if its users were uniform."""
    is_placed = any(each.is_placed for each in scenario.classes.values())
    found = [*scenario.notices(), *warnings.about_layout(scenario.cell)]
    about_cell = (each for each in found if each.message.startswith("cell."))
    return [each for each in about_cell if is_placed or each.code != "ignored-key"]


def _one_layout(scenario: Scenario) -> Scenario:
    points = [point for _, point in scenario.points()]
    if len({(p.cell, p.engine.has_sectors, p.network.reuse) for p in points}) > 1:
        keys = ", ".join(k for k in scenario.sweep if k.startswith(("cell", "run", "network")))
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
        serving = _homes(cell, xy_m) if is_network else np.zeros(count, int)
    signal_db, others = levels_db[np.arange(count), serving], rates.from_db(levels_db)
    others[np.arange(count), serving] = 0
    # The mean in dB over the server's subbands, each with the sectors that use it.
    users_of, repeats = np.unique(scenario.sector_subbands(), axis=1, return_counts=True)
    unwanted = 1 + others @ users_of * (1 if is_network else cell.neighbour_load)
    each_db = -10 * np.log10(unwanted * rates.from_db(-signal_db)[:, None] + cell.cap)
    sinr_db = np.average(each_db, axis=1, weights=users_of[serving] * repeats)
    gain_db = signal_db + propagation.noise_dbm(cell) - cell.layout.of("tx_power_dbm")[serving]
    return Levels(sinr_db, gain_db, serving)


def _percentiles(values: np.ndarray) -> Value:
    by_batch = np.percentile(values.reshape(_BATCHES, -1), PERCENTILES, axis=1)
    return _by_batches(np.percentile(values, PERCENTILES), by_batch)


def _by_batches(mean: Any, by_batch: np.ndarray) -> Value:
    errors = (by_batch - by_batch.mean(axis=-1, keepdims=True)) / np.sqrt(_BATCHES * (_BATCHES - 1))
    return Value(np.asarray(mean), errors, _BATCHES - 1)
