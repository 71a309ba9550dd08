"""All that slotsim uses of Numba's internals. No other module names them.

Vectors cannot do without a few of them. The rest only keep the wait for the compiler short, and if
one of those has gone, kernels are compiled by plain `njit`, whole and anew in each process:

- Numba optimises every function together with all that it calls, and makes machine code of the lot,
  so a function that lies five calls deep is compiled five times. `inner` leaves both steps to the
  outermost function.
- Numba compiles every branch, whether or not a run takes it. `on_first_call` compiles a function
  when a run first reaches it.
- `outer` keeps machine code in the files of `cache.py`.
"""

import copy
import gc
import logging
import pickle
import pkgutil
import time
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

import numba
from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic

from slotsim.errors import InputError, RunError
from slotsim.kernels.core.cache import Shelf

log = logging.getLogger(__name__)

TESTED = "numba>=0.62,<0.69"  # as in pyproject.toml
# For closures, array expressions and the like, which no kernel has.
_IDLE_PASSES = {"InlineClosureLikes", "InlineInlinables", "InlineOverloads", "NopythonRewrites"}
_STILL_COMPILING_S, _NEW_WAIT_S = 8, 60

if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise InputError(
        "NUMBA_DISABLE_JIT is set, and slotsim's kernels cannot run as plain Python; unset it. "
        "To debug a scheduler of your own, call its function from Python"
    )

_missing: list[str] = []


def _private(path: str, *attributes: str, needed: bool = False) -> Any:
    """The object at a path in Numba, if it is there with these attributes."""
    try:
        found = pkgutil.resolve_name(f"numba.{path}")
        for name in attributes:
            getattr(found, name)
    except (ImportError, AttributeError) as error:
        if needed:
            cause = f"Numba {numba.__version__} has changed what slotsim needs ({error})"
            raise RunError(f'{cause}; run pip install "{TESTED}"') from None
        _missing.append(path)
        return object
    return found


_HELPERS = "alloca_once false_bit get_item_pointer get_or_insert_function raw_memmove unpack_tuple"
cgutils = _private("core:cgutils", *_HELPERS.split(), "voidptr_t", needed=True)
AbstractTemplate = _private("core.typing.templates:AbstractTemplate", needed=True)
AttributeTemplate = _private("core.typing.templates:AttributeTemplate", needed=True)
infer_global = _private("core.typing.templates:infer_global", needed=True)
populate_array = _private("np.arrayobj:populate_array", needed=True)
_event = _private("core:event", "Listener", "register", needed=True)
_private("core.cpu:CPUTargetOptions", "_nrt", needed=True)

_Compiler = _private("core.compiler:Compiler", "compile_extra", "define_pipelines")
_JITCodeLibrary = _private(
    "core.codegen:JITCodeLibrary",
    *("_optimize_functions", "_optimize_final_module", "_finalize_final_module"),
    "enable_object_caching",
)
_CompileResult = _private("core.compiler:CompileResult", "_rebuild", "_reduce")
_NullCache = _private("core.caching:NullCache", "load_overload", "save_overload")
_dumps = _private("core.serialize:dumps")
_cpu = _private("core.registry:cpu_target", "target_context")
_private("core.codegen:JITCPUCodegen", "magic_tuple", "set_env", "_pass_builder")
_private("core.dispatcher:Dispatcher", "get_call_template")
_private("core.cpu:CPUTargetOptions", "no_cpython_wrapper", "no_cfunc_wrapper")
_private("core:cgutils", "if_unlikely", "is_null")

# Kernels allocate nothing, and reference counting would cost more than the work of a slot.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
if _missing:
    log.warning(
        "Numba %s has changed %s, so every run compiles anew, and slowly; to mend that, run "
        'pip install "%s"',
        *(numba.__version__, _missing[0].replace(":", "."), TESTED),
    )


