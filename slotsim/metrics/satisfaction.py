"""The share of users, or of flows, that get what their class's `satisfied` asks for."""

from collections.abc import Iterator

import numpy as np

from slotsim.engines.tally import Tally
from slotsim.errors import Notice
from slotsim.metrics import drops, perceived, population
from slotsim.metrics.intervals import ratio
from slotsim.metrics.network import rare_share
from slotsim.metrics.point import Estimate, Point
from slotsim.metrics.service import by_class
from slotsim.scenario import Scenario
from slotsim.traffic.bins import bin_of

SHARE = "classes.satisfied_share"
_ROUNDING = 1 - 1e-6  # rates are in single precision, and a limit that is just met is met
_UNSEEN = 3  # what n trials never showed may still come three times in n: the rule of three
_FEWEST_FOR_A_MEAN = 10  # packets
_NOTABLE_USERS = 0.05


def _judged_packets(tally: Tally) -> np.ndarray:
    """A packet that still waits is judged once it can no longer be in time."""
    return tally["user_packets"] + tally["user_lost_packets"] + tally["user_overdue"]


def _of_classes(scenario: Scenario) -> Iterator[tuple[str, slice]]:
    """The classes of permanent users that ask for something, and where their users are."""
    ends = np.cumsum([0, *scenario.user_counts()])
    for index, (name, group) in enumerate(scenario.classes.items()):
        if group.satisfied and not group.is_flows:
            yield name, slice(ends[index], ends[index + 1])


def _verdicts(scenario: Scenario, tally: Tally) -> tuple[np.ndarray, np.ndarray]:
    """[replication, user]: who is satisfied, and who can be judged at all."""
    satisfied, judged = np.zeros((2, *tally["user_kbit"].shape), bool)
    for name, own in _of_classes(scenario):
        group = scenario.classes[name]
        wanted = group.satisfied
        assert wanted
        tests = []  # each an amount, what it is spread over, and the least quotient
        if wanted.within_ms:
            timely = tally["user_timely_packets"]
            tests.append((timely, _judged_packets(tally), wanted.share * (1 - 1e-12)))
        if wanted.min_kbps:
            time_s = np.broadcast_to(tally["time_s"][:, None], judged.shape)
            parts = perceived.of_users(tally) if group.packets else (tally["user_kbit"], time_s)
            tests.append((*parts, wanted.min_kbps * _ROUNDING))
        judged[:, own] = np.all([over[:, own] > 0 for _, over, _ in tests], axis=0)
        satisfied[:, own] = np.all(
            [(x >= least * over)[:, own] for x, over, least in tests], axis=0
        )
    return satisfied & judged, judged


def _is_certain(scenario: Scenario) -> bool:
    """Whether every replication must give the same verdicts."""
    cell = scenario.cell
    varies = any(
        group.is_flows
        or group.packets
        or scenario.fading_of(name).shape < np.inf
        or (group.is_placed and (cell.is_shadowed or 0 < cell.neighbour_load < 1))
        for name, group in scenario.classes.items()
    )
    return not (varies or drops.is_drop(scenario))


def _share_of_users(scenario: Scenario, satisfied: np.ndarray, judged: np.ndarray) -> Estimate:
    """From counts [replication, ...]. Only whole replications are independent.

    Those that agree do not show that the next would, so the interval also allows for a change that
    none of them saw. In drops, which can overload a sector, that takes half of a sector's users.
    """
    share, users = ratio(satisfied * 1.0, judged * 1.0), np.maximum(judged.sum(axis=0), 1)
    together = users / len(judged) / scenario.macro_sectors / 2 * drops.is_drop(scenario)
    unseen = _UNSEEN * np.maximum(together, 1) / users * (not _is_certain(scenario))
    share.ci95 = np.minimum(np.hypot(share.ci95, unseen), np.maximum(share.mean, 1 - share.mean))
    return share


def _share_of_flows(satisfied: np.ndarray, judged: np.ndarray) -> Estimate:
    """Whichever outcome is rare keeps an interval, even if it never came."""
    met, missed = rare_share(satisfied, judged), rare_share(judged - satisfied, judged)
    met.ci95 = np.where(met.mean < 0.5, met.ci95, missed.ci95)
    return met


def _add_flows(point: Point, scenario: Scenario, tally: Tally) -> None:
    groups = scenario.classes.values()
    asks = np.array([group.is_flows and group.satisfied is not None for group in groups])
    placed = np.array([group.is_placed for group in groups])
    judged = (tally["judged_flows"] + tally["blocked"]) * asks
    point.metrics[SHARE] = _share_of_flows(tally["satisfied_flows"] * asks, judged)
    for word, axis, rows in (
        ("distance", "distance_bin_m", placed),
        ("snr", "snr_bin_db", ~placed),
    ):
        if axis in point.axes:
            bins, kept = len(point.axes[axis]), (rows & asks)[:, None]
            counts = (tally[f"place_{key}"][..., :bins] * kept for key in ("satisfied", "judged"))
            point.metrics[f"{SHARE}_by_{word}"] = _share_of_flows(*counts)


def _add_users(point: Point, scenario: Scenario, tally: Tally) -> None:
    verdicts = _verdicts(scenario, tally)
    share = _share_of_users(scenario, *(by_class(scenario, each) for each in verdicts))
    if flows := point.metrics.get(SHARE):
        is_flows = [group.is_flows for group in scenario.classes.values()]
        for name in ("mean", "ci95", "values"):
            setattr(share, name, np.where(is_flows, getattr(flows, name), getattr(share, name)))
    point.metrics[SHARE] = share
    point.metrics["users.satisfied_share"] = _share_of_users(scenario, *verdicts)
    members = verdicts[1].any(axis=0) & ~drops.leave_their_band(scenario)
    for position, (word, axis) in population.BANDS.items():
        if (drops.moves(point, position) & members).any():
            places = point.drops[position]
            own = population.band_edges(scenario, position, places[:, members])
            edges = point.axes.setdefault(axis, own)
            bands = np.where(members & np.isfinite(places), bin_of(edges, places), -1)
            counts = (
                np.stack([by_class(scenario, each & (bands == k)) for k in range(len(edges))], -1)
                for each in verdicts
            )
            key = f"classes.user_satisfied_share_by_{word}"
            point.metrics[key] = _share_of_users(scenario, *counts)


def _few_packets(scenario: Scenario, tally: Tally) -> Iterator[Notice]:
    for name, own in _of_classes(scenario):
        group = scenario.classes[name]
        if not (group.packets and (wanted := group.satisfied)):
            continue
        needed, what = _FEWEST_FOR_A_MEAN, "their mean perceived throughput"
        if wanted.within_ms:
            what = f"whether {100 * wanted.share:g}% are in time"
            needed = max(round(_UNSEEN / (1 - wanted.share)) if wanted.share < 1 else 0, needed)
        packets = perceived.of_users(tally)[1][:, own]
        if (short := (packets < needed).mean()) > _NOTABLE_USERS:
            message = (
                f"{short:.0%} of the users of class {name} have under {needed:,} packets in a "
                f"replication, too few to judge {what}, so the satisfied share depends on the "
                "run's length; lengthen the run"
            )
            yield Notice("few-packets", message)


def add_to(point: Point, scenario: Scenario, tally: Tally) -> None:
    """Add these metrics to a point that has its drops."""
    if "judged_flows" in tally:
        _add_flows(point, scenario, tally)
    if any(_of_classes(scenario)):
        _add_users(point, scenario, tally)
        point.warnings += _few_packets(scenario, tally)
