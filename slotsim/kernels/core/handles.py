"""Many replications in one call: each row of a table holds the addresses of one's arrays.

Python must keep those arrays alive, and write the row anew whenever it replaces one of them.
"""

from typing import Any

import numpy as np
from numba import types

from slotsim.kernels.core.compiler import cgutils
from slotsim.kernels.core.jit import entry
from slotsim.kernels.core.simd import primitive

_WORDS = 512  # an array takes five, and two for each axis


def new_table(rows: int) -> np.ndarray:
    return np.zeros((rows, _WORDS + 8), np.uint64)  # an odd number of lines spares the cache


def _row(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    held = context.get_value_type(signature.args[2])
    assert context.get_abi_sizeof(held) <= 8 * _WORDS
    table = context.make_array(signature.args[0])(context, builder, values[0])
    index = [values[1], context.get_constant(types.intp, 0)]
    first = cgutils.get_item_pointer(context, builder, signature.args[0], table, index)
    return builder.bitcast(first, held.as_pointer())


@primitive
def recall(typing: Any, table: Any, row: Any, like: Any) -> Any:
    """The tuple in a row, which has the type of `like`."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row(context, builder, signature, values))

    return like(table, types.intp, like), build


@primitive
def _keep(typing: Any, table: Any, row: Any, arrays: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _row(context, builder, signature, values))

    return types.void(table, types.intp, arrays), build


@entry
def remember(table: np.ndarray, row: int, arrays: tuple) -> None:
    _keep(table, row, arrays)
