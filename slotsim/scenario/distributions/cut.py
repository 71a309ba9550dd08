"""A law conditioned on lying between its `min` and `max`, both included."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from slotsim.scenario.distributions.base import Distribution, Pair, floats
from slotsim.scenario.distributions.tabulated import Finite
from slotsim.scenario.fields import Conflict

_LEAST_KEPT = 1e-6  # of the probability; with less, rounding would show in the result
_SLACK = 1e-12  # keeps a value that a change of unit has rounded to just outside an end
_UNSEEN = 2.0**-53  # the least probability that a draw resolves
_PANELS = 2048


@lru_cache(maxsize=256)
def cut(law: Distribution) -> Distribution:
    """The law that remains between the `min` and `max` of this one."""
    least, most = law.bounds
    low, high = -math.inf if law.min is None else law.min, math.inf if law.max is None else law.max
    if low <= least and most <= high:
        return law
    reach, beyond = float(law.survival(_below(low))), float(law.survival(-_below(-high)))
    if reach - beyond < _LEAST_KEPT:
        end = "min" if 1 - reach >= beyond else "max"
        kept = f"{max(reach - beyond, 0):.2g} of the probability"
        raise Conflict(end, f"leaves only {kept}; it must be in the unit of its key")
    low, high = max(low, least), min(high, most)
    if law.atoms():
        return _CutAtoms(law=law, low=low, high=high)
    # An end that falls between whole values moves to the nearest that can be drawn.
    first, last = map(float, law.quantile([1 - reach + 1e-9 * (reach - beyond), 1 - beyond]))
    if first > low and law.survival(_below(first)) == reach:
        low = first
    if last < high and law.survival(last) == beyond:
        high = last
    return _Cut(law=law, low=low, high=high, reach=reach, beyond=beyond)


def _below(x: float) -> float:
    return x - _SLACK * abs(x) - 1e-300


class _Part(Distribution):
    law: Distribution  # whose own methods know nothing of the cut
    low: float
    high: float

    def origin(self, value: float) -> str:
        return self.law.origin(value)


class _CutAtoms(Finite, _Part):
    def _weighted(self) -> Pair:
        atoms = self.law.atoms()
        assert atoms
        values, probabilities = atoms
        is_kept = (_below(self.low) <= values) & (values <= -_below(-self.high))
        return values, probabilities * is_kept

    def sample(self, rng: np.random.Generator, n: int) -> np.ndarray:
        is_mirrored = vars(self.law).get("antithetic")
        return self.quantile(rng.random(n)) if is_mirrored else super().sample(rng, n)


class _Cut(_Part):
    """P(Y > x) = (P(X > x) − beyond) / (reach − beyond), from `low` to `high`."""

    reach: float  # P(X ≥ low)
    beyond: float  # P(X > high)

    @property
    def _kept(self) -> float:
        return self.reach - self.beyond

    @property
    def bounds(self) -> tuple[float, float]:
        return self.low, self.high

    @property
    def expectation(self) -> float:
        return float(self.limited_mean(self.high))

    @property
    def second_moment(self) -> float:
        """E[X²; a ≤ X ≤ b] = a² P(X ≥ a) − b² P(X > b) + ∫ 2x P(X > x) dx from a to b."""
        law, low, high = self.law, _finite(self.law, self.low), self.high
        if math.isinf(high):
            least = _finite(law, law.bounds[0])
            rest = law.second_moment - least**2 - _squares(law, least, low)
        else:
            rest = _squares(law, low, high) - high**2 * self.beyond
        return (low**2 * self.reach + rest) / self._kept

    def sample(self, rng: np.random.Generator, n: int) -> np.ndarray:
        return np.minimum(super().sample(rng, n), self.law.quantile(1 - _UNSEEN))  # never infinite

    def survival(self, x: ArrayLike) -> Any:
        above = (self.law.survival(x) - self.beyond) / self._kept
        return np.clip(above, 0, 1) * (floats(x) < self.high)

    def quantile(self, p: ArrayLike) -> Any:
        below = np.clip(1 - self.beyond - (1 - floats(p)) * self._kept, 0, 1)
        return np.clip(self.law.quantile(below), self.low, self.high)

    def limited_mean(self, x: ArrayLike) -> Any:
        low = _finite(self.law, self.low)
        inside = np.clip(x, low, self.high)
        area = self.law.limited_mean(inside) - self.law.limited_mean(low)
        return (
            np.minimum(x, low) + (area - np.minimum(inside - low, 1e300) * self.beyond) / self._kept
        )


def _finite(law: Distribution, low: float) -> float:
    """A lower end, or where the lower tail ends in floating point."""
    return low if math.isfinite(low) else float(law.quantile(_UNSEEN**2))


def _squares(law: Distribution, low: float, high: float) -> float:
    """∫ 2x P(X > x) dx by Gauss's rule, on panels that follow both the bulk and a long tail."""
    bulk = law.quantile(np.linspace(0, 1, _PANELS))
    tail = low + (high - low) * np.geomspace(1e-24, 1, _PANELS)
    edges = np.unique(np.clip(np.concatenate([[low], bulk, tail]), low, high))
    (nodes, weights), halves = np.polynomial.legendre.leggauss(4), np.diff(edges) / 2
    x = edges[:-1, None] + halves[:, None] * (nodes + 1)
    return float(halves @ (2 * x * law.survival(x)) @ weights)
