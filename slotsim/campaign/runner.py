"""One run from start to end: claim the output, do what is missing, and write the results."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from slotsim import engines
from slotsim.campaign.checkpoint.store import Store
from slotsim.campaign.cluster import ExternalExecutor
from slotsim.campaign.dispatch import Dispatcher
from slotsim.campaign.failure import PointsFailed
from slotsim.campaign.pool import available_cores, borrowed
from slotsim.campaign.stop_control import StopControl
from slotsim.campaign.stopping_rule import StoppingRule, most_replications
from slotsim.campaign.tasks import Failure
from slotsim.campaign.work_queue import WorkQueue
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

_RESUME = "Finished work is kept: run the same command again to resume."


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
        self._jobs = jobs
        self._executor = None if executor is None else ExternalExecutor(executor, jobs)
        self._control = control
        self._progress = progress

    def in_memory(self) -> Results:
        if any(each.scenario.output.flow_log for each in self._rules):
            log.warning("output.flow_log is ignored, since the run has no output file")
        with self._control.listening():
            work_queue = self._simulate([str(index) for index in range(len(self._rules))], Store())
        return _checked(Results(work_queue.points(), self._provenance), work_queue.failures)

    def to_file(self, path: Path, force: bool) -> Results:
        fingerprints = [work_key(each.scenario) for each in self._rules]
        control = self._control
        with control.listening(), self._claimed(path, fingerprints, force) as output:
            work_queue = self._simulate(fingerprints, output)
            results = Results(work_queue.points(), self._provenance)
            if len(work_queue.failures) < len(results.points):
                with control.deferring():
                    output.finish(results, not work_queue.is_done, control.raise_if_interrupted)
        return _checked(results, work_queue.failures)

    @contextmanager
    def _claimed(self, path: Path, fingerprints: list[str], force: bool) -> Iterator["Output"]:
        """The locked output. Whatever stops the run then says how to go on."""
        from slotsim.campaign.checkpoint.folder import Manifest
        from slotsim.campaign.checkpoint.output import Output

        most: dict[str, int] = {}
        for fingerprint, each in zip(fingerprints, self._rules, strict=True):
            most[fingerprint] = max(most.get(fingerprint, 0), most_replications(each.scenario))
        manifest = Manifest(self._provenance, fingerprints)
        output = Output(path, manifest, self._control.checkpoint_s)
        try:
            with output.claimed(most, force):
                yield output
        except KeyboardInterrupt:
            raise KeyboardInterrupt(f"Interrupted. {_RESUME}") from None
        except OSError as error:
            raise RunError(f"cannot write {path}: {error.strerror or error}. {_RESUME}") from error
        except RunError as error:
            raise RunError(f"{error}. {_RESUME}") from error

    def _simulate(self, fingerprints: list[str], store: Store) -> WorkQueue:
        work_queue = WorkQueue(self._rules, fingerprints, store)
        status = work_queue.status()
        if work_queue.jobs and status.fraction > 1e-12:  # above rounding
            done = f"{status.replications_done:,} of {status.replications:,} replications"
            log.info("Resuming at %.0f%%, with %s done.", 100 * status.fraction, done)
        prepare({job.fingerprint: job.scenario for job in work_queue.jobs}.values())
        with self._control.deferring():
            try:
                if work_queue.jobs:
                    self._dispatch(Dispatcher(work_queue, self._control, self._progress))
            except BaseException:
                with suppress(OSError):  # the first error is the one to report
                    store.checkpoint()
                raise
            store.checkpoint()
        return work_queue

    def _dispatch(self, dispatcher: Dispatcher) -> None:
        if self._executor:
            dispatcher.run_on(self._executor.submit, self._executor.size)
        elif (jobs := self._jobs or available_cores()) == 1:
            dispatcher.run_here()
        else:
            with borrowed(jobs) as pool:
                dispatcher.run_locally(pool)
                self._control.raise_if_interrupted()  # which ends the workers
        self._control.raise_if_interrupted()


def prepare(points: Iterable[Scenario]) -> None:
    """Finish validating, say what will be executed, and compile before any worker starts."""
    ready = set()
    for scenario in points:
        markov.check(scenario)
        plugin = scenario.scheduler.plugin
        if plugin and plugin.callable is None:
            log.info("Executing the scheduler %s from %s", plugin.function, plugin.filename)
        kind = (*(each.identity for each in scenario.scheduler.plugins), *scenario.scheduler.params)
        if engines.needs_compiling(scenario):
            log.info("Compiling for this kind of scenario; later runs of it start at once.")
        elif kind in ready:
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
