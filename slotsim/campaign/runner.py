"""One run from start to end: claim the output, do what is missing, and write the results."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from slotsim import engines
from slotsim.campaign.checkpoint.records import unpack
from slotsim.campaign.checkpoint.store import Deleted, Store
from slotsim.campaign.cluster import ExternalExecutor
from slotsim.campaign.dispatch import Dispatcher
from slotsim.campaign.failure import PointsFailed
from slotsim.campaign.footprint import Growth, available_bytes, fitting_jobs
from slotsim.campaign.pool import available_cores, borrowed
from slotsim.campaign.stop_control import Abandoned, StopControl
from slotsim.campaign.stopping_rule import StoppingRule, most_replications
from slotsim.campaign.tasks import Failure
from slotsim.campaign.work_queue import WorkQueue
from slotsim.engines import plugin_files
from slotsim.engines.numerics import work_key
from slotsim.errors import InputError, RunError
from slotsim.metrics.params import describe
from slotsim.radio import markov
from slotsim.report.progress import Progress
from slotsim.results import Results
from slotsim.scenario import Scenario
from slotsim.scenario.provenance import Provenance

if TYPE_CHECKING:
    from slotsim.campaign.checkpoint.output import Output

log = logging.getLogger(__name__)

_MOST_DELETIONS = 3


class Runner:
    def __init__(
        self,
        scenario: Scenario,
        jobs: int | None,
        executor: Any,
        control: StopControl,
        progress: Progress | None,
    ) -> None:
        self._rules = [StoppingRule(params, point) for params, point in scenario.points()]
        self._provenance = Provenance.of(scenario)
        self._jobs = jobs or available_cores()
        self._executor = None if executor is None else ExternalExecutor(executor, jobs)
        if executor is None:  # other machines' memory is not known
            self._limit_jobs(fitting_jobs((each.scenario for each in self._rules), self._jobs))
        self._control = control
        self._progress = progress

    def _limit_jobs(self, fitting: int) -> None:
        if fitting < self._jobs:
            log.warning("memory has room for only %d of %d processes", fitting, self._jobs)
            self._jobs = fitting

    def in_memory(self) -> Results:
        if any(each.scenario.output.flow_log for each in self._rules):
            log.warning("output.flow_log is ignored, since the run has no output file")
        with self._control.listening():
            self._execute_plugins()
            work_queue = self._simulate([str(index) for index in range(len(self._rules))], Store())
        return _checked(Results(work_queue.points(), self._provenance), work_queue.failures)

    def to_file(self, path: Path, force: bool) -> Results:
        with self._control.listening():
            self._execute_plugins()
            fingerprints = [work_key(each.scenario) for each in self._rules]
            for _ in range(_MOST_DELETIONS):
                try:
                    return self._write(path, fingerprints, force)
                except Deleted as error:
                    gone = error.args[0]
                    if not gone.parent.is_dir():  # removed on purpose, or a drive that is out
                        gone = gone.parent
                        break
                    log.warning("%s was deleted; the work that it held is being redone", gone)
        raise RunError(f"cannot write {path}: {gone} is gone, and with it the work that it held")

    def _write(self, path: Path, fingerprints: list[str], force: bool) -> Results:
        control = self._control
        with self._claimed(path, fingerprints, force) as output:
            work_queue = self._simulate(fingerprints, output)
            results = Results(work_queue.points(), output.provenance)
            if len(work_queue.failures) < len(results.points):
                with control.deferring():
                    output.finish(results, not work_queue.is_done, control.raise_if_interrupted)
        return _checked(results, work_queue.failures)

    @contextmanager
    def _claimed(self, path: Path, fingerprints: list[str], force: bool) -> Iterator["Output"]:
        """The locked output. Whatever stops the run then says what is kept."""
        from slotsim.campaign.checkpoint.folder import Manifest
        from slotsim.campaign.checkpoint.output import Output

        most = [most_replications(each.scenario) for each in self._rules]
        manifest = Manifest(self._provenance, fingerprints)
        output = Output(path, manifest, most, self._control.checkpoint_s)
        with output.claimed(force):
            try:
                yield output
            except KeyboardInterrupt:
                raise KeyboardInterrupt(f"Interrupted. {output.outlook()}") from None
            except OSError as error:
                cause = str(error.strerror or error)
                cause += "; close any program that has it open" * isinstance(error, PermissionError)
                raise RunError(f"cannot write {path}: {cause}. {output.outlook()}") from error
            except RunError as error:
                raise RunError(f"{error}. {output.outlook()}") from error

    def _execute_plugins(self) -> None:
        """Say what is executed, and do it afresh for each run."""
        plugin_files.forget()
        used = (plugin for each in self._rules for plugin in each.scenario.scheduler.plugins)
        for plugin in dict.fromkeys(plugin for plugin in used if plugin.callable is None):
            log.info("Executing the scheduler %s from %s", plugin.function, plugin.filename)
            try:
                self._control.watch(partial(plugin_files.function_of, plugin))
            except Abandoned:
                message = f"{plugin.filename} was still being executed at the time limit"
                raise RunError(f"{message}; it may loop for ever") from None

    def _drop_unsound_snapshots(self, fingerprints: list[str], store: Store) -> None:
        points = dict(zip(fingerprints, (each.scenario for each in self._rules), strict=True))
        prepare({key: points[key] for key, _ in store.snapshots}.values())
        for (key, replication), snapshot in list(store.snapshots.items()):
            try:
                engines.start(points[key], replication).adopt(unpack(snapshot.data))
            except Exception as error:  # whatever a file from anywhere can cause
                log.warning("a checkpoint is not valid (%s); its replication starts again", error)
                del store.snapshots[key, replication]

    def _simulate(self, fingerprints: list[str], store: Store) -> WorkQueue:
        self._drop_unsound_snapshots(fingerprints, store)
        work_queue = WorkQueue(self._rules, fingerprints, store)
        status = work_queue.status()
        if work_queue.jobs and status.fraction > 1e-12:  # above rounding
            done = f"{status.replications_done:,} of {status.replications:,} replications"
            log.info("Resuming at %.0f%%, with %s done.", 100 * status.fraction, done)
        waiting = {job.fingerprint: job.scenario for job in work_queue.jobs}.values()
        if waiting and self._jobs > 1 and not self._executor:
            with Growth() as growth:  # each worker will build the same tables
                prepare(waiting)
            self._limit_jobs(max(available_bytes() // growth.process_bytes, 1))
        else:
            prepare(waiting)
        with self._control.deferring():
            try:
                if work_queue.jobs:
                    self._dispatch(Dispatcher(work_queue, self._control, self._progress))
            except BaseException:
                with suppress(OSError, Deleted):  # the first error is the one to report
                    store.checkpoint()
                raise
            store.checkpoint()
        return work_queue

    def _dispatch(self, dispatcher: Dispatcher) -> None:
        if self._executor:
            dispatcher.run_on(self._executor.submit, self._executor.size)
        elif (jobs := self._jobs) == 1:
            dispatcher.run_here()
        else:
            values = {plugin_files.outside_values(each.scenario) for each in self._rules}
            with borrowed(jobs, values - {""} or None) as pool:
                dispatcher.run_locally(pool)
                self._control.raise_if_interrupted()  # which ends the workers
        self._control.raise_if_interrupted()


def prepare(points: Iterable[Scenario]) -> None:
    """Finish validating, and compile before any worker starts."""
    ready = set()
    for scenario in points:
        markov.check(scenario)
        kind = (*(each.identity for each in scenario.scheduler.plugins), *scenario.scheduler.params)
        if not engines.needs_compiling(scenario) and kind in ready:
            continue
        ready.add(kind)
        try:
            engines.prepare(scenario)
        except InputError:
            raise
        except Exception:  # it recurs in the point's own job, and there stops no other point
            log.debug("preparing failed", exc_info=True)


def _checked(results: Results, failures: dict[int, Failure]) -> Results:
    if not failures:
        return results
    index, first = min(failures.items())
    total = len(results.points)
    if len(failures) == total and first.bad_input:
        raise InputError(first.message)
    where = f"{len(failures):,} of {total:,} points failed, first " if total > 1 else ""
    where += describe(results.points[index].params) or "the run failed"
    error = PointsFailed(f"{where}: {first.message}", results)
    error.add_note(first.traceback)
    raise error
