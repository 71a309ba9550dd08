"""The gain G(n) = E[max(Y_1, ..., Y_n)], with Y = rate / mean rate (Borst, section II)."""

from collections import defaultdict
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from slotsim.radio import fading, population, rates
from slotsim.radio.model import Radio
from slotsim.radio.population import Place, Population
from slotsim.radio.sinr import Links
from slotsim.scenario import Rate, Scenario
from slotsim.scenario.distributions import distribution_of

_PANELS, _PANEL_NODES = 96, 12
_INTERPOLATION_DEGREE = 96
_STRATA = 24
MOST_PLACES = 32  # of permanent users, whose gains are worked out one by one

# Where `Strata` are tabulated. Between these, they are straight in ln n to a few parts in 10^4.
USERS = np.unique(np.append(np.arange(1.0, 64), np.geomspace(64, 2**22, 117).round()))


def link_gain(link: Links, rate: Rate, n: ArrayLike) -> np.ndarray:
    """G(n) = ∫ (1 - F(r)^n) dr / ∫ (1 - F(r)) dr for n users who all have this one link.

    G(0) = 0. Users who never have a rate gain nothing.
    """
    users = np.asarray(n, dtype=float)
    survival, steps = _rate_steps(link, rate)
    mean = survival @ steps
    if not mean > 0:
        return np.minimum(users, 1.0)
    with np.errstate(divide="ignore"):
        log_cdf = np.maximum(np.log1p(-np.minimum(survival, 1.0)), -1e3)

    def gain(count: np.ndarray) -> np.ndarray:
        return -np.expm1(np.multiply.outer(count, log_cdf)) @ steps / mean

    few = users <= _INTERPOLATION_DEGREE
    gains = np.empty(users.shape)
    gains[few] = gain(users[few])
    gains[~few] = _interpolated(gain, users[~few])
    return np.where(users == 1, 1.0, gains)


def link_gain_limit(link: Links, rate: Rate) -> float:
    """G* = G(∞), the highest possible rate over the mean rate."""
    mean_kbps = float(link.mean_rate_kbps(rate)[0])
    if np.isinf(link.shape) or mean_kbps == 0:
        return 1.0
    is_bounded = rate.cap or rate.stairs() is not None
    return float(rates.rate_kbps(rate, 1e100)) / mean_kbps if is_bounded else np.inf


def _rate_steps(link: Links, rate: Rate) -> tuple[np.ndarray, np.ndarray]:
    """P(R >= r) and dr at the nodes of an integral over the rate."""
    if np.isinf(link.shape):
        return np.ones(1), np.ones(1)
    if table := rates.grades(rate):
        return link.survival(table[0])[0], np.diff(table[1])
    low, high = link.span(1e-12, 1e-24)
    low, high = max(low, 1e-12) * link.mean_sinr[0], high * link.signal[0]
    low = np.minimum(low, 1e-6 / max(rate.cap, 1e-300))
    if len(link.interferers):
        low /= fading.span(link.shape, 1e-12, 1e-12)[1]
    edges, width = np.linspace(np.log(low), np.log(high), _PANELS, endpoint=False, retstep=True)
    nodes, weights = np.polynomial.legendre.leggauss(_PANEL_NODES)
    sinr = np.exp(np.add.outer(edges, width * (nodes + 1) / 2)).ravel()
    steps = rates.slope_kbps(rate, sinr) * np.tile(weights, _PANELS) * width / 2
    return np.append(link.survival(sinr)[0], 1.0), np.append(steps, rates.rate_kbps(rate, low))


def _interpolated(gain: Callable[[np.ndarray], np.ndarray], users: np.ndarray) -> np.ndarray:
    """G is analytic in ln n, so a Chebyshev series gives a long run of n to rounding error."""
    if users.size <= _INTERPOLATION_DEGREE or users.min() == users.max():
        return gain(users)
    logs = np.log(users)
    series = np.polynomial.Chebyshev.interpolate(
        lambda x: gain(np.exp(x)), _INTERPOLATION_DEGREE, domain=[logs.min(), logs.max()]
    )
    return series(logs)


class Strata(NamedTuple):
    """A population's links in groups of similar mean rate, with a column for each of `USERS`.

    Each has its own gain: that of the best of n copies of one of its links.
    """

    of_link: np.ndarray  # each link's group
    weights: np.ndarray
    gains: np.ndarray
    squares: np.ndarray  # E[(the served rate / the mean rate)²]
    limits: np.ndarray  # of the gains


