"""Theory for flows in the slot engine: Borst's Proposition 3.1, where its assumptions hold."""

from typing import Any, NamedTuple

import numpy as np

from slotsim.radio import gain
from slotsim.radio.population import Population
from slotsim.scenario import Scenario, UserClass
from slotsim.theory.occupancy import NoSteadyState, Occupancy, flow_occupancy
from slotsim.theory.predict import breakdowns, conditions
from slotsim.theory.predict.offered import Offer, offers
from slotsim.theory.predict.permanent import Kinds, by_class
from slotsim.theory.prediction import Prediction
from slotsim.theory.win_probability import TIE
from slotsim.traffic import bins

# Processor sharing ignores slots. A flow waits for its first and wastes part of its last, which
# matters to about 1% at the first of these lengths, and to 10% or more at the second.
_EXACT_FROM_SLOTS, _USEFUL_FROM_SLOTS = 100, 10


class Steady(NamedTuple):
    """A solved cell. Permanent users count in the gain and take their equal part."""

    occupancy: Occupancy
    slots_each: np.ndarray  # a user's fraction of the slots, for each number of flows
    rate_each: np.ndarray  # and of its mean rate
    exact: bool


def add_to(prediction: Prediction, scenario: Scenario) -> None:
    """Add the offered load and, if the scheduler shares equally, the whole steady state."""
    flows, groups = offers(scenario), scenario.classes.values()
    if not flows or not conditions.knows_rates(scenario) or any(g.trace for g in groups):
        return
    _add_offers(prediction, scenario, flows)
    if not all(offer.is_known for offer in flows) or not _is_product_form(scenario):
        return
    kinds = Kinds.of(scenario)
    everyone = [offer.members for offer in flows] + kinds.populations(scenario)
    if not _shares_equally(scenario, [offer.group for offer in flows] + kinds.groups, everyone):
        return
    symmetric = gain.channel_aware_fraction(scenario) == 0 or gain.is_symmetric(scenario)
    limit = gain.cell_gain_limit(scenario)
    exact = symmetric and all(members.exact for members in everyone)
    exact = exact and conditions.rule(scenario) != "pf"
    if np.isfinite(limit):
        prediction.add("cell.gain_limit", limit, exact)
    steady = None if prediction.unstable else _solve(scenario, flows, everyone[0], limit, exact)
    if steady is not None:
        _add_steady_state(prediction, scenario, flows, steady, symmetric)
        breakdowns.add_to(prediction, scenario, flows, steady.occupancy, steady.exact)


def _add_offers(prediction: Prediction, scenario: Scenario, flows: list[Offer]) -> None:
    exact = all(offer.members.exact for offer in flows)
    loads = [offer.load if offer.is_known else np.nan for offer in flows]
    prediction.add("classes.offered_load", breakdowns.per_class(scenario, flows, loads), exact)
    if np.isfinite(loads).all():
        prediction.add("cell.offered_load", sum(loads), exact)
    means_kbps = [offer.members.mean(offer.members.rates_kbps) for offer in flows]
    prediction.add(
        "classes.mean_rate_kbps", breakdowns.per_class(scenario, flows, means_kbps), exact
    )


def _is_product_form(scenario: Scenario) -> bool:
    groups, traffic = scenario.classes.values(), scenario.traffic
    retries_first = traffic.first_flow_retries and traffic.retry_probability and traffic.max_flows
    if retries_first and any(group.session for group in groups):
        return False
    return not any(g.packets or conditions.shadowing_changes(scenario, g) for g in groups)


def _shares_equally(
    scenario: Scenario, groups: list[UserClass], everyone: list[Population]
) -> bool:
    """Whether the scheduler is round robin, Borst's S*, a frame that mixes them, or PF."""
    rule, fractions = conditions.rule(scenario), conditions.frame_fractions(scenario)
    if fractions["R"] == 1:
        return True
    weights = [conditions.fixed_weight(group) or np.nan for group in groups]
    if rule not in ("pf", *conditions.FIXED_WEIGHT_RULES):
        return False
    required = []
    if rule in ("pf", "relative") or fractions["W"]:
        required.append(np.array(weights))
    if rule in ("kh", "joint") and fractions["K"]:
        required.append(
            np.concatenate([w * p.rates_kbps for w, p in zip(weights, everyone, strict=True)])
        )
    return all(np.ptp(values) <= TIE * values.max() for values in required)


