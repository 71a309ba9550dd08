"""What a search for weights sets, and what it makes equal: each user's, or each band's."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from slotsim.metrics import positions
from slotsim.metrics.catalogue import by_band
from slotsim.metrics.point import Estimate, Point
from slotsim.metrics.service import select
from slotsim.scenario import Scenario
from slotsim.studies.fairness.search import Broyden, Relaxation
from slotsim.theory.predict import conditions

TARGETS = {"shares": "relative_share", "throughput": "throughput_kbps"}
POSITIONS = {"sinr": "sinr_db", "distance": "distance_m"}

_RAREST = 0.002  # of its class's time: a band with less gets no point on the curve
# Under PF, the most that a weight's logarithm may exceed another's, for each dB between them.
# The rate changes by half as much at most, so a band that asks for more seldom has a rate at all.
_RISE_PER_DB = 0.5


def weighted_classes(scenario: Scenario) -> list[str]:
    """Weights can give a packet source no more than it has to send, so it keeps its own."""
    return [name for name, group in scenario.classes.items() if not group.packets]


def _alpha(scenario: Scenario) -> float:
    """A share grows about as the weight to the power of 1 / (α + 0.2)."""
    return scenario.scheduler.alpha if conditions.rule(scenario) == "ALPHA_FAIR" else 1.0


def _rounded(logs: np.ndarray) -> list[float]:
    """With no more digits than a run can tell."""
    return [float(f"{weight:.5g}") for weight in np.exp(logs)]


@dataclass
class EachUser:
    """A weight for each of a single cell's users, who are backlogged and have fixed places."""

    scenario: Scenario
    target: str

    SPREAD = 0.02  # the largest value may exceed the smallest by this much
    NOISE = 0.002  # the standard error of each value that the runs aim at

    @property
    def judged(self) -> np.ndarray:
        return np.ones(len(self.scenario.users()), bool)

    def search(self) -> Broyden:
        return Broyden(len(self.judged), 1 / (_alpha(self.scenario) + 0.2))

    def weights(self, logs: np.ndarray) -> dict[str, Any]:
        """Each class's `weight`."""
        parts = np.split(logs, np.cumsum(self.scenario.user_counts())[:-1])
        return dict(zip(self.scenario.classes, map(_rounded, parts), strict=True))

    def values(self, point: Point) -> Estimate:
        return point.metrics[f"users.{TARGETS[self.target]}"]

    def judged_values(self, point: Point) -> Estimate:
        return self.values(point)


class EachBand:
    """A curve for each class, with a point at the mean position of each band's users."""

    SPREAD, NOISE = 0.03, 0.004

    def __init__(self, scenario: Scenario, target: str, word: str, unweighted: Point) -> None:
        self._word, self._key = word, by_band(TARGETS[target], word)
        self._classes = np.array(list(scenario.classes))
        self._is_weighted = np.isin(self._classes, weighted_classes(scenario))[:, None]
        time_share = unweighted.metrics[by_band("time_share", word)].mean
        self._bands = np.nonzero((np.nan_to_num(time_share) >= _RAREST) & self._is_weighted)
        self._at = unweighted.metrics[by_band(f"mean_{POSITIONS[word]}", word)].mean[self._bands]
        self.judged = positions.judged(unweighted, word)[self._bands]
        self._alpha, self._unweighted = _alpha(scenario), unweighted

    def search(self) -> Relaxation:
        sizes, sinrs_db = (
            self._unweighted.metrics[by_band(name, self._word)].mean[self._bands]
            for name in ("time_share", "mean_sinr_db")
        )
        apart_db = np.maximum(np.abs(np.subtract.outer(sinrs_db, sinrs_db)), 3)
        apart_db[np.not_equal.outer(*[self._bands[0]] * 2)] += (
            30  # classes differ in other ways too
        )
        rises = _RISE_PER_DB * max(self._alpha, 1) * apart_db * (1 - np.eye(len(sizes)))
        return Relaxation(sizes / sizes.sum(), rises, 1 / (self._alpha + 0.2))

    def weights(self, logs: np.ndarray) -> dict[str, Any]:
        curves = {}
        for row in np.unique(self._bands[0]):
            own = self._bands[0] == row
            at, first = np.unique(self._at[own].round(1), return_index=True)
            curve = {"at": at.tolist(), "values": _rounded(logs[own][first])}
            curves[str(self._classes[row])] = {"by": POSITIONS[self._word], **curve}
        return curves

    def values(self, point: Point) -> Estimate:
        return select(point.metrics[self._key], self._bands)

    def judged_values(self, point: Point) -> Estimate:
        """Of every band that counts in this run, whether or not it has a point on the curve."""
        bands = np.nonzero(positions.judged(point, self._word) & self._is_weighted)
        return select(point.metrics[self._key], bands)


Aim = EachUser | EachBand
