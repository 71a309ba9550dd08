"""The mean delay of a flow of given size under DPS, for any size distributions.

Avrachenkov's equations 1–3 give T_k′(t) = a(t / g_k) + b(t / g_k) / g_k. The argument u = t / g is
service per unit of weight. With R(u) = Σ λ_j E[(X_j − g_j u)⁺], the integral of their Ψ from u on,
and S(u) the same sum with a factor g_j, integrating by parts turns equations 2 and 3 into

    (1 − ρ) a + behind(R) a = 1
    (1 − ρ) b + behind(R) b − ahead(R) b = ahead(S) a + W

in the notation of `Panels`, where W is the weight of permanent users. R is continuous even for
deterministic sizes, and this form keeps the load exact, which matters as it nears 1.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from slotsim.scenario.distributions import distribution_of
from slotsim.theory.collocation import Panels, gauss_rule
from slotsim.theory.discriminatory import stable_classes

_PANEL_RATIO = 1.6
_TABLE_POINTS_PER_DECADE = 400  # linear interpolation of R then errs by about 10⁻⁶
_LANDMARK_LEVELS = np.array([0, 0.02, 0.5, 0.98, 1])
_MOST_LANDMARKS = 40
_MOST_DECADES = 45  # beyond this, a panel's width to the fifth power overflows
_RESOLVED_TAIL = 1e-2  # the error from cutting the tail off is about the square of this


class _Class(NamedTuple):
    arrivals_per_s: float
    size: Any  # a law
    weight: float
    rate_kbps: float

    @property
    def kbit_per_u(self) -> float:
        return self.weight * self.rate_kbps

    def remaining_s(self, u: np.ndarray) -> np.ndarray:
        """E[(X − g u)⁺], the service still needed after u, averaged over all flows."""
        served_kbit = self.size.limited_mean(u * self.kbit_per_u)
        return np.maximum(self.size.expectation - served_kbit, 0) / self.rate_kbps


class ConditionalDelay:
    """T_k(t) for Poisson classes that share a server by weight, with no admission limit.

    `sizes_kbit` holds a number or a distribution for each class, and `rates_kbps` the rate of a
    flow that is alone. Results are good to about 10⁻⁴, unless `resolved` is false: a Pareto shape
    below about 1.07 leaves too much of the load beyond any grid.

    Args:
        arrivals_per_s: the flows a second of each class.
        sizes_kbit: the size of each class's flows.
        weights: of each class.
        rates_kbps: the rate of a lone flow, for all classes or for each.
        permanent_weight: the total weight of users who never leave.

    Returns:
        An object whose `at(index, size_kbit)` is the mean delay, in seconds, of a flow of
        that class and size, and whose `mean_delays_s()` is that of each class.

    Example:
        >>> delay = theory.ConditionalDelay([0.5], [400], [1], rates_kbps=400)
        >>> print(delay.at(0, [400, 800]).round(2), delay.mean_delays_s().round(2))
        [2. 4.] [2.]
    """

    def __init__(
        self,
        arrivals_per_s: ArrayLike,
        sizes_kbit: Sequence[Any],
        weights: ArrayLike,
        rates_kbps: ArrayLike = 1,
        permanent_weight: float = 0,
    ) -> None:
        sizes = [distribution_of(size) for size in sizes_kbit]
        rates_kbps = np.broadcast_to(np.asarray(rates_kbps, dtype=float), len(sizes))
        service_s = np.array([size.expectation for size in sizes]) / rates_kbps
        arrivals_per_s, service_s, weights = stable_classes(arrivals_per_s, service_s, weights)
        self._classes = list(map(_Class, arrivals_per_s, sizes, weights, rates_kbps))
        self.load = float(arrivals_per_s @ service_s)
        self._solve(permanent_weight)

    def at(self, index: int, size_kbit: ArrayLike) -> np.ndarray:
        """The mean delay in seconds of a flow of class `index` with the given size."""
        flows = self._classes[index]
        u = np.asarray(size_kbit, dtype=float) / flows.kbit_per_u
        return flows.weight * self._a.antiderivative()(u) + self._b.antiderivative()(u)

    def beyond(self, index: int, size_kbit: ArrayLike) -> np.ndarray:
        """E[(T(X) − T(size))⁺]: the mean time that a flow stays after receiving that many kbit."""
        flows = self._classes[index]
        marks = np.asarray(size_kbit, dtype=float) / flows.kbit_per_u
        cuts = np.union1d(self._edges, np.minimum(marks, self._edges[-1]))
        u, weights = gauss_rule(cuts[:-1], cuts[1:])
        curvature = self._a(u, 1) + self._b(u, 1) / flows.weight
        pieces = (curvature * flows.remaining_s(u) * weights).sum(axis=1)
        later = np.append(np.cumsum(pieces[::-1])[::-1], 0)
        slope = self._a(marks) + self._b(marks) / flows.weight
        return slope * flows.remaining_s(marks) + np.interp(marks, cuts, later)

    def mean_delays_s(self) -> np.ndarray:
        """Each class's mean delay, E[T_k(X_k)]."""
        return np.array([self.beyond(index, 0) for index in range(len(self._classes))])

    def _solve(self, permanent_weight: float) -> None:
        idle = 1 - self.load
        landmarks = self._landmarks()
        landmarks = np.append(landmarks, self._horizon(landmarks[-1]))
        panels = Panels(landmarks, _PANEL_RATIO)
        low, high = landmarks[0] * 1e-3, landmarks[-1] * 2
        table = np.geomspace(low, high, int(_TABLE_POINTS_PER_DECADE * np.log10(high / low)))
        table = np.union1d(table, panels.edges)
        curves: list[Any] = [partial(np.interp, xp=table, fp=row) for row in self._work(table)]
        work, weighted_work = curves

        renewal = idle * panels.values() + panels.behind(work)
        a = np.linalg.solve(renewal, np.ones(panels.points.size))
        source = panels.ahead(weighted_work) @ a + permanent_weight
        b = np.linalg.solve(renewal - panels.ahead(work), source)

        self._a = panels.function(a, limit=1 / idle)
        self._b = panels.function(b, limit=permanent_weight / idle)
        self._edges = panels.edges
        self.resolved = bool(work(panels.edges[-1]) < _RESOLVED_TAIL * idle)

    def _work(self, u: np.ndarray) -> np.ndarray:
        """R(u) and S(u)."""
        totals = np.zeros((2, u.size))
        for flows in self._classes:
            totals += np.outer([1, flows.weight], flows.arrivals_per_s * flows.remaining_s(u))
        return totals

    def _landmarks(self) -> np.ndarray:
        """Values of u at which R may bend sharply: each law's ends, its bulk and its atoms."""
        found = []
        for flows in self._classes:
            atoms = flows.size.atoms()
            if atoms is not None and atoms[0].size <= _MOST_LANDMARKS:
                sizes_kbit = np.append(atoms[0], 2 * atoms[0].max())  # a kink echoes at twice
            else:
                with np.errstate(divide="ignore"):
                    sizes_kbit = flows.size.quantile(_LANDMARK_LEVELS)
            found.append(np.append(sizes_kbit, flows.size.expectation) / flows.kbit_per_u)
        marks = np.sort(np.concatenate(found))
        marks = marks[(marks > 0) & np.isfinite(marks)]
        marks = marks[np.diff(marks, prepend=0) > 1e-6 * marks]
        if marks.size > _MOST_LANDMARKS:  # then no single one carries much of the load
            marks = marks[np.linspace(0, marks.size - 1, _MOST_LANDMARKS).round().astype(int)]
        return np.append(marks[0] / 2, marks)

    def _horizon(self, last_landmark: float) -> float:
        """A u by which a and b have settled: the mean of R up to it is small beside 1 − ρ."""
        u = last_landmark * np.logspace(0, _MOST_DECADES, 3 * _MOST_DECADES + 1)
        work = self._work(u)[0]
        area = self.load * u[0] + np.cumsum(work[:-1] * np.diff(u))
        settled = area < 1e-3 * (1 - self.load) * u[1:]
        return float(max(u[1:][settled][0] if settled.any() else u[-1], 100 * u[0]))
