"""Unfairness by position: backlogged users in a line from the site, or a probe all over the cell.

Both are ordinary scenarios, for `slotsim.run`:

    results = slotsim.run(fairness.line(users=10, schedulers=["pf", "score"]))
"""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from slotsim.errors import InputError, Notice
from slotsim.radio import warnings
from slotsim.radio.geometry import edge_distance_m, is_regular
from slotsim.scenario import Cell, Scenario, load
from slotsim.scenario.fields import MAX_USERS
from slotsim.scenario.keys import WHERE_KEYS, plain

WU_DISTANCES_M = (100, 280, 460, 640, 820, 1000)
WU_SHARES = np.array([18.44, 18.44, 17.91, 16.91, 14.57, 13.73]) / 100  # the paper's Table 1

_DISTANCES = "classes.users.distance_m"
_PROBE = "classes.probe"
# The others stand still within a replication, so the map needs many short ones.
_MAP_RUN = {"run.replications": 64, "run.slots": 30_000}
_NETWORK_MAP_RUN = {"run.replications": 16, "run.slots": 6_000, "run.warmup": 0.2}
_MAP_RINGS, _NETWORK_MAP_RINGS = 8, 5
_MOST_MAPS = 8
_LAYOUT: tuple[str, ...] = (
    "site_distance_m",
    "rotation_deg",
    "sectors",
    "sites",
    "area_m",
    "wraparound",
)
_LAYOUT += ("transmitters", "small_cells")

Overrides = Mapping[str, Any]


def line(
    distances_m: Sequence[float] | None = None,
    users: int | None = None,
    schedulers: Sequence[str] = (),
    overrides: Overrides | None = None,
) -> Scenario:
    """Wu's six users, or those at `distances_m`, or `users` spaced evenly as his are.

    Several schedulers become a sweep, in which each sees the same channels.
    """
    scenario = _base({}, schedulers, overrides or {})
    if (distances_m is not None or users is not None) and _places_users(overrides or {}):
        raise InputError("--set places the users too; drop it, or --distances and --users")
    if distances_m is not None:
        if users not in (None, len(distances_m)):
            raise InputError(f"--users is {users}, but --distances lists {len(distances_m)}")
        scenario = scenario.replace({_DISTANCES: list(distances_m)})
    elif users is not None:
        scenario = scenario.replace({_DISTANCES: spaced_m(scenario.cell, users)})
    if any(not point.engine.has_slots for _, point in scenario.points()):
        raise InputError("run.engine: fairness measures a scheduler, and the fluid engine has none")
    if not all(point.users() for _, point in scenario.points()):
        raise InputError("fairness compares permanent users; for flows, use `slotsim run`")
    return scenario


def spaced_m(cell: Cell, users: int) -> list[float]:
    """Evenly spaced distances due east, from a tenth of the way to the cell's edge to the edge."""
    if not (isinstance(users, Integral) and 1 <= users <= MAX_USERS):
        raise InputError(f"users = {users!r}: must be a whole number from 1 to {MAX_USERS:,}")
    edge_m = float(edge_distance_m(cell, 0))
    spaced = np.linspace(max(edge_m / 10, cell.min_distance_m), edge_m, users)
    return np.maximum(spaced.round(2), cell.min_distance_m).tolist()