def strata(members: Population, weights: np.ndarray, aware: float) -> Strata:
    """Groups of about equal `weights`, when the fraction `aware` of the slots go to the best."""
    rate, rates_kbps = members.radio.rate, members.rates_kbps
    order, weights = np.argsort(rates_kbps), weights / weights.sum()
    of_link = np.arange(order.size)
    if order.size > _STRATA:
        middles = np.cumsum(weights[order]) - weights[order] / 2
        of_link[order] = np.unique(np.floor(middles * _STRATA), return_inverse=True)[1]
    rows = []
    for group in range(of_link.max() + 1):
        own = np.flatnonzero(of_link == group)
        mean_kbps = np.average(rates_kbps[own], weights=np.maximum(weights[own], 1e-300))
        link = members.link(own[np.abs(rates_kbps[own] - mean_kbps).argmin()])
        moments = _best_moments(link, rate)
        limit = aware * link_gain_limit(link, rate) + 1 - aware if aware else 1.0
        rows.append((*(aware * moments + (1 - aware) * moments[:, :1]), limit))
    return Strata(of_link, np.bincount(of_link, weights), *map(np.array, zip(*rows, strict=True)))


def _best_moments(link: Links, rate: Rate) -> np.ndarray:
    """The mean and the mean square of max(Y_1, ..., Y_n), for each of `USERS`."""
    survival, steps = _rate_steps(link, rate)
    mean = survival @ steps
    if not mean > 1e-100:
        return np.ones((2, USERS.size))
    if rate.stairs() is None:  # its last step is the lowest
        survival, steps = np.roll(survival, 1), np.roll(steps, 1)
    log_cdf = np.log1p(-np.minimum(survival, 1 - 1e-16))
    reached = -np.expm1(np.multiply.outer(USERS, log_cdf))
    levels = np.cumsum(steps) / mean
    return np.stack([reached @ np.diff(levels**power, prepend=0) for power in (1, 2)])


def at_users(table: np.ndarray, n: ArrayLike) -> np.ndarray:
    """A row that is tabulated at `USERS`, for any numbers of users."""
    return np.interp(np.log(np.maximum(n, 1)), np.log(USERS), table)


def is_symmetric(scenario: Scenario) -> bool:
    """Whether rate / mean rate has one and the same law for all users, at all times."""
    if any(group.trace for group in scenario.classes.values()):
        return False
    if np.isinf(scenario.channel.shape):
        return True
    links = [members.links for members, _ in _populations(scenario)]
    if rates.is_proportional(scenario.rate) and not any(len(each.interferers) for each in links):
        return True
    first = links[0]
    return all(
        len(each.interferers) == len(first.interferers)
        and np.allclose(each.signal, first.signal[0], rtol=1e-9, atol=0)
        and np.allclose(
            np.sort(each.interferers, axis=0),
            np.sort(first.interferers[:, :1], axis=0),
            rtol=1e-9,
            atol=0,
        )
        for each in links
    )


def typical_link(scenario: Scenario) -> Links:
    """The link that G(n) is computed for.

    In a symmetric cell it is any user's. Otherwise it is Borst's stand-in (section VI): a single
    link at the users' average SINR in dB, over arrivals if there are flows.
    """
    populations = _populations(scenario)
    if is_symmetric(scenario):
        return populations[0][0].link(0)
    levels_db = [members.mean(members.sinr_db) for members, _ in populations]
    weights = [weight for _, weight in populations]
    for group in scenario.classes.values():
        for _, snr_db, _ in group.trace.series() if group.trace else ():
            levels_db.append(float(np.mean(snr_db)))
            weights.append(0.0)
    average_db = np.average(levels_db, weights=weights if any(weights) else None)
    return Radio.of(scenario).single(np.array([average_db]))


def cell_gain(scenario: Scenario, n: ArrayLike) -> np.ndarray:
    """G(n) of the scenario's cell: exact when it is symmetric, else Borst's approximation.

    Slots that are given out blind to the channel (rr, and a frame's R and W) have a gain of 1.
    A fluid scenario has `_pooled_gain` in place of Borst's, whose limit can be far too low.
    """
    aware, blind = channel_aware_fraction(scenario), np.minimum(np.asarray(n, dtype=float), 1.0)
    if aware == 0:
        return blind
    if _is_pooled(scenario):
        return blind * _pooled_gain(scenario, np.asarray(n, dtype=float))[0]
    return aware * link_gain(typical_link(scenario), scenario.rate, n) + (1 - aware) * blind


