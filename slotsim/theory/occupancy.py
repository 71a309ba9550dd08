"""Processor sharing at a total rate G(n) that varies with the flows (Borst, Proposition 3.1)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from slotsim.errors import InputError

Gain = Callable[[np.ndarray], np.ndarray]

_MOST_FLOWS = 2**20
_WHOLE_LAW_UP_TO = 2**14  # places; beyond, the law stops where it has become negligible


class NoSteadyState(InputError):
    """The number of flows grows without limit, or beyond what can be summed."""


@dataclass(frozen=True)
class Occupancy:
    """The steady state. It depends on sizes and sessions through the load alone."""

    load: float
    probabilities: np.ndarray  # P(N = n), from n = 0
    blocking: float

    @property
    def mean_flows(self) -> float:
        """E[N]; a class with the fraction f of the load has f E[N]."""
        return float(self.probabilities @ np.arange(self.probabilities.size))

    @property
    def admitted(self) -> float:
        """1 - blocking, without its cancellation in a heavy overload."""
        return float(self.probabilities[:-1].sum()) if self.blocking > 0.5 else 1 - self.blocking

    @property
    def stretch(self) -> float:
        """Mean delay over the time that the flow would need alone: E[N] / (ρ (1 - L))."""
        return self.mean_flows / (self.load * self.admitted)

    def class_probabilities(self, fraction: float, size: int) -> np.ndarray:
        """P(N_k = 0), ..., P(N_k >= size - 1) for a class with this fraction of the load.

        Given N, each flow is of the class independently with that probability.
        """
        n = np.flatnonzero(self.probabilities > 1e-18)[:, None]
        below = np.zeros(size - 1)
        k = np.arange(min(size - 1, int(n.max()) + 1))
        for part in np.array_split(n, 1 + n.size // 1024):
            others = np.maximum(part - k, 0)
            logs = special.gammaln(part + 1) - special.gammaln(k + 1) - special.gammaln(others + 1)
            logs += special.xlogy(k, fraction) + special.xlog1py(others, -fraction)
            below[k] += self.probabilities[part[:, 0]] @ np.exp(np.where(k <= part, logs, -np.inf))
        return np.append(below, max(1 - below.sum(), 0.0))


def flow_occupancy(
    load: float, gain: Gain | None = None, max_flows: int | None = None
) -> Occupancy:
    """P(N = n) ∝ ρ^n / (G(1) ... G(n)), for n up to `max_flows`, worked in logarithms.

    `load` is ρ = Σ arrivals x E[size / mean rate]. `gain` maps an array of n >= 1 to a G(n) that
    does not fall; by default it is 1, as in plain processor sharing.

    Args:
        load: ρ, a pure number.
        gain: the function G.
        max_flows: the admission limit, if any.

    Returns:
        The steady state: its `probabilities` from n = 0, `blocking` and `mean_flows`.

    Example:
        >>> print(f"{theory.flow_occupancy(0.8).mean_flows:.2f}")
        4.00
    """
    if not 0 < load < np.inf:
        raise InputError(f"load = {load}: must be positive and finite")
    if max_flows is not None and max_flows < 1:
        raise InputError(f"max_flows = {max_flows}: must be at least 1, or None for no limit")
    size = 256 if max_flows is None else _WHOLE_LAW_UP_TO
    while size <= _MOST_FLOWS:
        n = np.arange(1, min(size, max_flows or size) + 1)
        steps = np.log(load) - np.log(np.ones(n.size) if gain is None else gain(n))
        logs = np.concatenate([[0.0], np.cumsum(steps)])
        weights = np.exp(logs - logs.max())
        full = n.size == max_flows
        if full or (steps[-1] < 0 and weights[-1] < -1e-17 * steps[-1]):
            weights /= weights.sum()
            return Occupancy(load, weights, float(weights[-1]) if full else 0.0)
        size *= 4
    raise NoSteadyState(
        f"load = {load:g}: the number of flows does not settle below {_MOST_FLOWS:,}; "
        "lower the load or give max_flows"
    )
