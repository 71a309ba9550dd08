"""Unfairness by position: in any scenario, along a line of users, or for a probe all over a cell.

Each function gives an ordinary scenario, for `slotsim.run`:

    results = slotsim.run(fairness.by_position(slotsim.load("network")))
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
from slotsim.scenario import Cell, Scenario, UserClass, load
from slotsim.scenario.distributions import Distribution
from slotsim.scenario.fields import MAX_USERS
from slotsim.scenario.keys import WHERE_KEYS, plain

WU_DISTANCES_M = (100, 280, 460, 640, 820, 1000)
WU_SHARES = np.array([18.44, 18.44, 17.91, 16.91, 14.57, 13.73]) / 100  # the paper's Table 1

_WU = "wu-six-users"
_DISTANCES = "classes.users.distance_m"
_PROBE = "classes.probe"
# The others stand still within a replication, so the map needs many short ones.
_MAP_RUN = {"run.replications": 64, "run.slots": 30_000}
_NETWORK_MAP_RUN = {"run.replications": 16, "run.slots": 6_000, "run.warmup": 0.2}
_MAP_RINGS, _NETWORK_MAP_RINGS = 8, 5
_MOST_MAPS = 8
_NOT_TRAITS = {*WHERE_KEYS, "angle_deg", "count", "packets", "satisfied"}
_NOT_TRAITS |= {"arrivals_per_s", "size_kbit", "session"}
_LAYOUT = ["site_distance_m", "rotation_deg", "sectors", "sites", "area_m", "wraparound"]
_LAYOUT += ["transmitters", "small_cells"]

Overrides = Mapping[str, Any]


def with_schedulers(
    scenario: Scenario, schedulers: Sequence[str], overrides: Overrides
) -> Scenario:
    """Several become a sweep, in which each sees the same channels."""
    scenario = scenario.replace(overrides)
    if not schedulers:
        return scenario
    if "scheduler.name" in overrides:
        raise InputError("--schedulers and --set scheduler.name both name the scheduler; keep one")
    if len(schedulers) == 1:
        return scenario.replace({"scheduler.name": schedulers[0]})
    return scenario.replace({"sweep.scheduler.name": list(schedulers)})


def by_position(scenario: Scenario) -> Scenario:
    """The scenario, with the results of each class by distance and by mean SINR."""
    require_contrast(scenario)
    return scenario.replace({"output.by_position": True})


def require_contrast(scenario: Scenario) -> None:
    """Refuse a scenario with no scheduler, or with nobody whom it could favour."""
    points = [point for _, point in scenario.points()]
    _require_slots(scenario)
    if not any(map(_has_contrast, points)):
        raise InputError(
            f"{scenario.name}: fairness compares users who differ in place or in class, and no two "
            "with the same kind of traffic do; give a class a placement, or several values of "
            "distance_m or snr_db"
        )


def _require_slots(scenario: Scenario) -> None:
    if any(not point.engine.has_slots for _, point in scenario.points()):
        raise InputError(
            f'{scenario.name}: fairness measures a scheduler, and run.engine = "fluid" has none'
        )


def _has_contrast(scenario: Scenario) -> bool:
    groups = list(scenario.classes.values())
    if len(scenario.users()) < 2 and not any(group.is_flows for group in groups):
        return False
    if len({bool(group.packets) for group in groups}) < len(groups):
        return True
    return any(
        _is_drawn(group)
        or group.trace
        or (group.is_placed and (scenario.cell.is_shadowed or scenario.engine.has_sectors))
        or len({user[3:] for user in group.members("", 0)}) > 1
        for group in groups
    )


def _is_drawn(group: UserClass) -> bool:
    is_random = any(isinstance(each, Distribution) for each in (group.distance_m, group.snr_db))
    return is_random or group.placement is not None


def is_line(scenario: Scenario) -> bool:
    """Whether all users are backlogged and keep a place of their own, as Wu's do."""
    return not any(
        group.is_flows or group.packets or _is_drawn(group) or point.moves(name)
        for _, point in scenario.points()
        for name, group in point.classes.items()
    )


