"""Short vectors for Numba, as LLVM's portable `<N x double>`, `<N x float>` and integers of the same sizes.

LLVM maps them to whatever the CPU has, so nothing here depends on an instruction set. A lane count is passed
as a tuple of that length (see `lanes`), because Numba knows a tuple's length when it compiles. Loads and
stores take an index into the flat, C-contiguous array and check no bounds.

This is the only module that uses Numba's low-level extension API, which may change in any release.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from llvmlite.binding import get_host_cpu_features
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

# Untyped, because an intrinsic is defined with other arguments than it is called with.
intrinsic: Callable[..., Any] = extending.intrinsic

Lanes = tuple[int, ...]
Vector = Any  # exists only inside compiled code


def lanes(count: int) -> Lanes:
    return (0,) * count


WIDTH = 8
WIDE = lanes(WIDTH)
_VECTOR_BYTES = 64 if get_host_cpu_features().get("avx512f") else 32


def vector_of(dtype: np.dtype) -> Lanes:
    """As many lanes as suit this CPU. Results differ by rounding at most."""
    return lanes(_VECTOR_BYTES // dtype.itemsize)


class _VectorType(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(name=f"Vector({dtype}, {count})")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _VectorType) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.count))


def _shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(
        first, second, ir.Constant(ir.VectorType(ir.IntType(32), len(picks)), picks)
    )


def _as_vector(context: Any, builder: Any, value: Any, given: Any, vector: _VectorType) -> Any:
    if isinstance(given, _VectorType):
        return value
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    first = builder.insert_element(
        empty, context.cast(builder, value, given, vector.dtype), ir.IntType(32)(0)
    )
    return _shuffle(builder, first, empty, [0] * vector.count)


def _call(builder: Any, name: str, *values: Any) -> Any:
    vector = values[0].type
    signature = ir.FunctionType(vector, [vector] * len(values))
    name = f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}"
    return builder.call(builder.module.declare_intrinsic(name, fnty=signature), values)


def _lanewise(emit: Callable[..., Any], *operands: Any) -> tuple[Any, Callable[..., Any]]:
    """The signature and code of an operation on vectors, any of which may be a scalar."""
    vector = next(operand for operand in operands if isinstance(operand, _VectorType))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_as_vector(context, builder, value, given, vector) for value, given in pairs))

    return vector(*operands), generate


def _binary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, left, right: _lanewise(emit, left, right))


def _overload_operator(symbols: tuple[Any, ...], on_floats: str, on_integers: str) -> None:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        is_float = not isinstance(left.type.element, ir.IntType)
        return getattr(builder, on_floats if is_float else on_integers)(left, right)

    operation = _binary(emit)

    def choose(left, right):  # type: ignore[no-untyped-def]  # Numba wants the lambda's signature
        if isinstance(left, _VectorType) or isinstance(right, _VectorType):
            return lambda left, right: operation(left, right)
        return None

    for symbol in symbols:
        overload(symbol)(choose)


_overload_operator((operator.add, operator.iadd), "fadd", "add")
_overload_operator((operator.sub,), "fsub", "sub")
_overload_operator((operator.mul,), "fmul", "mul")
_overload_operator((operator.truediv,), "fdiv", "sdiv")
_overload_operator((operator.lshift,), "", "shl")
_overload_operator((operator.rshift,), "", "ashr")

# Both return their second argument if the first is NaN, so clamping makes any value safe as an index.
maximum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
minimum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


@intrinsic
def muladd(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c, fused where the CPU can."""
    return _lanewise(lambda builder, *values: _call(builder, "fmuladd", *values), a, b, c)


@intrinsic
def floor(_: Any, vector: Any) -> Any:
    return _lanewise(lambda builder, value: _call(builder, "floor", value), vector)


@intrinsic
def square_root(_: Any, vector: Any) -> Any:
    return _lanewise(lambda builder, value: _call(builder, "sqrt", value), vector)


@intrinsic
def absolute(_: Any, vector: Any) -> Any:
    return _lanewise(lambda builder, value: _call(builder, "fabs", value), vector)