def probe_map(
    users: int = 6, schedulers: Sequence[str] = (), overrides: Overrides | None = None
) -> Scenario:
    """A sweep of a probe, the last user, over the cell; the others are placed at random.

    It visits only as much as the layout's symmetry needs: a twelfth of a hexagon, or half of a
    sector. In a network every sector has a probe. Every position meets the same others and the
    same shadowing, which makes the map smooth.
    """
    scenario = _base(_MAP_RUN, schedulers, overrides or {})
    if scenario.points()[0][1].engine.has_sectors:
        scenario = _base(_NETWORK_MAP_RUN, schedulers, overrides or {})
    if len(scenario.points()) > _MOST_MAPS:
        raise InputError(f"--map draws at most {_MOST_MAPS} schedulers or sweep points")
    if (
        len({(p.run.engine, *(getattr(p.cell, k) for k in _LAYOUT)) for _, p in scenario.points()})
        > 1
    ):
        raise InputError(
            "--map needs one layout; do not sweep the sites, the sectors or the engine"
        )
    if any(key.startswith("classes") for key in scenario.sweep) or "probe" in scenario.classes:
        raise InputError("--map places the users itself; sweep no class, and name none probe")
    given = plain(scenario.classes["users"])
    traits = {k: v for k, v in given.items() if k not in (*WHERE_KEYS, "angle_deg", "count")}
    probes = [traits | place for place in _probe_places(scenario.points()[0][1])]
    others = traits | {"placement": "uniform", "count": users - 1} if users > 1 else None
    return scenario.replace({"classes.users": others, _PROBE: probes[0], f"sweep.{_PROBE}": probes})


def printed_shares(scenario: Scenario) -> np.ndarray | None:
    """Wu's Table 1, if his six users span the cell and PF is among the schedulers."""
    points = [point for _, point in scenario.points()]
    same = all(
        tuple(user.distance_m for user in point.users()) == WU_DISTANCES_M
        and point.cell.sectors == 1
        and abs(edge_distance_m(point.cell, 0) / WU_DISTANCES_M[-1] - 1) < 0.01
        for point in points
    )
    return WU_SHARES if same and any(point.scheduler.name == "pf" for point in points) else None


def notices(scenario: Scenario) -> list[Notice]:
    """A warning if users stand in another cell, as Wu's do once the sites are moved closer."""
    found = (notice for _, point in scenario.points() for notice in warnings.notices(point))
    return [notice for notice in found if notice.code == "outside-cell"][:1]


def _base(defaults: Overrides, schedulers: Sequence[str], overrides: Overrides) -> Scenario:
    scenario = load("wu-six-users", defaults).replace(overrides)
    if not schedulers:
        return scenario
    if "scheduler.name" in overrides:
        raise InputError("--schedulers and --set scheduler.name both name the scheduler; keep one")
    if len(schedulers) == 1:
        return scenario.replace({"scheduler.name": schedulers[0]})
    return scenario.replace({"sweep.scheduler.name": list(schedulers)})


def _places_users(overrides: Overrides) -> bool:
    return any(f"classes.users.{name}" in key for key in overrides for name in WHERE_KEYS)


def _probe_places(scenario: Scenario) -> list[dict[str, float]]:
    """Points on nested copies of the cell's border."""
    cell, is_network = scenario.cell, scenario.engine.has_sectors
    is_omni = cell.layout.sectors[0].boresight_deg is None
    axis_deg, half_deg = (cell.rotation_deg, 180) if is_omni else (0.0, 60)
    if regular := is_regular(cell, is_network):
        half_deg = 30 if cell.sectors == 1 else 60
    first_deg = 0 if regular and not is_network else -half_deg  # wrap-around has no mirror
    rings, places = (
        _NETWORK_MAP_RINGS if is_network else _MAP_RINGS,
        [(cell.min_distance_m, axis_deg)],
    )
    for ring in range(1, rings + 1):
        step_deg = 30 / (
            1 + ring // 3 * regular
        )  # a hexagon's corners are 30 degrees off its sides
        angles_deg = axis_deg + np.arange(first_deg, min(half_deg + 1, 179), step_deg)
        edges_m = edge_distance_m(cell, angles_deg)
        if is_network and cell.is_real:  # one distance has to do for every site
            edges_m = np.full(len(angles_deg), cell.spacing_m / math.sqrt(3))
        found = zip((edges_m * ring / rings).tolist(), angles_deg.tolist(), strict=True)
        places += [place for place in found if place[0] > cell.min_distance_m]
    return [{"distance_m": round(d_m, 6), "angle_deg": round(deg, 6)} for d_m, deg in places]
