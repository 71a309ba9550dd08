"""Vectors of a fixed number of lanes, as values inside kernels.

They map onto LLVM's portable vector types, which it lowers to whatever the processor has. The
usual operators work lane by lane, and a scalar operand takes the vector's element type. The
compiler may not fuse or reorder floating-point operations, so every processor gives the same bits.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model

from slotsim.kernels.core.compiler import (
    AbstractTemplate,
    cgutils,
    infer_global,
    populate_array,
    processor_features,
)
from slotsim.kernels.core.jit import Kernel, inlined

Lanes = Any  # a vector, in annotations
_I32 = ir.IntType(32)

# Without AVX-512, a loop over 64 lanes runs out of registers, and is far faster in two halves.
IS_WIDE = "+avx512f" in processor_features()


class Vector(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Vector({dtype}x{count})")


def _llvm(vector: Vector) -> ir.VectorType:
    if isinstance(vector.dtype, types.Float):
        element = ir.FloatType() if vector.dtype.bitwidth == 32 else ir.DoubleType()
    else:
        element = ir.IntType(getattr(vector.dtype, "bitwidth", 1))
    return ir.VectorType(element, vector.count)


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, _llvm(vector))


def _shuffle(builder: Any, a: Any, b: Any, order: Sequence[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_I32, len(order)), list(order)))


def _widen(context: Any, builder: Any, value: Any, given: Any, vector: Vector) -> Any:
    if isinstance(given, Vector):
        return value
    scalar = context.cast(builder, value, given, vector.dtype)
    first = builder.insert_element(ir.Constant(_llvm(vector), None), scalar, _I32(0))
    return _shuffle(builder, first, first, [0] * vector.count)


def _common(*operands: Any) -> Vector | None:
    vectors = {operand for operand in operands if isinstance(operand, Vector)}
    return vectors.pop() if len(vectors) == 1 else None


def _define(functions: Sequence[Any], build: Callable[..., Any], compares: bool = False) -> None:
    class Template(AbstractTemplate):
        def generic(self, args: Any, kws: Any) -> Any:
            vector = _common(*args)
            if vector is None:
                return None
            return (Vector(types.boolean, vector.count) if compares else vector)(*args)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector: Any = _common(*signature.args)
        pairs = zip(values, signature.args, strict=True)
        return build(builder, vector.dtype, *(_widen(context, builder, *p, vector) for p in pairs))

    for function in functions:
        infer_global(function)(Template)
        for operands in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
            lower_builtin(function, *operands)(lower)


def _arithmetic(name: str, on_floats: str, on_signed: str, on_unsigned: str) -> None:
    def build(builder: Any, dtype: Any, a: Any, b: Any) -> Any:
        on_integers = on_signed if getattr(dtype, "signed", False) else on_unsigned
        return getattr(builder, on_floats if isinstance(dtype, types.Float) else on_integers)(a, b)

    _define([getattr(operator, name), getattr(operator, "i" + name.rstrip("_"))], build)


def _comparison(symbol: str) -> Callable[..., Any]:
    def build(builder: Any, dtype: Any, a: Any, b: Any) -> Any:
        if isinstance(dtype, types.Float):
            return builder.fcmp_ordered(symbol, a, b)
        return (builder.icmp_signed if dtype.signed else builder.icmp_unsigned)(symbol, a, b)

    return build


_arithmetic("add", "fadd", "add", "add")
_arithmetic("sub", "fsub", "sub", "sub")
_arithmetic("mul", "fmul", "mul", "mul")
_arithmetic("truediv", "fdiv", "", "")
_arithmetic("and_", "", "and_", "and_")
_arithmetic("or_", "", "or_", "or_")
_arithmetic("xor", "", "xor", "xor")
_arithmetic("lshift", "", "shl", "shl")
_arithmetic("rshift", "", "ashr", "lshr")
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define([getattr(operator, _name)], _comparison(_symbol), compares=True)


def primitive(definition: Callable[..., Any]) -> Kernel:
    """An operation written in LLVM's instructions. Constant arguments arrive as literals."""
    return intrinsic(prefer_literal=True)(definition)


def _extreme(symbol: str) -> Kernel:
    @primitive
    def extreme(typing: Any, a: Any, b: Any) -> Any:
        vector: Any = _common(a, b)

        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            x = _widen(context, builder, values[0], a, vector)
            y = _widen(context, builder, values[1], b, vector)
            return builder.select(_comparison(symbol)(builder, vector.dtype, x, y), x, y)

        return vector(a, b), build

    return extreme


