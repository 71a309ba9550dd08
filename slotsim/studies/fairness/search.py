"""Steps towards the weights that make some values equal, in the logarithms of both.

`measure` gives the values for some logarithms of weights: the same each time, or else NaN.
"""

from collections.abc import Callable

import numpy as np

Measure = Callable[[np.ndarray], np.ndarray]

_MOST_STEPS = 25
_MOST_LOG_WEIGHT = 20


def gaps(values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """Their logarithms, less the mean of those."""
    logs = np.log(np.maximum(values, 1e-6 * values.max() + 1e-300))
    return logs - np.average(logs, weights=weights)


class Broyden:
    """Broyden's method, for users whose values are each measured well."""

    def __init__(self, users: int, slope: float) -> None:
        self.logs, self._slopes = np.zeros(users), slope * np.eye(users)

    def step(self, values: np.ndarray, most: float) -> np.ndarray:
        step = -np.linalg.lstsq(self._slopes, gaps(values), rcond=1e-6)[0]
        step -= step.mean()
        step *= min(1, most / max(np.abs(step).max(), 1e-12))
        return np.clip(self.logs + step, -_MOST_LOG_WEIGHT, _MOST_LOG_WEIGHT) - self.logs

    def settle(self, measure: Measure, tolerance: np.ndarray | float) -> None:
        values, most = measure(self.logs), 1.0
        for _ in range(_MOST_STEPS):
            if not (np.abs(gaps(values)) > tolerance).any() or most < 1e-4:
                return
            step = self.step(values, most)
            if not step.any() or np.isnan(tried := measure(self.logs + step)).any():
                return
            change = gaps(tried) - gaps(values)
            self._slopes += np.outer(change - self._slopes @ step, step) / (step @ step)
            if np.linalg.norm(gaps(tried)) <= np.linalg.norm(gaps(values)):
                self.logs, values, most = self.logs + step, tried, min(2 * most, 4)
            else:
                most = np.abs(step).max() / 2


class Relaxation:
    """Each point of a curve moves against its own band's gap, at one slope that is learnt.

    Broyden's method would follow the noise of thin bands, and chase a band that no weight can
    lift. Here a point rises at most `rises[i, j]` above point j, and the others still settle.
    """

    def __init__(self, sizes: np.ndarray, rises: np.ndarray, slope: float) -> None:
        self.logs, self._slope = np.zeros(len(sizes)), slope
        self._sizes, self._rises = sizes, rises

    def step(self, values: np.ndarray, most: float) -> np.ndarray:
        logs = self.logs - np.clip(gaps(values, self._sizes) / self._slope, -most, most)
        logs = (logs + self._rises).min(axis=1)
        logs -= np.average(logs, weights=self._sizes)
        return np.clip(logs, -_MOST_LOG_WEIGHT, _MOST_LOG_WEIGHT) - self.logs

    def _miss(self, values: np.ndarray) -> float:
        return float(self._sizes @ gaps(values, self._sizes) ** 2)

    def settle(self, measure: Measure, tolerance: np.ndarray | float) -> None:
        values, most = measure(self.logs), 1.0
        for _ in range(_MOST_STEPS):
            step = self.step(values, most)
            if (np.abs(step) * self._slope < tolerance).all():
                return
            if np.isnan(tried := measure(self.logs + step)).any():
                return
            change = gaps(tried, self._sizes) - gaps(values, self._sizes)
            seen = (self._sizes * step) @ change / ((self._sizes * step) @ step)
            self._slope = float(np.clip(1.2 * seen, self._slope / 2, 2 * self._slope))
            if self._miss(tried) < self._miss(values):
                self.logs, values = self.logs + step, tried
            else:
                most = np.abs(step).max() / 3
