"""Weighted classes: their service rates, and the loads that they can carry (Borst, sections IV, V).

A class is its possible rates and their probabilities. Weights are Borst's α: the slot goes to the
largest α x rate / mean rate. Loads and service rates are in units of each class's mean rate.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from slotsim.theory.occupancy import NoSteadyState, flow_occupancy
from slotsim.theory.sharing_chain import sharing_chain
from slotsim.theory.win_probability import TIE, weighted_shares


class WeightedOccupancy(NamedTuple):
    mean_flows: np.ndarray  # by class
    blocking: float  # the same for every class


def class_service_rates(
    rates_kbps: ArrayLike, probabilities: ArrayLike, weights: ArrayLike, counts: ArrayLike
) -> np.ndarray:
    """G_k(n_1, ..., n_K): each class's total service rate when it has `counts[k]` flows.

    Args:
        rates_kbps: the possible rates, for all kinds of user or in a row for each.
        probabilities: the chance of each rate, in a row for each kind.
        weights: of each kind.
        counts: the flows of each class.

    Returns:
        Each class's rate, as a multiple of its mean rate.

    Example:
        >>> print(theory.class_service_rates([100, 300], [[0.5, 0.5]] * 2, [1, 1], [1, 1]))
        [0.625 0.625]
    """
    relative, chances = _relative_rates(rates_kbps, probabilities)
    return np.asarray(counts) * weighted_shares(relative, chances, weights, counts).throughput_kbps


def weighted_occupancy(
    rates_kbps: ArrayLike,
    probabilities: ArrayLike,
    weights: ArrayLike,
    arrivals_per_s: ArrayLike,
    service_s: ArrayLike,
    max_flows: int,
) -> WeightedOccupancy:
    """The steady state for exponential sizes, from the Markov chain with the rates G_k.

    `service_s` is each class's mean size over its mean rate. No symmetry is needed, but without
    it other size distributions give somewhat different results.
    """

    def departures_per_s(states: np.ndarray) -> np.ndarray:
        served = [class_service_rates(rates_kbps, probabilities, weights, n) for n in states]
        return np.array(served) / service_s

    states, law = sharing_chain(np.asarray(arrivals_per_s, float), max_flows, departures_per_s)
    return WeightedOccupancy(law @ states, float(law[states.sum(axis=1) == max_flows].sum()))


def second_class_limit(
    rates_kbps: ArrayLike, probabilities: ArrayLike, weights: ArrayLike, first_load: float
) -> float:
    """The load below which the second of two classes is stable (Propositions 5.1 and 5.2).

    The first class must have the higher top score α y. Against an endless backlog of the second
    it is served only when it beats α_2 y_2, at G_1(n); the second gets all other slots at its top
    rate: y_2 Σ π(n) P(α_1 Y_1 <= α_2 y_2)^n, with π from Proposition 3.1.

    Args:
        rates_kbps: the possible rates, for all kinds of user or in a row for each.
        probabilities: the chance of each rate, in a row for each kind.
        weights: of each kind.
        first_load: the load ρ of the first class.

    Example:
        >>> print(f"{theory.second_class_limit([100], [[1], [1]], [2, 1], 0.3):.2f}")
        0.70
    """
    relative, chances = _relative_rates(rates_kbps, probabilities)
    alpha = np.broadcast_to(weights, 2)
    tops = np.where(chances > 0, relative, 0).max(axis=1)
    if first_load >= tops[0]:
        return 0.0
    if first_load == 0:
        return float(tops[1])
    order = np.argsort(relative[0])
    values, cdf = relative[0][order], np.minimum(np.cumsum(chances[0][order]), 1.0)
    wins = alpha[0] * values > alpha[1] * tops[1] * (1 + TIE)
    loses = float(chances[0][order][~wins].sum())

    def service_rate(n: np.ndarray) -> np.ndarray:
        return np.diff(cdf ** n[:, None], prepend=0.0) @ (values * wins)

    if loses >= 1 - 1e-15:
        raise NoSteadyState("weights: the first class must have the higher weight x top rate")
    law = flow_occupancy(first_load, service_rate).probabilities
    return float(tops[1] * law @ loses ** np.arange(law.size))


def _relative_rates(
    rates_kbps: ArrayLike, probabilities: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    chances = np.atleast_2d(np.asarray(probabilities, dtype=float))
    rates = np.broadcast_to(np.asarray(rates_kbps, dtype=float), chances.shape)
    return rates / np.maximum((rates * chances).sum(axis=1, keepdims=True), 1e-300), chances
