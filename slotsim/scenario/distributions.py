"""The laws that sizes, weights, positions and think times can follow.

To add one, write its class and list it in `LAWS`.
"""

import math
from functools import lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, field_validator, model_validator

from slotsim.scenario.columns import Column, read_sample
from slotsim.scenario.fields import (
    ANY_CASE,
    Conflict,
    Number,
    Probability,
    Table,
    key,
    require_increasing,
)
from slotsim.scenario.files import File

Pair = tuple[np.ndarray, np.ndarray]
Mean = Annotated[Number, Field(gt=0, le=1e15)]
Value = Annotated[Number, Field(ge=-1e15, le=1e15)]
_ROUNDING = 1e-6  # by which typed probabilities may miss a sum of 1


class Law(Table):
    """A random variable X. Methods that take x or p work on numbers and on arrays."""

    @property
    def expectation(self) -> float:
        raise NotImplementedError

    @property
    def second_moment(self) -> float:
        """E[X²], which may be infinite."""
        raise NotImplementedError

    @property
    def bounds(self) -> tuple[float, float]:
        """The ends of the support. A lower end that is no atom is never drawn."""
        return 0.0, math.inf

    @property
    def is_constant(self) -> bool:
        return self.bounds[0] == self.bounds[1]

    def sample(self, rng: np.random.Generator, n: int) -> np.ndarray:
        """n draws, as floats. Drawing in several calls gives the same values as in one."""
        return self.quantile(1 - rng.random(n))

    def survival(self, x: ArrayLike) -> Any:
        """P(X > x)."""
        raise NotImplementedError

    def quantile(self, p: ArrayLike) -> Any:
        """The least x with P(X ≤ x) ≥ p."""
        raise NotImplementedError

    def limited_mean(self, x: ArrayLike) -> Any:
        """E[min(X, x)]."""
        raise NotImplementedError

    def atoms(self) -> Pair | None:
        """Increasing values and their probabilities, if there are finitely many."""
        return None

    def phases(self) -> Pair | None:
        """Means and probabilities, if X is a mixture of exponentials."""
        return None


class _WithMean(Law):
    mean: Mean = key(..., "The mean.")

    @property
    def expectation(self) -> float:
        return self.mean


def _floats(x: ArrayLike) -> np.ndarray:
    return np.asarray(x, dtype=float)


def _exponential_quantile(p: ArrayLike) -> Any:
    with np.errstate(divide="ignore"):
        return -np.log1p(-_floats(p))


class Exponential(_WithMean):
    """P(X > x) = exp(−x / mean)."""

    dist: Annotated[Literal["exponential"], ANY_CASE] = "exponential"

    @property
    def second_moment(self) -> float:
        return 2 * self.mean**2

    def sample(self, rng: np.random.Generator, n: int) -> np.ndarray:
        draws = rng.standard_exponential(n)
        draws *= self.mean
        return draws

    def survival(self, x: ArrayLike) -> Any:
        return np.exp(-np.maximum(x, 0) / self.mean)

    def quantile(self, p: ArrayLike) -> Any:
        return self.mean * _exponential_quantile(p)

    def limited_mean(self, x: ArrayLike) -> Any:
        return np.minimum(x, 0) - self.mean * np.expm1(-np.maximum(x, 0) / self.mean)

    def phases(self) -> Pair:
        return np.array([self.mean]), np.ones(1)


class Geometric(_WithMean):
    """P(X > k) = (1 − 1/mean)^k, on 1, 2, …"""

    dist: Annotated[Literal["geometric"], ANY_CASE] = "geometric"
    mean: Mean = key(..., "The mean.", ge=1)

    @property
    def _decay(self) -> float:
        return -math.log1p(-1 / self.mean) if self.mean > 1 else 1e300

    @property
    def second_moment(self) -> float:
        return self.mean * (2 * self.mean - 1)

    @property
    def bounds(self) -> tuple[float, float]:
        return 1.0, math.inf if self.mean > 1 else 1.0

    def sample(self, rng: np.random.Generator, n: int) -> np.ndarray:
        return np.floor(rng.standard_exponential(n) / self._decay) + 1

    def survival(self, x: ArrayLike) -> Any:
        with np.errstate(over="ignore"):
            return np.exp(-self._decay * np.floor(np.maximum(x, 0)))

    def quantile(self, p: ArrayLike) -> Any:
        steps = _exponential_quantile(p) / self._decay
        return np.clip(np.ceil(steps * (1 - 1e-12)), *self.bounds)

    def limited_mean(self, x: ArrayLike) -> Any:
        x = np.minimum(x, 1e300)
        tail = self.survival(x)
        return self.mean * (1 - tail) + (x - np.floor(np.maximum(x, 0))) * tail

    def atoms(self) -> Pair | None:
        return (np.ones(1), np.ones(1)) if self.is_constant else None


