"""Egalitarian processor sharing (EPS), whose steady state depends on the loads alone."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from slotsim.errors import InputError
from slotsim.theory.occupancy import flow_occupancy


def eps_probability(flows: ArrayLike, loads: ArrayLike, max_flows: int | None = None) -> np.ndarray:
    """P(N_k = n_k for every class k) = P(N = n) n! Π (ρ_k / ρ)^n_k / n_k! (Wu, equation 3).

    Classes lie along the last axis of `flows`. It holds for any sizes and sessions.

    Args:
        flows: the number of flows of each class.
        loads: the load of each class.
        max_flows: the admission limit, if any.

    Example:
        >>> print(f"{theory.eps_probability([1, 1], [0.2, 0.3]):.3f}")
        0.060
    """
    loads, counts = np.atleast_1d(np.asarray(loads, dtype=float)), np.atleast_1d(flows)
    if np.any(loads < 0) or counts.shape[-1] != loads.size or np.any(counts != abs(counts // 1)):
        raise InputError("each class needs a load and a whole number of flows, both at least 0")
    totals = np.append(flow_occupancy(loads.sum(), max_flows=max_flows).probabilities, 0)
    n = counts.sum(axis=-1).astype(int)
    logs = special.xlogy(counts, loads / loads.sum()) - special.gammaln(counts + 1)
    split = np.exp(special.gammaln(n + 1) + logs.sum(axis=-1))
    return totals[np.minimum(n, totals.size - 1)] * split


def eps_blocking(load: float, max_flows: int) -> float:
    """(1 − ρ) ρ^B / (1 − ρ^(B+1)) for B places, also at and above ρ = 1 (Wu, equation 4).

    Args:
        load: ρ, a pure number.
        max_flows: the admission limit B.

    Example:
        >>> print(f"{theory.eps_blocking(1, 4):.2f}")
        0.20
    """
    return flow_occupancy(load, max_flows=max_flows).blocking