def processor_features() -> str:
    """Those that code is compiled for, such as "+avx2,-avx512f"."""
    return "" if _missing else _cpu.target_context.codegen().magic_tuple()[2]


def inner(function: Callable[..., Any], forceinline: bool) -> Any:
    """A function that becomes machine code only as part of its callers."""
    if _missing:
        return numba.njit(forceinline=forceinline, **_OPTIONS)(function)
    dispatcher = _tuned(function, _InnerCompiler, forceinline=forceinline, no_cpython_wrapper=True)
    find = dispatcher.get_call_template  # which would compile anew for each constant argument
    dispatcher.get_call_template = lambda args, kws: find(tuple(map(types.unliteral, args)), kws)
    return dispatcher


def outer(function: Callable[..., Any], **options: Any) -> Any:
    """A function with machine code of its own, which is kept on disk."""
    if _missing:
        dispatcher: Any = numba.njit(**_OPTIONS, **options)(function)
    else:
        dispatcher = _tuned(function, _OuterCompiler, **options)
        dispatcher._cache = _Cache(function)
    dispatcher.is_kernel = True
    return dispatcher


def _tuned(function: Callable[..., Any], pipeline: Any, **options: Any) -> Any:
    options |= _OPTIONS | {"pipeline_class": pipeline, "no_cfunc_wrapper": True}
    return numba.njit(**options)(function)


def on_first_call(function: Callable[..., Any], result: Any) -> Any:
    """What kernels call in place of a function that gives this type."""
    if _missing:
        return inner(function, forceinline=False)

    def call(typing: Any, *arguments: Any) -> Any:
        signature = result(*map(types.unliteral, arguments))

        def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
            unpacked = cgutils.unpack_tuple(builder, values[0])
            return _call_lazily(context, builder, function, signature, unpacked)

        return result(types.StarArgTuple.from_types(signature.args)), build

    stub: Any = intrinsic(call)
    stub.dispatcher = outer(function, forceinline=False, no_cpython_wrapper=True)
    return stub


def is_compiled(function: Any) -> bool:
    """Whether an entry can run without compiling."""
    return bool(function.signatures) or (not _missing and function._cache.shelf.has_any())


class _Cache(_NullCache):  # type: ignore[misc, valid-type]
    def __init__(self, function: Callable[..., Any]) -> None:
        self.shelf = Shelf(function)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if payload := self.shelf.read((str(sig), target_context.codegen().magic_tuple())):
            target_context.refresh()
            return _CompileResult._rebuild(target_context, *pickle.loads(payload))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if not cres.library.has_dynamic_globals:
            self.shelf.write((str(sig), cres.codegen.magic_tuple()), _dumps(cres._reduce()))


class _Library(_JITCodeLibrary):  # type: ignore[misc, valid-type]
    """It is optimised once. Numba would do so three times, for the sake of reference counts."""

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout
        passes = binding.create_new_module_pass_manager()
        passes.add_sroa_pass()  # these two leave the callers far less to copy
        passes.add_simplify_cfg_pass()
        passes.run(ll_module, self._codegen._pass_builder())

    def _optimize_final_module(self) -> None:
        builder = self._codegen._pass_builder()
        builder.getModulePassManager().run(self._final_module, builder)


