"""Packet delay, where a scenario is Ishizaki and Hwang's two-grade model for a class's users."""

from collections import Counter
from functools import lru_cache

import numpy as np

from slotsim.radio import fading, markov
from slotsim.scenario import Scenario, User
from slotsim.theory.effective_bandwidth import packet_decay, packet_delay_tail
from slotsim.theory.packet_delay import ExactPacketDelay, phases
from slotsim.theory.predict import conditions
from slotsim.theory.prediction import APPROXIMATE_ERROR, Prediction
from slotsim.theory.tagged_user import JointService, PacketSource
from slotsim.traffic import bins

# Limits that keep one class's theory to about a second.
MOST_PHASES = 512
_MOST_SEQUENCE_SLOTS = 1_000_000
_MOST_MULTIPLICATIONS = 2e9

_TAILS = {"packet_delay_tail": "threshold_ms", "packet_delay_survival": "packet_delay_bin_ms"}

Curves = dict[str, np.ndarray]

_solved = lru_cache(maxsize=4)(ExactPacketDelay)


def add_to(prediction: Prediction, scenario: Scenario, sources: dict[str, PacketSource]) -> None:
    """Add equation 8 and the exact solution for these classes, all of which are stable."""
    if not sources or not _follows_frame(scenario):
        return
    axes = bins.axes(scenario)
    approximate: dict[str, Curves] = {}
    exact: dict[str, Curves] = {}
    for name, source in sources.items():
        services = services_of(scenario, name)
        if services and sum(map(_multiplications, services)) <= _MOST_MULTIPLICATIONS:
            approximate[name] = _equation_8(scenario, axes, source, services)
            if _is_solvable(source, services):
                exact[name] = _exact(scenario, axes, source, services)
    further = _by_metric(scenario, exact)
    for key, values in _by_metric(scenario, approximate).items():
        if key in _TAILS:
            _add_tail(prediction, key, values, further.pop(key, None))
        else:
            prediction.add(f"classes.{key}", values)
    for key, values in further.items():
        prediction.add(f"classes.{key}", values)


def _add_tail(
    prediction: Prediction, key: str, formula: np.ndarray, exact: np.ndarray | None
) -> None:
    """Equation 8 has no prefactor, so it stands only where the exact tail shows it to be close."""
    known = np.full(formula.shape, np.nan) if exact is None else exact
    close = np.abs(formula - known) <= APPROXIMATE_ERROR * known
    prediction.withheld += int(np.sum((formula > 1e-6) & ~close))
    if exact is not None:
        kept = np.where(close, formula, np.nan)
        prediction.add(f"classes.{key}", kept, False, theory_exact=exact)
    if key == "packet_delay_tail" and np.any(np.isfinite(formula) & ~close):
        why = "it lacks a prefactor, and there is no exact tail to check it by"
        if np.isfinite(known[np.isfinite(formula)]).all():
            why = "it is about 20% or more off there; the exact tail stands beside it"
        prediction.withhold("Ishizaki's equation 8 at some delays", why)


def _follows_frame(scenario: Scenario) -> bool:
    """Whether there are two grades, and a user's service does not depend on any queue."""
    table, users = scenario.rate.table(), scenario.users()
    if table is None or len(table[0]) > 1 or scenario.channel.memory == "jakes":
        return False
    if len(users) == 1 or not scenario.scheduler.skip_idle:
        unaffected = True
    else:  # skipping an empty queue would shift the turns
        queued = sum(group.count for group in scenario.classes.values() if group.packets)
        unaffected = queued == 1 and conditions.frame_fractions(scenario)["R"] == 0
    fixed = len(users) == 1 or conditions.has_fixed_scores(scenario)
    return unaffected and fixed and all(user.snr_db is not None for user in users)


