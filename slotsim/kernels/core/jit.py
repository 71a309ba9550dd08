"""How kernels are compiled.

Kernels allocate nothing, so Numba's reference counting is switched off: it would otherwise cost
more than the work of a slot.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba import types
from numba.core import cgutils, event
from numba.extending import intrinsic

from slotsim.kernels.core.cache import KernelCache
from slotsim.kernels.core.compiler import InnerCompiler, OuterCompiler, call_lazily

Kernel = Callable[..., Any]
# Why a chunk stopped.
REACHED, BUDGET_SPENT, NEEDS_ARRIVALS, PLUGIN_FAILED, AWAITS_CHOICE = range(5)
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_INTERNAL: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
_RESULTS = {None: types.void, bool: types.boolean, int: types.int64, float: types.float64}


def _inner(function: Kernel, forceinline: bool) -> Kernel:
    """Numba would compile it anew for each constant that an argument takes."""
    dispatcher: Any = numba.njit(
        forceinline=forceinline, pipeline_class=InnerCompiler, **_INTERNAL
    )(function)
    find = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: find(tuple(map(types.unliteral, args)), kws)
    return dispatcher


def inlined(function: Kernel) -> Kernel:
    """A small function that is merged into its callers."""
    return _inner(function, forceinline=True)


def kernel(function: Kernel) -> Kernel:
    """A function that only other kernels call."""
    return _inner(function, forceinline=False)


def _kept_on_disk(function: Kernel, **options: Any) -> Kernel:
    dispatcher: Any = numba.njit(pipeline_class=OuterCompiler, **options)(function)
    dispatcher._cache = KernelCache(function)
    return dispatcher


def lazy(function: Kernel) -> Kernel:
    """A kernel that is compiled only when a run first reaches it, and then once for all callers.

    It returns nothing or one number, as its annotation says. Each call passes every array of its
    arguments, so it should do at least some tens of nanoseconds of work.
    """
    result = _RESULTS[function.__annotations__["return"]]

    def call(typing: Any, *arguments: Any) -> Any:
        signature = result(*map(types.unliteral, arguments))

        def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
            unpacked = cgutils.unpack_tuple(builder, values[0])
            return call_lazily(context, builder, function, signature, unpacked)

        return result(types.StarArgTuple.from_types(signature.args)), build

    stub: Any = intrinsic(call)
    stub.dispatcher = _kept_on_disk(function, forceinline=False, **_INTERNAL)
    return stub


def entry(function: Kernel) -> Kernel:
    """A kernel that Python calls, compiled once and kept on disk."""
    return _kept_on_disk(function, nogil=True, **_OPTIONS)


def typed(function: Any, *arguments: Any) -> Kernel:
    """An entry for arguments of just these types, which spares finding them in every call."""
    signature = tuple(map(numba.typeof, arguments))
    function.compile(signature)
    return function.overloads[signature].entry_point


def compiling_s(work: Callable[[], object]) -> float:
    """Do some work, and return how long it waited for kernels to be compiled or loaded."""
    with event.install_listener("numba:compiler_lock", event.TimingListener()) as timer:
        work()
    return timer.duration if timer.done else 0.0


def is_compiled(function: Any) -> bool:
    """Whether an entry can run without compiling."""
    return bool(function.signatures) or function._cache.has_any()
