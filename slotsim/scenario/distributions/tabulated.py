"""Distributions given by their values."""

from functools import lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from slotsim.scenario.distributions.base import Distribution, Pair, floats
from slotsim.scenario.fields import ANY_CASE, Conflict, Flag, Number, Probability, key

Value = Annotated[Number, Field(ge=-1e15, le=1e15)]
ROUNDING = 1e-6  # by which typed probabilities may miss a sum of 1


class LinearCdf(Distribution):
    """A mixture of uniform laws on adjoining intervals. One of no length is an atom."""

    def _knots(self) -> Pair:
        """The values at which the CDF bends, and the CDF there."""
        raise NotImplementedError

    @property
    def expectation(self) -> float:
        x, cdf = self._knots()
        return float(np.diff(cdf) @ (x[:-1] + x[1:]) / 2)

    @property
    def second_moment(self) -> float:
        x, cdf = self._knots()
        return float(np.diff(cdf) @ (x[:-1] ** 2 + x[:-1] * x[1:] + x[1:] ** 2) / 3)

    @property
    def bounds(self) -> tuple[float, float]:
        x, cdf = self._knots()
        return float(x[cdf == 0][-1]), float(x[cdf == 1][0])

    def survival(self, x: ArrayLike) -> Any:
        return 1 - np.interp(floats(x), *self._knots())

    def quantile(self, p: ArrayLike) -> Any:
        x, cdf = self._knots()
        # Mirrored, so that a flat stretch of the CDF gives its lower end.
        return np.maximum(np.interp(-floats(p), -cdf[::-1], x[::-1]), self.bounds[0])

    def limited_mean(self, x: ArrayLike) -> Any:
        knots, cdf = self._knots()
        areas = np.append(0, np.cumsum(np.diff(knots) * (1 - (cdf[:-1] + cdf[1:]) / 2)))
        inside = np.clip(x, knots[0], knots[-1])
        i = np.searchsorted(knots, inside, side="right") - 1
        rest = (inside - knots[i]) * (1 - cdf[i] + self.survival(inside)) / 2
        return np.minimum(x, knots[0]) + areas[i] + rest


class Uniform(LinearCdf):
    """Uniform between two values."""

    dist: Annotated[Literal["uniform"], ANY_CASE] = "uniform"
    low: Value = key(..., "The lower end.")
    high: Value = key(..., "The upper end.")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.high <= self.low:
            raise Conflict("high", f"must exceed low = {self.low:g}; a constant is a plain number")
        return self

    def _knots(self) -> Pair:
        return np.array([self.low, self.high]), np.array([0.0, 1.0])

    def sample(self, rng: np.random.Generator, n: int) -> np.ndarray:
        return self.high - (self.high - self.low) * rng.random(n)


class Finite(Distribution):
    """A law on finitely many values."""

    def _weighted(self) -> Pair:
        """Values in any order, and weights proportional to their probabilities."""
        raise NotImplementedError

    def atoms(self) -> Pair:
        return _steps(self)[:2]

    @property
    def expectation(self) -> float:
        values, probabilities = self.atoms()
        return float(values @ probabilities)

    @property
    def second_moment(self) -> float:
        values, probabilities = self.atoms()
        return float(values**2 @ probabilities)

    @property
    def bounds(self) -> tuple[float, float]:
        values, _ = self.atoms()
        return float(values[0]), float(values[-1])

    def survival(self, x: ArrayLike) -> Any:
        values, _, cdf = _steps(self)
        return 1 - cdf[np.searchsorted(values, floats(x), side="right")]

    def quantile(self, p: ArrayLike) -> Any:
        values, _, cdf = _steps(self)
        return values[np.searchsorted(cdf[1:-1], floats(p))]

    def limited_mean(self, x: ArrayLike) -> Any:
        values, probabilities, cdf = _steps(self)
        i = np.searchsorted(values, floats(x), side="right")
        below = np.append(0, np.cumsum(values * probabilities))
        return below[i] + np.minimum(x, values[-1]) * (1 - cdf[i])


@lru_cache(maxsize=1024)
def _steps(finite: Finite) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Distinct values, their probabilities, and the CDF with a leading 0."""
    values, weights = finite._weighted()
    values, index = np.unique(values[weights > 0], return_inverse=True)
    weights = np.bincount(index, weights[weights > 0])
    running = np.append(0, np.cumsum(weights))
    steps = values, weights / running[-1], running / running[-1]
    for array in steps:
        array.flags.writeable = False
    return steps


class Constant(Finite):
    """What a plain number stands for."""

    value: float

    def __init__(self, value: float) -> None:
        super().__init__(value=value)  # type: ignore[call-arg]

    def _weighted(self) -> Pair:
        return np.array([self.value]), np.ones(1)

    def sample(self, rng: np.random.Generator, n: int) -> np.ndarray:
        return np.full(n, self.value)


class Choice(Finite):
    """One of several values."""

    dist: Annotated[Literal["choice"], ANY_CASE] = "choice"
    values: tuple[Value, ...] = key(..., "The values.", min_length=1)
    probabilities: tuple[Probability, ...] | None = key(None, "One per value; equal if absent.")
    antithetic: Flag = key(False, "Take each draw from the opposite end, for a run's twin.")

    def sample(self, rng: np.random.Generator, n: int) -> np.ndarray:
        return self.quantile(rng.random(n)) if self.antithetic else super().sample(rng, n)

    @model_validator(mode="after")
    def _sums_to_one(self) -> Self:
        if self.probabilities is None:
            return self
        if len(self.probabilities) != len(self.values):
            raise Conflict("probabilities", f"needs one for each of the {len(self.values)} values")
        if abs(sum(self.probabilities) - 1) > ROUNDING:
            raise Conflict("probabilities", f"must sum to 1, not {sum(self.probabilities):.9g}")
        return self

    def _weighted(self) -> Pair:
        return np.array(self.values), np.array(self.probabilities or [1.0] * len(self.values))