def services_of(scenario: Scenario, name: str) -> Counter[JointService]:
    """The service sequences of a class's users, with how many have each; empty if unknown."""
    users, group = scenario.users(), scenario.classes[name]
    table, frame = scenario.rate.table(), _frame(scenario)
    assert table is not None and group.packets is not None
    weights = np.array(conditions.user_weights(scenario))
    channels = [_channel(scenario, user) for user in users]
    alike = len(set(zip(channels, weights, strict=True))) == 1
    slots = group.count * len(frame) * (len(users) if "R" in frame else 1)
    if ("K" in frame and not alike) or slots > _MOST_SEQUENCE_SLOTS:
        return Counter()
    capacity = round(table[1][0] * scenario.slot_s / group.packets.mean_kbit, 9)
    services: Counter[JointService] = Counter()
    for index, user in enumerate(users):
        if user.class_name == name:
            share = weights[index] / weights.sum()
            service = JointService.from_frame(
                frame, len(users), *channels[index], index, share, packets_per_slot=capacity
            )
            services[next((s for s in services if s.is_shift_of(service)), service)] += 1
    return services


def _frame(scenario: Scenario) -> str:
    fractions = conditions.frame_fractions(scenario)
    only = [letter for letter, fraction in fractions.items() if fraction == 1]
    return only[0] if only else scenario.scheduler.traits.frame


def _channel(scenario: Scenario, user: User) -> tuple[float, float]:
    """The chances of moving up and down. Independent slots are a chain that forgets at once."""
    table, m = scenario.rate.table(), scenario.channel.shape
    assert table is not None and user.snr_db is not None
    if scenario.channel.memory == "markov":
        doppler_hz = scenario.doppler_hz(user.class_name) or 0.0
        chain = markov.chain(table[0], user.snr_db, doppler_hz, scenario.slot_s, m)
        return float(chain.up[0]), float(chain.down[1])
    level = 10 ** ((table[0][0] - user.snr_db) / 10)
    level /= 1 - scenario.cell.cap * 10 ** (table[0][0] / 10)
    antennas = scenario.channel.antennas
    good = float(fading.survival(m * antennas, level / antennas))
    return good, 1 - good


def _multiplications(service: JointService) -> float:
    """Roughly, in one evaluation of the effective bandwidth."""
    return (2.0 * service.rivals + 2) ** 3 * (30 + np.count_nonzero(np.diff(service.kh))) + 1e7


def _is_solvable(source: PacketSource, services: Counter[JointService]) -> bool:
    small = sum(phases(service) ** 3 for service in services) <= MOST_PHASES**3
    return small and not source.alternates and all(s.packets_per_slot == 1 for s in services)


def _equation_8(
    scenario: Scenario, axes: Curves, source: PacketSource, services: Counter[JointService]
) -> Curves:
    slot_ms = scenario.run.slot_ms
    tails = [
        {k: packet_delay_tail(axes[a] / slot_ms, source, s) for k, a in _TAILS.items() if a in axes}
        for s in services
    ]
    slowest = min(packet_decay(source, service).per_slot for service in services)
    return _mixed(tails, services) | {"decay_rate_per_ms": np.array(slowest / slot_ms)}


def _exact(
    scenario: Scenario, axes: Curves, source: PacketSource, services: Counter[JointService]
) -> Curves:
    slot_ms, each = scenario.run.slot_ms, []
    for service in services:
        delay = _solved(source, service)
        # The nudge keeps a threshold of a whole number of slots from rounding down.
        curves = {k: delay.tail(axes[a] / slot_ms + 1e-9) for k, a in _TAILS.items() if a in axes}
        at_least = delay.queue_tail(np.ceil(axes["queue_bin_packets"]) - 1)
        curves["queue_distribution"] = -np.diff(at_least, append=0)
        curves["queue_packets"] = np.array(delay.mean * source.mean)
        curves["packet_delay_ms"] = np.array(delay.mean * slot_ms)
        if len(services) == 1 and "percentile" in axes:
            curves["packet_delay_percentiles_ms"] = delay.percentile(axes["percentile"]) * slot_ms
        each.append(curves)
    return _mixed(each, services)


def _mixed(each: list[Curves], services: Counter[JointService]) -> Curves:
    """The average over a class's users, who all send packets at one rate."""
    users = list(services.values())
    return {key: np.average([c[key] for c in each], axis=0, weights=users) for key in each[0]}


def _by_metric(scenario: Scenario, by_class: dict[str, Curves]) -> Curves:
    """Each metric with a row for every class, NaN for those without theory."""
    metrics: Curves = {}
    for row, name in enumerate(scenario.classes):
        for key, values in by_class.get(name, {}).items():
            blank = np.full((len(scenario.classes), *np.shape(values)), np.nan)
            metrics.setdefault(key, blank)[row] = values
    return metrics
