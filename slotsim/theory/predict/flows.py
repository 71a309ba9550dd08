"""Theory for flows in the slot engine: Borst's Proposition 3.1, as far as it can be trusted."""

import numpy as np

from slotsim.radio import gain
from slotsim.scenario import Scenario
from slotsim.theory.occupancy import NoSteadyState
from slotsim.theory.predict import breakdowns, conditions, model_errors
from slotsim.theory.predict.kinds import Kinds
from slotsim.theory.predict.offered import Offer, add_load, offers
from slotsim.theory.predict.shared_cell import SharedCell
from slotsim.theory.prediction import Prediction

_DELAYS = "the flows' delays"


def add_to(prediction: Prediction, scenario: Scenario) -> None:
    """Add the offered load and, if the scheduler shares equally, the whole steady state."""
    flows = offers(scenario)
    if not flows:
        return
    _add_sharing(prediction, scenario, flows)
    if conditions.knows_rates(scenario) and not any(g.trace for g in scenario.classes.values()):
        _add_offers(prediction, scenario, flows)


def _add_sharing(prediction: Prediction, scenario: Scenario, flows: list[Offer]) -> None:
    if obstacle := _obstacle(scenario, flows):
        if not prediction.unstable:
            prediction.withhold(_DELAYS, obstacle)
        return
    cell = SharedCell.of(scenario, flows)
    if np.isfinite(cell.gain_limit):
        prediction.add("cell.gain_limit", cell.gain_limit, cell.exact)
    if not prediction.unstable:
        _add_steady_state(prediction, cell)


def _add_offers(prediction: Prediction, scenario: Scenario, flows: list[Offer]) -> None:
    exact = all(offer.members.exact for offer in flows)
    # A load above 1 is carried only by a scheduling gain, which is in doubt if the backlog is.
    settles = scenario.traffic.max_flows or "cell.mean_flows" in prediction.metrics
    may_grow = not settles and sum(offer.load for offer in flows) >= 1
    add_load(prediction, scenario, flows, exact, may_grow)
    means_kbps = [offer.members.mean(offer.members.rates_kbps) for offer in flows]
    prediction.add(
        "classes.mean_rate_kbps", breakdowns.per_class(scenario, flows, means_kbps), exact
    )


def _obstacle(scenario: Scenario, flows: list[Offer]) -> str | None:
    """Why the cell is no processor-sharing queue, if it is none."""
    groups = scenario.classes.values()
    if scenario.only_neighbours_vary:
        return "no formula covers cell.neighbour_load without fading"
    if not conditions.knows_rates(scenario):
        return "no formula covers a feedback delay or a margin"
    if any(group.trace or group.packets for group in groups):
        return "no formula covers flows beside traces or packets"
    if any(conditions.shadowing_changes(scenario, group) for group in groups):
        return "shadowing changes during a flow; set cell.shadowing_hold_s = inf to get a formula"
    if not all(offer.is_known for offer in flows):
        return "a few flows with next to no rate decide the load"
    if conditions.retries_first_flows(scenario):
        return "no formula covers traffic.first_flow_retries"
    kinds = Kinds.of(scenario)
    everyone = [offer.members for offer in flows] + kinds.populations(scenario)
    weights = [conditions.fixed_weight(offer.group) for offer in flows] + kinds.weights
    if not conditions.shares_equally(scenario, weights, everyone):
        return "the formula needs a scheduler and weights that share the slots equally"
    if len(kinds.places) > gain.MOST_PLACES and not gain.is_symmetric(scenario):
        return f"the permanent users are at more than {gain.MOST_PLACES} places"
    return None


def _add_steady_state(prediction: Prediction, cell: SharedCell) -> None:
    try:
        steady = cell.solve()
    except NoSteadyState:
        prediction.withhold(_DELAYS, "the load is at or near the most that the cell can carry")
        return
    errors, cause = model_errors.estimate(cell, steady)
    doubtful = [
        key.partition(".")[2]
        for key, values in steady.metrics.items()
        if not prediction.add_if_close(key, values, errors[key], cell.exact)
    ]
    if doubtful:
        what = _DELAYS
        if "cell.delay_s" in prediction.metrics:
            what = "some values of " + ", ".join(dict.fromkeys(doubtful))
        prediction.withhold(what, f"the formula may be over 20% off, as {cause}")
