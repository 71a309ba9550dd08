"""Someone else's workers: a Dask cluster, or any concurrent.futures executor."""

import logging
import pickle
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any

from slotsim.campaign.pool import available_cores
from slotsim.campaign.tasks import Task
from slotsim.errors import InputError, RunError
from slotsim.optional_imports import require
from slotsim.report.text import duration

log = logging.getLogger(__name__)

CONNECT_S = 10
LONG_WAIT_S = 600  # without a worker; the pause between reminders then doubles
_RECOUNT_S = 2  # a cluster's workers come and go


@contextmanager
def connect(address: str) -> Iterator[Any]:
    """A client of the Dask scheduler at this address."""
    distributed = require("distributed", "cluster")
    try:
        client = distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--cluster {address}: no Dask scheduler answers there ({error}); "
            "give the address that `dask scheduler` prints, such as tcp://HOST:8786"
        ) from None
    with client:
        yield client


class ExternalExecutor:
    """An executor or Dask client, and how many tasks it can run at once."""

    def __init__(self, executor: Any, jobs: int | None) -> None:
        self._client = executor if hasattr(executor, "get_executor") else None
        if self._client:
            executor = self._client.get_executor(pure=False)
        if not callable(getattr(executor, "submit", None)):
            raise InputError(
                f"executor = {executor!r}: must be a Dask client or a concurrent.futures executor"
            )
        self._submit = executor.submit
        self._jobs = jobs
        self._size = jobs or getattr(executor, "_max_workers", None) or available_cores()
        self._recount_s = 0.0
        self._threads: int | None = None
        self._staffed_s, self._patience_s = 0.0, LONG_WAIT_S

    def submit(self, function: Callable[[Task], Any], task: Task) -> Future:
        """A Python function travels as bytecode, which can crash another version as it loads."""
        if any(plugin.callable for job in task.jobs for plugin in job.scenario.scheduler.plugins):
            return self._submit(_call_sealed, _python(), pickle.dumps((function, task)))
        return self._submit(function, task)

    def size(self) -> int:
        if self._client and time.monotonic() > self._recount_s:
            try:
                threads = sum(self._client.nthreads().values())
            except Exception as error:
                raise RunError(f"lost the Dask scheduler: {error}") from error
            self._note(threads)
            self._size = self._jobs or max(threads, 1)
            self._recount_s = time.monotonic() + _RECOUNT_S
        return self._size

    def _note(self, threads: int) -> None:
        before, self._threads, now = self._threads, threads, time.strftime("%H:%M:%S")
        if before is None and not threads:
            log.info("Waiting for the cluster's first worker.")
        elif before and not threads:
            message = "the cluster's last worker ended at %s; waiting for another (Ctrl-C stops)"
            log.warning(message, now)
        elif before == 0 and threads:
            log.info("A worker joined at %s.", now)
        if threads or before is None:
            self._staffed_s, self._patience_s = time.monotonic(), LONG_WAIT_S
        elif (idle_s := time.monotonic() - self._staffed_s) > self._patience_s:
            self._patience_s *= 2
            log.warning(
                "the cluster has had no worker for %s, at %s; see that its jobs are queued "
                "(dask-jobqueue replaces expired ones only with processes=1)",
                *(duration(idle_s), now),
            )


def _python() -> str:
    return f"{sys.version_info.major}.{sys.version_info.minor}"


def _call_sealed(python: str, call: bytes) -> Any:
    if python != _python():
        raise RunError(
            f"a worker has Python {_python()}, and a scheduler given as a function needs {python}; "
            'use one version everywhere, or put it in a file and name it as "file.py:function"'
        )
    function, task = pickle.loads(call)
    return function(task)
