"""What a run would cost, from brief trials of some of its points."""

import random
import time
from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from slotsim import engines
from slotsim.campaign.checkpoint.records import pack
from slotsim.campaign.dispatch import WORTH_STARTING_S
from slotsim.campaign.footprint import COPIES, Growth, fitting_jobs
from slotsim.campaign.pool import available_cores
from slotsim.campaign.runner import prepare
from slotsim.campaign.stopping_rule import most_replications
from slotsim.campaign.work_queue import relative_cost
from slotsim.engines.tally import batches_of, stack
from slotsim.errors import Notice
from slotsim.metrics.point import Point
from slotsim.metrics.summary import summarise
from slotsim.radio import markov
from slotsim.results import Results
from slotsim.scenario import Scenario
from slotsim.theory.predict import predict
from slotsim.theory.prediction import Prediction

if TYPE_CHECKING:
    from slotsim.engines.replication import Replication

TRIED_POINTS = 12
PREDICTED_POINTS = 200
TRIAL_S = 0.6  # shared among the points
# Theory can cost more than simulating, so further points get it only while this much is not spent.
_SHARE_OF_RUN, _ALWAYS_S = 0.1, 1.0
_CHECKPOINT_S = 30
_START_S = 2  # to load the libraries and write the file
_METRIC_BYTES = 6500  # HDF5's own, for the five datasets of a metric
_FLOW_BYTES = 60
_MOST_TRIALS = 4
_SUMMARY_COPIES = 5
_PILE, _IDLE_USERS = 200, 16  # flows in a sector; and what a slot costs by itself, in users
_NOTABLE_SLOWING = 1.5


class Cost(NamedTuple):
    replications: int
    seconds: float
    file_bytes: int
    peak_bytes: int  # with the work folder beside the file
    memory_bytes: int  # of all processes together


class Forecast(NamedTuple):
    points: int
    jobs: int
    least: Cost
    most: Cost  # if `run.precision` is never met
    warnings: list[Notice]
    routes: Counter[tuple[str, str | None]]  # the points that take each `engines.route`


class _Trial(NamedTuple):
    relative_cost: float
    start_s: float  # these two are a replication's
    running_s: float
    summary_s: float
    tally_bytes: int
    value_bytes: int
    metrics: int
    growth_bytes: int  # of the state after the trial, as flows pile up
    checkpoint_bytes: int
    summary_bytes: int  # while a point's tallies become its metrics
    slowing: float  # the run's mean cost of a slot over the trial's


def forecast(scenario: Scenario, jobs: int | None = None) -> Forecast:
    """Validate what loading cannot, and time the scenario. A plug-in is timed as pf."""
    swept = scenario.points()
    points = [point for _, point in swept]
    for point in points:
        markov.check(point)
    jobs = fitting_jobs(points, jobs or available_cores())
    order, began_s = _order(points), time.process_time()
    theory: dict[int, Point] = {}
    theory_s: list[float] = []
    trials: list[_Trial] = []

    def add_theory(index: int) -> Prediction:
        started_s, prediction = time.process_time(), predict(points[index])
        theory[index] = summarise(points[index], swept[index][0], [], prediction)
        theory_s.append(time.process_time() - started_s)
        return prediction

    def cost(count: Callable[[Scenario], int], jobs: int) -> Cost:
        usual_s = float(np.mean(sorted(theory_s)[:-1] or theory_s))  # one pays for the imports
        return _cost(points, list(map(count, points)), trials, jobs, usual_s, growth.process_bytes)

    with Growth() as growth:
        from slotsim.kernels.core.compiler import COMPILING

        compiled_s, tried = COMPILING.total_s, order[:TRIED_POINTS]
        trials += [_try_compiled(points[i], add_theory(i), TRIAL_S / len(tried)) for i in tried]
        began_s += COMPILING.total_s - compiled_s
        allowed_s = max(_SHARE_OF_RUN * cost(_asked, 1).seconds, _ALWAYS_S)
        for index in order[TRIED_POINTS:PREDICTED_POINTS]:
            if time.process_time() - began_s < allowed_s:
                add_theory(index)
    warnings = Results([theory[index] for index in sorted(theory)]).warnings
    if len(theory) < len(points):
        message = (
            f"all {len(points):,} points are valid, but only {len(theory)} were searched for "
            "warnings, such as of overload; `slotsim theory` searches them all"
        )
        warnings.append(Notice("sampled", message))
    if plugin := next(filter(None, (point.scheduler.plugin for point in points)), None):
        message = f"{plugin.function} was not executed or compiled, so the time is that of pf"
        warnings.append(Notice("plugin", message))
    if max(trial.slowing for trial in trials) > _NOTABLE_SLOWING:
        message = (
            "flows pile up, and a slot costs time in proportion to them, so the time grows as the "
            "square of the run's length, and its estimate is rough; lower the load or "
            "traffic.max_flows"
        )
        warnings.append(Notice("quadratic-time", message))
    least, most = cost(_asked, jobs), cost(most_replications, jobs)
    return Forecast(len(points), jobs, least, most, warnings, Counter(map(engines.route, points)))