maximum, minimum = _extreme(">"), _extreme("<")


@primitive
def where(typing: Any, mask: Any, yes: Any, no: Any) -> Any:
    """Lane by lane, `yes if mask else no`. Two scalars give float32 lanes."""
    vector = _common(yes, no) or Vector(types.float32, mask.count)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a = _widen(context, builder, values[1], yes, vector)
        return builder.select(values[0], a, _widen(context, builder, values[2], no, vector))

    return vector(mask, yes, no), build


@primitive
def choose(typing: Any, condition: Any, yes: Any, no: Any) -> Any:
    """`yes if condition else no` for scalars, which the compiler may not turn into a branch."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        chosen = builder.select(*values)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return yes(condition, yes, yes), build


@primitive
def full(typing: Any, like: Any, value: Any) -> Any:
    """A vector of the same type as `like` with one value in every lane."""
    return like(like, value), lambda c, b, s, values: _widen(c, b, values[1], value, like)


@primitive
def iota(typing: Any, dtype: Any, count: Any) -> Any:
    """0, 1, 2, ... in `count` lanes."""
    vector = Vector(dtype.instance_type, count.literal_value)
    return vector(dtype, count), lambda *_: ir.Constant(_llvm(vector), list(range(vector.count)))


def _address(context: Any, builder: Any, signature: Any, values: Any, vector: Vector) -> Any:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, values[0])
    if hasattr(index_type, "types"):
        pairs = list(zip(cgutils.unpack_tuple(builder, values[1]), index_type, strict=True))
    else:
        pairs = [(values[1], index_type)]
    index = [context.cast(builder, value, kind, types.intp) for value, kind in pairs]
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(pointer, _llvm(vector).as_pointer())


@primitive
def load(typing: Any, array: Any, index: Any, count: Any) -> Any:
    """`count` consecutive elements from `array[index]` on. Bounds are the caller's care."""
    vector = Vector(array.dtype, count.count if isinstance(count, Vector) else count.literal_value)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values, vector), align=4)

    return vector(array, index, count), build


@primitive
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values, vector), align=4)

    return (types.void(array, index, vector), build) if array.dtype == vector.dtype else None


@primitive
def local_array(typing: Any, dtype: Any, count: Any) -> Any:
    """Scratch on the stack, which lasts until the calling kernel returns."""
    kind = types.Array(dtype.instance_type, 1, "C")

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = cgutils.alloca_once(
            builder, context.get_data_type(kind.dtype), size=count.literal_value
        )
        data.align, array = 64, context.make_array(kind)(context, builder)
        size, step = count.literal_value, kind.dtype.bitwidth // 8
        shape, strides = ([context.get_constant(types.intp, n)] for n in (size, step))
        populate_array(array, data, shape, strides, step, None)
        return array._getvalue()

    return kind(dtype, count), build


@primitive
def lane(typing: Any, vector: Any, index: Any) -> Any:
    return vector.dtype(vector, index), lambda c, builder, s, v: builder.extract_element(*v)


@primitive
def bits(typing: Any, mask: Any) -> Any:
    """A mask as an integer, with lane 0 in the lowest bit."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(mask.count)), ir.IntType(64))

    return types.int64(mask), build


@primitive
def reinterpret(typing: Any, value: Any, dtype: Any) -> Any:
    """The same bits, of a vector or a scalar, read as another type."""
    result = dtype.instance_type
    if isinstance(value, Vector):
        result = Vector(result, value.count * value.dtype.bitwidth // result.bitwidth)
    return result(value, dtype), lambda c, b, s, v: b.bitcast(v[0], c.get_value_type(result))


@primitive
def to_float(typing: Any, vector: Any) -> Any:
    result = Vector(types.float32, vector.count)
    convert = {types.int32: "sitofp", types.float64: "fptrunc"}[vector.dtype]
    return result(vector), lambda c, builder, s, v: getattr(builder, convert)(v[0], _llvm(result))


@primitive
def to_double(typing: Any, vector: Any) -> Any:
    result = Vector(types.float64, vector.count)
    return result(vector), lambda c, builder, s, values: builder.fpext(values[0], _llvm(result))


@primitive
def convert(typing: Any, vector: Any, like: Any) -> Any:
    """Floats, in the same or a higher precision: that of `like`."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return values[0] if vector == like else builder.fpext(values[0], _llvm(like))

    return like(vector, like), build


