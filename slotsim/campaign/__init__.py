"""Sweep points times replications: workers, checkpoints and resuming.

The machinery is imported inside the functions, so that reading results needs no Numba.
"""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from slotsim.campaign.failure import PointsFailed
from slotsim.errors import InputError
from slotsim.report.progress import Progress, ProgressDisplay

if TYPE_CHECKING:
    from slotsim.results import Results
    from slotsim.scenario import Scenario

__all__ = ["PointsFailed", "compare", "predict", "read", "run"]


def run(
    scenario: Scenario | str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    *,
    executor: Any = None,
    force: bool = False,
    time_limit_s: float | None = None,
    checkpoint_s: float = 30,
    progress: Progress | bool | None = None,
) -> Results:
    """Simulate every point of a scenario. The numbers depend on none of the other arguments.

    Args:
        scenario: a Scenario, or a file or shipped example to load.
        output: the HDF5 file to write. Work that it holds, or that an unfinished run left beside
            it, is reused.
        jobs: how many processes to use; by default, one for each core.
        executor: a Dask client or a concurrent.futures executor to use instead.
        force: replace an output that holds anything else.
        time_limit_s: stop after this long, and return what is done.
        checkpoint_s: how often unfinished replications are saved.
        progress: True shows it on standard error; a function is called with each `Status`.

    Raises:
        InputError: before anything runs.
        PointsFailed: after the other points are finished and written.

    Example:
        >>> results = slotsim.run(queue, output="queue.h5", jobs=1)
        >>> results.complete
        True
    """
    from slotsim.campaign.runner import Runner
    from slotsim.campaign.stop_control import StopControl
    from slotsim.scenario import Scenario, load

    if jobs is not None and not (isinstance(jobs, Integral) and jobs >= 1):
        raise InputError(f"jobs = {jobs!r}: must be a whole number, at least 1")
    for name, seconds in (("time_limit_s", time_limit_s), ("checkpoint_s", checkpoint_s)):
        if seconds is not None and not (isinstance(seconds, Real) and seconds > 0):
            raise InputError(f"{name} = {seconds!r}: must be a positive number of seconds")
    scenario = scenario if isinstance(scenario, Scenario) else load(scenario)
    with _displayed() if progress is True else nullcontext(progress or None) as report:
        runner = Runner(scenario, jobs, executor, StopControl(time_limit_s, checkpoint_s), report)
        if output is None:
            return runner.in_memory()
        return runner.to_file(Path(output).expanduser(), force)


@contextmanager
def _displayed() -> Iterator[Progress]:
    """Progress on standard error; and word of compiling, unless logging shows that already."""
    log, handler = logging.getLogger("slotsim.kernels"), logging.StreamHandler()
    with ExitStack() as stack:
        if not log.isEnabledFor(logging.INFO):
            stack.callback(log.setLevel, log.level)
            stack.callback(log.removeHandler, handler)
            log.setLevel(logging.INFO)
            log.addHandler(handler)
        yield stack.enter_context(ProgressDisplay())


def predict(scenario: Scenario | str | os.PathLike[str]) -> Results:
    """Theory alone, for every point of a scenario: results without a replication.

    Args:
        scenario: a Scenario, or a file or shipped example to load.

    Example:
        >>> print(slotsim.predict(queue).metric("delay_s").theory)
        [0.5 0.8]
    """
    from slotsim.metrics.summary import summarise
    from slotsim.results import Results
    from slotsim.scenario import Scenario, load
    from slotsim.scenario.provenance import Provenance

    scenario = scenario if isinstance(scenario, Scenario) else load(scenario)
    points = [summarise(point, params, []) for params, point in scenario.points()]
    return Results(points, Provenance.of(scenario))


def read(path: str | os.PathLike[str], *others: str | os.PathLike[str]) -> Results:
    """Read a results file, or what a run in progress has so far. Nothing in it is executed.

    Args:
        path: the HDF5 file.
        others: further files to set beside it, as `compare` does.

    Example:
        >>> len(slotsim.read("queue.h5").points)
        2
    """
    from slotsim.campaign.stored import read_stored

    return compare(path, *others) if others else read_stored(Path(path).expanduser())


def compare(
    *results: Results | str | os.PathLike[str], **named: Results | str | os.PathLike[str]
) -> Results:
    """Set results side by side, as one sweep whose first key, "file", says whose a point is.

    Each key in which their scenarios differ becomes a swept key too. `differences` then holds
    each point less its like in the first results, paired by replication if the seeds are equal.

    Args:
        results: results, named by their scenarios, or results files, named by their stems.
        named: the same, under names of your own.

    Example:
        >>> faster = slotsim.run(queue.replace({"fluid.capacity_kbps": 2000}))
        >>> both = slotsim.compare(before="queue.h5", after=faster)
        >>> both.swept
        ['file', 'traffic.scale', 'fluid.capacity_kbps']
    """
    from slotsim.metrics.comparison import merged, names_for
    from slotsim.results import Results

    given = [*results, *named.values()]
    if not given or not all(isinstance(each, Results | str | os.PathLike) for each in given):
        raise InputError('give each file or results by itself, as in compare("a.h5", "b.h5")')
    names = names_for([each if isinstance(each, Results) else Path(each) for each in results])
    parts = [each if isinstance(each, Results) else read(each) for each in given]
    whole = merged(list(zip([*names, *named], parts, strict=True)))
    return Results(whole.points, whole.provenance)
