"""Continuous piecewise polynomials, and the integrals that collocation needs of them."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from scipy.interpolate import PPoly

Kernel = Callable[[np.ndarray], np.ndarray]

DEGREE = 4
_POWERS = np.arange(DEGREE)
_NODES = (1 - np.cos(np.pi * (_POWERS + 1) / DEGREE)) / 2  # Chebyshev–Lobatto, less the left end
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(DEGREE)


class Panels:
    """Functions on [0, ∞) that are polynomials between `edges` and constant after the last.

    Such a function f is a vector: f(0), then for each panel the coefficients of f′ times the
    panel's width, in powers of the position within it. The matrices below act on that vector and
    have one row for each collocation point t.
    """

    def __init__(self, landmarks: np.ndarray, ratio: float) -> None:
        """Put an edge at 0 and at each sorted landmark, and others at most `ratio` apart."""
        steps = np.ceil(np.log(landmarks[1:] / landmarks[:-1]) / np.log(ratio)).astype(int)
        position = np.concatenate([[0], np.cumsum(steps)])
        inner = np.exp(np.interp(np.arange(position[-1] + 1), position, np.log(landmarks)))
        self.edges = np.concatenate([[0.0], inner])
        self.widths = np.diff(self.edges)
        nodes = self.edges[:-1, None] + self.widths[:, None] * _NODES
        self.points = np.concatenate([[0.0], nodes.ravel()])

    def values(self) -> np.ndarray:
        """f(t)."""
        within = np.clip((self.points[:, None] - self.edges[:-1]) / self.widths, 0, 1)
        rises = within[..., None] ** (_POWERS + 1) / (_POWERS + 1)
        return np.column_stack([np.ones(self.points.size), rises.reshape(self.points.size, -1)])

    def behind(self, kernel: Kernel) -> np.ndarray:
        """f(0) K(t) + ∫ f′(u) K(t − u) du over 0 < u < t."""
        t = self.points[:, None]
        slopes = self._slope_integrals(t - self.edges, t, lambda t, u: kernel(t - u))
        return np.column_stack([kernel(self.points), slopes])

    def ahead(self, kernel: Kernel) -> np.ndarray:
        """f(0) K(t) + ∫ f′(u) K(t + u) du over u > 0."""
        cuts = self.edges - self.points[:, None]
        slopes = self._slope_integrals(cuts, self.edges[-1], lambda t, u: kernel(t + u))
        return np.column_stack([kernel(self.points), slopes])

    def function(self, vector: np.ndarray, limit: float) -> "PPoly":
        """The vector as a callable, which takes the value `limit` after the last edge."""
        from scipy.interpolate import PPoly

        rises = vector[1:].reshape(-1, DEGREE) / (_POWERS + 1)
        starts = vector[0] + np.cumsum(rises.sum(axis=1)) - rises.sum(axis=1)
        coefficients = np.column_stack([starts, rises / self.widths[:, None] ** (_POWERS + 1)])
        coefficients = np.vstack([coefficients, [limit] + [0.0] * DEGREE])
        return PPoly(coefficients.T[::-1], np.append(self.edges, 2 * self.edges[-1]))

    def _slope_integrals(
        self,
        cuts: np.ndarray,
        high: np.ndarray | float,
        kernel: Callable[[np.ndarray, np.ndarray], np.ndarray],
    ) -> np.ndarray:
        """Gauss's rule between the edges and each row's cuts, where the kernel changes scale."""
        cuts = np.hstack([cuts, np.broadcast_to(self.edges, cuts.shape)])
        cuts = np.sort(np.clip(cuts, 0, high), axis=1)
        row, piece = np.nonzero(np.diff(cuts, axis=1))
        start, stop = cuts[row, piece], cuts[row, piece + 1]
        panel = np.searchsorted(self.edges, start, side="right") - 1
        u, weights = gauss_rule(start, stop)
        terms = kernel(self.points[row, None], u) * weights / self.widths[panel, None]
        within = (u - self.edges[panel, None]) / self.widths[panel, None]
        cell, cells = row * self.widths.size + panel, self.points.size * self.widths.size
        integrals = np.empty((cells, DEGREE))
        for power in _POWERS:
            integrals[:, power] = np.bincount(cell, terms.sum(axis=1), cells)
            terms *= within
        return integrals.reshape(self.points.size, -1)


def gauss_rule(start: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights, a row for each interval."""
    half = (stop - start)[:, None] / 2
    return start[:, None] + half * (1 + _GAUSS_NODES), half * _GAUSS_WEIGHTS
