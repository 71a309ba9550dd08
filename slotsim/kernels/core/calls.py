"""Calling a compiled plug-in by address: a function as an argument would defeat Numba's cache."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from slotsim.kernels.core.jit import inlined
from slotsim.kernels.core.records import Record
from slotsim.kernels.core.simd import primitive

# The addresses of the columns, the plug-in's rows, the slot's rates and the parameters; the length
# of a row, the columns in use, the slot, the slots into the span; their decay, and a slot's length.
SIGNATURE = types.int64(*[types.int64] * 8, types.float64, types.float64)


@primitive
def _call(typing: Any, address: Any, arguments: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kinds = [context.get_value_type(kind) for kind in SIGNATURE.args]
        function = builder.inttoptr(values[0], ir.FunctionType(kinds[0], kinds).as_pointer())
        passed = [builder.extract_value(values[1], k) for k in range(len(kinds))]
        return builder.call(function, passed)

    return types.int64(address, arguments), build


@inlined
def call_plugin(
    address: int, policy: Record, columns: np.ndarray, rates_kbps: np.ndarray, users: int,
    elapsed: int, slot: int, plugin_state: np.ndarray,
) -> bool:  # fmt: skip
    """Call it for each column that has USERS, and say whether all went well."""
    arrays = (
        columns.ctypes.data,
        plugin_state.ctypes.data,
        rates_kbps.ctypes.data,
        policy.params_address,
    )
    counts = columns.shape[1], (users + 15) & -16, slot, elapsed
    return _call(address, (*arrays, *counts, policy.decay[elapsed], policy.slot_s)) == 1


@inlined
def update_users(
    policy: Record, columns: np.ndarray, rates_kbps: np.ndarray, users: int, elapsed: int,
    slot: int, plugin_state: np.ndarray,
) -> bool:  # fmt: skip
    """Advance the plug-in's state past `slot`, which the columns and the SENT row already show."""
    address = policy.update_address
    return call_plugin(address, policy, columns, rates_kbps, users, elapsed + 1, slot, plugin_state)
