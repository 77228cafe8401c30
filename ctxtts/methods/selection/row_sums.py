"""The two loops under every sparse product here, written as vector code that keeps a dense row in registers.

Left to itself, LLVM loads and stores the running row at every entry, and finishes an odd width with a scalar loop.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.extending import intrinsic

from ctxtts.runtime.jit import inline_kernel

_REGISTER_BYTES = 32
_REGISTERS = (10, 4, 2, 1)  # A row is done in pieces of so many. AVX2 has 16.
_FLAGS = ["contract"]


def padded(values: np.ndarray, kind: type) -> np.ndarray:
    """Return a copy of `values` [rows, width] of this `kind`, with zeros that fill each row's last register."""
    result = padded_zeros(len(values), values.shape[1], kind)
    result[:, : values.shape[1]] = values
    return result


def padded_zeros(rows: int, width: int, kind: type) -> np.ndarray:
    """Return zeros [rows, at least width] whose rows are whole, aligned registers. A width of 1 is left as it is."""
    size = np.dtype(kind).itemsize
    lanes = _REGISTER_BYTES // size
    width += -width % lanes * (width > 1)
    room: np.ndarray = np.zeros(rows * width + lanes, kind)
    first = -room.__array_interface__["data"][0] % _REGISTER_BYTES // size
    return room[first : first + rows * width].reshape(rows, width)


class _Loop:
    """The arguments of one call, and the pieces of code that both loops are made of."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self.context, self.builder, self.kinds = context, builder, signature.args
        self.row, self.matrix, self.indices = (
            context.make_array(signature.args[n])(context, builder, values[n]) for n in range(3)
        )
        self.weights = (
            None if self.kinds[3] == types.none else context.make_array(self.kinds[3])(context, builder, values[3])
        )
        self.start, self.stop = values[4:]
        self.width = builder.extract_value(self.matrix.shape, 1)
        self.number = context.get_value_type(self.kinds[1].dtype)
        self.lanes = 8 * _REGISTER_BYTES // self.kinds[1].dtype.bitwidth

    def in_pieces(self, emit: Callable[[Any, Any], None]) -> None:
        """Call `emit(vector type, first column)` to make the code for each piece of a row, the widest first."""
        builder, first = self.builder, self.width.type(0)
        for size in (*(self.lanes * count for count in _REGISTERS), 1):
            stop = builder.sub(self.width, builder.urem(builder.sub(self.width, first), first.type(size)))
            with cgutils.for_range_slice(builder, first, stop, first.type(size)) as (column, _):
                emit(ir.VectorType(self.number, size), column)
            first = stop

    def pointer(self, array: Any, offset: Any, vector: Any) -> Any:
        """Return a pointer to the `vector` at an offset into an array."""
        return self.builder.bitcast(self.builder.gep(array.data, [offset]), vector.as_pointer())

    def entry(self, place: Any, column: Any, vector: Any) -> Any:
        """Return a pointer to a piece of the matrix's row that the entry at `place` names."""
        builder = self.builder
        index = builder.load(builder.gep(self.indices.data, [place]))
        index = self.context.cast(builder, index, self.kinds[2].dtype, types.intp)
        return self.pointer(self.matrix, builder.add(builder.mul(index, self.width), column), vector)

    def weighted(self, place: Any, piece: Any) -> Any:
        """Return `piece` times the weight of the entry at `place`."""
        if self.weights is None:
            return piece
        builder, vector = self.builder, piece.type
        weight = builder.load(builder.gep(self.weights.data, [place]))
        weight = self.context.cast(builder, weight, self.kinds[3].dtype, self.kinds[1].dtype)
        first = builder.insert_element(vector(ir.Undefined), weight, ir.IntType(32)(0))
        spread = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), vector.count)(None))
        return builder.fmul(spread, piece, flags=_FLAGS)


def _signature(row: Any, matrix: Any, indices: Any, weights: Any) -> Any:
    arrays = [row, matrix, indices, *([] if weights == types.none else [weights])]
    if row.dtype != matrix.dtype or any(array.layout != "C" for array in arrays):
        return None
    return types.none(row, matrix, indices, weights, types.intp, types.intp)


