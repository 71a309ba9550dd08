"""Which classes of flows have no steady state in the slot engine, by bounds that always hold."""

import numpy as np

from slotsim.errors import Notice
from slotsim.radio import rates
from slotsim.scenario import Scenario
from slotsim.scenario.distributions import distribution_of
from slotsim.theory.occupancy import NoSteadyState
from slotsim.theory.predict import conditions
from slotsim.theory.predict.offered import Offer, offers, whole_slots
from slotsim.theory.prediction import Prediction
from slotsim.theory.priorities import second_class_limit
from slotsim.theory.win_probability import TIE

_SAMPLING_ALLOWANCE = 0.9  # a load that is not exact counts for this much
_FULL = 1 - 1e-12


def add_to(prediction: Prediction, scenario: Scenario) -> None:
    """Mark the classes that are certainly unstable. An admission limit makes every load stable."""
    flows = offers(scenario)
    if scenario.traffic.max_flows or not flows:
        return
    needs = np.array([_least_slot_share(scenario, offer) for offer in flows])
    overloaded = needs.sum() >= _FULL
    unstable = _starved(scenario, flows, needs) if overloaded else set()
    outranked = _outranked(scenario, flows)
    if not overloaded and not outranked:
        return
    prediction.unstable |= unstable | outranked
    names = ", ".join(offer.name for offer in flows if offer.name in prediction.unstable)
    cause = "the slots that a class of higher weight leaves are too few (Borst, Proposition 5.2)"
    if overloaded:
        need = f"{needs.sum():.3g} times" if needs.sum() < 1e6 else "far more than"
        cause = f"even at their best rates the flows need {need} the slots there are"
    message = f"no steady state for {names or 'at least one class'}: {cause}"
    advice = "lower traffic.scale or set traffic.max_flows"
    prediction.warnings.append(Notice("unstable", f"{message}; {advice}"))


def _least_slot_share(scenario: Scenario, offer: Offer) -> float:
    """The slots that a class needs if it is always served at its best (Borst, Proposition 3.2)."""
    members, aware = offer.members, conditions.frame_fractions(scenario)["K"]
    changes = conditions.shadowing_changes(scenario, offer.group)
    allowance = 1.0 if members.exact else _SAMPLING_ALLOWANCE
    if aware == 0 and changes:  # by Jensen's inequality over positions
        return allowance * offer.kbps / max(members.mean(members.rates_kbps), 1e-150)
    size, slot_s = distribution_of(offer.group.size_kbit), scenario.slot_s
    steady = np.isinf(scenario.channel.shape) and not (changes or scenario.only_neighbours_vary)
    table = scenario.rate.stairs()
    # However fast it goes, a flow takes whole slots.
    best_kbps = rates.scale_kbps(scenario.rate) if table else 0.0
    best_kbps = members.rates_kbps.max() if steady else best_kbps
    slots = whole_slots(size, best_kbps * slot_s) if best_kbps > 1e-100 else 1.0
    least = offer.arrivals_per_s * slots * slot_s
    if aware == 0 or steady:
        return max(allowance * offer.load, least)
    if table and aware < 1 and members.exact and members.is_fixed and len(scenario.classes) == 1:
        return max(offer.kbps / (aware * best_kbps + (1 - aware) * members.rates_kbps[0]), least)
    return least


def _starved(scenario: Scenario, flows: list[Offer], needs: np.ndarray) -> set[str]:
    """In an overloaded cell some backlog is endless. So is that of all who do not outrank it."""
    rule, fractions = conditions.rule(scenario), conditions.frame_fractions(scenario)
    if rule in ("PF", "ALPHA_FAIR") or fractions["K"] == 0:
        return {offer.name for offer in flows}
    tops = _top_scores(scenario, flows)
    rivals = np.eye(len(flows)) if tops is None else tops >= tops[:, None] * (1 - TIE)
    return {offer.name for offer, need in zip(flows, rivals @ needs, strict=True) if need >= _FULL}


def _top_scores(scenario: Scenario, flows: list[Offer]) -> np.ndarray | None:
    """Borst's α y for each class's worst-placed flows, if the scheduler has fixed weights."""
    rule, scores = conditions.rule(scenario), []
    if not conditions.has_fixed_scores(scenario) or conditions.frame_fractions(scenario)["K"] < 1:
        return None
    for offer in flows:
        weight, means = conditions.fixed_weight(offer.group), offer.members.rates_kbps
        if weight is None or (rule == "RELATIVE" and len(flows) > 1 and offer.members.sampled):
            return None
        if np.isinf(scenario.channel.shape):
            if conditions.shadowing_changes(scenario, offer.group) or scenario.only_neighbours_vary:
                return None
            scores.append(weight * (1.0 if rule == "RELATIVE" else means.min()))
        else:
            scores.append(weight / max(means.max(), 1e-150) if rule == "RELATIVE" else weight)
    return np.array(scores)


def _outranked(scenario: Scenario, flows: list[Offer]) -> set[str]:
    """The classes from the second down, if the first leaves the second too little."""
    table, tops = rates.grades(scenario.rate), _top_scores(scenario, flows)
    if table is None or tops is None or len(flows) < 2 or not conditions.knows_rates(scenario):
        return set()
    order = np.argsort(-tops)
    pair = [flows[k] for k in order[:2]]
    simple = all(o.members.is_fixed and o.members.exact and o.is_known for o in pair)
    if (
        not simple
        or tops[order[0]] <= tops[order[1]] * (1 + TIE)
        or scenario.channel.memory != "none"
    ):
        return set()
    chances = np.vstack([offer.members.links.grade_probabilities(table[0]) for offer in pair])
    weights = np.array([conditions.fixed_weight(offer.group) for offer in pair])
    if conditions.rule(scenario) == "MAX_RATE":
        weights = weights * (chances @ table[1])
    try:
        limit = second_class_limit(table[1], chances, weights, pair[0].load)
    except NoSteadyState:
        return set()
    return {flows[k].name for k in order[1:]} if pair[1].load > limit else set()
