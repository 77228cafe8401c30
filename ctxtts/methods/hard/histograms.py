"""A node's statistics in each bin of each label field, from which its questions are scored without any context.

A histogram has a row for each bin, and a set of bits for each field that says which bins are occupied. The rows of the
others are stale. A row begins with its number of contexts and two sums of their hashes, which tell apart the ways of
dividing a node. Its statistics follow from column `OCCUPANCY` on.
"""

from typing import NamedTuple

import numpy as np

from ctxtts.methods.hard.vector_sums import list_bins, lowest_bit, sum_rows
from ctxtts.runtime.jit import inline_kernel

CONTEXTS, HASHES, OCCUPANCY = 0, 1, 3
MOST_BINS = 256
_BLOCK = 256  # Contexts whose statistics stay in the second-level cache while every field counts them.
_HASH_MASK = (1 << 27) - 1  # So that float64 adds the hashes of 67 million contexts exactly.
_MIXERS = (0x5851F42D4C957F2D, 0x2545F4914F6CDD1D)


class Workspace(NamedTuple):
    """The arrays in which a block of contexts is sorted into bins."""

    statistics: np.ndarray  # [block, columns]
    bins: np.ndarray  # [fields, block]
    rows: np.ndarray  # [bins * block]: the contexts of each bin
    counts: np.ndarray  # [bins]: zeros between uses
    touched: np.ndarray  # [bins + 1]
    largest: np.ndarray  # [fields]

    @classmethod
    def of(cls, fields: int, columns: int) -> "Workspace":
        """Return the arrays for histograms of so many `fields` and `columns`."""
        lists = (np.zeros(size, np.int32) for size in (MOST_BINS * _BLOCK, MOST_BINS, MOST_BINS + 1, fields))
        statistics = aligned_rows(_BLOCK, columns)
        statistics[:] = 0
        return cls(statistics, np.zeros((fields, _BLOCK), np.uint8), *lists)


def aligned_rows(rows: int, columns: int) -> np.ndarray:
    """Return unset float64 [rows, columns] that begin with a cache line, so that no vector straddles two."""
    room = np.empty(rows * columns + 8)
    return room[-room.ctypes.data % 64 // 8 :][: rows * columns].reshape(rows, columns)


@inline_kernel
def _load_block(values: np.ndarray, bins: np.ndarray, members: np.ndarray, work: Workspace) -> None:
    """Copy the statistics and the bins of a block of `members` side by side, and give each its count and hashes."""
    for place in range(np.uint64(len(members))):
        context = members[place]
        mixed = (context + 1) * _MIXERS[0]
        mixed = (mixed ^ (mixed >> 32 & 0xFFFFFFFF)) * _MIXERS[1]
        mixed = (mixed ^ (mixed >> 32 & 0xFFFFFFFF)) * _MIXERS[0]
        row, source = work.statistics[place], values[np.uint64(context)]
        row[CONTEXTS], row[HASHES], row[HASHES + 1] = 1.0, mixed >> 37 & _HASH_MASK, mixed >> 10 & _HASH_MASK
        for k in range(np.uint64(len(source))):
            row[k + np.uint64(OCCUPANCY)] = source[k]
        for field in range(np.uint64(bins.shape[1])):
            work.bins[field, place] = bins[np.uint64(context), field]


@inline_kernel
def accumulate_histogram(
    values: np.ndarray,
    bins: np.ndarray,
    first_bin: np.ndarray,
    members: np.ndarray,
    wanted: np.ndarray,
    sums: np.ndarray,
    occupied: np.ndarray,
    work: Workspace,
) -> None:
    """Fill the histogram `sums` [bins, columns] and `occupied` [fields, words] of the `members`, for `wanted` fields.

    `bins` is [contexts, fields]. Each field's largest bin is not counted: it is the whole node less the other bins.
    """
    for field in range(len(wanted)):
        work.largest[field] = -1
        for word in range(occupied.shape[1]):
            occupied[field, word] = 0
    for start in range(0, len(members), _BLOCK):
        block = members[start : start + _BLOCK]
        _load_block(values, bins, block, work)
        for field in range(len(wanted)):
            if not wanted[field]:
                continue
            used = 0
            for place in range(np.uint64(len(block))):
                own = work.bins[np.uint64(field), place]
                count = work.counts[own]
                work.rows[np.uint64(np.int64(own) * _BLOCK + count)], work.counts[own] = place, count + 1
                work.touched[np.uint64(used)] = own
                used += count == 0
            if field and not start:
                work.largest[field] = work.touched[0]
                for number in work.touched[1:used]:
                    if work.counts[number] > work.counts[work.largest[field]]:
                        work.largest[field] = number
            for number in work.touched[:used]:
                word, bit = number >> 6, 1 << (number & 63)
                if number != work.largest[field]:
                    target, is_begun = first_bin[field] + number, occupied[field, word] & bit != 0
                    sum_rows(sums, target, work.statistics, work.rows, number * _BLOCK, work.counts[number], is_begun)
                    occupied[field, word] |= bit
                work.counts[number] = 0
    for field in range(1, len(wanted)):
        largest = work.largest[field]
        if largest >= 0:
            count = 0
            for word in range(occupied.shape[1]):
                count = list_bins(occupied[field, word], first_bin[field] + 64 * word, work.rows, count)
            sum_rows(sums, first_bin[field] + largest, sums, work.rows, 0, count, False)
            whole, row = sums[0], sums[first_bin[field] + largest]
            for k in range(np.uint64(len(row))):
                row[k] = whole[k] - row[k]
            occupied[field, largest >> 6] |= 1 << (largest & 63)


@inline_kernel
def subtract_histogram(
    sums: np.ndarray, occupied: np.ndarray, part: np.ndarray, part_occupied: np.ndarray, first_bin: np.ndarray
) -> None:
    """Take the histogram of a `part` of a node's contexts from that of the node."""
    for field in range(len(occupied)):
        for word in range(occupied.shape[1]):
            bits = part_occupied[field, word]
            while bits:
                number = np.uint64(first_bin[field] + 64 * word + lowest_bit(bits))
                row, taken = sums[number], part[number]
                if row[CONTEXTS] == taken[CONTEXTS]:
                    occupied[field, word] &= ~(bits & -bits)
                else:
                    for k in range(np.uint64(len(row))):
                        row[k] -= taken[k]
                bits &= bits - 1
