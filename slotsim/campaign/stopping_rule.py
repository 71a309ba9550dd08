"""How many replications a point takes, and its summary when it has them or is cut short.

A target precision is tested only at fixed counts, on the first so many replications. So the
result does not depend on the number of workers, or on how often the run was resumed.
"""

from typing import Any

import numpy as np

from slotsim.campaign.checkpoint.store import Work
from slotsim.errors import Notice
from slotsim.metrics.point import Point
from slotsim.metrics.summary import summarise
from slotsim.scenario import Scenario
from slotsim.theory.predict import predict
from slotsim.theory.prediction import Prediction

_LANES = 8
_FEWEST_TO_STOP = 16  # fewer often agree by chance, and a run would stop on just those occasions


def most_replications(scenario: Scenario) -> int:
    run = scenario.run
    return max(run.max_replications, run.replications) if run.precision else run.replications


def next_round(count: int) -> int:
    """Half as many again, in whole groups of vector lanes: 2, 3, 5, 8, 16, 24, 40, 64, ..."""
    more = count + (count + 1) // 2
    return more if more <= _LANES else -(-more // _LANES) * _LANES


def fewest_replications(scenario: Scenario) -> int:
    """With a target precision, the first round at which it is tested."""
    count = scenario.run.replications
    while count < _FEWEST_TO_STOP:
        count = next_round(count)
    return min(count, most_replications(scenario))


def precision_reached(scenario: Scenario, point: Point) -> bool:
    """Whether each class's main metric has the relative half-width of `run.precision`.

    That metric is the delay of flows, the delay of packets, or else the throughput. A class that
    reports none, being unstable, asks for no more replications.
    """
    if scenario.run.precision is None:
        return True
    for index, group in enumerate(scenario.classes.values()):
        name = "packet_delay_ms" if group.packets else "throughput_kbps"
        estimate = point.metrics.get(f"classes.{'delay_s' if group.is_flows else name}")
        if estimate is None or np.isnan(estimate.mean[index]):
            continue
        if not estimate.ci95[index] <= scenario.run.precision * abs(estimate.mean[index]):
            return False
    return True


class StoppingRule:
    """One sweep point's way to its results."""

    def __init__(self, params: dict[str, Any], scenario: Scenario) -> None:
        self.scenario = scenario
        self.wanted = fewest_replications(scenario)
        self._params = params
        self._prediction: Prediction | None = None

    def settle(self, work: Work) -> Point | None:
        """The finished point; or None, with `wanted` raised if the precision asks for more."""
        most = most_replications(self.scenario)
        while work.count >= self.wanted:
            point = self._summary(work, self.wanted)
            reached = precision_reached(self.scenario, point)
            if reached or self.wanted >= most:
                self._prediction = None
                if not reached:
                    message = (
                        f"run.precision = {self.scenario.run.precision:g} is not met after "
                        f"{most:,} replications; lengthen the run or raise run.max_replications"
                    )
                    point.warnings.append(Notice("imprecise", message))
                return point
            self.wanted = min(next_round(self.wanted), most)
        return None

    def incomplete(self, work: Work) -> Point:
        point = self._summary(work, work.count)
        message = f"only {work.count} of {self.wanted} replications are done so far"
        point.warnings.insert(0, Notice("incomplete", message))
        return point

    def failed(self, cause: str) -> Point:
        notice = Notice("failed", f"failed: {cause}")
        return Point(self._params, 0, list(self.scenario.classes), [], {}, {}, [notice])

    def _summary(self, work: Work, count: int) -> Point:
        self._prediction = self._prediction or predict(self.scenario)
        return summarise(self.scenario, self._params, work.first(count), self._prediction)
