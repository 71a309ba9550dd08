"""Simulated numbers that keep their uncertainty through arithmetic."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from slotsim.metrics.point import Estimate
from slotsim.report import text

Number: TypeAlias = "Value | ArrayLike"


@dataclass(frozen=True, eq=False)
class Value:
    """An array of means, and each replication's part in their error.

    The squares of `errors` sum, along the last axis, to the squared standard error. Arithmetic
    follows the delta method one replication at a time, so runs that share random numbers get
    the narrow interval of a paired difference. An exact number has no replications.
    """

    mean: np.ndarray
    errors: np.ndarray
    freedom: float = np.inf  # degrees of freedom of the standard error

    __array_ufunc__ = None  # makes `array * value` use Value's arithmetic

    @classmethod
    def of(cls, number: Number | Estimate) -> Value:
        """A Value from a metric, from plain numbers, or from a list of any of these."""
        if isinstance(number, Value):
            return number
        if isinstance(number, Estimate):
            return cls._of_estimate(number)
        if isinstance(number, list | tuple):
            return stack(number)
        mean = np.asarray(number, dtype=float)
        return cls(mean, np.zeros((*mean.shape, 0)))

    @classmethod
    def _of_estimate(cls, estimate: Estimate) -> Value:
        mean, count = np.asarray(estimate.mean, dtype=float), len(estimate.values)
        if count < 2:
            return cls(mean, np.full((*mean.shape, 1), np.nan), 1)
        values = np.moveaxis(np.asarray(estimate.values, dtype=float), 0, -1)
        seen = np.isfinite(values)
        centre = np.sum(values, axis=-1, where=seen) / np.maximum(seen.sum(axis=-1), 1)
        deviations = np.where(seen, values - centre[..., None], 0)
        size = np.linalg.norm(deviations, axis=-1)
        # Scaled to the metric's own interval, which for a ratio is not that of its plain values.
        scale = estimate.ci95 / special.stdtrit(count - 1, 0.975) / np.where(size > 0, size, 1)
        return cls(mean, deviations * np.asarray(scale)[..., None], count - 1)

    def margin(self, risk: float) -> np.ndarray:
        """The distance by which the mean exceeds the truth with probability `risk` (Student)."""
        error = np.linalg.norm(self.errors, axis=-1)
        return np.asarray(-special.stdtrit(min(self.freedom, 1e9), risk) * error)

    @property
    def ci95(self) -> np.ndarray:
        return self.margin(0.025)

    @property
    def is_exact(self) -> bool:
        return self.errors.shape[-1] == 0

    def __len__(self) -> int:
        return len(self.mean)

    def __iter__(self) -> Iterator[Value]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: Any) -> Value:
        parts = index if isinstance(index, tuple) else (index,)
        return Value(np.asarray(self.mean[index]), self.errors[(*parts, slice(None))], self.freedom)

    def __str__(self) -> str:
        return ", ".join(map(_text, self.mean.ravel(), self.ci95.ravel()))

    def __add__(self, other: Number) -> Value:
        other = Value.of(other)
        return _combine(self.mean + other.mean, (self, 1), (other, 1))

    def __mul__(self, other: Number) -> Value:
        other = Value.of(other)
        return _combine(self.mean * other.mean, (self, other.mean), (other, self.mean))

    def __pow__(self, power: float) -> Value:
        with np.errstate(divide="ignore", invalid="ignore"):
            return _combine(self.mean**power, (self, power * self.mean ** (power - 1)))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Value:
        return self * -1.0

    def __sub__(self, other: Number) -> Value:
        return self + -Value.of(other)

    def __rsub__(self, other: Number) -> Value:
        return -self + other

    def __truediv__(self, other: Number) -> Value:
        return self * Value.of(other) ** -1.0

    def __rtruediv__(self, other: Number) -> Value:
        return self**-1.0 * other

    def log(self) -> Value:
        with np.errstate(divide="ignore", invalid="ignore"):
            return _combine(np.log(self.mean), (self, 1 / self.mean))

    def sum(self, axis: int = -1) -> Value:
        axis %= self.mean.ndim
        return Value(np.asarray(self.mean.sum(axis)), self.errors.sum(axis), self.freedom)

    def ravel(self) -> Value:
        errors = self.errors.reshape(self.mean.size, self.errors.shape[-1])
        return Value(self.mean.ravel(), errors, self.freedom)


def stack(numbers: Iterable[Number | Estimate]) -> Value:
    """Join values along a new first axis. Shorter ones are filled up with NaN."""
    values = [Value.of(number) for number in numbers]
    shapes = [np.shape(value.errors) for value in values if value.mean.ndim]
    shape = tuple(np.max(shapes, axis=0)[:-1]) if shapes else ()
    mean = np.full((len(values), *shape), np.nan)
    errors = np.zeros((*mean.shape, max(value.errors.shape[-1] for value in values)))
    for index, value in enumerate(values):
        cells: tuple[Any, ...] = (index, *map(slice, value.mean.shape))
        mean[cells] = value.mean
        errors[(*cells, ..., slice(value.errors.shape[-1]))] = value.errors
    return Value(mean, errors, min(value.freedom for value in values))


def _combine(mean: ArrayLike, *terms: tuple[Value, ArrayLike]) -> Value:
    """A function's value, given each argument and the derivative with respect to it."""
    mean = np.asarray(mean)
    errors = np.zeros((*mean.shape, max(value.errors.shape[-1] for value, _ in terms)))
    with np.errstate(invalid="ignore"):
        for value, derivative in terms:
            errors[..., : value.errors.shape[-1]] += value.errors * np.expand_dims(derivative, -1)
    return Value(mean, errors, min(value.freedom for value, _ in terms))


def _text(mean: float, ci95: float) -> str:
    return text.estimate(mean, ci95) if ci95 > 0 else text.number(mean, 5)
