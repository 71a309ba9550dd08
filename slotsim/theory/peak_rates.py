"""Discriminatory processor sharing among flows with peak rates (Pályi et al.)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from slotsim.errors import InputError


class Shares(NamedTuple):
    """By class. A class with no flows has the rate that a vanishing number of them would get."""

    rates_kbps: np.ndarray  # of one flow
    compressed: np.ndarray  # whether that rate is below the peak


def peak_limited_shares(
    capacity_kbps: ArrayLike,
    weights: ArrayLike,
    peaks_kbps: ArrayLike = np.inf,
    flows: ArrayLike = 1,
    redistribute: bool = True,
) -> Shares:
    """The rate of one flow of each class, given `flows` of each.

    Without redistribution, c_i = min(g_i C / Σ g_j N_j, b_i) (Pályi, equation 2). With it, classes
    reach their peaks in order of g / b, and the others share what is left by weight (Algorithm 1).
    Classes lie along the last axis; `flows` and the capacity may hold many states along others.

    Args:
        capacity_kbps: C, the link's capacity.
        weights: g, of each class.
        peaks_kbps: b, the peak rate of a flow of each class.
        flows: N, the number present of each class.
        redistribute: whether the others get what flows at their peak leave unused.

    Returns:
        The `rates_kbps`, and whether each is `compressed` below its peak.

    Example:
        >>> print(theory.peak_limited_shares(1000, [1, 1], [200, 2000]).rates_kbps)
        [200. 800.]
    """
    weights, peaks_kbps, flows = _checked(weights, peaks_kbps, flows)
    capacity_kbps = np.asarray(capacity_kbps, dtype=float)
    if not np.all((capacity_kbps >= 0) & (capacity_kbps < np.inf)):
        raise InputError(f"capacity_kbps = {capacity_kbps}: must be finite and at least 0")
    per_weight_kbps = _divide(capacity_kbps, flows @ weights)
    if redistribute:
        at_peak = np.zeros(weights.size, dtype=bool)
        for index in np.argsort(-weights / peaks_kbps)[: np.isfinite(peaks_kbps).sum()]:
            at_peak[index] = True
            left_kbps = capacity_kbps - flows[..., at_peak] @ peaks_kbps[at_peak]
            others = flows[..., ~at_peak] @ weights[~at_peak]
            reached = weights[index] * per_weight_kbps >= peaks_kbps[index]
            # Fixing a class at its peak never lowers the others' rates, not even by rounding.
            raised_kbps = np.maximum(_divide(left_kbps, others), per_weight_kbps)
            per_weight_kbps = np.where(reached, raised_kbps, per_weight_kbps)
    rates_kbps = np.minimum(per_weight_kbps[..., None] * weights, peaks_kbps)
    return Shares(rates_kbps, rates_kbps < peaks_kbps)


def peak_capacities_kbps(
    weights: ArrayLike, peaks_kbps: ArrayLike, flows: ArrayLike = 1, redistribute: bool = True
) -> np.ndarray:
    """The least capacity at which each class reaches its peak (from Pályi's equations 2 and 5).

    Args:
        weights: g, of each class.
        peaks_kbps: b, the peak rate of a flow of each class.
        flows: N, the number present of each class.
        redistribute: whether the others get what flows at their peak leave unused.

    Example:
        >>> print(theory.peak_capacities_kbps([1, 1], [200, 2000]))
        [ 400. 2200.]
    """
    weights, peaks_kbps, flows = _checked(weights, peaks_kbps, flows)
    rates_kbps = np.outer(peaks_kbps / weights, weights)
    if redistribute:
        rates_kbps = np.minimum(rates_kbps, peaks_kbps)
    return rates_kbps[:, flows > 0] @ flows[flows > 0]


def _checked(
    weights: ArrayLike, peaks_kbps: ArrayLike, flows: ArrayLike
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    weights = np.atleast_1d(np.asarray(weights, dtype=float))
    try:
        peaks_kbps = np.broadcast_to(np.asarray(peaks_kbps, dtype=float), weights.shape)
        flows = np.asarray(flows, dtype=float) * np.ones_like(weights)
    except ValueError:
        raise InputError("peaks_kbps and flows need one value, or one for each weight") from None
    if not (np.all((weights > 0) & (weights < np.inf)) and np.all(peaks_kbps > 0)):
        raise InputError(f"weights = {weights}, peaks_kbps = {peaks_kbps}: must be positive")
    if not np.all((flows >= 0) & (flows < np.inf)):
        raise InputError(f"flows = {flows}: must be finite and at least 0")
    return weights, peaks_kbps, flows


def _divide(capacity_kbps: np.ndarray, total_weight: np.ndarray) -> np.ndarray:
    """Capacity per unit of weight, which is unlimited when nobody asks for it."""
    unlimited = np.full(np.broadcast(capacity_kbps, total_weight).shape, np.inf)
    return np.divide(capacity_kbps, total_weight, out=unlimited, where=total_weight > 0)
