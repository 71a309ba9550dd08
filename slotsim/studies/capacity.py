"""The largest traffic that meets a delay or blocking target.

Theory gives the starting point. Simulation then brackets the answer between two loads that share
their random numbers, with ever longer runs until its interval is narrow enough.
"""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from slotsim.campaign import run
from slotsim.errors import InputError, Notice, RunError
from slotsim.metrics.point import Estimate, Point
from slotsim.metrics.summary import summarise
from slotsim.report.progress import Progress
from slotsim.report.text import estimate, number
from slotsim.results import Results
from slotsim.scenario import Scenario, load
from slotsim.storage.document import metric_dict
from slotsim.studies.capacity_target import (
    NoCrossing,
    Target,
    Trial,
    bracket,
    crossing,
    predicted,
    simulated,
)

PRECISION = {"fluid": 0.005, "slot": 0.01}  # a flow costs far more in the slot engine
_FIRST_FLOWS = 2000  # arrivals in a replication of the first round
_FEWEST_REPLICATIONS = 8
_FEWEST_BLOCKED = 200  # expected in a run, at the target
_WIDTH = 0.04  # of a bracket; the line across it is then good to about 0.05%
# The longest that a run is made unasked: about half a minute on one core.
_MOST_FLOWS, _MOST_USER_SLOTS = 1e8, 1e10
_TOO_SHORT = {"few-flows", "short-warmup", "think-times"}


class NoCapacity(RunError):
    """No load meets the target, or every load does."""


@dataclass(frozen=True)
class Capacity:
    """The largest `traffic.scale` that meets the target, and the results at that scale."""

    target: Target
    scale: Estimate
    arrivals_per_s: float  # of all classes, at that scale
    results: Results

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {"scale": metric_dict(self.scale), "point": self.results.to_dict()["points"][0]}

    def __str__(self) -> str:
        mean, ci95, theory = float(self.scale.mean), float(self.scale.ci95), self.scale.theory
        formula = "no formula applies"
        if theory is not None:
            formula = f"theory {'' if self.scale.exact else '~'}{number(float(theory))}"
        arrivals = estimate(self.arrivals_per_s, self.arrivals_per_s * ci95 / mean)
        return (
            f"The largest load with {self.target}:\n"
            f"traffic.scale = {estimate(mean, ci95)} ({formula}), or {arrivals} flows a second"
        )