class Lognormal(_WithMean):
    """ln X is normal, with variance ln(1 + cv²)."""

    dist: Annotated[Literal["lognormal"], ANY_CASE] = "lognormal"
    cv: Number = key(..., "Standard deviation over mean.", ge=1e-6, le=1000)

    @property
    def _sigma(self) -> float:
        return math.sqrt(math.log1p(self.cv**2))

    @property
    def _mu(self) -> float:
        return math.log(self.mean) - self._sigma**2 / 2

    @property
    def second_moment(self) -> float:
        return self.mean**2 * (1 + self.cv**2)

    def sample(self, rng: np.random.Generator, n: int) -> np.ndarray:
        draws = rng.normal(self._mu, self._sigma, n)
        return np.exp(draws, out=draws)

    def _below(self, x: ArrayLike, shift: float = 0, sign: int = 1) -> Any:
        """Φ(sign × (z − shift)), where z is ln x in standard units."""
        from scipy.special import ndtr

        with np.errstate(divide="ignore"):
            z = (np.log(np.maximum(x, 0)) - self._mu) / self._sigma
        return ndtr(sign * (z - shift))

    def survival(self, x: ArrayLike) -> Any:
        return self._below(x, sign=-1)

    def quantile(self, p: ArrayLike) -> Any:
        from scipy.special import ndtri

        return np.exp(self._mu + self._sigma * ndtri(p))

    def limited_mean(self, x: ArrayLike) -> Any:
        return self.mean * self._below(x, self._sigma) + np.minimum(x, 1e300) * self.survival(x)


class Hyperexponential(_WithMean):
    """Two exponential phases that each carry half of the mean."""

    dist: Annotated[Literal["hyperexponential"], ANY_CASE] = "hyperexponential"
    cv: Number = key(..., "Standard deviation over mean.", ge=1, le=1000)

    @property
    def second_moment(self) -> float:
        return self.mean**2 * (1 + self.cv**2)

    def phases(self) -> Pair:
        rare = (1 - math.sqrt((self.cv**2 - 1) / (self.cv**2 + 1))) / 2
        probabilities = np.array([1 - rare, rare])
        return self.mean / (2 * probabilities), probabilities

    def sample(self, rng: np.random.Generator, n: int) -> np.ndarray:
        (short, long), (_, rare) = self.phases()
        draws = rng.standard_exponential((n, 2))  # paired, so that batch sizes do not matter
        return draws[:, 0] * np.where(draws[:, 1] > -math.log(rare), long, short)

    def survival(self, x: ArrayLike) -> Any:
        means, probabilities = self.phases()
        return np.exp(-np.maximum(x, 0)[..., None] / means) @ probabilities

    def quantile(self, p: ArrayLike) -> Any:
        # Newton's method rises to the root, as −ln P(X > x) is concave.
        means, probabilities = self.phases()
        target = _exponential_quantile(p)
        finite = np.where(np.isinf(target), 0, target)
        x = np.zeros_like(finite)
        for _ in range(40):
            tail = np.exp(-x[..., None] / means) * probabilities
            x = x + (finite + np.log(tail.sum(-1))) * tail.sum(-1) / (tail / means).sum(-1)
        return np.where(np.isinf(target), np.inf, np.maximum(x, 0))[()]

    def limited_mean(self, x: ArrayLike) -> Any:
        reached = -np.expm1(-np.maximum(x, 0)[..., None] / self.phases()[0])
        return np.minimum(x, 0) + self.mean * reached.mean(-1)


class Pareto(_WithMean):
    """P(X > x) = (minimum / x)^shape, with minimum = mean × (shape − 1) / shape."""

    dist: Annotated[Literal["pareto"], ANY_CASE] = "pareto"
    shape: Number = key(..., "The tail's exponent, above 1.", le=1e6)

    @field_validator("shape")
    @classmethod
    def _has_a_mean(cls, shape: float) -> float:
        if shape <= 1:
            raise ValueError("a Pareto shape must exceed 1, or its mean is infinite")
        return shape

    @property
    def minimum(self) -> float:
        return self.mean * (self.shape - 1) / self.shape

    @property
    def second_moment(self) -> float:
        return self.shape * self.minimum**2 / (self.shape - 2) if self.shape > 2 else math.inf

    @property
    def bounds(self) -> tuple[float, float]:
        return self.minimum, math.inf

    def sample(self, rng: np.random.Generator, n: int) -> np.ndarray:
        draws = rng.standard_exponential(n)
        draws /= self.shape
        np.exp(draws, out=draws)
        draws *= self.minimum
        return draws

    def survival(self, x: ArrayLike) -> Any:
        return (self.minimum / np.maximum(x, self.minimum)) ** self.shape

    def quantile(self, p: ArrayLike) -> Any:
        return self.minimum * np.exp(_exponential_quantile(p) / self.shape)

    def limited_mean(self, x: ArrayLike) -> Any:
        excess = self.shape - 1
        reached = -np.expm1(-excess * np.log(np.maximum(x, self.minimum) / self.minimum))
        return np.minimum(x, self.minimum) + self.minimum * reached / excess


