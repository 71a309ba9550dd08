"""Emptying the work queue: in this process first, and on workers once they are worth it."""

import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from dataclasses import replace

from slotsim import engines
from slotsim.campaign.pool import Pool, WorkerDied
from slotsim.campaign.stop_control import GRACE_S, Abandoned, StopControl
from slotsim.campaign.tasks import Failure, Job, Outcome, Reply, Task, computation, perform, steps
from slotsim.campaign.work_queue import WorkQueue
from slotsim.errors import RunError
from slotsim.report.progress import Progress

log = logging.getLogger(__name__)

WORTH_STARTING_S = 3.0  # of work; a worker needs about a second to load its libraries
WORTH_SENDING_S = 0.2  # of work, when the workers are there already
TASK_S = (0.5, 10.0)  # the shortest and longest that a task runs before it reports
MOST_JOBS_IN_A_TASK = 256
MOST_DEATHS = 5


class Dispatcher:
    def __init__(
        self, work_queue: WorkQueue, control: StopControl, progress: Progress | None
    ) -> None:
        self._work_queue = work_queue
        self._control = control
        self._progress = progress
        self._flying: dict[Future, Task] = {}
        self._batch = 1

    def run_here(self, hand_over: Callable[[], bool] = lambda: False) -> None:
        """Work in this process, until all is done or `hand_over` says that others will."""
        work_queue, control = self._work_queue, self._control

        def should_leave() -> bool:
            return control.stopping or hand_over()

        while work_queue.jobs and not should_leave():
            job = work_queue.take()
            outcomes = steps(job, lambda: should_leave() or control.checkpoint_due)
            for outcome in self._watched(job, outcomes):
                work_queue.accept(outcome)
                self._report()
            work_queue.settle(job.fingerprint)
            self._checkpoint_if_due()

    def _watched(self, job: Job, outcomes: Iterator[Outcome]) -> Iterator[Outcome]:
        if not (plugin := job.scenario.scheduler.plugin):
            yield from outcomes
            return
        try:
            while outcome := self._control.watch(lambda: next(outcomes, None)):
                yield outcome
        except Abandoned:
            message = (
                "%s has not returned: it may loop for ever, and holds a core until Python ends"
            )
            log.warning(message, f"the scheduler in {plugin.filename}")

    def run_locally(self, pool: Pool) -> None:
        """Begin here, so that a small run never waits for workers, nor pays for them."""
        work_queue, started_s = self._work_queue, time.monotonic()
        warm_up = (engines.prepare, work_queue.jobs[0].scenario)

        def hand_over() -> bool:
            left_s = work_queue.status().seconds_left or 0
            if work_queue.replications_left < 2 or left_s < WORTH_SENDING_S:
                return False
            if pool.seconds_alone + time.monotonic() - started_s + left_s >= WORTH_STARTING_S:
                pool.grow(work_queue.replications_left, warm_up)
            return pool.is_ready

        def size() -> int:
            pool.grow(work_queue.replications_left, warm_up)
            return len(pool.workers)

        self.run_here(hand_over)
        pool.seconds_alone += time.monotonic() - started_s
        self.run_on(pool.submit, size)
        if self._flying:  # which would keep their workers busy, perhaps for ever
            pool.close()

    def run_on(self, submit: Callable[..., Future], size: Callable[[], int]) -> None:
        """Keep `size()` workers busy. This process only stores and summarises."""
        work_queue, control = self._work_queue, self._control
        try:
            while self._flying or (work_queue.jobs and not control.stopping):
                if control.interrupted:
                    break
                if control.remaining_s < -GRACE_S:
                    log.warning("workers did not report in time; their latest work is left out")
                    break
                self._send(submit, size())
                landed = wait(self._flying, 0.1, FIRST_COMPLETED).done
                touched = [job.fingerprint for future in landed for job in self._receive(future)]
                self._send(submit, size())  # before the slower work below
                for fingerprint in dict.fromkeys(touched):
                    if not control.interrupted:
                        work_queue.settle(fingerprint)
                self._report()
                self._checkpoint_if_due()
        finally:
            for future in self._flying:
                future.cancel()

    def _send(self, submit: Callable[..., Future], workers: int) -> None:
        """Two tasks a worker, so that none waits for this process between them."""
        queue = self._work_queue.jobs
        self._split(workers - len(self._flying))
        while queue and len(self._flying) < 2 * workers and not self._control.stopping:
            jobs = [self._work_queue.take()]
            count = min(self._batch, len(queue) // (2 * workers))
            # A job that may have killed a worker goes alone, so that no other gets the blame.
            while len(jobs) < count and not (jobs[0].deaths or queue[0].deaths):
                jobs.append(self._work_queue.take())
            task = Task(jobs, self._budget_s(), [computation(job.scenario) for job in jobs])
            try:
                self._flying[submit(perform, task)] = task
            except Exception as error:
                raise RunError(f"the workers take no tasks: {Failure.of(error).message}") from error

    def _split(self, idle: int) -> None:
        """Groups run fastest whole, so halve them only for workers that would have nothing."""
        queue = self._work_queue.jobs
        while 0 < len(queue) < idle:
            place, job = max(enumerate(queue), key=lambda entry: len(entry[1].replications))
            half = len(job.replications) // 2
            if not half:
                return
            queue[place] = replace(job, replications=job.replications[:half])
            queue.append(replace(job, replications=job.replications[half:]))

    def _budget_s(self) -> float:
        """Longer tasks cost less, but early on and near the end they would unbalance the load."""
        control, left_s = self._control, self._work_queue.status().seconds_left or 0
        budget_s = min(max(min(control.elapsed_s / 20, left_s / 8), TASK_S[0]), TASK_S[1])
        return min(budget_s, control.checkpoint_s, control.remaining_s / 2)

    def _receive(self, future: Future) -> list[Job]:
        task = self._flying.pop(future)
        try:
            reply: Reply = future.result()
        except (Exception, CancelledError) as error:
            # Dask retries by itself, and raises KilledWorker when it gives up.
            if not (isinstance(error, WorkerDied) or type(error).__name__ == "KilledWorker"):
                raise RunError(f"the workers failed: {Failure.of(error).message}") from error
            self._retry(task.jobs, str(error))
            return []
        self._work_queue.put_back(task.jobs[reply.jobs_begun :])
        for outcome in reply.outcomes:
            self._work_queue.accept(outcome)
        fitting = int(reply.jobs_begun * task.budget_s / max(reply.seconds, 1e-6) / 2)
        self._batch = max(min(fitting, 4 * self._batch, MOST_JOBS_IN_A_TASK), 1)
        return task.jobs[: reply.jobs_begun]

    def _retry(self, jobs: list[Job], cause: str) -> None:
        if jobs[0].deaths + 1 >= MOST_DEATHS:
            message = f"its worker died {MOST_DEATHS} times in a row ({cause}); is memory short?"
            self._work_queue.fail(jobs[0].fingerprint, Failure(message))
        elif not self._control.interrupted:
            log.warning("a worker died (%s); its work is being redone", cause)
            self._work_queue.put_back([replace(job, deaths=job.deaths + 1) for job in jobs])

    def _report(self) -> None:
        self._work_queue.store.flush_if_due()
        if self._progress:
            self._progress(self._work_queue.status())

    def _checkpoint_if_due(self) -> None:
        if self._control.checkpoint_due:
            self._work_queue.store.checkpoint()
            self._control.saved()