def capacity(
    scenario: Scenario | str | os.PathLike[str],
    max_delay_s: float | None = None,
    max_blocking: float | None = None,
    *,
    classes: Sequence[str] = (),
    precision: float | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Capacity:
    """Find the largest `traffic.scale` at which the mean delay and the blocking are within limits.

    Args:
        classes: hold each of these to the limits, in place of the cell as a whole.
        precision: the wanted 95% half-width, as a fraction of the scale; by default
            `run.precision`, or else 0.01 in the slot engine and 0.005 in the fluid one.

    Raises:
        NoCapacity: if no load meets the target, or every load does.
    """
    scenario = scenario if isinstance(scenario, Scenario) else load(scenario)
    scenario = scenario.replace({"traffic.scale": scenario.traffic.scale})
    if scenario.sweep:
        swept = ", ".join(scenario.sweep)
        raise InputError(f"{scenario.name}: capacity needs one point; pin {swept} with --set")
    target = Target(max_delay_s, max_blocking, [classes] if isinstance(classes, str) else classes)
    target.check(scenario)
    if precision is None:
        precision = (
            scenario.run.precision or PRECISION["slot" if scenario.engine.has_slots else "fluid"]
        )
    if not (isinstance(precision, Real) and 0 < precision < 1):
        raise InputError(f"--precision {precision}: must lie between 0 and 1, such as 0.01")
    start, theory, exact = _by_theory(scenario, target)
    if theory is None and "flows" in scenario.engine.theory:  # one cell, so the fluid one is near
        start = _by_theory(scenario.replace({"run.engine": "fluid"}), target)[0] or start
    search = _Search(scenario, target, jobs, progress)
    mean, ci95, results = search.solve(start or scenario.traffic.scale, precision)
    formula = None if theory is None else np.array(theory)
    scale = Estimate(np.array(mean), np.array(ci95), np.empty(0), formula, exact)
    return Capacity(target, scale, search.per_s * mean, results)


class _NoFormula(Exception):
    pass


def _by_theory(scenario: Scenario, target: Target) -> tuple[float | None, float | None, bool]:
    """Where to start simulating, theory's own answer, and whether that is exact."""
    exact: dict[float, bool] = {}

    def attempt(scale: float) -> Trial:
        point = summarise(scenario.replace({"traffic.scale": scale}), {}, [])
        trial = target.trial(scale, point, predicted(point))
        if trial.excess.mean < math.inf:
            exact[scale] = all(point.metrics[key].exact for key in target.keys)
        elif np.isnan(trial.excess.mean) and not exact:  # else only this load has no value
            raise _NoFormula
        return trial

    try:
        low, high = bracket(attempt, scenario.traffic.scale, 1e-3)
    except _NoFormula:
        return None, None, False
    except NoCrossing as end:
        return end.trial.scale, None, False
    scale = crossing(low, high)[0]
    return scale, scale if np.isfinite(high.excess.mean) else None, exact[low.scale]


class _Search:
    """StoppingRule of simulation. Within one, every load gets the same number of arrivals."""

    def __init__(
        self, scenario: Scenario, target: Target, jobs: int | None, progress: Progress | None
    ) -> None:
        self._scenario, self._target = scenario, target
        self._run = partial(run, jobs=jobs, progress=progress)
        self._replications = max(scenario.run.replications, _FEWEST_REPLICATIONS)
        total = sum(map(scenario.arrivals_per_s, scenario.classes))
        self.per_s = total / scenario.traffic.scale
        self._rarest = min(map(scenario.arrivals_per_s, target.classes), default=total) / total
        self._flows = max(_FIRST_FLOWS, min(200 / self._rarest, 1e6))
        self._most_flows, self._is_too_short = math.inf, False  # as the last run suggests

    def solve(self, scale: float, precision: float) -> tuple[float, float, Results]:
        """The scale, its half-width, and the results there."""
        width = _WIDTH
        while True:
            try:
                scale, ci95 = crossing(*bracket(self._attempt, scale, width))
            except NoCrossing as end:
                scale, excess = end.trial.scale, end.trial.excess
                if not abs(excess.mean) <= 3 * excess.ci95 or not self._lengthen(scale, 16):
                    raise NoCapacity(self._verdict(end.trial)) from None
                continue
            shortfall = (ci95 / scale / precision) ** 2
            growth = 1.0 if shortfall <= 1 else min(np.nan_to_num(1.5 * shortfall, nan=4), 30)
            if self._is_too_short:
                growth = max(growth, 4)
            if not self._lengthen(scale, growth):
                scale = float(f"{scale:.6g}")
                results = self._simulate(scale)
                results.points[0].warnings += self._doubts(ci95 / scale, precision)
                return scale, ci95, results
            # Two loads closer than the noise would give no slope.
            width = min(2 * width if math.isnan(ci95) else ci95 / scale / math.sqrt(growth), 0.3)
            width = max(width, _WIDTH)

    def _lengthen(self, scale: float, growth: float) -> bool:
        """Lengthen the runs, at least to the scenario's own length; False if they stay as is."""
        own = self._scenario.run.flows or self._scenario.duration_s * self.per_s * scale
        wanted = max(own, min(max(self._flows * growth, self._needed_flows), self._most_flows))
        if wanted < 1.2 * self._flows:
            return False
        self._flows = wanted
        return True

    @property
    def _needed_flows(self) -> float:
        """In a replication, for the target's blocking to be seen often enough."""
        if not (self._target.max_blocking and self._scenario.traffic.max_flows):
            return 0
        return _FEWEST_BLOCKED / self._target.max_blocking / self._rarest / self._replications

    def _simulate(self, scale: float) -> Results:
        keys = dict.fromkeys(["run.precision", "run.max_replications", "output.flow_log"])
        keys |= {"run.flows": round(self._flows), "run.replications": self._replications}
        results = self._run(self._scenario.replace(keys | {"sweep.traffic.scale": [scale]}))
        self._most_flows = self._affordable_flows(scale, results.points[0]) / self._replications
        self._is_too_short = any(notice.code in _TOO_SHORT for notice in results.warnings)
        return results

    def _affordable_flows(self, scale: float, point: Point) -> float:
        if not self._scenario.engine.has_slots:
            return _MOST_FLOWS
        read, users = simulated(point), len(point.users)
        busy = 1.0 if users else read("cell.busy_share").mean
        cost = read("cell.mean_flows").mean + users + 10 * busy  # of a slot, in user-slots
        duration_s = _MOST_USER_SLOTS / cost * self._scenario.slot_s
        return min(duration_s * self.per_s * scale, _MOST_FLOWS / 10)

    def _attempt(self, scale: float) -> Trial:
        point = self._simulate(scale).points[0]
        trial = self._target.trial(scale, point, simulated(point))
        # Where the cell never empties, as with users who have no rate, each step down costs more.
        is_dear = 10 * self._most_flows < _FIRST_FLOWS
        is_light = simulated(point)("cell.mean_flows").mean < 100
        return trial._replace(can_fall=trial.can_fall and not (is_dear and is_light))

    def _verdict(self, trial: Trial) -> str:
        where = f"even at traffic.scale = {trial.scale:.3g}, {trial.binding}"
        if not trial.meets:
            return f"no load meets the target of {self._target}: {where}"
        return (
            f"every load meets the target of {self._target}, as traffic.max_flows turns the rest "
            f"away: {where}; add --max-blocking"
        )

    def _doubts(self, reached: float, precision: float) -> list[Notice]:
        longer = f"set run.flows above {self._flows:,.0f} for longer runs"
        if self._needed_flows > 1.2 * self._flows:
            message = "such blocking is too rare for these runs, so do not rely on the scale"
        elif math.isnan(reached):
            message = "the scale has no interval, as the runs could not tell nearby loads apart"
        elif reached > precision:
            message = f"the scale is known to ± {reached:.2%}, not the {precision:.2%} asked for"
        else:
            return []
        return [Notice("imprecise", f"{message}; {longer}")]
