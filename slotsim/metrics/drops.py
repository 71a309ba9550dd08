"""Drops: replications for which something about a permanent user is drawn once.

User 1 of one drop has nothing to do with user 1 of the next, so no counter of a user may be pooled
before a function of several users is taken.
"""

import math

import numpy as np

from slotsim.errors import Notice
from slotsim.metrics.point import Point
from slotsim.scenario import Scenario, UserClass
from slotsim.scenario.distributions import Distribution, distribution_of
from slotsim.traffic.bins import reach_m
from slotsim.traffic.draws import permanent_draws

_LEAST_USERS, _LEAST_DROPS = 100, 8  # for an interval of the 5th percentile that covers


def _is_random(*values: object) -> bool:
    return any(isinstance(v, Distribution) and not distribution_of(v).is_constant for v in values)


def _is_scattered(group: UserClass) -> bool:
    return group.placement is not None or _is_random(group.distance_m, group.angle_deg)


def _permanent(scenario: Scenario) -> dict[str, UserClass]:
    return {name: group for name, group in scenario.classes.items() if not group.is_flows}


def _holds_shadowing(scenario: Scenario) -> bool:
    """The fluid engine averages over any shadowing that would ever change."""
    needed_s = scenario.duration_s if scenario.engine.has_slots else math.inf
    return scenario.cell.shadowing_hold_s >= needed_s


def is_drop(scenario: Scenario) -> bool:
    """Whether a position, direction, SNR, weight, loss or shadowing is drawn once for each."""
    groups = _permanent(scenario).values()
    if any(_is_random(g.weight) or scenario.moves(n) for n, g in _permanent(scenario).items()):
        return True
    held = scenario.cell.draws_once or (scenario.cell.is_shadowed and _holds_shadowing(scenario))
    return not scenario.has_fixed_capacity and any(
        _is_scattered(group) or _is_random(group.snr_db) or (group.is_placed and held)
        for group in groups
    )


def backlogged(scenario: Scenario) -> np.ndarray:
    """Which permanent users always have data."""
    groups = scenario.classes.values()
    return np.repeat([not group.packets for group in groups], scenario.user_counts())


def drawn_users(scenario: Scenario, drops: int) -> dict[str, np.ndarray]:
    """`Point.drops` for the first so many replications, drawn again as the engines drew them."""
    always = backlogged(scenario)
    names = ("distance_m", "angle_deg", "snr_db", "weight")
    found = {name: np.full((drops, len(always)), np.nan) for name in names}
    for drop in range(drops):
        first = 0
        for draws in permanent_draws(scenario, drop):
            own = drop, slice(first, first := first + draws.count)
            found["weight"][own] = np.nan if draws.group.weight_curve else draws.weights(0)
            if scenario.has_fixed_capacity:
                continue
            if draws.group.is_placed:
                found["distance_m"][own], found["angle_deg"][own] = draws.places(0)
            elif draws.group.snr_db is not None:
                found["snr_db"][own] = draws.places(0)[0]
    found = {name: values for name, values in found.items() if np.isfinite(values).any()}
    return found | {"backlogged": np.tile(always.astype(float), (drops, 1))}


def leave_their_band(scenario: Scenario) -> np.ndarray:
    """Which users go so far in a drop that their starting place says little of where they were."""
    band_m = reach_m(scenario) / scenario.output.distance_bands
    ways_m = [group.speed_kmh / 3.6 * scenario.duration_s for group in scenario.classes.values()]
    return np.repeat(ways_m, scenario.user_counts()) * scenario.engine.has_sectors > band_m


def moves(point: Point, position: str) -> np.ndarray:
    """Which users have another "distance_m" or "snr_db" in each drop."""
    drawn = point.drops.get(position, np.empty((0, len(point.users))))
    unfixed = np.array([position not in user for user in point.users], dtype=bool)
    return np.isfinite(drawn).any(axis=0) & unfixed


def anonymous(point: Point) -> np.ndarray:
    """Which users have no place of their own, so that a mean over drops hides how they differ."""
    return moves(point, "distance_m") | moves(point, "snr_db")


def notices(scenario: Scenario, service_s: np.ndarray | None) -> list[Notice]:
    """Warnings about a drop study, given each drop's and user's time served if it has run."""
    probe = scenario.classes.get("probe")
    if probe and probe.distance_m is not None and not _is_scattered(probe):
        return []  # a map's subject is its probe, and the others are only its background
    found = _redrawn_shadowing(scenario)
    if service_s is not None:
        own = service_s[:, backlogged(scenario)]
        found += _few_drops(*(own if own.size else service_s).shape) + _starved(own)
    return found


def _redrawn_shadowing(scenario: Scenario) -> list[Notice]:
    cell = scenario.cell
    if scenario.has_fixed_capacity or not cell.is_shadowed or _holds_shadowing(scenario):
        return []
    if not any(_is_scattered(g) and not scenario.moves(n) for n, g in _permanent(scenario).items()):
        return []
    message = (
        f"users are dropped at random, but their shadowing is redrawn every "
        f"{cell.shadowing_hold_s:g} s, which evens out their throughputs and raises the 5th "
        "percentile; for one draw in each drop, set cell.shadowing_hold_s = inf"
    )
    return [Notice("redrawn-shadowing", message)]


def _few_drops(drops: int, users: int) -> list[Notice]:
    needed = max(math.ceil(_LEAST_USERS / max(users, 1)), _LEAST_DROPS)
    if not users or not 1 < drops < needed:  # a single replication has its own warning
        return []
    message = (
        f"{drops} drops are too few for the 5th and 95th percentiles of user throughput and their "
        f"intervals; set run.replications to {needed} or more"
    )
    return [Notice("few-drops", message)]


def _starved(service_s: np.ndarray) -> list[Notice]:
    starved = service_s == 0
    if not starved.any():
        return []
    message = (
        f"{100 * starved.mean():.3g}% of backlogged users were never served, in "
        f"{starved.any(axis=1).sum():,} of {len(starved):,} drops; they count with a throughput "
        "of 0, and the largest share over the smallest has no mean"
    )
    if idle := starved.all(axis=1).sum():
        message += f"; the indices leave out the {idle:,} in which nobody was served"
    return [Notice("starved-users", message)]