def _asked(scenario: Scenario) -> int:
    return scenario.run.replications


def _order(points: list[Scenario]) -> list[int]:
    """The largest and the two ends first. Evenly spaced points could share the last key's value."""
    sizes = [
        (each.cell.sector_count + each.channel.subbands) * (sum(each.user_counts()) + 1)
        for each in points
    ]
    shuffled = random.Random(0).sample(range(len(points)), len(points))
    return list(dict.fromkeys([int(np.argmax(sizes)), 0, len(points) - 1, *shuffled]))


def _try_compiled(scenario: Scenario, prediction: Prediction, trial_s: float) -> _Trial:
    """Some kernels are compiled only when a run reaches them, which spoils that trial."""
    from slotsim.kernels.core.compiler import BUSY

    if scenario.scheduler.plugin:
        scenario = scenario.replace({"scheduler.name": "pf"})
    prepare([scenario])
    for _ in range(_MOST_TRIALS):
        busy_s, trial = BUSY.total_s, _try(scenario, prediction, trial_s)
        if BUSY.total_s - busy_s < trial_s / 10:
            break
    return trial


def _try(scenario: Scenario, prediction: Prediction, trial_s: float) -> _Trial:
    count = min(engines.group_size(scenario), scenario.run.replications)
    started_s = time.process_time()
    group = [engines.start(scenario, number) for number in range(count)]
    ready_s = time.process_time()
    while not group[0].done and (time.process_time() < ready_s + trial_s or not group[0].progress):
        engines.advance(group)
    ran_s = time.process_time()
    tally = group[0].tally()
    point = summarise(scenario, {}, [tally], prediction)
    flows, slowing = _growth(scenario, group[0])
    saved_bytes = sum(array.nbytes for each in group for array in each.snapshot().values())
    users = sum(scenario.user_counts()) + _IDLE_USERS
    piled = (users + flows) / (users + group[0].arrivals.present)
    stacked_bytes = sum(counter.nbytes for counter in stack([tally]).values())
    return _Trial(
        relative_cost(scenario),
        (ready_s - started_s) / count,
        (ran_s - ready_s) / count / group[0].progress * slowing,
        time.process_time() - ran_s,
        len(pack(tally)),
        len(pack({"all": np.concatenate([m.values.ravel() for m in point.metrics.values()])})),
        len(point.metrics),
        int(saved_bytes * (piled - 1)),
        int(saved_bytes * piled * (COPIES - 1)),
        _SUMMARY_COPIES * stacked_bytes * min(most_replications(scenario), batches_of(tally)),
        slowing,
    )


def _growth(scenario: Scenario, tried: "Replication") -> tuple[float, float]:
    """The flows at the end of a run, and `_Trial.slowing`, if they go on piling up as they did."""
    flows, arrived = tried.arrivals.present, tried.arrivals.totals()[:, 0].sum()
    is_piling = flows > max(_PILE * scenario.sectors, 0.02 * arrived)
    if tried.done or not (is_piling and scenario.engine.has_slots):
        return flows, 1.0
    by_then = np.minimum(flows * np.linspace(0, 1, 101) / tried.progress, scenario.most_flows)
    others = sum(scenario.user_counts()) + _IDLE_USERS * scenario.sectors
    if not scenario.traffic.max_flows:  # the run ends at the limit
        return by_then[-1], np.mean((by_then + others) * (by_then < scenario.most_flows)) / (
            flows / 2 + others
        )
    return by_then[-1], (by_then.mean() + others) / (flows / 2 + others)


def _cost(
    points: list[Scenario],
    counts: list[int],
    trials: list[_Trial],
    jobs: int,
    theory_s: float,
    process_bytes: int,
) -> Cost:
    mean, total = _Trial(*np.mean(trials, axis=0)), sum(counts)
    length = flows = 0.0
    for point, count in zip(points, counts, strict=True):
        length += count * relative_cost(point) / mean.relative_cost
        if point.output.flow_log:
            flows += count * point.duration_s * sum(map(point.arrivals_per_s, point.classes))
    summaries_s = len(points) * (theory_s + mean.summary_s)  # which one process makes
    work_s = total * mean.start_s + length * mean.running_s + summaries_s
    seconds = _START_S + max(work_s / min(jobs, total), summaries_s)
    work_bytes = total * mean.tally_bytes + flows * _FLOW_BYTES
    values = total + 3 * len(points)  # the mean, the interval and theory
    file_bytes = work_bytes + values * mean.value_bytes + mean.metrics * _METRIC_BYTES
    most = _Trial(*np.max(trials, axis=0))
    workers = min(jobs, total) * (jobs > 1 and work_s > WORTH_STARTING_S)
    is_saved = bool(workers) or seconds > _CHECKPOINT_S
    state_bytes = most.growth_bytes + is_saved * most.checkpoint_bytes
    memory_bytes = (1 + workers) * process_bytes + max(workers, 1) * state_bytes
    memory_bytes += most.summary_bytes + values * mean.value_bytes
    peak_bytes = file_bytes + work_bytes
    return Cost(total, float(seconds), int(file_bytes), int(peak_bytes), int(memory_bytes))
