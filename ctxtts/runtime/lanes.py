"""Vectors of floats that kernels hold in registers, for loops that LLVM would vectorise badly or compile slowly.

`load` gives a vector. Vectors add, subtract, multiply and divide lane by lane, with each other or with a number.
A place counts values from the start of a contiguous array of any shape, and is not checked. Only kernels can call
these functions. LLVM splits a vector that is wider than the machine's, so they run on any processor.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.extending import intrinsic, lower_builtin, models, register_model, type_callable

_CACHE_LINE = 64
_INDEX = ir.IntType(32)
# By the bits of a float: those of its fraction, its exponent's bias, the largest argument, and the terms of the series.
_EXPONENTIALS = {32: (23, 127, 80.0, 7), 64: (52, 1023, 700.0, 13)}


def aligned_zeros(count: int, dtype: Any) -> np.ndarray:
    """Return zeros for a kernel to work in, which begin on a cache line. A vector across two lines is read slowly."""
    size = count * np.dtype(dtype).itemsize
    room = np.zeros(size + _CACHE_LINE, np.uint8)
    return room[-room.ctypes.data % _CACHE_LINE :][:size].view(dtype)


class _Lanes(types.Type):
    """numba's type for `count` floats side by side."""

    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Lanes({dtype}, {count})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), lanes.count))


def _function(definition: Callable[..., Any]) -> Any:
    """Return a function for kernels. Its `definition` takes types, and returns a signature and what emits the code."""
    return intrinsic(prefer_literal=True)(definition)


def _shuffle(builder: Any, first: Any, second: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, len(places))(places))


def _as_lanes(context: Any, builder: Any, value: Any, given: Any, lanes: _Lanes) -> Any:
    """Return a vector as it is, or a number in every lane."""
    if isinstance(given, _Lanes):
        return value
    blank = context.get_value_type(lanes)(None)
    first = builder.insert_element(blank, context.cast(builder, value, given, lanes.dtype), _INDEX(0))
    return _shuffle(builder, first, blank, [0] * lanes.count)


def _define_arithmetic(operations: tuple[Any, Any], instruction: str) -> None:
    """Define an operator, and its form that assigns, as an LLVM instruction."""

    def result_type(left: Any, right: Any) -> Any:
        lanes, other = (left, right) if isinstance(left, _Lanes) else (right, left)
        return lanes if isinstance(lanes, _Lanes) and (other == lanes or isinstance(other, types.Number)) else None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        operands = [_as_lanes(context, builder, value, given, signature.return_type) for value, given in pairs]
        # A product may fuse with a sum, but nothing is reordered: the order is chosen for its latency.
        return getattr(builder, instruction)(*operands, flags=["contract"])

    for operation in operations:
        type_callable(operation)(lambda context: result_type)
        for operands in (_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes):
            lower_builtin(operation, *operands)(emit)


_define_arithmetic((operator.add, operator.iadd), "fadd")
_define_arithmetic((operator.sub, operator.isub), "fsub")
_define_arithmetic((operator.mul, operator.imul), "fmul")
_define_arithmetic((operator.truediv, operator.itruediv), "fdiv")


def _address(context: Any, builder: Any, signature: Any, values: Any, held: Any) -> Any:
    """Return a pointer to the type `held`, at the place in the array that are a function's first two arguments."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), context.get_value_type(held).as_pointer())


def _call(builder: Any, name: str, lanes: _Lanes, vector: Any) -> Any:
    """Call one of LLVM's own functions on a vector."""
    name = f"llvm.{name}.v{lanes.count}f{lanes.dtype.bitwidth}"
    kind = ir.FunctionType(vector.type, [vector.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [vector])


@_function
def load(typing: Any, array: Any, place: Any, count: Any) -> Any:
    """Return `count` values from `place` on, as a vector. `count` is a constant power of two."""
    if array.layout != "C" or not isinstance(count, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values, signature.return_type), align=4)

    return _Lanes(array.dtype, count.literal_value)(array, types.intp, count), emit


@_function
def item(typing: Any, array: Any, place: Any) -> Any:
    """Return the one value at `place`, without the test for a negative index that indexing makes."""
    if array.layout != "C":
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values, array.dtype))

    return array.dtype(array, types.intp), emit


@_function
def store(typing: Any, array: Any, place: Any, value: Any) -> Any:
    """Write a vector from `place` on, or one number at `place`."""
    held = value if isinstance(value, _Lanes) else array.dtype
    if array.layout != "C" or getattr(held, "dtype", held) != array.dtype:
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values, held), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, held), emit


@_function
def zeros(typing: Any, array: Any, count: Any) -> Any:
    """Return a vector of `count` zeros, in the precision of `array`."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    lanes = _Lanes(array.dtype, count.literal_value)
    return lanes(array, count), lambda context, builder, signature, values: context.get_value_type(lanes)(None)


@_function
def total(typing: Any, lanes: Any) -> Any:
    """Return the sum of a vector's lanes, which are added by halves."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums, count = values[0], lanes.count
        while count := count // 2:
            halves = (_shuffle(builder, sums, sums, list(range(first, first + count))) for first in (0, count))
            sums = builder.fadd(*halves, flags=["contract"])
        return builder.extract_element(sums, _INDEX(0))

    return lanes.dtype(lanes), emit


@_function
def shifted(typing: Any, lanes: Any, first: Any) -> Any:
    """Return a vector with each value moved up a lane, and the number `first` in the lowest."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        moved = _shuffle(builder, values[0], values[0], [0, *range(lanes.count - 1)])
        return builder.insert_element(moved, values[1], _INDEX(0))

    return lanes(lanes, lanes.dtype), emit


@_function
def root(typing: Any, lanes: Any) -> Any:
    """Return the square root of each lane."""
    return lanes(lanes), lambda context, builder, signature, values: _call(builder, "sqrt", lanes, values[0])


@_function
def exponential(typing: Any, lanes: Any) -> Any:
    """Return the exponential of each lane, to about its precision. It levels off before it would overflow or vanish."""
    fraction_bits, bias, largest, terms = _EXPONENTIALS[lanes.dtype.bitwidth]

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value, whole = values[0], ir.VectorType(ir.IntType(lanes.dtype.bitwidth), lanes.count)

        def constant(number: float) -> Any:
            return values[0].type([number] * lanes.count)

        def multiply_add(left: Any, right: Any, added: Any) -> Any:
            return builder.fadd(builder.fmul(left, right, flags=["contract"]), added, flags=["contract"])

        for comparison, limit in (">", constant(largest)), ("<", constant(-largest)):
            value = builder.select(builder.fcmp_ordered(comparison, value, limit), limit, value)
        # Adding this rounds to a whole number, and leaves the exponent of 2 to that power in the last bits.
        rounder = constant(2.0**fraction_bits + bias)
        rounded = multiply_add(value, constant(1 / math.log(2)), rounder)
        rest = multiply_add(builder.fsub(rounded, rounder, flags=["contract"]), constant(-math.log(2)), value)
        series = constant(1 / math.factorial(terms - 1))
        for power in range(terms - 2, -1, -1):
            series = multiply_add(series, rest, constant(1 / math.factorial(power)))
        twos = builder.shl(builder.bitcast(rounded, whole), whole([fraction_bits] * lanes.count))
        return builder.fmul(series, builder.bitcast(twos, value.type), flags=["contract"])

    return lanes(lanes), emit
