"""How long a run's queues remember, from which follow its bias and the worth of its intervals."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from slotsim.engines.tally import Tally
from slotsim.kernels.core.bins import count_edges
from slotsim.metrics.intervals import mean_interval, moments
from slotsim.scenario import Scenario


class Memory(NamedTuple):
    """Of one queue: the flows of a class or of the cell, or the packets of a class."""

    name: str
    time_s: float  # the integral of its length's autocorrelation
    noise: float  # the half-width of its mean length, as a fraction of that


def _flows_variance(scenario: Scenario, occupancy_s: np.ndarray, backlog: np.ndarray) -> float:
    """In a network, as if its sectors were independent, which errs towards a long memory."""
    occupancy_s = occupancy_s.sum(axis=0)
    variance = float(moments(occupancy_s, np.arange(len(occupancy_s)))[1]) * scenario.inner_sectors
    if occupancy_s[-1] > 0 and scenario.traffic.max_flows != len(occupancy_s) - 1:
        # The open last bin hides some. Flows vary at least as Poisson's law does about their level.
        return max(variance, backlog.mean() + backlog.var())
    return variance


def _queues(
    scenario: Scenario, tally: Tally, unstable: set[str]
) -> Iterator[tuple[str, np.ndarray, float]]:
    """Each one's name, mean length [replication, quarter], and variance at an instant."""
    flows = [group.is_flows for group in scenario.classes.values()]
    if sum(flows) > 1 and not unstable:
        backlog = tally["backlog"][..., flows].sum(axis=-1)
        yield "the cell", backlog, _flows_variance(scenario, tally["occupancy_s"][:, -1], backlog)
    for index, (name, group) in enumerate(scenario.classes.items()):
        backlog = tally["backlog"][..., index]
        if name in unstable or not backlog.any():
            continue
        if group.is_flows:
            variance = _flows_variance(scenario, tally["occupancy_s"][:, index], backlog)
        else:
            of_user = moments(tally["queue_slots"][:, index].sum(axis=0), count_edges())[1]
            variance = group.count * scenario.copies(name) * float(of_user)
        yield f"class {name}", backlog, variance


def memories(scenario: Scenario, tally: Tally, unstable: set[str]) -> list[Memory]:
    """Of every stable queue that has varied, the longest first.

    A mean over a long time t has the variance 2 · memory · variance / t. Quarters are compared
    within a replication, so that users who differ between replications do not count as memory.
    A memory near a quarter's length therefore comes out too short.
    """
    found = []
    for name, backlog, variance in _queues(scenario, tally, unstable):
        quarter_s, spread = tally["time_s"].mean() / backlog.shape[1], backlog.var(axis=1, ddof=1)
        if variance > 0 and spread.any():
            mean, ci95 = mean_interval(backlog.mean(axis=1))
            found.append(Memory(name, spread.mean() * quarter_s / (2 * variance), ci95 / mean))
    return sorted(found, key=lambda memory: -memory.time_s)
