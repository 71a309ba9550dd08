"""Distributions given by a mean, and perhaps a spread or a shape."""

import math
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, field_validator

from slotsim.scenario.distributions.base import Distribution, Pair, floats
from slotsim.scenario.fields import (
    ANY_CASE,
    Number,
    key,
)

Mean = Annotated[Number, Field(gt=0, le=1e15)]


class _WithMean(Distribution):
    mean: Mean = key(..., "The mean.")

    @property
    def expectation(self) -> float:
        return self.mean


def _exponential_quantile(p: ArrayLike) -> Any:
    with np.errstate(divide="ignore"):
        return -np.log1p(-floats(p))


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


class Normal(Distribution):
    """Gaussian. A key that cannot be negative needs a `min` with it."""

    dist: Annotated[Literal["normal"], ANY_CASE] = "normal"
    mean: Number = key(..., "The mean.", ge=-1e15, le=1e15)
    sd: Number = key(..., "The standard deviation.", ge=1e-9, le=1e15)

    @property
    def expectation(self) -> float:
        return self.mean

    @property
    def second_moment(self) -> float:
        return self.mean**2 + self.sd**2

    @property
    def bounds(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def sample(self, rng: np.random.Generator, n: int) -> np.ndarray:
        return rng.normal(self.mean, self.sd, n)

    def survival(self, x: ArrayLike) -> Any:
        from scipy.special import ndtr

        return ndtr((self.mean - floats(x)) / self.sd)

    def quantile(self, p: ArrayLike) -> Any:
        from scipy.special import ndtri

        return self.mean + self.sd * ndtri(p)

    def limited_mean(self, x: ArrayLike) -> Any:
        x = np.minimum(x, self.mean + 40 * self.sd)  # the tail beyond is 0 in floating point
        density = np.exp(-(((x - self.mean) / self.sd) ** 2) / 2) / math.sqrt(2 * math.pi)
        return self.mean + (x - self.mean) * self.survival(x) - self.sd * density
