"""Theory for the fluid engine: which formula applies, and those that give the law of N."""

import numpy as np

from slotsim.errors import Notice
from slotsim.radio import gain
from slotsim.scenario import Scenario
from slotsim.scenario.distributions import distribution_of
from slotsim.theory.occupancy import NoSteadyState, flow_occupancy
from slotsim.theory.predict import breakdowns, conditions, fluid_weighted
from slotsim.theory.predict.fluid_server import Server
from slotsim.theory.predict.kinds import Kinds
from slotsim.theory.predict.offered import add_load
from slotsim.theory.prediction import APPROXIMATE_ERROR, Prediction
from slotsim.theory.sharing_chain import chain_fits, sharing_chain
from slotsim.traffic import bins

_FULL = 1 - 1e-12  # loads that add up to the limit on paper may fall short of it by rounding
_SAMPLING = 0.01  # of a load that is a mean over a sample of links
_DELAYS = "the flows' delays"


def add_to(prediction: Prediction, scenario: Scenario) -> None:
    """Add all that is known of processor sharing for this traffic."""
    server = Server.of(scenario)
    if cause := _roughness(server):
        message = (
            f"the fluid engine's gain is only a rough stand-in, since {cause}; check its delays, "
            'throughputs and stability with run.engine = "slot"'
        )
        prediction.warnings.append(Notice("rough-gain", message))
    if server.user_kbps.size and not scenario.has_fixed_capacity:
        prediction.add("users.mean_rate_kbps", server.user_kbps, server.exact)
    if server.flows:
        _add_warnings(prediction, server)
        if all(offer.is_known for offer in server.flows):
            _add_flows(prediction, server)
        elif not prediction.unstable:
            prediction.withhold(_DELAYS, "a few flows with next to no rate decide the load")
    elif server.user_kbps.size and server.knows_users:
        _add_service(prediction, server, np.zeros((1, 0)), np.zeros((0, 2)), np.ones(1), np.eye(0))


def _roughness(server: Server) -> str | None:
    """Why one G(n) cannot stand for the scheduler, if it cannot."""
    scenario, groups = server.scenario, server.scenario.classes.values()
    if scenario.has_fixed_capacity or not gain.channel_aware_fraction(scenario):
        return None
    if not gain.is_symmetric(scenario):
        return "the users' channels are unlike"
    if any(conditions.shadowing_changes(scenario, group) for group in groups):
        return "shadowing changes during a flow"
    if np.isinf(scenario.channel.shape):
        return None
    if scenario.channel.memory != "none" or not conditions.knows_rates(scenario):
        return "it takes each slot to fade on its own, and its rate to be known"
    kinds = Kinds.of(scenario)
    weights = [conditions.fixed_weight(offer.group) for offer in server.flows] + kinds.weights
    everyone = [offer.members for offer in server.flows] + kinds.populations(scenario)
    if not conditions.shares_equally(scenario, weights, everyone):
        return "it is that of equal shares, which this scheduler and these weights do not give"
    return None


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
    add_load(prediction, scenario, server.flows, server.exact)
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
    obstacle = _add_delays(prediction, server)
    if "cell.delay_s" not in prediction.metrics:
        prediction.withhold(_DELAYS, obstacle)


def _add_delays(prediction: Prediction, server: Server) -> str:
    """Try the formula that fits, and say what would keep it from giving delays."""
    max_flows = server.scenario.traffic.max_flows
    if not server.knows_users:
        return "no formula covers permanent users whose weights or peaks are random"
    if conditions.retries_first_flows(server.scenario):
        return "no formula covers traffic.first_flow_retries"
    if np.all(server.flow_terms == server.flow_terms[0]):
        _add_product_form(prediction, server)
        return "the load is too near its limit"
    if server.has_sessions:
        return "no formula covers sessions with unequal weights or peaks"
    if max_flows:
        _add_chain(prediction, server, max_flows)
        return "unequal weights or peaks under a limit need exponential sizes, and few states"
    if server.is_work_conserving:
        fluid_weighted.add_delays(prediction, server)
        return "there are too many pairs of weight and mean rate"
    return "no formula covers unequal weights or peaks when the total rate varies"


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
    # d ln E[N] / d ln ρ = Var N / E[N] magnifies the error of a sampled load.
    states = np.arange(chances.size)[:, None]
    spread = _SAMPLING * any(offer.members.sampled for offer in server.flows)
    offsets = states[:, 0] - occupancy.mean_flows
    if spread * (chances @ offsets**2) > APPROXIMATE_ERROR * occupancy.mean_flows:
        return
    rows = bins.axes(scenario)["flows"].size
    laws = np.array([occupancy.class_probabilities(part, rows) for part in [*parts, 1.0]])
    _add_laws(prediction, server, laws, occupancy.blocking)
    server.add_means(prediction, parts * occupancy.mean_flows, occupancy.admitted)
    _add_service(prediction, server, states, terms, chances, parts[None], occupancy.admitted)
    slopes = [offer.link_s_per_kbit * occupancy.stretch for offer in server.flows]
    delays = [breakdowns.Delays(slope, np.zeros(slope.size)) for slope in slopes]
    for key, values in breakdowns.metrics(
        scenario, server.flows, delays, occupancy.admitted
    ).items():
        prediction.add(key, values, server.exact)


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
    fair = chances @ (1 / np.maximum(states.sum(axis=1) + user_shares.size, 1))
    flow_shares = shares[:columns] @ owners
    server.add_service(prediction, flow_shares, user_shares, user_speeds, admitted, fair)
