"""Theory for the fluid engine: which formula applies, and those that give the law of N."""

import numpy as np

from slotsim.errors import Notice
from slotsim.scenario import Scenario
from slotsim.scenario.distributions import distribution_of
from slotsim.theory.occupancy import NoSteadyState, flow_occupancy
from slotsim.theory.predict import breakdowns, fluid_weighted
from slotsim.theory.predict.fluid_server import Server
from slotsim.theory.prediction import Prediction
from slotsim.theory.sharing_chain import chain_fits, sharing_chain
from slotsim.traffic import bins

_FULL = 1 - 1e-12  # loads that add up to the limit on paper may fall short of it by rounding


def add_to(prediction: Prediction, scenario: Scenario) -> None:
    """Add all that is known of processor sharing for this traffic."""
    if scenario.run.engine != "fluid":
        return
    server = Server.of(scenario)
    if server.user_kbps.size and not scenario.has_fixed_capacity:
        prediction.add("users.mean_rate_kbps", server.user_kbps, server.exact)
    if server.flows:
        _add_warnings(prediction, server)
        if all(offer.is_known for offer in server.flows):
            _add_flows(prediction, server)
    elif server.user_kbps.size and server.knows_users:
        _add_service(prediction, server, np.zeros((1, 0)), np.zeros((0, 2)), np.ones(1), np.eye(0))


def _add_warnings(prediction: Prediction, server: Server) -> None:
    load, limit = server.loads.sum(), server.gain_limit
    if load >= limit * _FULL and not server.scenario.traffic.max_flows:
        prediction.unstable |= {offer.name for offer in server.flows}
        message = (
            f"no steady state: the offered load is {load:.4g}, and must be below {limit:.4g}; "
            "lower traffic.scale or set traffic.max_flows"
        )
        prediction.warnings.append(Notice("unstable", message))
    for offer in server.flows:
        if np.isinf(distribution_of(offer.group.size_kbit).second_moment):
            message = (
                f"class {offer.name}: its sizes have an infinite second moment, so the variance "
                "of its delay, the unfinished work and the bias at any other weight are infinite; "
                "means converge slowly, and their intervals tend to be too narrow"
            )
            prediction.warnings.append(Notice("infinite-moment", message))


def _add_flows(prediction: Prediction, server: Server) -> None:
    scenario = server.scenario
    server.add(prediction, "offered_load", server.loads, server.loads.sum())
    if not scenario.has_fixed_capacity:
        means_kbps = [offer.members.mean(offer.members.rates_kbps) for offer in server.flows]
        means_kbps = breakdowns.per_class(scenario, server.flows, means_kbps).tolist()
        prediction.add("classes.mean_rate_kbps", means_kbps, server.exact)
        if np.isfinite(server.gain_limit):
            prediction.add("cell.gain_limit", server.gain_limit, server.exact)
    if prediction.unstable:
        return
    if not scenario.traffic.max_flows:
        fluid_weighted.add_conserved(prediction, server)
    if not server.knows_users:
        return
    if _is_product_form(server):
        _add_product_form(prediction, server)
    elif server.has_sessions:
        return
    elif scenario.traffic.max_flows:
        _add_chain(prediction, server, scenario.traffic.max_flows)
    elif server.is_work_conserving:
        fluid_weighted.add_delays(prediction, server)


def _is_product_form(server: Server) -> bool:
    """Whether all flows are served alike, and blocked ones behave as in Wu's section 4.2."""
    traffic = server.scenario.traffic
    retries_first = traffic.first_flow_retries and traffic.retry_probability and traffic.max_flows
    if retries_first and any(offer.group.session for offer in server.flows):
        return False
    return bool(np.all(server.flow_terms == server.flow_terms[0]))


def _add_product_form(prediction: Prediction, server: Server) -> None:
    """Wu's equations 3 and 4, with the flows' total speed as G(n) in Borst's Proposition 3.1."""
    scenario, terms = server.scenario, server.flow_terms[:1]
    load, max_flows = server.loads.sum(), scenario.traffic.max_flows
    try:
        occupancy = flow_occupancy(
            load, lambda n: server.speeds(n[:, None], terms)[:, 0], max_flows
        )
    except NoSteadyState:  # stable, but with more flows than can be summed
        return
    parts, chances = server.loads / load, occupancy.probabilities
    rows = bins.axes(scenario)["flows"].size
    laws = np.array([occupancy.class_probabilities(part, rows) for part in [*parts, 1.0]])
    _add_laws(prediction, server, laws, occupancy.blocking)
    server.add_means(prediction, parts * occupancy.mean_flows, occupancy.admitted)
    states = np.arange(chances.size)[:, None]
    _add_service(prediction, server, states, terms, chances, parts[None], occupancy.admitted)
    breakdowns.add_to(prediction, scenario, server.flows, occupancy, server.exact)


def _add_chain(prediction: Prediction, server: Server, max_flows: int) -> None:
    """With a limit and exponential phases, any weights, peaks and gain make a finite chain."""
    split = fluid_weighted.Subclasses.of(server)
    phases = split.phases() if split and split.exact else None
    if phases is None or not chain_fits(phases.owner.size, max_flows):
        return
    terms = np.column_stack([phases.weights, server.flow_terms[phases.owner, 1]])
    if np.isnan(terms).any():
        return
    states, chances = sharing_chain(
        phases.arrivals_per_s,
        max_flows,
        lambda states: server.speeds(states, terms)[:, : len(terms)] / phases.service_s,
    )
    owners = np.eye(len(server.flows), dtype=int)[phases.owner]
    present = np.column_stack([states @ owners, states.sum(axis=1)])
    rows = bins.axes(server.scenario)["flows"].size
    laws = np.array([np.bincount(np.minimum(n, rows - 1), chances, rows) for n in present.T])
    is_full = present[:, -1] == max_flows
    admitted = chances[~is_full].sum()
    _add_laws(prediction, server, laws, chances[is_full].sum())
    server.add_means(prediction, chances @ present[:, :-1], admitted)
    _add_service(prediction, server, states, terms, chances, owners, admitted)


def _add_laws(prediction: Prediction, server: Server, laws: np.ndarray, blocking: float) -> None:
    """`laws` has the distribution of each class's flows, then of all."""
    busy = laws[:, 1:].sum(axis=1)
    server.add(prediction, "flows_distribution", laws[:-1], laws[-1])
    server.add(prediction, "busy_share", busy[:-1], busy[-1])
    server.add(prediction, "blocking", np.full(len(server.flows), blocking), blocking)


def _add_service(
    prediction: Prediction,
    server: Server,
    states: np.ndarray,
    terms: np.ndarray,
    chances: np.ndarray,
    owners: np.ndarray,
    admitted: float = 1,
) -> None:
    """Average the service over states. `owners` takes a state's columns to the classes of flows."""
    speeds, columns = server.speeds(states, terms), len(terms)
    shares = (chances / server.gain(states.sum(axis=1))) @ speeds
    user_speeds = server.user_means(chances @ speeds[:, columns:])
    user_shares = server.user_means(shares[columns:])
    server.add_service(prediction, shares[:columns] @ owners, user_shares, user_speeds, admitted)