def _gather(typing: Any, row: Any, matrix: Any, indices: Any, weights: Any, start: Any, stop: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        loop, step = _Loop(context, builder, signature, values), values[4].type

        def emit(vector: Any, column: Any) -> None:
            def add(total: Any, place: Any) -> None:
                term = loop.weighted(place, builder.load(loop.entry(place, column, vector), align=4))
                builder.store(builder.fadd(builder.load(total), term, flags=_FLAGS), total)

            # A narrow piece would wait for its own last addition, so several sums take turns.
            ways = max(4 * loop.lanes // max(vector.count, loop.lanes), 1)
            totals = [cgutils.alloca_once_value(builder, vector(None)) for _ in range(ways)]
            even = builder.sub(loop.stop, builder.urem(builder.sub(loop.stop, loop.start), step(ways)))
            with cgutils.for_range_slice(builder, loop.start, even, step(ways)) as (place, _):
                for way, total in enumerate(totals):
                    add(total, builder.add(place, step(way)))
            if ways > 1:
                with cgutils.for_range_slice(builder, even, loop.stop, step(1)) as (place, _):
                    add(totals[0], place)
            result = builder.load(totals[0])
            for total in totals[1:]:
                result = builder.fadd(result, builder.load(total))
            builder.store(result, loop.pointer(loop.row, column, vector), align=4)

        loop.in_pieces(emit)
        return context.get_dummy_value()

    return (signature := _signature(row, matrix, indices, weights)) and (signature, generate)


def _scatter(typing: Any, row: Any, matrix: Any, indices: Any, weights: Any, start: Any, stop: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        loop = _Loop(context, builder, signature, values)

        def emit(vector: Any, column: Any) -> None:
            piece = builder.load(loop.pointer(loop.row, column, vector), align=4)
            with cgutils.for_range_slice(builder, loop.start, loop.stop, loop.start.type(1)) as (place, _):
                target, term = loop.entry(place, column, vector), loop.weighted(place, piece)
                builder.store(builder.fadd(builder.load(target, align=4), term, flags=_FLAGS), target, align=4)

        loop.in_pieces(emit)
        return context.get_dummy_value()

    return (signature := _signature(row, matrix, indices, weights)) and (signature, generate)


def _lowest(typing: Any, bits: Any) -> Any:
    return types.uint64(types.uint64), lambda _, builder, __, values: builder.cttz(values[0], cgutils.true_bit)


def _prefetch(typing: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, word = context.make_array(signature.args[0])(context, builder, values[0]).data, ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        address = builder.bitcast(builder.gep(data, [values[1]]), cgutils.voidptr_t)
        function = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        builder.call(function, [address, word(0), word(3), word(1)])  # For reading, into every cache, as data.
        return context.get_dummy_value()

    return types.none(array, types.intp), generate


prefetch: Any = intrinsic(_prefetch)
"""A request for the cache line of a contiguous array's element, counted over all axes. Only kernels can make it."""

_gather_code: Any = intrinsic(_gather)
_scatter_code: Any = intrinsic(_scatter)
lowest_bit: Any = intrinsic(_lowest)
"""The place of the lowest set bit of a uint64 that is not 0. Only kernels can call it."""


@inline_kernel
def gather(
    row: np.ndarray, matrix: np.ndarray, indices: np.ndarray, weights: np.ndarray | None, start: int, stop: int
) -> None:
    """Set `row` [width] to the sum of `weights[i] * matrix[indices[i]]`, for i from `start` up to `stop`."""
    _gather_code(row, matrix, indices, weights, start, stop)


@inline_kernel
def scatter(
    row: np.ndarray, matrix: np.ndarray, indices: np.ndarray, weights: np.ndarray | None, start: int, stop: int
) -> None:
    """Add `weights[i] * row` to `matrix[indices[i]]`, for i from `start` up to `stop`. No weights means ones."""
    _scatter_code(row, matrix, indices, weights, start, stop)
