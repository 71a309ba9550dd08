"""Theory for packet users: who is stable, their throughput, and their delay."""

import numpy as np

from slotsim.errors import Notice
from slotsim.radio import markov
from slotsim.scenario import Packets, Scenario, User
from slotsim.scenario.fields import changed
from slotsim.theory.predict import conditions, packet_delays, permanent
from slotsim.theory.prediction import Prediction
from slotsim.theory.tagged_user import PacketSource

_INEXACT = 0.1  # a load within this fraction of an approximate limit gets no verdict
_ROUNDING = 1e-9
_PF_SAFETY = 0.5  # of the 1/N share that PF guarantees with an endless window


def add_to(prediction: Prediction, scenario: Scenario) -> None:
    """Add saturation and carried throughputs, `unstable`, and delays where a formula applies."""
    sources = {name: _source(g.packets) for name, g in scenario.classes.items() if g.packets}
    markov.check(scenario)
    queues = [group.packets for group in scenario.classes.values() if group.packets]
    if any(each.can_be_lost for each in queues):
        prediction.withhold("the packets", "no formula covers finite buffers or deadlines")
        return
    users = scenario.users()
    per_user = {name: mean_kbps(scenario, name) for name in sources}
    offered_kbps = np.array([per_user.get(user.class_name, np.nan) for user in users])
    saturated = _saturated(scenario)
    if known := saturated.metrics.get("classes.throughput_kbps"):
        counts = [group.count if group.packets else np.nan for group in scenario.classes.values()]
        prediction.add("classes.saturation_kbps", known.value / counts, known.exact)
    least_kbps, most_kbps = _service_bounds(scenario, prediction, saturated, offered_kbps)
    stable = offered_kbps < least_kbps * (1 - _ROUNDING)
    # At exactly full load only a queue without any chance in it stays bounded.
    slack = _ROUNDING if np.isinf(scenario.channel.shape) else -_ROUNDING
    for index in np.flatnonzero(offered_kbps > most_kbps * (1 + slack)):
        _mark_unstable(prediction, users[index].class_name, offered_kbps[index], most_kbps[index])
    carried_kbps = np.where(least_kbps == most_kbps, np.minimum(offered_kbps, most_kbps), np.nan)
    _add_throughputs(prediction, scenario, np.where(stable, offered_kbps, carried_kbps))
    if any(each.mean_gap_ms or not isinstance(each.size_kbit, float) for each in queues):
        return
    unsure = {user.class_name for user, sure in zip(users, stable, strict=True) if not sure}
    packet_delays.add_to(
        prediction, scenario, {n: s for n, s in sources.items() if n not in unsure}
    )


def _source(packets: Packets) -> PacketSource:
    return PacketSource(packets.probability, packets.stay_on, packets.stay_off)


def mean_kbps(scenario: Scenario, name: str) -> float:
    """What one user of a class of packet sources offers."""
    packets = scenario.classes[name].packets
    assert packets is not None
    period_s = packets.mean_gap_ms / 1000 if packets.mean_gap_ms else scenario.slot_s
    return _source(packets).mean * packets.mean_kbit / period_s


def _saturated(scenario: Scenario) -> Prediction:
    """The theory of the same cell with every permanent user backlogged."""
    prediction = Prediction()
    if not scenario.scheduler.traits.reads_queues:
        backlogged = {name: changed(each, packets=None) for name, each in scenario.classes.items()}
        permanent.add_to(prediction, changed(scenario, classes=backlogged))
    return prediction


def _service_bounds(
    scenario: Scenario, prediction: Prediction, saturated: Prediction, offered_kbps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most that each user gets while it has a backlog; NaN where unknown."""
    steady = np.array([_is_steady(scenario, user) for user in scenario.users()])
    alone_least, most = _range(prediction, "users.mean_rate_kbps", steady)
    rule, queued = conditions.rule(scenario), ~np.isnan(offered_kbps)
    if any(group.is_flows for group in scenario.classes.values()) or rule == "PLUGIN":
        return np.full(len(steady), np.nan), most
    if len(steady) == 1:
        return alone_least, most
    if not conditions.has_fixed_scores(scenario):
        return alone_least * _pf_guarantee(scenario), most
    # An empty queue only leaves more to the others, so saturation is the worst case. It is the
    # only case if empty queues keep their slots, or if none of the others' ever empties.
    least, full = _range(saturated, "users.throughput_kbps", steady & steady.all())
    all_overloaded = np.all(offered_kbps[queued] > full[queued])
    if not scenario.scheduler.skip_idle or queued.sum() == 1 or all_overloaded:
        most = np.fmin(most, full)
    return least, most


def _range(prediction: Prediction, key: str, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bounds on a metric's true values: the values themselves, if they are exact."""
    metric = prediction.metrics.get(key)
    values = np.where(known, np.nan if metric is None else metric.value, np.nan)
    error = 0 if metric is None or metric.exact else _INEXACT
    return values * (1 - error), values * (1 + error)


def _is_steady(scenario: Scenario, user: User) -> bool:
    """Whether the user's long-run mean rate and weight are the same in every replication."""
    group = scenario.classes[user.class_name]
    cell = scenario.cell
    averages_out = not cell.draws_once and (cell.redraws_shadowing or not cell.is_shadowed)
    placed = user.distance_m is not None and user.angle_deg is not None and averages_out
    return (user.snr_db is not None or placed) and conditions.fixed_weight(
        group, user.member
    ) is not None


def _pf_guarantee(scenario: Scenario) -> np.ndarray | float:
    """PF gives a backlogged user at least its weight's share of its mean rate, if it is steady."""
    given = conditions.user_weights(scenario)
    if not conditions.is_pf(scenario) or None in given:
        return np.nan
    shares = np.array(given) / np.array(given).sum()
    return np.where(shares * scenario.scheduler.window_slots >= 5, _PF_SAFETY * shares, np.nan)


def _mark_unstable(
    prediction: Prediction, name: str, offered_kbps: float, most_kbps: float
) -> None:
    if name not in prediction.unstable:
        prediction.unstable.add(name)
        message = (
            f"no steady state for {name}: a user's packets bring {offered_kbps:.4g} kbit/s, and "
            f"it can get at most {most_kbps:.4g}; lower packets.probability or packets.size_kbit"
        )
        prediction.warnings.append(Notice("unstable", message))


def _add_throughputs(prediction: Prediction, scenario: Scenario, kbps: np.ndarray) -> None:
    """Fill in the packet users beside what is known of the backlogged ones."""
    if np.isnan(kbps).all():
        return
    known = prediction.metrics.get("users.throughput_kbps")
    exact = known is None or known.exact
    if known is not None:
        kbps = np.where(np.isnan(kbps), known.value, kbps)
    has_flows = [group.is_flows for group in scenario.classes.values()]
    by_class = np.where(has_flows, np.nan, permanent.by_class(scenario, kbps))
    prediction.add("users.throughput_kbps", kbps, exact)
    prediction.add("classes.throughput_kbps", by_class, exact)
    if np.isfinite(by_class).all():
        prediction.add("cell.throughput_kbps", by_class.sum(), exact)