def cell_gain_limit(scenario: Scenario) -> float:
    """G* of `cell_gain`."""
    aware = channel_aware_fraction(scenario)
    if aware == 0:
        return 1.0
    if _is_pooled(scenario):
        return _pooled_gain(scenario, USERS[:1])[1]
    return aware * link_gain_limit(typical_link(scenario), scenario.rate) + 1 - aware


def _is_pooled(scenario: Scenario) -> bool:
    return not scenario.engine.has_slots and not is_symmetric(scenario)


def _pooled_gain(scenario: Scenario, n: np.ndarray) -> tuple[np.ndarray, float]:
    """One G(n) for unlike users, and its limit.

    Flows have the harmonic mean of their own gains, weighted by load: with a rate table they then
    fill the cell just when their bits reach the top rate. Permanent users have the mean weighted
    by mean rate. The two are mixed as the n users are.
    """
    radio, aware = Radio.of(scenario), channel_aware_fraction(scenario)
    classes, loads, slowness = scenario.classes, [], []
    for name in filter(scenario.arrivals_per_s, classes):
        load, row = _slowness(population.of_class(scenario, name), aware)
        kbps = scenario.arrivals_per_s(name) * distribution_of(classes[name].size_kbit).expectation
        loads.append(kbps * load)
        slowness.append(row)
    rows = []
    if loads:
        mean = np.average(slowness, axis=0, weights=loads)
        rows.append(np.divide(1, mean, out=np.full(mean.size, np.inf), where=mean > 0))
    if users := scenario.users():
        some = [users[k] for k in np.unique(np.linspace(0, len(users) - 1, MOST_PLACES, dtype=int))]
        places = [Place.of(classes[user.class_name], user) for user in some]
        kbps_each, gains = zip(*(_speed(radio, place, aware) for place in places), strict=True)
        rows.append(np.average(gains, axis=0, weights=kbps_each))
    part = np.minimum(len(users) / np.maximum(n, 1), 1)
    gains_at_n = (1 - part) * at_users(rows[0][:-1], n) + part * at_users(rows[-1][:-1], n)
    return gains_at_n, float(rows[0][-1])


@lru_cache(maxsize=256)
def _slowness(members: Population, aware: float) -> tuple[float, np.ndarray]:
    """E[1 / C], and the mean of 1 / G weighted by it, with the limit last."""
    loads = members.weights / np.maximum(members.in_the_long_run().rates_kbps, 1e-100)
    groups = strata(members, loads, aware)
    return loads.sum(), groups.weights @ (1 / np.column_stack([groups.gains, groups.limits]))


@lru_cache(maxsize=256)
def _speed(radio: Radio, place: Place, aware: float) -> tuple[float, np.ndarray]:
    """E[C], and the mean of G weighted by it, with the limit last."""
    members = population.at(radio, place, 1024)
    kbps = members.weights * np.maximum(members.rates_kbps, 1e-100)
    groups = strata(members, kbps, aware)
    return kbps.sum(), groups.weights @ np.column_stack([groups.gains, groups.limits])


def channel_aware_fraction(scenario: Scenario) -> float:
    """The fraction of slots in which the scheduler looks at the rates."""
    frame = scenario.scheduler.traits.frame
    return frame.count("K") / len(frame)


def _populations(scenario: Scenario) -> list[tuple[Population, float]]:
    """The links at each place, with its flows' arrival rate or, failing flows, its users."""
    radio, classes = Radio.of(scenario), scenario.classes
    weights: dict[Place, float] = defaultdict(float)
    for name, group in classes.items():
        if group.is_flows:
            weights[Place.of(group)] += scenario.arrivals_per_s(name)
    per_user = 0.0 if any(weights.values()) else 1.0
    for user in scenario.users():
        if not classes[user.class_name].trace:
            weights[Place.of(classes[user.class_name], user)] += per_user
    members = population.at_each(radio, tuple(weights), population.samples_for(len(weights)))
    return list(zip(members, weights.values(), strict=True))
