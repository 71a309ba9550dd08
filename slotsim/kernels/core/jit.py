"""The four kinds of kernel. None of them may allocate memory."""

from collections.abc import Callable
from typing import Any

from numba import typeof, types

from slotsim.kernels.core import compiler
from slotsim.kernels.core.handles import Handle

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

    It returns nothing or one number, as its annotation says.
    """
    return compiler.on_first_call(function, _RESULTS[function.__annotations__["return"]])


class Entry:
    """A kernel that Python calls, compiled once and kept on disk."""

    def __init__(self, function: Kernel) -> None:
        self.dispatcher = compiler.outer(function, nogil=True)

    def __call__(self, *arguments: Any) -> Any:
        return self.dispatcher(*(Handle(a) if isinstance(a, tuple) else a for a in arguments))

    def typed(self, *arguments: Any) -> Kernel:
        """For arguments of just these types, which spares finding them in every call."""
        return self.dispatcher.compile(tuple(map(typeof, arguments)))

    @property
    def is_compiled(self) -> bool:
        return compiler.is_compiled(self.dispatcher)


entry = Entry
