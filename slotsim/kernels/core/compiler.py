"""Two changes to how Numba compiles, which keep the first run short.

Numba optimises every function together with all that it calls, and makes machine code of the lot,
so a function that lies five calls deep is compiled five times. `InnerCompiler` leaves both steps
to the outermost function.

Numba also compiles every branch, whether or not a run takes it. `call_lazily` compiles its callee
when a run first reaches it.
"""

import copy
import gc
from functools import partial
from importlib import import_module
from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _InnerLibrary(JITCodeLibrary):
    """LLVM's instructions for callers to link, which never become machine code by themselves."""

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout
        passes = binding.create_new_module_pass_manager()
        passes.add_sroa_pass()  # these two leave the callers far less to copy
        passes.add_simplify_cfg_pass()
        passes.run(ll_module, self._codegen._pass_builder())

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class OuterCompiler(Compiler):
    def compile_extra(self, func: Any) -> Any:
        """Compiling makes millions of objects, which the collector would keep visiting."""
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(func)
        finally:
            if was_enabled:
                gc.enable()


class InnerCompiler(Compiler):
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


def call_lazily(context: Any, builder: Any, function: Any, signature: Any, values: Any) -> Any:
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
