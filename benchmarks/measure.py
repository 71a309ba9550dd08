"""Timing things side by side, and reporting the ratios."""

import time
from dataclasses import dataclass

import slotsim

ROUNDS = 3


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
            return f">= {self.at_least:g}" + " MISSED" * (self.ratio < self.at_least)
        return f"<= {self.at_most:g}" + " MISSED" * (self.ratio > self.at_most)


def side_by_side(*jobs, clock=time.process_time):
    """For each (function, units of work), the least nanoseconds a unit, and its result.

    They take turns, so that a slow spell of the machine falls on all; the first turn compiles.
    """
    results, least_s = [function() for function, _ in jobs], [float("inf")] * len(jobs)
    for _ in range(ROUNDS):
        for k, (function, _) in enumerate(jobs):
            started_s = clock()
            function()
            least_s[k] = min(least_s[k], clock() - started_s)
    return [(s / units * 1e9, r) for s, (_, units), r in zip(least_s, jobs, results, strict=True)]


def simulation(run, **tables):
    """A job that goes through the public API on one core, with theory and intervals."""
    scenario = slotsim.Scenario(run=run, **tables)
    units = scenario.run.replications * (run.get("slots") or run["flows"])
    return lambda: slotsim.run(scenario, jobs=1).points[0].metrics, units


def check(job, ours, other, rel):
    """A ratio means nothing unless both sides did the same job."""
    if abs(ours - other) > rel * abs(other):
        raise SystemExit(f"{job}: slotsim gives {ours:.4g}, but the other side {other:.4g}")
