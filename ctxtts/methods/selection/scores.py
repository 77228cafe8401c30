"""Kernels that score every open question of one node."""

import math

import numpy as np

from ctxtts.methods.selection.basis import AHEAD, DEPENDENT, Fit, fetch_ahead, residual_of
from ctxtts.methods.selection.candidates import Candidates, centred_sum, histogram
from ctxtts.methods.selection.row_sums import prefetch, scatter
from ctxtts.runtime.jit import inline_kernel, kernel

_SMALL_DROP = 2e-3  # Below it, four terms give the logarithm to eleven digits.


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
        drop = drops[k]
        if drop < _SMALL_DROP:
            gain += 0.5 * counts[k] * drop * (1 + drop * (1 / 2 + drop * (1 / 3 + drop / 4)))
        else:
            gain -= 0.5 * counts[k] * math.log(max(1 - drop, 1e-12))
    return gain


@inline_kernel
def _drops(
    sums: np.ndarray, lengths: np.ndarray, least: np.ndarray, penalty: float, inverse: np.ndarray, drops: np.ndarray
) -> None:
    """Set `drops` [width] to the fraction of each cost that a column removes, given its products with the residual."""
    size = len(drops) // len(lengths)
    for part in range(len(lengths)):
        length = lengths[part] + penalty
        scale = 1 / length if length > least[part] else 0.0
        for k in range(np.uint64(part * size), np.uint64((part + 1) * size)):
            drops[k] = sums[k] * sums[k] * scale * inverse[k]


@kernel
def residual_histogram(
    candidates: Candidates, members: np.ndarray, memberships: np.ndarray, rows: np.ndarray, fit: Fit
) -> np.ndarray:
    """Return the `histogram` of the members' residuals, each of which is computed and used without being stored."""
    starts, bins = candidates.row_starts, candidates.row_bins
    sums = np.zeros((candidates.bin_count, fit.sums.shape[1]), fit.sums.dtype)
    own = np.empty(sums.shape[1], sums.dtype)
    for number, member in enumerate(members):
        fetch_ahead(fit, members, number)
        if number + 2 * AHEAD < len(members):
            prefetch(starts, rows[members[number + 2 * AHEAD]])
            prefetch(bins, starts[np.uint64(rows[members[number + AHEAD]])])
            prefetch(bins, starts[np.uint64(rows[members[number + AHEAD]] + 1)])
        residual_of(fit, member, memberships[number], own)
        row = np.uint64(rows[member])
        scatter(own, sums, bins, None, starts[row], starts[row + np.uint64(1)])
    return sums


@kernel
def best_by_field(
    candidates: Candidates,
    asked: np.ndarray,
    centres: np.ndarray,
    sums: np.ndarray,
    lengths: np.ndarray,
    least: np.ndarray,
    penalty: float,
    counts: np.ndarray,
    cost: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the place in `asked` of each field's best question and its gain, or 0, from the residual's histogram.

    Within a field, questions are ranked by their gain to first order, which needs no logarithm.
    """
    fields = len(candidates.field_bins)
    places, gains = np.zeros(fields, np.int64), np.zeros(fields)
    own, drops, inverse = np.empty(sums.shape[1], sums.dtype), np.empty(len(cost)), 1 / cost
    weights, parts = np.zeros(len(own), own.dtype), lengths.shape[1]
    size = len(own) if parts == 1 else len(cost) // parts
    for k in range(len(cost)):
        weights[k] = min(counts[k] * inverse[k], 1e30)
    for place, question in enumerate(asked):
        centred_sum(candidates, question, centres[place], sums, own)
        gain, field = 0.0, candidates.fields[question]
        for part in range(parts):
            length, total = lengths[place, part] + penalty, own.dtype.type(0)
            for k in range(np.uint64(part * size), np.uint64((part + 1) * size)):
                total += own[k] * own[k] * weights[k]
            gain += total / length if length > least[place, part] else 0.0
        if gain > gains[field] * (1 + 1e-6):
            places[field], gains[field] = place, gain
    for number, best in enumerate(places):
        if gains[number] > 0:
            centred_sum(candidates, asked[best], centres[best], sums, own)
            _drops(own, lengths[best], least[best], penalty, inverse, drops)
            gains[number] = _gain(drops, counts)
    return places, gains


@kernel
def column_gain(
    members: np.ndarray,
    column: np.ndarray,
    fit: Fit,
    lengths: np.ndarray,
    least: np.ndarray,
    penalty: float,
    counts: np.ndarray,
    cost: np.ndarray,
) -> float:
    """Return the gain in log-likelihood of one column, whose values at `members` begin `column`."""
    sums, own = np.zeros(fit.sums.shape[1], fit.sums.dtype), np.empty(fit.sums.shape[1], fit.sums.dtype)
    drops = np.empty(len(cost))
    for number, member in enumerate(members):
        fetch_ahead(fit, members, number)
        residual_of(fit, member, column[number], own)
        for k in range(len(own)):
            sums[k] += own[k]
    _drops(sums, lengths, least, penalty, 1 / cost, drops)
    return _gain(drops, counts)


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
