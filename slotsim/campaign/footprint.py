"""The memory that a run needs, against what the machine has."""

import sys
import threading
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import psutil

from slotsim import engines
from slotsim.errors import InputError
from slotsim.report.text import size
from slotsim.scenario import Scenario

PROCESS_BYTES = 200 << 20  # Python and its libraries
_BARE_BYTES = 100 << 20  # those of them that are loaded before, or after, a `Growth` watches
_SAMPLE_S = 0.005
COPIES = 5  # of the state, while a checkpoint is copied, packed, sent and written
_FEW_USERS = 100  # so few need no more than the schema's limits allow any laptop


def available_bytes() -> int:
    """What is free, within any limit on this process or its container."""
    limits = [psutil.virtual_memory().available]
    with suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    if sys.platform != "win32":
        import resource

        limits += [limit for limit in resource.getrlimit(resource.RLIMIT_AS)[:1] if limit > 0]
    return min(limits)


class Growth:
    """Watches this process's resident memory, and so sees every table and passing array.

    What compiling takes is left out, since it happens once.
    """

    def __init__(self) -> None:
        self._process, self._has_ended = psutil.Process(), threading.Event()
        self._last = self._process.memory_info().rss
        self._grown = self._most = 0
        self._thread = threading.Thread(target=self._watch, daemon=True)

    def __enter__(self) -> "Growth":
        from slotsim.kernels.core.compiler import COMPILING

        self._compiling = COMPILING
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._has_ended.set()
        self._thread.join()

    def _watch(self) -> None:
        is_last, compiled_s = False, self._compiling.total_s
        while not is_last:
            is_last = self._has_ended.wait(_SAMPLE_S)
            before, self._last = self._last, self._process.memory_info().rss
            if not self._compiling.depth and self._compiling.total_s == compiled_s:
                self._grown += self._last - before
                self._most = max(self._most, self._grown)
            compiled_s = self._compiling.total_s

    @property
    def process_bytes(self) -> int:
        """The peak of a process that does what this one did."""
        return max(_BARE_BYTES + self._most, PROCESS_BYTES)


def state_bytes(scenario: Scenario) -> int:
    """Of the replications that one process runs together, before any flow arrives."""
    together = min(engines.group_size(scenario), scenario.run.replications)
    return COPIES * together * sum(scenario.user_counts()) * engines.user_bytes(scenario)


def fitting_jobs(points: Iterable[Scenario], jobs: int) -> int:
    """As many of these processes as fit into memory. Raises InputError if none does."""
    crowded = [point for point in points if sum(point.user_counts()) > _FEW_USERS]
    if not crowded:
        return jobs
    largest, free = max(crowded, key=state_bytes), available_bytes()
    if (need := PROCESS_BYTES + state_bytes(largest)) > free:
        keys = ["the classes' count"]
        keys += ["scheduler.window_slots"] * (largest.scheduler.traits.rule == "SCORE_BASED")
        keys += ["channel.subbands"] * (largest.channel.subbands > 1)
        raise InputError(
            f"{largest.name}: {sum(largest.user_counts()):,} users need about {size(need)} of "
            f"memory with their checkpoints, and {size(free)} is free; lower {' or '.join(keys)}"
        )
    return min(jobs, free // need)
