"""Kernels that score every open question of one node."""

import math

import numpy as np

from ctxtts.methods.selection.basis import DEPENDENT
from ctxtts.methods.selection.candidates import Candidates, centred_sum, histogram
from ctxtts.runtime.jit import inline_kernel, kernel


@kernel
def open_questions(
    candidates: Candidates,
    asked: np.ndarray,
    members: np.ndarray,
    memberships: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    min_occupancy: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the questions of `asked` that can split a node, their centres, and two lengths [questions, parts].

    A question must leave `min_occupancy` on both sides. Its column is the node's membership times (answer - centre).
    The first length is the column's weighted squared norm, and the second is that of its component orthogonal to the
    node's membership.
    """
    parts = weights.shape[1]
    lanes = parts if parts == 1 else (parts + 3) // 4 * 4
    occupancy = histogram(candidates, members, memberships, rows, weights, np.zeros((candidates.bin_count, lanes)))
    squares, soft = occupancy, False
    for membership in memberships:
        soft |= membership < 1
    if soft:
        squares = histogram(candidates, members, memberships * memberships, rows, weights, np.zeros(occupancy.shape))
    kept, centres = np.empty(len(asked), np.int32), np.empty(len(asked))
    lengths, local_lengths = np.empty((len(asked), parts)), np.empty((len(asked), parts))
    first, count = np.empty(lanes), 0
    for question in asked:
        centred_sum(candidates, question, 0.0, occupancy, first)
        if min(first[0], occupancy[0, 0] - first[0]) < min_occupancy:
            continue
        if soft:
            centred_sum(candidates, question, 0.0, squares, first)
        centre = first[0] / squares[0, 0]
        if candidates.is_hard[question]:  # The column is then the smaller side alone: binary, and sparse.
            centre = 1.0 if centre > 0.5 else 0.0
        base = candidates.usual[question] - centre
        for part in range(parts):
            whole = squares[0, part]
            if candidates.is_hard[question]:
                length = whole - first[part] if centre else first[part]
            else:
                length = base * base * whole
                for place in range(candidates.starts[question], candidates.starts[question + 1]):
                    change = candidates.change[place]
                    length += change * (change + 2 * base) * squares[candidates.bins[place], part]
            lengths[count, part] = length
            local_lengths[count, part] = length - (first[part] - centre * whole) ** 2 / max(whole, 1e-300)
        if local_lengths[count, 0] > DEPENDENT * squares[0, 0]:
            kept[count], centres[count] = question, centre
            count += 1
    return kept[:count], centres[:count], lengths[:count], local_lengths[:count]


@kernel
def products(
    candidates: Candidates,
    asked: np.ndarray,
    centres: np.ndarray,
    members: np.ndarray,
    memberships: np.ndarray,
    rows: np.ndarray,
    values: np.ndarray,
    sums: np.ndarray,
) -> np.ndarray:
    """Return each question's column times `values` [samples, width], as [questions, width].

    `sums` is a zeroed buffer for `histogram`. If it is wider than `values`, so is the result.
    """
    histogram(candidates, members, memberships, rows, values, sums)
    found = np.empty((len(asked), sums.shape[1]), sums.dtype)
    for number, question in enumerate(asked):
        centred_sum(candidates, question, centres[number], sums, found[number])
    return found


@kernel
def column_product(members: np.ndarray, column: np.ndarray, fitted: int, values: np.ndarray) -> np.ndarray:
    """Return one column, over the samples before `fitted`, times `values` [samples, width], as [1, width]."""
    found = np.zeros((1, values.shape[1]))
    for number, member in enumerate(members):
        if member < fitted:
            for k in range(values.shape[1]):
                found[0, k] += column[number] * values[member, k]
    return found


@kernel
def reduce_lengths(lengths: np.ndarray, overlaps: np.ndarray) -> None:
    """Subtract the squares of `overlaps` [questions, units * parts] from `lengths` [questions, parts], in place."""
    parts = lengths.shape[1]
    for question in range(len(lengths)):
        for part in range(parts):
            total = 0.0
            for place in range(part, overlaps.shape[1], parts):
                total += overlaps[question, place] ** 2
            lengths[question, part] -= total


@kernel
def update_scores(numerators: np.ndarray, lengths: np.ndarray, overlaps: np.ndarray, coefficients: np.ndarray) -> None:
    """Orthogonalise a node's candidates against one new unit vector, updating `numerators` and `lengths` in place.

    `overlaps` [questions, parts] are their products with the vector, and `coefficients` [width] is its fit.
    """
    parts = lengths.shape[1]
    size = len(coefficients) // parts
    for question in range(len(lengths)):
        for part in range(parts):
            overlap = overlaps[question, part]
            lengths[question, part] -= overlap * overlap
            for k in range(part * size, (part + 1) * size):
                numerators[question, k] -= overlap * coefficients[k]


@inline_kernel
def _gain(drops: np.ndarray, counts: np.ndarray) -> float:
    """Return the gain in log-likelihood when each dimension's squared error falls by the fraction in `drops`."""
    gain = 0.0
    for k in range(len(drops)):
        gain -= 0.5 * counts[k] * math.log(max(1 - drops[k], 1e-12))
    return gain


@kernel
def best_gain(
    numerators: np.ndarray,
    lengths: np.ndarray,
    least: np.ndarray,
    penalty: float,
    counts: np.ndarray,
    cost: np.ndarray,
    beat: float,
) -> tuple[int, float]:
    """Return the first question of greatest gain in log-likelihood and that gain, or -1 and `beat` if none is above it.

    The gain is -counts / 2 * log(new cost / `cost`), summed over dimensions. An MSD part of a column whose length, with
    the `penalty`, is not above `least` counts for nothing.
    """
    parts = lengths.shape[1]
    size = len(cost) // parts
    drops, inverse, best = np.empty(len(cost)), 1 / cost, -1
    for question in range(len(lengths)):
        first_order = total = 0.0
        for part in range(parts):
            length = lengths[question, part] + penalty
            scale = 1 / length if length > least[question, part] else 0.0
            for k in range(np.uint64(part * size), np.uint64((part + 1) * size)):
                drops[k] = drop = numerators[question, k] ** 2 * scale * inverse[k]
                first_order += counts[k] * drop
                total += drop
        if 0.5 * first_order > beat * (1 - total):  # Most are ruled out with no logarithm.
            gain = _gain(drops, counts)
            if gain > beat * (1 + 1e-9):
                best, beat = question, gain
    return best, beat
