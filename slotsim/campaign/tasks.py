"""Running replications for a while, the same way in this process, a worker or a cluster.

A job carries its scenario and snapshots, and its outcomes carry tallies or new snapshots. So it
can stop and move at any chunk, and whoever runs it needs no files.
"""

import time
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from slotsim import engines
from slotsim.campaign.checkpoint.records import Record, pack, unpack
from slotsim.engines import plugin_files
from slotsim.engines.numerics import numerics
from slotsim.errors import InputError, RunError
from slotsim.scenario import Scenario

REPLY_BYTES = 16 << 20  # a task that has this much to hand back stops early


class Failure(NamedTuple):
    message: str
    bad_input: bool = False
    traceback: str = ""

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        own = isinstance(error, InputError | RunError)
        message = str(error) if own else f"{type(error).__name__}: {error}"
        trace = "".join(traceback.format_exception(error))
        return cls(" ".join(message.split()), isinstance(error, InputError), trace)


@dataclass(frozen=True)
class Job:
    """Replications of one point that advance together."""

    fingerprint: str
    scenario: Scenario
    replications: tuple[int, ...]
    snapshots: dict[int, Record] = field(default_factory=dict)
    deaths: int = 0  # of workers that ran it, since it last made progress


class Outcome(NamedTuple):
    """What one chunk of a job gave."""

    fingerprint: str
    records: list[Record]
    progress: dict[int, float]  # of the replications that are still unfinished
    paused: bool = False  # then the records hold their snapshots, and the job has ended
    failure: Failure | None = None


@dataclass(frozen=True)
class Task:
    """What a worker is sent: it runs the jobs in order until the time is up."""

    jobs: list[Job]
    budget_s: float
    computations: list[tuple[str, str]]  # of each job, by the sender


class Reply(NamedTuple):
    outcomes: list[Outcome]
    jobs_begun: int
    seconds: float


def computation(scenario: Scenario) -> tuple[str, str]:
    """What decides a scenario's numbers besides itself, and so may differ between processes."""
    return numerics(scenario), plugin_files.outside_values(scenario)


def _require_alike(scenario: Scenario, senders: tuple[str, str]) -> None:
    if numerics(scenario) != senders[0]:
        raise RunError("a worker's slotsim has different numerics; install one version everywhere")
    if computation(scenario) != senders:
        plugin_files.forget()  # it may remember an earlier run's
    if computation(scenario) != senders:
        raise RunError(
            "the scheduler's file imports or reads other values on a worker than here; keep them "
            "the same everywhere while it runs, and restart Python after editing a module"
        )


def perform(task: Task) -> Reply:
    for job, senders in zip(task.jobs, task.computations, strict=True):
        _require_alike(job.scenario, senders)
    started_s, size, begun = time.monotonic(), 0, 0
    outcomes: list[Outcome] = []

    def is_over() -> bool:
        return size > REPLY_BYTES or time.monotonic() - started_s > task.budget_s

    for job in task.jobs:
        begun += 1
        for outcome in steps(job, is_over):
            outcomes.append(outcome)
            size += sum(len(record.data) for record in outcome.records)
        if is_over():
            break
    return Reply(outcomes, begun, time.monotonic() - started_s)


def steps(job: Job, should_pause: Callable[[], bool]) -> Iterator[Outcome]:
    """Run a job chunk by chunk, until it is done, fails, or should pause."""
    try:
        running = [_Running(job, number) for number in job.replications]
        paused = False
        while running and not paused:
            engines.advance([each.state for each in running])
            paused = should_pause()
            records = [record for each in running for record in each.collect(paused)]
            running = [each for each in running if not each.state.done]
            progress = {each.number: float(each.state.progress) for each in running}
            yield Outcome(job.fingerprint, records, progress, paused)
    except Exception as error:  # whatever it is, the other points go on
        yield Outcome(job.fingerprint, [], {}, failure=Failure.of(error))


class _Running:
    def __init__(self, job: Job, number: int) -> None:
        self.number = number
        self.state = engines.start(job.scenario, number)
        self._job = job
        self._rows = 0
        snapshot = job.snapshots.get(number)
        if snapshot:  # those from disk were checked when the run began
            self.state.adopt(unpack(snapshot.data), trusted=True)
            self._rows = snapshot.end_row

    def collect(self, pausing: bool) -> Iterator[Record]:
        owner = (self._job.fingerprint, self.number)
        if self._job.scenario.output.flow_log and len(rows := self.state.take_flow_log()):
            columns = pack({name: rows[name] for name in rows.dtype.names or ()}, compress=False)
            yield Record("log", *owner, self._rows, self._rows + len(rows), 0, columns)
            self._rows += len(rows)
        if self.state.done:
            yield Record("tally", *owner, 0, self._rows, 1, pack(self.state.tally()))
        elif pausing:
            progress, data = float(self.state.progress), pack(self.state.snapshot())
            yield Record("snapshot", *owner, 0, self._rows, progress, data)
