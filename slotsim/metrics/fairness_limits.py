"""The fairness test that is customary in 3GPP2's evaluations, for drops of EV-DO's users.

At most 10, 20 and 50% of the users may get under 0.1, 0.2 and 0.5 of their mean throughput.
"""

import numpy as np

from slotsim.metrics.network import rare_share
from slotsim.metrics.point import Estimate, Point
from slotsim.scenario import Scenario

KEY, AXIS = "cell.user_fraction_below", "throughput_over_mean"
LIMITS = np.array([0.1, 0.2, 0.5])  # of the mean throughput, and of the users below that


def backlogged_kbps(point: Point) -> np.ndarray:
    """The throughputs that the test judges, by drop and user."""
    kbps = point.metrics["users.throughput_kbps"].values
    return kbps[:, point.drops["backlogged"][0] > 0]


def add_to(point: Point, scenario: Scenario) -> None:
    """Add the fractions to a point that has its drops, if it is an EV-DO network or link."""
    is_system = scenario.engine.has_sectors or scenario.link.model == "evdo"
    kbps = backlogged_kbps(point)
    if is_system and scenario.rate.model == "evdo" and kbps.shape[1] > 1 and kbps.mean() > 0:
        below = (kbps[..., None] < LIMITS * kbps.mean()).sum(axis=1)
        point.metrics[KEY] = rare_share(below, np.full(len(kbps), kbps.shape[1]))
        point.axes[AXIS] = LIMITS.copy()


def verdict(below: Estimate) -> str:
    """Only whole intervals on one side of the limits decide."""
    if np.all(below.mean + below.ci95 <= LIMITS):
        return "passes"
    return "fails" if np.any(below.mean - below.ci95 > LIMITS) else "undecided"
