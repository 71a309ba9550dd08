"""The memory that a run needs, against what the machine has."""

import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import psutil

from slotsim import engines
from slotsim.errors import InputError
from slotsim.report.text import size
from slotsim.scenario import Scenario

PROCESS_BYTES = 200 << 20  # Python and its libraries
_COPIES = 5  # of the state, while a checkpoint is copied, packed, sent and written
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


def state_bytes(scenario: Scenario, flows: float = 0) -> int:
    """Of the replications that one process runs together, with so many flows in each."""
    together = min(engines.group_size(scenario), scenario.run.replications)
    users = sum(scenario.user_counts()) + flows
    return int(_COPIES * together * users * engines.user_bytes(scenario))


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
