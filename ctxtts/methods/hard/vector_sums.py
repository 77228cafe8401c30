"""The innermost loops of the split search, written as vector code. Only kernels can call them.

LLVM's own vectoriser would keep these sums in memory rather than in registers, and end each row with scalar code.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.extending import intrinsic

from ctxtts.runtime.jit import inline_kernel

LANES = 4
_WIDE_TILE, _NARROW_TILE = 40, 16  # The wide one fills 10 of AVX2's 16 registers.


def padded_columns(columns: int) -> int:
    """Return the least width that `sum_rows` can take, with room for `columns` and for a vector that overruns them."""
    wide, rest = divmod(columns + LANES - 1, _WIDE_TILE)
    return wide * _WIDE_TILE + (_WIDE_TILE if rest > 2 * _NARROW_TILE else -(-rest // _NARROW_TILE) * _NARROW_TILE)


def _vector_at(builder: Any, data: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(data, [index]), ir.VectorType(ir.DoubleType(), LANES).as_pointer())


def _tile_at(builder: Any, data: Any, index: Any, columns: int) -> list[Any]:
    """Return pointers to the vectors of a tile. As one long vector, LLVM would shuffle it about."""
    first = _vector_at(builder, data, index)
    return [builder.gep(first, [index.type(number)]) for number in range(columns // LANES)]


def _sum_rows(typing: Any, sums: Any, target: Any, source: Any, rows: Any, first: Any, count: Any, keep: Any) -> Any:
    """Generate `sums[target] = source[rows[first : first + count]].sum(axis=0)`, added to the old row if `keep`.

    `sums` and `source` are contiguous float64 of the same `padded_columns`, and `rows` is int32.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        into, out_of, listed = (context.make_array(signature.args[n])(context, builder, values[n]) for n in (0, 2, 3))
        width = builder.extract_value(into.shape, 1)
        wide_columns = builder.sub(width, builder.urem(width, width.type(_WIDE_TILE)))
        for lanes, start, stop in ((_WIDE_TILE, width.type(0), wide_columns), (_NARROW_TILE, wide_columns, width)):
            with cgutils.for_range_slice(builder, start, stop, width.type(lanes)) as (column, _):
                at = builder.add(builder.mul(values[1], width), column)
                places = _tile_at(builder, into.data, at, lanes)
                totals = [cgutils.alloca_once_value(builder, place.type.pointee(None)) for place in places]
                with builder.if_then(values[6]):
                    for place, total in zip(places, totals, strict=True):
                        builder.store(builder.load(place, align=8), total)
                with cgutils.for_range(builder, values[5]) as loop:
                    row = builder.load(builder.gep(listed.data, [builder.add(values[4], loop.index)]))
                    at = builder.add(builder.mul(builder.sext(row, width.type), width), column)
                    for term, total in zip(_tile_at(builder, out_of.data, at, lanes), totals, strict=True):
                        builder.store(builder.fadd(builder.load(total), builder.load(term, align=8)), total)
                for place, total in zip(places, totals, strict=True):
                    builder.store(builder.load(total), place, align=8)
        return context.get_dummy_value()

    return types.void(sums, types.intp, source, rows, types.intp, types.intp, types.boolean), emit


def _variance_products(typing: Any, sums: Any, places: Any, limits: Any, span: Any, counts: Any, out: Any) -> Any:
    """Generate the products of the floored relative variances on both sides of a split, as `LANES` factors each.

    `places` are the offsets in `sums` of the side's sums and of the whole node's, and the distance on to the squares.
    `limits` [2, n] has scales and floors, of which `span` gives the first and the number. `counts` are the sides'
    inverse occupancies. `out` gets the side's factors, and then those of the rest.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        table, bounds, result = (context.make_array(signature.args[n])(context, builder, values[n]) for n in (0, 2, 5))
        (side, whole, to_squares), (first, size), inverses = (
            cgutils.unpack_tuple(builder, values[n]) for n in (1, 3, 4)
        )
        vector, flags = ir.VectorType(ir.DoubleType(), LANES), ["contract"]
        floors = builder.add(first, builder.extract_value(bounds.shape, 1))
        zeros = ir.VectorType(ir.IntType(32), LANES)(None)
        spread = [builder.insert_element(vector(None), inverse, ir.IntType(32)(0)) for inverse in inverses]
        spread = [builder.shuffle_vector(own, own, zeros) for own in spread]
        products = [cgutils.alloca_once_value(builder, vector([1.0] * LANES)) for _ in spread]
        with cgutils.for_range_slice(builder, size.type(0), size, size.type(LANES)) as (k, _):

            def load(array: Any, offset: Any) -> Any:
                return builder.load(_vector_at(builder, array.data, builder.add(offset, k)), align=8)

            own, both = ([load(table, at), load(table, builder.add(at, to_squares))] for at in (side, whole))
            rest = [builder.fsub(total, part) for total, part in zip(both, own, strict=True)]
            scale, floor = load(bounds, first), load(bounds, floors)
            for (total, squares), inverse, product in zip((own, rest), spread, products, strict=True):
                mean = builder.fmul(total, inverse)
                deviations = builder.fsub(squares, builder.fmul(mean, total, flags=flags), flags=flags)
                variance = builder.fmul(deviations, builder.fmul(inverse, scale))
                floored = builder.select(builder.fcmp_ordered(">", variance, floor), variance, floor)
                builder.store(builder.fmul(builder.load(product), floored), product)
        for number, product in enumerate(products):
            place = _vector_at(builder, result.data, size.type(number * LANES))
            builder.store(builder.load(product), place, align=8)
        return context.get_dummy_value()

    indices, floats = types.UniTuple(types.intp, 3), types.UniTuple(types.float64, 2)
    return types.void(sums, indices, limits, types.UniTuple(types.intp, 2), floats, out), emit


def _lowest_bit(typing: Any, bits: Any) -> Any:
    """Generate the place of the lowest set bit of an int64 that is not 0."""
    return types.int64(types.int64), lambda _, builder, __, values: builder.cttz(values[0], ir.IntType(1)(1))


def _bit_count(typing: Any, bits: Any) -> Any:
    """Generate the number of set bits of an int64."""
    return types.int64(types.int64), lambda _, builder, __, values: builder.ctpop(values[0])


sum_rows: Any = intrinsic(_sum_rows)
variance_products: Any = intrinsic(_variance_products)
lowest_bit: Any = intrinsic(_lowest_bit)
bit_count: Any = intrinsic(_bit_count)


@inline_kernel
def list_bins(bits: int, first: int, rows: np.ndarray, count: int) -> int:
    """Append `first` plus the place of each set bit to the `count` entries of `rows`, and return the new count."""
    while bits:
        rows[np.uint64(count)] = first + lowest_bit(bits)
        bits, count = bits & (bits - 1), count + 1
    return count
