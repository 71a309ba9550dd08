"""A named tuple of arrays, passed to a kernel as one address.

Numba would pass every word of every array to each function that takes the tuple, which is slow to
compile and to run. Here Python lists each array's address and shape, and `net.users` in a kernel
reads just that array's words. The arrays must be contiguous, and stay alive while it runs.
"""

import hashlib
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)

from slotsim.kernels.core.compiler import AttributeTemplate, populate_array

_WORD = ir.IntType(64)


class _HandleType(types.Type):
    def __init__(self, form: tuple) -> None:
        self.fields: dict[str, tuple[int, Any]] = {}  # each one's first word, and its type
        self.item_bytes, self.words = {}, 0
        for name, own in form:
            is_array = isinstance(own[0], np.dtype)
            kind = types.Array(from_dtype(own[0]), own[1], "C") if is_array else _HandleType(own)
            self.fields[name] = self.words, kind
            self.item_bytes[name] = own[0].itemsize if is_array else 0
            self.words += kind.words if isinstance(kind, _HandleType) else 1 + own[1]
        super().__init__(f"Handle{hashlib.sha256(str(self.fields).encode()).hexdigest()[:12]}")


_type_of = cache(_HandleType)


def _form(arrays: Any) -> tuple:
    if isinstance(arrays, np.ndarray):
        return arrays.dtype, arrays.ndim
    return tuple(zip(arrays._fields, map(_form, arrays), strict=True))


def _words(arrays: Any) -> list[int]:
    if isinstance(arrays, np.ndarray):
        assert arrays.flags.c_contiguous
        return [arrays.ctypes.data, *arrays.shape]
    return [word for each in arrays for word in _words(each)]


class Handle:
    """Of one tuple, or of several alike, which a kernel tells apart with `nth`."""

    def __init__(self, *tuples: Any) -> None:
        self._numba_type_, self._kept = _type_of(_form(tuples[0])), list(tuples)
        self._table = np.array([_words(each) for each in tuples], np.uint64)
        self.address = self._table.ctypes.data

    def __setitem__(self, number: int, arrays: Any) -> None:
        self._kept[number], self._table[number] = arrays, _words(arrays)


@register_model(_HandleType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _HandleType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@unbox(_HandleType)
def _unbox(kind: _HandleType, handle: Any, c: Any) -> NativeValue:
    address = c.pyapi.object_getattr_string(handle, "address")
    pointer = c.builder.bitcast(c.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    c.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _HandleType

    def generic_resolve(self, kind: _HandleType, name: str) -> Any:
        return kind.fields[name][1] if name in kind.fields else None


@lower_getattr_generic(_HandleType)
def _field(context: Any, builder: Any, kind: _HandleType, table: Any, name: str) -> Any:
    first, own = kind.fields[name]
    if isinstance(own, _HandleType):
        return builder.gep(table, [_WORD(first)])
    words = [builder.load(builder.gep(table, [_WORD(first + k)])) for k in range(1 + own.ndim)]
    for word in words:  # so that no store makes the compiler read it again
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
    array = context.make_array(own)(context, builder)
    strides = [_WORD(kind.item_bytes[name])]
    for length in words[:1:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.inttoptr(words[0], array.data.type)
    populate_array(array, data, words[1:], strides, strides[-1], None)
    return array._getvalue()


def _nth(typing: Any, handle: Any, number: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.gep(values[0], [builder.mul(values[1], _WORD(handle.words))])

    return handle(handle, types.int64), build


nth: Any = intrinsic(_nth)