class _LinearCdf(Law):
    """A mixture of uniform laws on adjoining intervals."""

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
        return 1 - np.interp(_floats(x), *self._knots())

    def quantile(self, p: ArrayLike) -> Any:
        x, cdf = self._knots()
        # Mirrored, so that a flat stretch of the CDF gives its lower end.
        return np.maximum(np.interp(-_floats(p), -cdf[::-1], x[::-1]), self.bounds[0])

    def limited_mean(self, x: ArrayLike) -> Any:
        knots, cdf = self._knots()
        areas = np.append(0, np.cumsum(np.diff(knots) * (1 - (cdf[:-1] + cdf[1:]) / 2)))
        inside = np.clip(x, knots[0], knots[-1])
        i = np.searchsorted(knots, inside, side="right") - 1
        rest = (inside - knots[i]) * (1 - cdf[i] + self.survival(inside)) / 2
        return np.minimum(x, knots[0]) + areas[i] + rest


class Uniform(_LinearCdf):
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


class Piecewise(_LinearCdf):
    """A CDF that is linear between given points."""

    dist: Annotated[Literal["piecewise"], ANY_CASE] = "piecewise"
    values: tuple[Value, ...] = key(..., "Increasing values.", min_length=2)
    cdf: tuple[Probability, ...] = key(..., "P(X ≤ value), from 0 to 1.")

    @model_validator(mode="after")
    def _is_a_cdf(self) -> Self:
        if len(self.cdf) != len(self.values):
            raise Conflict("cdf", f"needs one entry for each of the {len(self.values)} values")
        require_increasing("values", self.values)
        require_increasing("cdf", self.cdf, strictly=False)
        if self.cdf[0] != 0 or self.cdf[-1] < 1 - _ROUNDING:
            raise Conflict("cdf", "must start at 0 and end at 1")
        return self

    def _knots(self) -> Pair:
        return np.array(self.values), np.array(self.cdf) / self.cdf[-1]


class _Finite(Law):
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
        return 1 - cdf[np.searchsorted(values, _floats(x), side="right")]

    def quantile(self, p: ArrayLike) -> Any:
        values, _, cdf = _steps(self)
        return values[np.searchsorted(cdf[1:-1], _floats(p))]

    def limited_mean(self, x: ArrayLike) -> Any:
        values, probabilities, cdf = _steps(self)
        i = np.searchsorted(values, _floats(x), side="right")
        below = np.append(0, np.cumsum(values * probabilities))
        return below[i] + np.minimum(x, values[-1]) * (1 - cdf[i])


@lru_cache(maxsize=1024)
def _steps(finite: _Finite) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Distinct values, their probabilities, and the CDF with a leading 0."""
    values, weights = finite._weighted()
    values, index = np.unique(values[weights > 0], return_inverse=True)
    weights = np.bincount(index, weights[weights > 0])
    running = np.append(0, np.cumsum(weights))
    steps = values, weights / running[-1], running / running[-1]
    for array in steps:
        array.flags.writeable = False
    return steps


class Constant(_Finite):
    """What a plain number stands for."""

    value: float

    def __init__(self, value: float) -> None:
        super().__init__(value=value)  # type: ignore[call-arg]

    def _weighted(self) -> Pair:
        return np.array([self.value]), np.ones(1)

    def sample(self, rng: np.random.Generator, n: int) -> np.ndarray:
        return np.full(n, self.value)


class Choice(_Finite):
    """One of several values."""

    dist: Annotated[Literal["choice"], ANY_CASE] = "choice"
    values: tuple[Value, ...] = key(..., "The values.", min_length=1)
    probabilities: tuple[Probability, ...] | None = key(None, "One per value; equal if absent.")

    @model_validator(mode="after")
    def _sums_to_one(self) -> Self:
        if self.probabilities is None:
            return self
        if len(self.probabilities) != len(self.values):
            raise Conflict("probabilities", f"needs one for each of the {len(self.values)} values")
        if abs(sum(self.probabilities) - 1) > _ROUNDING:
            raise Conflict("probabilities", f"must sum to 1, not {sum(self.probabilities):.9g}")
        return self

    def _weighted(self) -> Pair:
        return np.array(self.values), np.array(self.probabilities or [1.0] * len(self.values))


class Empirical(_Finite):
    """The values in a column of a file, each row equally likely."""

    dist: Annotated[Literal["empirical"], ANY_CASE] = "empirical"
    file: File = key(..., "A CSV or HDF5 file, relative to the scenario.")
    column: Column | None = key(None, "Its name, or number from 1; optional if there is only one.")

    @model_validator(mode="after")
    def _readable(self) -> Self:
        self.atoms()
        return self

    def _weighted(self) -> Pair:
        values = read_sample(self.file, self.column).values
        return values, np.ones(len(values))


LAWS: dict[str, type[Law]] = {
    "exponential": Exponential,
    "geometric": Geometric,
    "lognormal": Lognormal,
    "hyperexponential": Hyperexponential,
    "pareto": Pareto,
    "uniform": Uniform,
    "choice": Choice,
    "piecewise": Piecewise,
    "empirical": Empirical,
}


def law(value: Any) -> Law:
    """The law of a key that holds a number or a distribution. A list is a choice among equals."""
    if isinstance(value, Law):
        return value
    if isinstance(value, dict):
        return LAWS[value["dist"]].model_validate(value)
    if isinstance(value, list | tuple):
        return Choice(values=tuple(value))
    return Constant(value)
