"""What is left to run: the queue of jobs, and each point's results as it finishes."""

import time
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from slotsim import engines
from slotsim.campaign.checkpoint.store import Store
from slotsim.campaign.stopping_rule import StoppingRule
from slotsim.campaign.tasks import Failure, Job, Outcome
from slotsim.metrics.point import Point
from slotsim.report.progress import Status
from slotsim.scenario import Scenario


def relative_cost(scenario: Scenario) -> float:
    """Roughly what one replication costs against another point's: its slots, or its flows."""
    if scenario.engine.has_slots:
        return scenario.slots
    return 1 + 4 * scenario.duration_s * sum(map(scenario.arrivals_per_s, scenario.classes))


@dataclass
class _Need:
    """The points that wait for the replications of one fingerprint; nearly always just one."""

    scenario: Scenario
    points: list[int] = field(default_factory=list)
    asked: int = 0
    unfinished: dict[int, float] = field(default_factory=dict)  # replication -> its progress

    @cached_property
    def cost(self) -> float:
        return relative_cost(self.scenario)


class WorkQueue:
    def __init__(
        self, rules: Sequence[StoppingRule], fingerprints: Sequence[str], store: Store
    ) -> None:
        self.store = store
        self.jobs: deque[Job] = deque()
        self.failures: dict[int, Failure] = {}
        self.replications_left = 0
        self._rules = rules
        self._finished: dict[int, Point] = {}
        self._needs: dict[str, _Need] = {}
        self._replications = 0
        self._cost = self._cost_left = self._cost_run = 0.0
        self._started_s: float | None = None
        for index, fingerprint in enumerate(fingerprints):
            self._needs.setdefault(fingerprint, _Need(rules[index].scenario)).points.append(index)
        for fingerprint in list(self._needs):
            self.jobs.extend(self._settle(fingerprint))

    @property
    def is_done(self) -> bool:
        return not self._needs

    def take(self) -> Job:
        """The next job, with its latest snapshots."""
        self._started_s = self._started_s or time.monotonic()
        job, known = self.jobs.popleft(), self.store.snapshots
        keys = ((job.fingerprint, number) for number in job.replications)
        return replace(job, snapshots={key[1]: known[key] for key in keys if key in known})

    def put_back(self, jobs: Sequence[Job]) -> None:
        """At the front, so that begun work finishes first and few snapshots are held."""
        self.jobs.extendleft(job for job in reversed(jobs) if job.fingerprint in self._needs)

    def accept(self, outcome: Outcome) -> None:
        """Store what a chunk gave. `settle` then finishes the points that it completed."""
        need = self._needs.get(outcome.fingerprint)
        if need is None:
            return
        if outcome.failure:
            self.fail(outcome.fingerprint, outcome.failure)
            return
        for record in outcome.records:
            self.store.add(record)
        done = {record.replication: 1.0 for record in outcome.records if record.kind == "tally"}
        for number, progress in (outcome.progress | done).items():
            gain = need.cost * (progress - need.unfinished[number])
            need.unfinished[number] = progress
            self._cost_left -= gain
            self._cost_run += gain
        for number in done:
            del need.unfinished[number]
        self.replications_left -= len(done)
        if outcome.paused and outcome.progress:
            self.put_back([Job(outcome.fingerprint, need.scenario, tuple(outcome.progress))])

    def settle(self, fingerprint: str) -> None:
        if fingerprint in self._needs and not self._needs[fingerprint].unfinished:
            self.put_back(self._settle(fingerprint))

    def fail(self, fingerprint: str, failure: Failure) -> None:
        """Give up the points of one fingerprint. The next run starts its snapshots afresh."""
        if need := self._needs.pop(fingerprint, None):
            for index in need.points:
                self._fail_point(index, failure)
            for number, progress in need.unfinished.items():
                self.store.snapshots.pop((fingerprint, number), None)
                self._cost_left -= need.cost * (1 - progress)
            self.replications_left -= len(need.unfinished)
            while self.jobs and self.jobs[0].fingerprint == fingerprint:
                self.jobs.popleft()

    def status(self) -> Status:
        left = max(self._cost_left, 0)
        seconds_left = None
        if self._started_s and self._cost_run:
            seconds_left = (time.monotonic() - self._started_s) * left / self._cost_run
        done = self._replications - self.replications_left
        return Status(1 - left / self._cost, done, self._replications, seconds_left)

    def points(self) -> list[Point]:
        """Every point, the unfinished ones with what they have."""
        for fingerprint in list(self._needs):
            self._settle(fingerprint)
        points = dict(self._finished)
        for fingerprint, need in self._needs.items():
            work = self.store.work[fingerprint]
            points |= {index: self._rules[index].incomplete(work) for index in need.points}
        return [points[index] for index in range(len(self._rules))]

    def _settle(self, fingerprint: str) -> list[Job]:
        """Finish the points that have enough replications, and return jobs for the others."""
        need, work = self._needs[fingerprint], self.store.work[fingerprint]
        wanted = 0
        for index in need.points:
            try:
                if point := self._rules[index].settle(work):
                    self._finished[index] = point
            except Exception as error:  # whatever it is, the other points go on
                self._fail_point(index, Failure.of(error))
            wanted = max(wanted, self._rules[index].wanted)
        need.points = [index for index in need.points if index not in self._finished]
        new = range(need.asked, max(wanted, need.asked))
        need.asked += len(new)
        self._replications += len(new)
        self._cost += need.cost * len(new)
        if not need.points:
            del self._needs[fingerprint]
            self.store.release(fingerprint)
            return []
        return self._jobs(fingerprint, (number for number in new if number not in work.tallies))

    def _jobs(self, fingerprint: str, replications: Iterable[int]) -> list[Job]:
        need, missing = self._needs[fingerprint], tuple(replications)
        for number in missing:
            snapshot = self.store.snapshots.get((fingerprint, number))
            need.unfinished[number] = snapshot.progress if snapshot else 0.0
            self._cost_left += need.cost * (1 - need.unfinished[number])
        self.replications_left += len(missing)
        size = engines.group_size(need.scenario)
        groups = (missing[start : start + size] for start in range(0, len(missing), size))
        return [Job(fingerprint, need.scenario, group) for group in groups]

    def _fail_point(self, index: int, failure: Failure) -> None:
        self.failures[index] = failure
        self._finished[index] = self._rules[index].failed(failure.message)