def _call(builder: Any, name: str, *values: Any) -> Any:
    kind = ir.FunctionType(values[0].type, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


@primitive
def sqrt(typing: Any, vector: Any) -> Any:
    name = f"llvm.sqrt.v{vector.count}f{vector.dtype.bitwidth}"
    return vector(vector), lambda c, builder, s, values: _call(builder, name, values[0])


@primitive
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c, rounded once on every processor; slow on those from before about 2013."""
    vector: Any = _common(a, b, c)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = (
            _widen(context, builder, *p, vector) for p in zip(values, (a, b, c), strict=True)
        )
        return _call(builder, f"llvm.fma.v{vector.count}f{vector.dtype.bitwidth}", *operands)

    return vector(a, b, c), build


@primitive
def lowest_bit(typing: Any, mask: Any) -> Any:
    """The position of an integer's lowest set bit; 64 for zero."""
    return types.int64(types.int64), lambda c, builder, s, v: builder.cttz(v[0], cgutils.false_bit)


def permutation(order: Callable[[int], Sequence[int]]) -> Kernel:
    """An operation that picks lanes `order(count)` from two vectors laid end to end."""

    @primitive
    def permute(typing: Any, a: Any, b: Any) -> Any:
        picked = order(a.count)
        result = Vector(a.dtype, len(picked))
        return result(a, b), lambda c, builder, s, v: _shuffle(builder, v[0], v[1], picked)

    return permute


def selection(order: Callable[[int], Sequence[int]]) -> Kernel:
    """An operation that picks lanes `order(count)` from one vector."""

    @primitive
    def part(typing: Any, a: Any) -> Any:
        picked = order(a.count)
        result = Vector(a.dtype, len(picked))
        return result(a), lambda c, builder, s, v: _shuffle(builder, v[0], v[0], picked)

    return part


join = permutation(lambda n: range(2 * n))
zip_low = permutation(lambda n: [i // 2 + n * (i % 2) for i in range(n)])
zip_high = permutation(lambda n: [(n + i) // 2 + n * (i % 2) for i in range(n)])
low_half = selection(lambda n: range(n // 2))
high_half = selection(lambda n: range(n // 2, n))
even_lanes = selection(lambda n: range(0, n, 2))


@primitive
def repeat(typing: Any, vector: Any, like: Any) -> Any:
    """Copies of a vector, end to end, with as many lanes as `like`."""
    order = [i % vector.count for i in range(like.count)]
    result = Vector(vector.dtype, like.count)
    return result(vector, like), lambda c, builder, s, v: _shuffle(builder, v[0], v[0], order)


@primitive
def swap(typing: Any, vector: Any, distance: Any) -> Any:
    """Lanes change places with those `distance` away, a constant power of two."""
    order = [i ^ distance.literal_value for i in range(vector.count)]
    return vector(vector, distance), lambda c, builder, s, v: _shuffle(builder, v[0], v[0], order)


def _reduction(combine: Callable[[Any, Any, Any], Any], spread: bool) -> Kernel:
    @primitive
    def reduce(typing: Any, vector: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            value, step = values[0], vector.count // 2
            while step:
                order = [i ^ step for i in range(vector.count)]
                value = combine(builder, value, _shuffle(builder, value, value, order))
                step //= 2
            return value if spread else builder.extract_element(value, _I32(0))

        return (vector if spread else vector.dtype)(vector), build

    return reduce


total = _reduction(lambda builder, a, b: builder.fadd(a, b), spread=False)
# In every lane, ready to compare with.
greatest = _reduction(lambda ir_, a, b: ir_.select(ir_.fcmp_ordered(">", a, b), a, b), spread=True)


@primitive
def copy_record(typing: Any, target: Any, source: Any) -> Any:
    """Numba's own record assignment moves each byte separately, and compiles very slowly."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        size = context.get_constant(types.intp, target.size)
        cgutils.raw_memmove(builder, values[0], values[1], size, 1)

    return types.void(target, source), build


@primitive
def prefetch(typing: Any, array: Any, offset_bytes: Any) -> Any:
    """A hint that a byte of an array will soon be needed. It may lie outside."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data, word = context.make_array(array)(context, builder, values[0]).data, ir.IntType(32)
        address = builder.gep(builder.bitcast(data, cgutils.voidptr_t), [values[1]])
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, word(0), word(3), word(1)])

    return types.void(array, types.intp), build


@inlined
def prefetch_all(array: Any) -> None:
    """`prefetch` each line of a contiguous array."""
    for offset_bytes in range(0, array.nbytes, 64):
        prefetch(array, offset_bytes)
