"""The four kinds of kernel. None of them may allocate memory."""

from collections.abc import Callable
from typing import Any

from numba import types

from slotsim.kernels.core import compiler
from slotsim.kernels.core.compiler import is_compiled as is_compiled
from slotsim.kernels.core.compiler import typed as typed

Kernel = Callable[..., Any]
# Why a chunk stopped.
REACHED, BUDGET_SPENT, NEEDS_ARRIVALS, PLUGIN_FAILED, AWAITS_CHOICE = range(5)
_RESULTS = {None: types.void, bool: types.boolean, int: types.int64, float: types.float64}


def inlined(function: Kernel) -> Kernel:
    """A small function that is merged into its callers."""
    return compiler.inner(function, forceinline=True)


def kernel(function: Kernel) -> Kernel:
    """A function that only other kernels call."""
    return compiler.inner(function, forceinline=False)


def lazy(function: Kernel) -> Kernel:
    """A kernel that is compiled only when a run first reaches it, and then once for all callers.

    It returns nothing or one number, as its annotation says. Each call passes every array of its
    arguments, so it should do at least some tens of nanoseconds of work.
    """
    return compiler.on_first_call(function, _RESULTS[function.__annotations__["return"]])


def entry(function: Kernel) -> Kernel:
    """A kernel that Python calls, compiled once and kept on disk."""
    return compiler.outer(function, nogil=True)
