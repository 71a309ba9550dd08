"""Someone else's workers: a Dask cluster, or any concurrent.futures executor."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from slotsim.campaign.pool import available_cores
from slotsim.errors import InputError, RunError
from slotsim.optional_imports import require

log = logging.getLogger(__name__)

CONNECT_S = 10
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
        self.submit = executor.submit
        self._jobs = jobs
        self._size = jobs or getattr(executor, "_max_workers", None) or available_cores()
        self._recount_s = 0.0

    def size(self) -> int:
        if self._client and not self._jobs and time.monotonic() > self._recount_s:
            try:
                threads = sum(self._client.nthreads().values())
            except Exception as error:
                raise RunError(f"lost the Dask scheduler: {error}") from error
            if not (threads or self._recount_s):
                log.info("Waiting for the cluster's first worker.")
            self._size, self._recount_s = max(threads, 1), time.monotonic() + _RECOUNT_S
        return self._size
