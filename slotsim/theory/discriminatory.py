"""Closed forms for discriminatory processor sharing (DPS) with Poisson arrivals and no limit.

Service times are those of a flow alone in the system. `permanent_weight` is the total weight of
users who never leave.
"""

import numpy as np
from numpy.typing import ArrayLike

from slotsim.errors import InputError


def dps_mean_delays_s(
    arrivals_per_s: ArrayLike, service_s: ArrayLike, weights: ArrayLike, permanent_weight: float = 0
) -> np.ndarray:
    """Each class's mean delay R_k for exponential service times of mean β_k (Wu, equation 5).

    R_k (1 − Σ_j c_kj) − Σ_j c_kj R_j = β_k, with c_kj = λ_j w_j / (w_j / β_j + w_k / β_k).
    Permanent users add the service β_k W / w_k that they receive meanwhile to the right side.

    Args:
        arrivals_per_s: the flows a second of each class.
        service_s: the mean time that a flow of each class takes alone.
        weights: of each class.
        permanent_weight: the total weight of users who never leave.

    Example:
        >>> print(theory.dps_mean_delays_s([0.25, 0.25], [1, 1], [3, 1]).round(2))
        [1.67 2.33]
    """
    arrivals_per_s, service_s, weights = stable_classes(arrivals_per_s, service_s, weights)
    speeds = weights / service_s
    coupling = arrivals_per_s * weights / (speeds[:, None] + speeds)
    system = np.diag(1 - coupling.sum(axis=1)) - coupling
    return np.linalg.solve(system, service_s * (1 + permanent_weight / weights))


def dps_hyperexponential_delays_s(
    arrivals_per_s: ArrayLike,
    phase_service_s: ArrayLike,
    phase_probabilities: ArrayLike,
    weights: ArrayLike,
    permanent_weight: float = 0,
) -> np.ndarray:
    """Each class's mean delay, given a row of exponential phases for each class.

    A Poisson stream splits into one for each phase, so equation 5 applies to the phases.

    Args:
        arrivals_per_s: the flows a second of each class.
        phase_service_s: the mean service time of each phase, in a row for each class.
        phase_probabilities: the chance of each phase, likewise.
        weights: of each class.
        permanent_weight: the total weight of users who never leave.

    Example:
        >>> print(theory.dps_hyperexponential_delays_s([0.5], [[0.5, 1.5]], [[0.5, 0.5]], [1]))
        [2.]
    """
    arrivals_per_s, service_s, probabilities, weights = np.broadcast_arrays(
        np.reshape(arrivals_per_s, (-1, 1)),
        phase_service_s,
        phase_probabilities,
        np.reshape(weights, (-1, 1)),
    )
    delays_s = dps_mean_delays_s(
        (arrivals_per_s * probabilities).ravel(),
        service_s.ravel(),
        weights.ravel(),
        permanent_weight,
    )
    return (probabilities * delays_s.reshape(service_s.shape)).sum(axis=1)


def dps_delay_bias_s(
    arrivals_per_s: ArrayLike, service_s: ArrayLike, second_moments: ArrayLike, weights: ArrayLike
) -> np.ndarray:
    """The limit of T_k(t) − t / (1 − ρ) for each class (Avrachenkov, Theorem 3).

    It is Σ_j λ_j (1 − g_k / g_j) E[X_j²] / (2 (1 − ρ)²), over the classes of another weight.
    An infinite second moment among those gives ±inf, or NaN when both signs occur.

    Args:
        arrivals_per_s: the flows a second of each class.
        service_s: the mean time that a flow of each class takes alone.
        second_moments: of those times, in s².
        weights: of each class.

    Example:
        >>> print(theory.dps_delay_bias_s([0.25, 0.25], [1, 1], [2, 2], [2, 1]))
        [-1.   0.5]
    """
    arrivals_per_s, service_s, weights = stable_classes(arrivals_per_s, service_s, weights)
    factors = arrivals_per_s * (1 - weights[:, None] / weights)
    with np.errstate(invalid="ignore"):
        terms = np.where(factors == 0, 0, factors * np.asarray(second_moments))
        return terms.sum(axis=1) / (2 * (1 - arrivals_per_s @ service_s) ** 2)


def unfinished_work_s(
    arrivals_per_s: ArrayLike, service_s: ArrayLike, second_moments: ArrayLike
) -> float:
    """The mean work in the system, Σ λ_j E[X_j²] / (2 (1 − ρ)), whatever the weights.

    This is the right side of the conservation law (Avrachenkov, Corollary 1).

    Args:
        arrivals_per_s: the flows a second of each class.
        service_s: the mean time that a flow of each class takes alone.
        second_moments: of those times, in s².

    Example:
        >>> theory.unfinished_work_s([0.5], [1], [2])
        1.0
    """
    arrivals_per_s, service_s, _ = stable_classes(arrivals_per_s, service_s, 1)
    terms = arrivals_per_s * np.where(arrivals_per_s > 0, second_moments, 0)
    return float(terms.sum() / (2 * (1 - arrivals_per_s @ service_s)))


def stable_classes(
    arrivals_per_s: ArrayLike, service_s: ArrayLike, weights: ArrayLike
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The three as arrays with one value for each class, if the queue has a steady state."""
    columns = [np.asarray(column, dtype=float) for column in (arrivals_per_s, service_s, weights)]
    try:
        arrivals_per_s, service_s, weights = np.broadcast_arrays(*np.atleast_1d(*columns))
    except ValueError:
        raise InputError("arrivals, sizes and weights need one value, or one per class") from None
    if not np.all((arrivals_per_s >= 0) & (service_s > 0) & (weights > 0) & (weights < np.inf)):
        raise InputError("arrivals must be at least 0, and sizes and weights finite and positive")
    load = arrivals_per_s @ service_s
    if not load < 1:
        raise InputError(f"load = {load:.4g}: there is no steady state unless it is below 1")
    return arrivals_per_s, service_s, weights
