"""Simulated loads that bracket a target, with ever longer runs."""

import math

import numpy as np

from slotsim.errors import Notice, RunError
from slotsim.metrics.point import Point
from slotsim.results import Results
from slotsim.scenario import Scenario
from slotsim.studies.capacity.target import (
    NoCrossing,
    Target,
    Trial,
    bracket,
    crossing,
    simulated,
    users_in_session,
)
from slotsim.studies.runs import Runs

_FIRST_FLOWS = 2000  # arrivals in a replication of the first round
_FIRST_FLOWS_A_SECTOR = 250  # in a network, whose many sectors cannot make up for a short run
_FEWEST_REPLICATIONS = 8
_FEWEST_MISSES = 200  # flows that are blocked or late in a run, at the target
_NOTABLE_BLOCKING = 0.01
_WIDTH = 0.04  # of a bracket; the line across it is then good to about 0.05%
# The longest that a run is made unasked: about half a minute on one core.
_MOST_FLOWS, _MOST_USER_SLOTS = 1e8, 1e10
_TOO_SHORT = {"few-flows", "short-warmup", "think-times"}


class NoCapacity(RunError):
    """No load meets the target, or every load does."""


class Search:
    """Rounds of simulation. Within one, every load gets the same number of arrivals."""

    def __init__(self, scenario: Scenario, target: Target, runs: Runs) -> None:
        self._scenario, self._target, self._run = scenario, target, runs
        self._replications = max(scenario.run.replications, _FEWEST_REPLICATIONS)
        total = sum(map(scenario.arrivals_per_s, scenario.classes))
        self.per_s = total / scenario.traffic.scale
        self._rarest = min(map(scenario.arrivals_per_s, target.classes), default=total) / total
        first = max(_FIRST_FLOWS / scenario.macro_sectors, _FIRST_FLOWS_A_SECTOR)
        self._flows = max(first, min(200 / self._rarest / scenario.macro_sectors, 1e6))
        self._most_flows, self._is_too_short = math.inf, False  # as the last run suggests

    @property
    def flows(self) -> int:
        """The arrivals in a replication of the present round."""
        return round(self._flows)

    def solve(self, scale: float, precision: float) -> tuple[Trial, Trial, Results]:
        """The last bracket, and the results where it crosses the target."""
        width = _WIDTH
        while True:
            try:
                low, high = bracket(self._attempt, scale, width)
            except NoCrossing as end:
                scale, excess = end.trial.scale, end.trial.excess
                if not abs(excess.mean) <= 3 * excess.ci95 or not self._lengthen(scale, 16):
                    raise NoCapacity(self._verdict(end.trial)) from None
                continue
            scale, ci95 = crossing(low, high)
            shortfall = (ci95 / scale / precision) ** 2
            growth = 1.0 if shortfall <= 1 else min(np.nan_to_num(1.5 * shortfall, nan=4), 30)
            if self._is_too_short:
                growth = max(growth, 4)
            if not self._lengthen(scale, growth):
                results = self._simulate(float(f"{scale:.6g}"))
                point = results.points[0]
                point.warnings += self._doubts(ci95 / scale, precision) + self._left_out(point)
                return low, high, results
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
        """In a replication, for the target's blocked or late flows to be seen often enough."""
        blocking = self._target.max_blocking if self._scenario.traffic.max_flows else None
        share = min(blocking or 1, self._target.late_share, 1 - (self._target.min_satisfied or 0))
        samples = self._replications * self._scenario.macro_sectors
        return 0 if share == 1 else _FEWEST_MISSES / share / self._rarest / samples

    def _simulate(self, scale: float) -> Results:
        keys = dict.fromkeys(["run.precision", "run.max_replications", "output.flow_log"])
        keys |= {"run.flows": self.flows, "run.replications": self._replications}
        results = self._run(self._scenario.replace(keys | {"sweep.traffic.scale": [scale]}))
        self._most_flows = self._affordable_flows(scale, results.points[0]) / self._replications
        self._is_too_short = any(notice.code in _TOO_SHORT for notice in results.warnings)
        return results

    def _affordable_flows(self, scale: float, point: Point) -> float:
        if not self._scenario.engine.has_slots:
            return _MOST_FLOWS
        read, sectors = simulated(point), self._scenario.macro_sectors
        users = len(point.users) / sectors
        busy = 1.0 if users else read("cell.busy_share").mean
        cost = read("cell.mean_flows").mean + users + 10 * busy  # of a slot, in user-slots
        duration_s = _MOST_USER_SLOTS / (cost * sectors) * self._scenario.slot_s
        return min(duration_s * self.per_s * scale, _MOST_FLOWS / 10 / sectors)

    def _attempt(self, scale: float) -> Trial:
        point = self._simulate(scale).points[0]
        trial = self._target.trial(scale, point, simulated(point))
        # Where the cell never empties, as with users who have no rate, each step down costs more.
        is_dear = 10 * self._most_flows * self._scenario.macro_sectors < _FIRST_FLOWS
        is_light = simulated(point)("cell.mean_flows").mean < 100
        users = users_in_session(self._scenario.replace({"traffic.scale": scale}), simulated(point))
        return trial._replace(can_fall=trial.can_fall and not (is_dear and is_light), users=users)

    def _left_out(self, point: Point) -> list[Notice]:
        """An admission limit keeps delays short by turning flows away."""
        blocking = float(simulated(point)("cell.blocking").mean)
        counts_them = self._target.max_blocking or self._target.min_satisfied
        if counts_them or not blocking > min(_NOTABLE_BLOCKING, self._target.late_share / 5):
            return []
        message = (
            f"{100 * blocking:.2g}% of flows are blocked at this load, and the delay counts only "
            "the others; add --max-blocking to limit that too"
        )
        return [Notice("blocked-flows", message)]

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
            message = "the target's misses are too rare for these runs, so do not rely on the scale"
        elif math.isnan(reached):
            message = "the scale has no interval, as the runs could not tell nearby loads apart"
        elif reached > precision:
            message = f"the scale is known to ± {reached:.2%}, not the {precision:.2%} asked for"
        else:
            return []
        return [Notice("imprecise", f"{message}; {longer}")]
