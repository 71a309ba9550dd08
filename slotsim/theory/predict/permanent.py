"""Theory for permanent users in the slot engine."""

from typing import NamedTuple

import numpy as np

from slotsim.radio import gain, population, rates
from slotsim.radio.population import LEAST_SAMPLES, Population
from slotsim.scenario import Scenario
from slotsim.theory.predict import conditions, fair_service
from slotsim.theory.predict.kinds import Kinds
from slotsim.theory.prediction import Prediction
from slotsim.theory.scores import score_laws, score_weights
from slotsim.theory.win_probability import win_probabilities

_MOST_CONTINUOUS_SAMPLES = 512  # each is spread over hundreds of bins


class Service(NamedTuple):
    """What one user of each kind gets; None where no formula applies."""

    slot_share: np.ndarray | None = None
    throughput_kbps: np.ndarray | None = None
    share_exact: bool = False
    throughput_exact: bool = False


def add_to(prediction: Prediction, scenario: Scenario) -> None:
    """Add mean SINRs and rates, and shares and throughputs where no flow competes."""
    groups = scenario.classes.values()
    if any(group.trace for group in groups) or not scenario.users():
        return
    kinds = Kinds.of(scenario)
    members = kinds.populations(scenario)
    sampled = any(each.sampled for each in members)
    has_flows = any(group.is_flows for group in groups)  # whose theory needs the mean rates
    if sampled and not has_flows and population.samples_for(len(members)) < LEAST_SAMPLES:
        return
    sinr_db = np.array(
        [each.mean(rates.capped_db(scenario.rate, each.sinr_db)) for each in members]
    )
    prediction.add("users.mean_sinr_db", sinr_db[kinds.of_user], exact=not sampled)
    if not conditions.knows_rates(scenario):
        return
    means_kbps = np.array([each.mean(each.rates_kbps) for each in members])
    exact = all(each.exact for each in members)
    prediction.add("users.mean_rate_kbps", means_kbps[kinds.of_user], exact)
    if has_flows:
        return
    class_means = by_class(scenario, means_kbps[kinds.of_user]) / [max(g.count, 1) for g in groups]
    prediction.add("classes.mean_rate_kbps", class_means, exact)
    queued = np.array([group.packets is not None for group in kinds.groups])
    if conditions.has_fixed_scores(scenario):
        if queued.all() or (queued.any() and scenario.scheduler.skip_idle):
            return
        service = _fixed_weights(scenario, kinds, members, means_kbps)
    elif queued.any():
        return
    else:
        service = _by_symmetry(scenario, kinds, members, means_kbps)
        if fair_service.applies(scenario) and kinds.of_user.size > 1:
            service = _with_fair_service(prediction, scenario, kinds, members, service)
    _record(prediction, scenario, kinds, service, backlogged=np.where(queued, np.nan, 1.0))
    steady = kinds.are_steady(scenario, members)
    if service.throughput_kbps is not None and steady and not queued.any():
        relative = service.throughput_kbps / np.maximum(means_kbps, 1e-300)
        prediction.add("cell.gain", kinds.counts @ relative, service.throughput_exact)


def by_class(scenario: Scenario, per_user: np.ndarray) -> np.ndarray:
    """Sum over each class's permanent users."""
    index = np.array([user.class_index for user in scenario.users()], dtype=int)
    return np.bincount(index, per_user, len(scenario.classes))


def _record(
    prediction: Prediction,
    scenario: Scenario,
    kinds: Kinds,
    service: Service,
    backlogged: np.ndarray,
) -> None:
    if service.slot_share is not None:
        shares = (backlogged * service.slot_share)[kinds.of_user]
        prediction.add("users.slot_share", shares, service.share_exact)
        prediction.add("users.relative_share", shares * shares.size, service.share_exact)
        prediction.add("classes.slot_share", by_class(scenario, shares), service.share_exact)
    if service.throughput_kbps is not None:
        kbps, exact = (
            (backlogged * service.throughput_kbps)[kinds.of_user],
            service.throughput_exact,
        )
        prediction.add("users.throughput_kbps", kbps, exact)
        prediction.add("classes.throughput_kbps", by_class(scenario, kbps), exact)
        if np.isfinite(kbps).all():
            prediction.add("cell.throughput_kbps", kbps.sum(), exact)