def _solve(
    scenario: Scenario, flows: list[Offer], anyone: Population, limit: float, exact: bool
) -> Steady | None:
    """With K permanent users beside them, n flows are served at G(n + K) n / (n + K) in all."""
    load, permanent = sum(offer.load for offer in flows), len(scenario.users())
    shortest_slots = min(offer.service_s for offer in flows) / scenario.slot_s
    if (load >= limit and not scenario.traffic.max_flows) or shortest_slots < _USEFUL_FROM_SLOTS:
        return None

    def rate_each(n: np.ndarray) -> np.ndarray:
        return gain.cell_gain(scenario, n + permanent) / np.maximum(n + permanent, 1)

    try:
        occupancy = flow_occupancy(load, lambda n: n * rate_each(n), scenario.traffic.max_flows)
    except NoSteadyState:
        return None
    is_pf = conditions.rule(scenario) == "pf"
    if is_pf and not conditions.pf_follows_relative(scenario, occupancy.mean_flows + permanent):
        return None
    n = np.arange(occupancy.probabilities.size)
    idle = gain.channel_aware_fraction(scenario) * conditions.no_rate_chance(anyone) ** (
        n + permanent
    )
    exact = exact and shortest_slots >= _EXACT_FROM_SLOTS and scenario.channel.memory == "none"
    return Steady(occupancy, (1 - idle) / np.maximum(n + permanent, 1), rate_each(n), exact)


def _add_steady_state(
    prediction: Prediction, scenario: Scenario, flows: list[Offer], steady: Steady, symmetric: bool
) -> None:
    occupancy, exact = steady.occupancy, steady.exact
    law, n = occupancy.probabilities, np.arange(occupancy.probabilities.size)
    arrivals = np.array([offer.arrivals_per_s for offer in flows])
    sizes = np.array([offer.size_kbit for offer in flows])
    service_s = np.array([offer.service_s for offer in flows])
    parts = arrivals * service_s / occupancy.load
    rows = bins.axes(scenario)["flows"].size

    def metrics(part: float, per_s: float, size_kbit: float) -> dict[str, Any]:
        delay_s = part * occupancy.load / per_s * occupancy.stretch
        return {
            "mean_flows": part * occupancy.mean_flows,
            "blocking": occupancy.blocking,
            "delay_s": delay_s,
            "flow_throughput_kbps": size_kbit / delay_s,
            "throughput_kbps": per_s * size_kbit * occupancy.admitted,
            "busy_share": law @ (1 - (1 - min(part, 1.0)) ** n),
            "flows_distribution": occupancy.class_probabilities(min(part, 1.0), rows),
        }

    cell = metrics(1.0, arrivals.sum(), arrivals @ sizes / arrivals.sum())
    each = [metrics(*values) for values in zip(parts, arrivals, sizes, strict=True)]
    classes = {key: breakdowns.per_class(scenario, flows, [m[key] for m in each]) for key in cell}
    if symmetric:
        shares = parts * (law @ (n * steady.slots_each))
        classes["slot_share"] = breakdowns.per_class(scenario, flows, shares)
    if users := len(scenario.users()):
        own = {
            "throughput_kbps": prediction.metrics["users.mean_rate_kbps"].value
            * (law @ steady.rate_each)
        }
        if symmetric:
            own["slot_share"] = np.full(users, law @ steady.slots_each)
            prediction.add("users.relative_share", users * own["slot_share"], exact)
        for key, values in own.items():
            prediction.add(f"users.{key}", values, exact)
            classes[key] = np.nan_to_num(classes[key]) + by_class(scenario, values)
        cell["throughput_kbps"] = classes["throughput_kbps"].sum()
    for scope, table in (("cell", cell), ("classes", classes)):
        for key, value in table.items():
            prediction.add(f"{scope}.{key}", value, exact)