def line(
    distances_m: Sequence[float] | None = None,
    users: int | None = None,
    schedulers: Sequence[str] = (),
    overrides: Overrides | None = None,
) -> Scenario:
    """Wu's six users, or those at `distances_m`, or `users` spaced evenly as his are.

    Several schedulers become a sweep, in which each sees the same channels.
    """
    scenario = with_schedulers(load(_WU), schedulers, overrides or {})
    if (distances_m is not None or users is not None) and _places_users(overrides or {}):
        raise InputError("--set places the users too; drop it, or --distances and --users")
    if distances_m is not None:
        if users not in (None, len(distances_m)):
            raise InputError(f"--users is {users}, but --distances lists {len(distances_m)}")
        scenario = scenario.replace({_DISTANCES: list(distances_m)})
    elif users is not None:
        scenario = scenario.replace({_DISTANCES: spaced_m(scenario.cell, users)})
    _require_slots(scenario)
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
    scenario = _for_a_map(load(_WU), schedulers, overrides or {})
    if any(key.startswith("classes") for key in scenario.sweep):
        raise InputError("--map places the users itself; sweep no class")
    traits = _traits(scenario.classes["users"])
    others = traits | {"placement": "uniform", "count": users - 1} if users > 1 else None
    return _with_probe(scenario, traits, {"classes.users": others})


def map_of(
    scenario: Scenario, schedulers: Sequence[str] = (), overrides: Overrides | None = None
) -> Scenario:
    """As `probe_map`, among a scenario's own users.

    The probe is backlogged and stands still, with the link and weight of the first placed class.
    """
    scenario = _for_a_map(scenario, schedulers, overrides or {})
    points = [point for _, point in scenario.points()]
    if not (placed := [name for name, group in points[0].classes.items() if group.is_placed]):
        raise InputError("--map needs a cell, and these users have an SNR in place of a position")
    kinds = [_traits(point.classes.get(placed[0], UserClass())) for point in points]
    for traits, point in zip(kinds, points, strict=True):
        if traits.pop("speed_kmh", 0) and point.channel.memory != "none":
            traits["doppler_hz"] = point.doppler_hz(placed[0])
        if isinstance(traits.get("weight"), list):
            raise InputError("--map cannot give its probe one of a list of weights; use a curve")
    if any(traits != kinds[0] for traits in kinds):
        raise InputError(f"--map copies its probe from class {placed[0]}; --set its swept keys")
    return _with_probe(scenario, kinds[0], {})


def _traits(group: UserClass) -> dict[str, Any]:
    """A class's keys, less its place and its traffic."""
    return {key: value for key, value in plain(group).items() if key not in _NOT_TRAITS}


def _for_a_map(scenario: Scenario, schedulers: Sequence[str], overrides: Overrides) -> Scenario:
    is_network = scenario.replace(overrides).points()[0][1].engine.has_sectors
    scenario = scenario.replace(_NETWORK_MAP_RUN if is_network else _MAP_RUN)
    scenario = with_schedulers(scenario, schedulers, overrides)
    if len(scenario.points()) > _MOST_MAPS:
        raise InputError(f"--map draws at most {_MOST_MAPS} schedulers or sweep points")
    if (
        len({(p.run.engine, *(getattr(p.cell, k) for k in _LAYOUT)) for _, p in scenario.points()})
        > 1
    ):
        raise InputError(
            "--map needs one layout; do not sweep the sites, the sectors or the engine"
        )
    if "probe" in scenario.classes:
        raise InputError("--map adds a class named probe; give yours another name")
    return scenario


def _with_probe(scenario: Scenario, traits: dict[str, Any], keys: Overrides) -> Scenario:
    probes = [traits | place for place in _probe_places(scenario.points()[0][1])]
    return scenario.replace({**keys, _PROBE: probes[0], f"sweep.{_PROBE}": probes})


def printed_shares(scenario: Scenario) -> np.ndarray | None:
    """Wu's Table 1, if the scenario is his, in any reading of his cell, and has PF."""
    points, wu = [point for _, point in scenario.points()], load(_WU)
    same = all(
        tuple(user.distance_m for user in point.users()) == WU_DISTANCES_M
        and (point.cell.sector_count, point.sectors) == (wu.cell.sector_count, 1)
        and abs(edge_distance_m(point.cell, 0) / WU_DISTANCES_M[-1] - 1) < 0.01
        and all(
            vars(getattr(point, k)) == vars(getattr(wu, k)) for k in ("channel", "link", "rate")
        )
        and not any(_traits(g) or g.packets or g.is_flows for g in point.classes.values())
        for point in points
    )
    return WU_SHARES if same and any(point.scheduler.name == "pf" for point in points) else None


def notices(scenario: Scenario) -> list[Notice]:
    """A warning if users stand in another cell, as Wu's do once the sites are moved closer."""
    found = (notice for _, point in scenario.points() for notice in warnings.notices(point))
    return [notice for notice in found if notice.code == "outside-cell"][:1]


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