def _fixed_weights(
    scenario: Scenario, kinds: Kinds, members: list[Population], means_kbps: np.ndarray
) -> Service:
    """Long-run shares depend only on each slot's law, so these hold for correlated fading too."""
    fractions = conditions.frame_fractions(scenario)
    if None in kinds.weights and fractions["R"] < 1:
        return Service()
    weights = np.array([weight or 1.0 for weight in kinds.weights])
    shares = fractions["R"] / kinds.counts.sum() + fractions["W"] * weights / (
        kinds.counts @ weights
    )
    kbps, exact = shares * means_kbps, all(each.exact for each in members)
    if fractions["K"] == 0:
        return Service(shares, kbps, True, exact)
    if scenario.rate.table() is None:
        members = kinds.populations(scenario, _MOST_CONTINUOUS_SAMPLES)
    relative = conditions.rule(scenario) == "RELATIVE"
    multipliers = [score_weights(p, w, relative) for p, w in zip(members, weights, strict=True)]
    won = win_probabilities(score_laws(members, multipliers, kinds.counts), kinds.counts)
    exact = exact and not any(each.quantised for each in members)
    shares = shares + fractions["K"] * won.slot_share
    return Service(shares, kbps + fractions["K"] * won.throughput_kbps, exact, exact)


def _with_fair_service(
    prediction: Prediction,
    scenario: Scenario,
    kinds: Kinds,
    members: list[Population],
    symmetric: Service,
) -> Service:
    """Symmetry gives shares exactly, and throughputs where the users are too many to solve."""
    values, doubt = fair_service.fair_service(scenario, kinds, members)
    shares, kbps = (None if np.isnan(row).all() else row for row in values)
    if doubt and symmetric.throughput_kbps is not None:
        return symmetric
    if doubt:
        what = "throughputs" if symmetric.slot_share is not None else "shares and throughputs"
        prediction.withhold(f"{'the' if kbps is None else 'some'} users' {what}", doubt)
    if symmetric.slot_share is None:
        return Service(shares, kbps)
    return symmetric._replace(throughput_kbps=kbps)


def _by_symmetry(
    scenario: Scenario, kinds: Kinds, members: list[Population], means_kbps: np.ndarray
) -> Service:
    """Users whom the scheduler cannot tell apart split the slots that are not idle.

    PF cannot tell a user from a scaled copy of it, and with a long window gives each G(N) / N of
    its mean rate (Borst, Remark 2.2).
    """
    rule, users = conditions.rule(scenario), int(kinds.counts.sum())
    groups = [scenario.classes[name] for name in set(kinds.names)]
    traits = set(
        zip(kinds.weights, ((g.doppler_hz, g.speed_kmh) for g in kinds.groups), strict=True)
    )
    if rule == "PLUGIN" or len(traits) > 1 or next(iter(traits))[0] is None:
        return Service()
    scaled = (
        rule == "PF"
        and all(each.rates_kbps.min() > 0 for each in members)
        and not any(conditions.shadowing_changes(scenario, group) for group in groups)
        and gain.is_symmetric(scenario)
    )
    if not scaled and len(set(kinds.places)) > 1:
        return Service()
    idle = conditions.no_rate_chance(members[0]) ** users
    exact = members[0].exact or idle < 1e-9
    shares = np.full(len(members), (1 - idle) / users)
    if users == 1:
        return Service(shares, means_kbps, exact, members[0].exact)
    if not (scaled and conditions.pf_follows_relative(scenario, users)):
        return Service(shares, None, exact)
    return Service(shares, means_kbps * gain.cell_gain(scenario, users) / users, exact, False)