@intrinsic
def if_negative(_: Any, test: Any, then: Any, otherwise: Any) -> Any:
    def emit(builder: Any, test: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", test, ir.Constant(test.type, None)), then, otherwise)

    return _lanewise(emit, test, then, otherwise)


def _conversion(kind: str, instruction: str) -> Any:
    def define(_: Any, vector: Any) -> Any:
        result = _VectorType(getattr(types, f"{kind}{vector.dtype.bitwidth}"), vector.count)
        return result(vector), lambda context, builder, _, values: getattr(builder, instruction)(
            values[0], context.get_value_type(result)
        )

    return intrinsic(define)


to_integers = _conversion("int", "fptosi")
to_floats = _conversion("float", "sitofp")
bits_of = _conversion("int", "bitcast")
from_bits = _conversion("float", "bitcast")


@intrinsic
def splat(_: Any, value: Any, count: Any) -> Any:
    """`value` in every lane."""
    vector = _VectorType(types.float64, len(count))
    return vector(value, count), lambda context, builder, _, values: _as_vector(
        context, builder, values[0], value, vector
    )


@intrinsic
def splat_like(_: Any, value: Any, array: Any, count: Any) -> Any:
    """`value` in every lane, in the precision of `array`."""
    vector = _VectorType(array.dtype, len(count))
    return vector(value, array, count), lambda context, builder, _, values: _as_vector(
        context, builder, values[0], value, vector
    )


@intrinsic
def lane_numbers(_: Any, array: Any, count: Any) -> Any:
    """0, 1, 2, ..., in the precision of `array`."""
    vector = _VectorType(array.dtype, len(count))
    return vector(array, count), lambda context, *_: ir.Constant(
        context.get_value_type(vector), [float(each) for each in range(vector.count)]
    )


@intrinsic
def by_precision(_: Any, like: Any, pair: Any) -> Any:
    """The first of the pair if the vector or array `like` is in double precision, and else the second."""
    chosen = int(like.dtype.bitwidth == 32)
    return pair[chosen](like, pair), lambda _, builder, __, values: builder.extract_value(values[1], chosen)


def _pointer(context: Any, builder: Any, array: Any, values: Any, vector: _VectorType) -> Any:
    data = context.make_array(array)(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), context.get_value_type(vector).as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any, count: Any) -> Any:
    if array.layout != "C":
        return None
    vector = _VectorType(array.dtype, len(count))
    return vector(array, types.intp, count), lambda context, builder, signature, values: builder.load(
        _pointer(context, builder, array, values, vector), align=array.dtype.bitwidth // 8
    )


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    if array.layout != "C" or array.dtype != vector.dtype:
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = _pointer(context, builder, array, values, vector)
        builder.store(values[2], pointer, align=array.dtype.bitwidth // 8)

    return types.void(array, types.intp, vector), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to fetch this entry's cache line. The index may lie outside the array."""

    def generate(context: Any, builder: Any, __: Any, values: Any) -> None:
        address = builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]])
        arguments = builder.bitcast(address, cgutils.voidptr_t), *map(cgutils.int32_t, (0, 2, 1))
        signature = ir.FunctionType(ir.VoidType(), [each.type for each in arguments])
        builder.call(cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0"), arguments)

    return types.void(array, types.intp), generate


def _zipped(builder: Any, first: Any, second: Any, half: int) -> Any:
    count = first.type.count
    return _shuffle(
        builder, first, second, [(half * count + at) // 2 + at % 2 * count for at in range(count)]
    )


@intrinsic
def transpose(_: Any, source: Any, at: Any, step: Any, target: Any, to: Any, stride: Any, count: Any) -> Any:
    """Copy a square of `count` vectors, which lie `step` apart, to its mirror image, `stride` apart."""
    vector, side, size = _VectorType(source.dtype, len(count)), len(count), source.dtype.bitwidth // 8

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def pointers(kind: Any, array: Any, first: Any, apart: Any) -> list[Any]:
            places = [builder.add(first, builder.mul(apart, first.type(row))) for row in range(side)]
            return [_pointer(context, builder, kind, (array, place), vector) for place in places]

        rows = [builder.load(pointer, align=size) for pointer in pointers(source, *values[:3])]
        for _ in range(side.bit_length() - 1):
            rows = [_zipped(builder, rows[at // 2], rows[(side + at) // 2], at % 2) for at in range(side)]
        for row, pointer in zip(rows, pointers(target, *values[3:6]), strict=True):
            builder.store(row, pointer, align=size)

    return types.void(source, types.intp, types.intp, target, types.intp, types.intp, count), generate


@intrinsic
def lane(_: Any, vector: Any, index: Any) -> Any:
    return vector.dtype(vector, types.intp), lambda _, builder, __, values: builder.extract_element(*values)


def _picked(builder: Any, vector: Any, indices: Any) -> Any:
    # LLVM recognises this pattern, and makes one instruction of it where the CPU has one.
    count = vector.type.count
    indices = builder.and_(indices, ir.Constant(indices.type, [count - 1] * count))
    picked = ir.Constant(vector.type, ir.Undefined)
    for at in map(ir.IntType(32), range(count)):
        value = builder.extract_element(vector, builder.extract_element(indices, at))
        picked = builder.insert_element(picked, value, at)
    return picked


@intrinsic
def pick(_: Any, vector: Any, indices: Any) -> Any:
    """In each lane, the lane of `vector` that `indices` names, modulo their power-of-two number."""
    return vector(vector, indices), lambda _, builder, __, values: _picked(builder, *values)


@intrinsic
def pick_or(_: Any, vector: Any, indices: Any, otherwise: Any) -> Any:
    """Like `pick`, but a lane with a negative index takes its value from `otherwise`."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        is_negative = builder.icmp_signed("<", values[1], ir.Constant(values[1].type, None))
        return builder.select(is_negative, values[2], _picked(builder, values[0], values[1]))

    return vector(vector, indices, otherwise), generate


@intrinsic
def join(_: Any, low: Any, high: Any) -> Any:
    """One vector of twice the length."""
    return _VectorType(low.dtype, 2 * low.count)(low, low), lambda _, builder, __, values: _shuffle(
        builder, values[0], values[1], list(range(2 * low.count))
    )


def _halves_added(builder: Any, value: Any) -> Any:
    half = value.type.count // 2
    low, high = (_shuffle(builder, value, value, list(range(start, start + half))) for start in (0, half))
    return builder.fadd(low, high)


@intrinsic
def fold(_: Any, vector: Any) -> Any:
    """The sum of the two halves."""
    result = _VectorType(vector.dtype, vector.count // 2)
    return result(vector), lambda _, builder, __, values: _halves_added(builder, values[0])


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of a power-of-two number of lanes, in a fixed order."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        value = values[0]
        while value.type.count > 1:
            value = _halves_added(builder, value)
        return builder.extract_element(value, ir.IntType(32)(0))

    return vector.dtype(vector), generate


@intrinsic
def all_below(_: Any, vector: Any, limit: Any) -> Any:
    """Whether every lane is below `limit`; false for NaN."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        below = builder.fcmp_ordered("<", values[0], _as_vector(context, builder, values[1], limit, vector))
        mask = ir.IntType(vector.count)
        return builder.icmp_unsigned("==", builder.bitcast(below, mask), mask(-1))

    return types.boolean(vector, limit), generate
