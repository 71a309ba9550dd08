"""Worker processes on this machine, kept from one run to the next.

The standard pools share one pipe among their workers, and hang if one is killed while it writes.
Here each worker has its own, so a death costs one task and is known at once. Workers are fresh
interpreters that never import the caller's script, which therefore needs no `__main__` guard.
"""

import atexit
import logging
import math
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from slotsim.errors import RunError

log = logging.getLogger(__name__)

IDLE_S = 300  # after which a notebook gets its memory back
START_S = 30  # a worker takes a second or two
_START_ATTEMPTS = 3
_THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA")

Call = tuple[Callable[[Any], Any], Any]


class WorkerDied(Exception):
    """A worker process ended in the middle of a task."""


def available_cores() -> int:
    """Those that this process may run on, and no more than its container's quota."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        cores = min(cores, math.ceil(int(quota) / int(period)))
    return cores


class Pool:
    """Up to `limit` workers, each fed by a thread. None is started until `grow` asks."""

    def __init__(self, limit: int, purpose: object = None) -> None:
        self.limit = limit
        self.purpose = purpose  # workers keep what they import, so they suit no run with another
        self.workers: list[_Worker] = []
        self.is_closed = False
        self.seconds_alone = 0.0  # spent by runs that could have used workers
        self._requests: queue.SimpleQueue[tuple[Future, Call] | None] = queue.SimpleQueue()

    @property
    def is_ready(self) -> bool:
        return any(worker.is_warm for worker in self.workers)

    def grow(self, size: int, warm_up: Call) -> None:
        """Start workers in the background, each with a first call that loads the kernels."""
        while len(self.workers) < min(size, self.limit):
            self.workers.append(worker := _Worker())
            threading.Thread(target=self._feed, args=(worker, warm_up), daemon=True).start()

    def submit(self, function: Callable[[Any], Any], argument: Any) -> Future:
        future: Future = Future()
        self._requests.put((future, (function, argument)))
        return future

    def close(self) -> None:
        for worker in self.workers:
            worker.close()
            self._requests.put(None)
        self.is_closed = True

    def _feed(self, worker: "_Worker", warm_up: Call) -> None:
        worker.warm_up(warm_up)
        while request := self._requests.get():
            future, call = request
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(worker.call(call))
                except Exception as error:
                    future.set_exception(error)


class _Worker:
    def __init__(self) -> None:
        self.is_warm = False
        self._process: subprocess.Popen[bytes] | None = None
        self._closed = False
        self._lock = threading.Lock()

    def warm_up(self, call: Call) -> None:
        timer = threading.Timer(START_S, self._warn_if_late)
        timer.daemon = True
        timer.start()
        self._try_to_start(call)
        timer.cancel()

    def _warn_if_late(self) -> None:
        if not self._closed:
            message = "a worker process has not started after %g s; the run is slower until it does"
            log.warning(message, START_S)

    def _try_to_start(self, call: Call) -> None:
        for attempts_left in reversed(range(_START_ATTEMPTS)):
            try:
                self.call(call)
            except Exception as error:
                if not (attempts_left or self._closed):
                    log.warning("a worker process could not start: %s", error)
            else:
                self.is_warm = True
                return

    def call(self, call: Call) -> Any:
        request = pickle.dumps(call)
        process = self._running()
        assert process.stdin and process.stdout
        try:
            pickle.dump(request, process.stdin)
            process.stdin.flush()
            succeeded, answer = pickle.load(process.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            status = _end(process)
            raise WorkerDied(f"signal {-status}" if status < 0 else f"status {status}") from None
        if not succeeded:
            raise RunError(answer)
        return answer

    def close(self) -> None:
        with self._lock:
            self._closed = True
            if self._process:
                _end(self._process)

    def _running(self) -> "subprocess.Popen[bytes]":
        with self._lock:
            if self._closed:
                raise WorkerDied("the pool is closed")
            if self._process and self._process.poll() is not None:
                _end(self._process)
                self._process = None
            self._process = self._process or _start()
            return self._process


def _start() -> "subprocess.Popen[bytes]":
    environment = os.environ | {f"{library}_NUM_THREADS": "1" for library in _THREAD_LIMITS}
    environment["PYTHONPATH"] = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "slotsim.campaign.worker"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=None if sys.__stderr__ else subprocess.DEVNULL,
        env=environment,
        start_new_session=True,  # Ctrl-C is for the parent, which saves first
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def _end(process: "subprocess.Popen[bytes]") -> int:
    process.kill()
    status = process.wait()
    for pipe in filter(None, (process.stdin, process.stdout)):
        with suppress(OSError):
            pipe.close()
    return status


_kept: dict[Pool, threading.Timer | None] = {}  # pools between runs, and what will close them


@contextmanager
def borrowed(limit: int, purpose: object = None) -> Iterator[Pool]:
    """The last run's pool if it suits, or a new one. Any exception closes it."""
    alike = (p for p in list(_kept) if p.limit == limit and purpose in (None, p.purpose))
    pool = next(filter(_claim, alike), None) or Pool(limit, purpose)
    close_kept()
    try:
        yield pool
    except BaseException:
        pool.close()
        raise
    if pool.is_closed:
        return
    _kept[pool] = timer = threading.Timer(IDLE_S, _close, [pool]) if pool.workers else None
    if timer:
        timer.daemon = True
        timer.start()


@atexit.register
def close_kept() -> None:
    for pool in list(_kept):
        _close(pool)


def _close(pool: Pool) -> None:
    if _claim(pool):
        pool.close()


def _claim(pool: Pool) -> bool:
    """Take a pool out of keeping, unless another thread just did."""
    try:
        timer = _kept.pop(pool)
    except KeyError:
        return False
    if timer:
        timer.cancel()
    return True


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_kept.clear)  # their threads stay behind in the parent
