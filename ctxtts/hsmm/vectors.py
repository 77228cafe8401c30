"""The arithmetic of the search's innermost loops, in forms that compile to vector instructions."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.extending import intrinsic

from ctxtts.runtime.jit import inline_kernel

LANES = 8
BLOCK = 16
"""The functions below work on whole blocks, so their arrays need this much room past `count`."""

_LN2 = math.log(2)
_ROUNDER = 2.0**52 + 1023  # Added to a small whole number, it leaves a float's exponent in the last bits.
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(11, -1, -1))
_ATANH_SERIES = tuple(2 / power for power in range(17, 0, -2))
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


@inline_kernel
def exponentiate(values: np.ndarray, count: int, least: float) -> None:
    """Replace `count` values, each at most 0, by their exponentials, to 13 digits.

    Values at or below `least`, which must be above -700, give 0.
    """
    for place in range(np.uint64((count + BLOCK - 1) // BLOCK * BLOCK)):
        value = min(max(values[place], least), 0.0)
        twos = np.floor(value * (1 / _LN2) + 0.5)
        rest, series = value - twos * _LN2, 0.0
        for term in _EXP_SERIES:
            series = series * rest + term
        power = np.int64(np.float64(twos + _ROUNDER).view(np.int64) << 52).view(np.float64)
        values[place] = series * power if value > least else 0.0


@inline_kernel
def take_logarithms(values: np.ndarray, count: int) -> None:
    """Replace `count` values, each a positive normal float, by their natural logarithms, to 13 digits."""
    for place in range(np.uint64((count + BLOCK - 1) // BLOCK * BLOCK)):
        bits = np.float64(values[place]).view(np.int64)
        twos = (bits - _ROOT_HALF_BITS) >> 52
        near_one = np.int64(bits - (twos << 52)).view(np.float64)
        ratio, series = (near_one - 1) / (near_one + 1), 0.0
        for term in _ATANH_SERIES:
            series = series * (ratio * ratio) + term
        values[place] = series * ratio + np.int32(twos) * _LN2


def _distance(typing: Any, frames: Any, t: Any, mask: Any, means: Any, precisions: Any, state: Any) -> Any:
    """Generate the code for the sum of `((frames[t] - means[state]) * mask) ** 2 * precisions[state]`.

    Only kernels can call this Mahalanobis distance. The arrays are contiguous float32, and their rows a multiple of
    `LANES` long. Left to itself, LLVM would unroll this loop past its usual length, and finish it slowly.
    """
    if any(array.layout != "C" or array.dtype != types.float32 for array in (frames, mask, means, precisions)):
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = ir.VectorType(ir.FloatType(), LANES)
        arrays = {n: context.make_array(signature.args[n])(context, builder, values[n]) for n in (0, 2, 3, 4)}
        width = arrays[2].nitems
        rows = [
            builder.bitcast(builder.gep(arrays[n].data, [builder.mul(row, width)]), vector.as_pointer())
            for n, row in ((0, values[1]), (2, width.type(0)), (3, values[5]), (4, values[5]))
        ]
        total = cgutils.alloca_once_value(builder, vector([0.0] * LANES))
        with cgutils.for_range(builder, builder.udiv(width, width.type(LANES))) as loop:
            frame, kept, mean, precision = (builder.load(builder.gep(row, [loop.index]), align=4) for row in rows)
            difference = builder.fmul(builder.fsub(frame, mean), kept)
            term = builder.fmul(builder.fmul(difference, precision), difference, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        sums, places = builder.load(total), ir.VectorType(ir.IntType(32), LANES)
        for half in (4, 2, 1):
            sums = builder.fadd(sums, builder.shuffle_vector(sums, sums, places([n ^ half for n in range(LANES)])))
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float32(frames, types.intp, mask, means, precisions, types.intp), emit


masked_distance: Any = intrinsic(_distance)
