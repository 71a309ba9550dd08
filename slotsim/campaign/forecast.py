"""What a run would cost, from brief trials of some of its points."""

import random
import time
from typing import NamedTuple

import numpy as np

from slotsim import engines
from slotsim.campaign.checkpoint.records import pack
from slotsim.campaign.pool import available_cores
from slotsim.campaign.runner import prepare
from slotsim.campaign.stopping_rule import most_replications
from slotsim.campaign.work_queue import relative_cost
from slotsim.errors import Notice
from slotsim.metrics.summary import summarise
from slotsim.radio import markov
from slotsim.results import Results
from slotsim.scenario import Scenario
from slotsim.theory.predict import predict

TRIED_POINTS = 12
PREDICTED_POINTS = 200
TRIAL_S = 0.6  # shared among the points
_START_S = 2  # to load the libraries and write the file
_METRIC_BYTES = 6500  # HDF5's own, for the five datasets of a metric
_FLOW_BYTES = 60


class Cost(NamedTuple):
    replications: int
    seconds: float
    file_bytes: int
    peak_bytes: int  # with the work folder beside the file


class Forecast(NamedTuple):
    points: int
    jobs: int
    least: Cost
    most: Cost  # if `run.precision` is never met
    warnings: list[Notice]


class _Trial(NamedTuple):
    relative_cost: float
    start_s: float  # these two are a replication's
    running_s: float
    summary_s: float
    tally_bytes: int
    value_bytes: int
    metrics: int


def forecast(scenario: Scenario, jobs: int | None = None) -> Forecast:
    """Validate what loading cannot, and time the scenario. A plug-in is timed as pf."""
    swept = scenario.points()
    points = [point for _, point in swept]
    for point in points:
        markov.check(point)
    # Evenly spaced points could all have the same value of the last key.
    chosen = random.Random(0).sample(range(len(points)), min(len(points), PREDICTED_POINTS))
    theory = [summarise(points[index], swept[index][0], []) for index in sorted(chosen)]
    warnings = Results(theory).warnings
    if len(chosen) < len(points):
        message = f"these warnings are from {len(chosen)} of the {len(points):,} points"
        warnings += [Notice("sampled", message)] if warnings else []
    if plugin := next(filter(None, (point.scheduler.plugin for point in points)), None):
        message = f"{plugin.function} was not executed or compiled, so the time is that of pf"
        warnings.append(Notice("plugin", message))
    tried = chosen[:TRIED_POINTS]
    trials = [_try(points[index], TRIAL_S / len(tried)) for index in tried]
    jobs = jobs or available_cores()
    least = _cost(points, [point.run.replications for point in points], trials, jobs)
    most = _cost(points, list(map(most_replications, points)), trials, jobs)
    return Forecast(len(points), jobs, least, most, warnings)


def _try(scenario: Scenario, trial_s: float) -> _Trial:
    if scenario.scheduler.plugin:
        scenario = scenario.replace({"scheduler.name": "pf"})
    prepare([scenario])
    count = min(engines.group_size(scenario), scenario.run.replications)
    started_s = time.process_time()
    group = [engines.start(scenario, number) for number in range(count)]
    ready_s = time.process_time()
    while not group[0].done and (time.process_time() < ready_s + trial_s or not group[0].progress):
        engines.advance(group)
    ran_s = time.process_time()
    tally = group[0].tally()
    point = summarise(scenario, {}, [tally], predict(scenario))
    return _Trial(
        relative_cost(scenario),
        (ready_s - started_s) / count,
        (ran_s - ready_s) / count / group[0].progress,
        time.process_time() - ran_s,
        len(pack(tally)),
        len(pack({"all": np.concatenate([m.values.ravel() for m in point.metrics.values()])})),
        len(point.metrics),
    )


def _cost(points: list[Scenario], counts: list[int], trials: list[_Trial], jobs: int) -> Cost:
    mean, total = _Trial(*np.mean(trials, axis=0)), sum(counts)
    length = flows = 0.0
    for point, count in zip(points, counts, strict=True):
        length += count * relative_cost(point) / mean.relative_cost
        if point.output.flow_log:
            flows += count * point.duration_s * sum(map(point.arrivals_per_s, point.classes))
    summaries_s = len(points) * mean.summary_s  # which one process makes
    work_s = total * mean.start_s + length * mean.running_s + summaries_s
    seconds = _START_S + max(work_s / min(jobs, total), summaries_s)
    work_bytes = total * mean.tally_bytes + flows * _FLOW_BYTES
    values = total + 3 * len(points)  # the mean, the interval and theory
    file_bytes = work_bytes + values * mean.value_bytes + mean.metrics * _METRIC_BYTES
    return Cost(total, float(seconds), int(file_bytes), int(file_bytes + work_bytes))
