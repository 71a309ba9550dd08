"""Timing things side by side, and reporting the ratios."""

import time
from dataclasses import dataclass

from slotsim import Scenario, engines
from slotsim.metrics.summary import summarise
from slotsim.theory.prediction import Prediction

ROUNDS = 4


@dataclass
class Row:
    job: str
    ours: str
    other: str
    ratio: float
    at_least: float | None = None
    at_most: float | None = None

    @property
    def target(self):
        if self.at_least is None and self.at_most is None:
            return ""
        if self.at_least is not None:
            return f">= {self.at_least:g}" + " MISSED" * bool(self.ratio < self.at_least)
        return f"<= {self.at_most:g}" + " MISSED" * bool(self.ratio > self.at_most)


def side_by_side(*jobs, clock=time.process_time):
    """For each (function, units of work), the least nanoseconds a unit, and its result.

    They take turns, so that a slow spell of the machine falls on all. The first turn may
    compile, and is then not the least.
    """
    results, least_s = [None] * len(jobs), [float("inf")] * len(jobs)
    for _ in range(ROUNDS):
        for k, (function, _) in enumerate(jobs):
            started_s = clock()
            results[k] = function()
            least_s[k] = min(least_s[k], clock() - started_s)
    return [(s / units * 1e9, r) for s, (_, units), r in zip(least_s, jobs, results, strict=True)]


def simulation(run, **tables):
    """A job from the start of the replications to their metrics and intervals, on one core.

    Theory is left out: it takes a fixed time, which would swamp a run as short as these.
    """
    scenario = Scenario(run=run, **tables)

    def simulate():
        runs = [engines.start(scenario, k) for k in range(scenario.run.replications)]
        while not all(each.done for each in runs):
            engines.advance(runs)
        return summarise(scenario, {}, [each.tally() for each in runs], Prediction()).metrics

    return simulate, scenario.run.replications * (run.get("slots") or run["flows"])


def check(job, ours, other, rel):
    """A ratio means nothing unless both sides did the same job."""
    if abs(ours - other) > rel * abs(other):
        raise SystemExit(f"{job}: slotsim gives {ours:.4g}, but the other side {other:.4g}")
