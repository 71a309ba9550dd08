"""How kernels are compiled.

Kernels allocate nothing, so Numba's reference counting is switched off: it would otherwise cost
more than the work of a slot.
"""

from collections.abc import Callable
from typing import Any

import numba

from slotsim.kernels.core.cache import KernelCache

Kernel = Callable[..., Any]
# Why a chunk stopped.
REACHED, BUDGET_SPENT, NEEDS_ARRIVALS, PLUGIN_FAILED = range(4)
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_INTERNAL: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}


def inlined(function: Kernel) -> Kernel:
    """A small function that is merged into its callers."""
    return numba.njit(forceinline=True, **_INTERNAL)(function)


def kernel(function: Kernel) -> Kernel:
    """A function that only other kernels call."""
    return numba.njit(forceinline=False, **_INTERNAL)(function)


def entry(function: Kernel) -> Kernel:
    """A kernel that Python calls, compiled once and kept on disk."""
    dispatcher: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    dispatcher._cache = KernelCache(function)
    return dispatcher


def is_compiled(function: Any) -> bool:
    """Whether an entry can run without compiling."""
    return bool(function.signatures) or function._cache.has_any()