class _InnerLibrary(_Library):
    """LLVM's instructions for callers to link, which never become machine code by themselves."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _KernelCompiler(_Compiler):  # type: ignore[misc, valid-type]
    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [each for each in pipeline.passes if each[0].__name__ not in _IDLE_PASSES]
        return [pipeline]


class _OuterCompiler(_KernelCompiler):
    def compile_extra(self, func: Any) -> Any:
        """Compiling makes millions of objects, which the collector would keep visiting."""
        self.state.library = _Library(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(func)
        finally:
            if was_enabled:
                gc.enable()


class _InnerCompiler(_KernelCompiler):
    def compile_extra(self, func: Any) -> Any:
        codegen = copy.copy(self.state.targetctx.codegen())
        codegen.set_env = lambda *_: None  # only machine code has a place for one
        self.state.library = _InnerLibrary(codegen, func.__qualname__)
        return super().compile_extra(func)


def _address(module: str, name: str, signature: Any) -> int:
    """Compile a lazy kernel, or load it from disk."""
    dispatcher = getattr(import_module(module), name).dispatcher
    dispatcher.compile(signature)
    compiled = dispatcher.overloads[signature.args]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


def _call_lazily(context: Any, builder: Any, function: Any, signature: Any, values: Any) -> Any:
    """Call through a pointer, which the first call asks Python for."""
    convention, result, arguments = context.call_conv, signature.return_type, signature.args
    kind = convention.get_function_type(result, arguments).as_pointer()
    name = builder.module.get_unique_name(f"address.{function.__name__}")
    address = ir.GlobalVariable(builder.module, kind, name)
    address.linkage, address.initializer = "internal", kind(None)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(address))):
        python = context.get_python_api(builder)
        lock = python.gil_ensure()
        find = partial(_address, function.__module__, function.__name__, signature)
        finder = python.unserialize(python.serialize_object(find))
        found = python.call_function_objargs(finder, ())
        python.decref(finder)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, found)):
            python.gil_release(lock)
            convention.return_exc(builder)  # such as Ctrl-C
        builder.store(builder.bitcast(python.long_as_voidptr(found), kind), address)
        python.decref(found)
        python.gil_release(lock)
    status, value = convention.call_function(
        builder, builder.load(address), result, arguments, values
    )
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return value


@intrinsic(prefer_literal=True)
def attempt(typing: Any, function: Any, arguments: Any) -> Any:
    """Whether the call raised, and its result. Numba's own `try` would keep a loop scalar."""
    signature = function.get_call_type(typing, tuple(arguments), {})
    compiled = function.dispatcher.overloads[signature.args]
    outcome = types.Tuple([types.boolean, signature.return_type])

    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        context.add_linking_libs([compiled.library])
        passed = cgutils.unpack_tuple(builder, values[1])
        call = context.call_internal_no_propagate
        status, result = call(builder, compiled.fndesc, signature, passed)
        return context.make_tuple(builder, outcome, [status.is_error, result])

    return outcome(function, arguments), build


class _Activity(_event.Listener):  # type: ignore[name-defined]
    """Whether Numba is at one kind of work, and how long it has been in all."""

    def __init__(self, kind: str) -> None:
        self.depth, self.total_s, self._began_s = 0, 0.0, 0.0
        _event.register(kind, self)

    def on_start(self, event: Any) -> None:
        self._began_s = self._began_s if self.depth else time.monotonic()
        self.depth += 1

    def on_end(self, event: Any) -> None:
        self.depth -= 1
        self.total_s += 0 if self.depth else time.monotonic() - self._began_s


class _Compiling(_Activity):
    """It says so when a kernel is compiled, before or within a run, and again while that lasts."""

    _said_s, _before_s, _is_kernel = -float("inf"), 0.0, False

    def on_start(self, event: Any) -> None:
        super().on_start(event)
        if self.depth == 1:  # a plug-in is compiled in every run, and briefly
            self._is_kernel = hasattr(event.data["dispatcher"], "is_kernel")
        now_s = time.monotonic()
        if not self._is_kernel or now_s - self._said_s < _STILL_COMPILING_S:
            return
        if now_s - self._said_s > _NEW_WAIT_S:
            self._before_s = self.total_s
            log.info("Compiling for this kind of scenario; later runs of it start at once.")
        else:
            spent_s = self.total_s + now_s - self._began_s - self._before_s
            log.info("Still compiling (%.0f s so far).", spent_s)
        self._said_s = now_s


BUSY = _Activity("numba:compiler_lock")  # compiling, or loading from disk
COMPILING = _Compiling("numba:compile")
