"""Hard and soft questions as functions of a few binned fields, so that one histogram scores them all."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ctxtts.context.fields import Fields
from ctxtts.context.shapes import Shape
from ctxtts.runtime.jit import borrowing, kernel

_MOST_LEVELS = 1024
_GLANCE = 256


class Candidates(NamedTuple):
    """A question's answer is `usual`, plus its `change` at each bin that the row is in.

    A field's fullest bin is never listed, which saves a third of the counting. Every row is in bin 0.
    """

    row_starts: np.ndarray  # [rows + 1]: each row's stretch of `row_bins`
    row_bins: np.ndarray
    starts: np.ndarray  # [questions + 1]: each question's stretch of `bins` and `change`
    bins: np.ndarray
    change: np.ndarray
    usual: np.ndarray  # [questions]
    is_hard: np.ndarray  # bool [questions]
    bin_count: int


def candidates_of(fields: Fields, factors: Sequence[np.ndarray] = (), shapes: Sequence[Shape] = ()) -> Candidates:
    """The questions of `fields`, then every shape of every scaled factor [rows], factor by factor."""
    columns, levels = [], []
    for scaled in factors:
        own_levels, column = _binned(scaled)
        columns.append(column)
        levels.append(own_levels)
    examples = [np.unique(column, return_index=True)[1] for column in columns]

    homes = {}  # A field that a factor determines needs no histogram of its own.
    for field in np.unique(fields.field).tolist():
        own = fields.bins[field]
        for home in range(len(levels)):
            translation, column = own[examples[home]], columns[home]
            if all((translation[column[:stop]] == own[:stop]).all() for stop in (_GLANCE, None)):
                homes[field] = home, translation
                break
        else:
            homes[field] = len(columns), np.arange(fields.first_bin[field + 1] - fields.first_bin[field])
            columns.append(own)

    tables = []
    for question, field in enumerate(fields.field.tolist()):
        side = fields.side_bins[fields.side_starts[question] : fields.side_starts[question + 1]]
        yes = np.full(256, float(not fields.side_is_yes[question]))
        yes[side - fields.first_bin[field]] = fields.side_is_yes[question]
        tables.append((homes[field][0], yes[homes[field][1]]))
    tables += [(home, shape(own)) for home, own in enumerate(levels) for shape in shapes]
    return _packed(columns, tables, len(fields.field), fields.bins.shape[1])


def _binned(scaled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values, and each row's place among them. Very many are rounded to a fine grid."""
    levels, column = np.unique(scaled, return_inverse=True)
    if len(levels) > _MOST_LEVELS + 2:
        return np.unique(np.round(scaled * _MOST_LEVELS) / _MOST_LEVELS, return_inverse=True)
    return levels, column


def _packed(columns: list[np.ndarray], tables: list[tuple[int, np.ndarray]], hard_count: int, rows: int) -> Candidates:
    fullest = [int(np.bincount(column).argmax()) for column in columns]
    first = np.cumsum([1, *(int(column.max()) + 1 for column in columns)])
    placed = np.zeros((rows, len(columns) + 1), np.int32)
    for number, column in enumerate(columns):
        placed[:, number + 1] = np.where(column == fullest[number], -1, first[number] + column)
    usual = np.array([table[fullest[home]] for home, table in tables])
    changed = [np.flatnonzero(table != own) for (_, table), own in zip(tables, usual, strict=True)]
    asked = list(zip(tables, changed, usual, strict=True))
    return Candidates(
        np.r_[0, np.cumsum((placed >= 0).sum(axis=1))],
        placed[placed >= 0].astype(np.uint32),
        np.cumsum([0, *map(len, changed)]),
        np.concatenate([np.zeros(0), *(first[home] + own for (home, _), own, _ in asked)]).astype(np.uint32),
        np.concatenate([np.zeros(0), *(table[own] - base for (_, table), own, base in asked)]),
        usual,
        np.arange(len(tables)) < hard_count,
        int(first[-1]),
    )


@kernel
def answers_of(candidates: Candidates, question: int, rows: np.ndarray) -> np.ndarray:
    change = np.zeros(candidates.bin_count)
    for place in range(candidates.starts[question], candidates.starts[question + 1]):
        change[candidates.bins[place]] = candidates.change[place]
    answers = np.empty(len(rows))
    for number, row in enumerate(rows):
        answer = candidates.usual[question]
        for place in range(np.uint64(candidates.row_starts[row]), np.uint64(candidates.row_starts[row + 1])):
            answer += change[candidates.row_bins[place]]
        answers[number] = 0.0 if answer < 1e-12 else 1.0 if answer > 1 - 1e-12 else answer
    return answers


@kernel
def histogram(
    candidates: Candidates,
    members: np.ndarray,
    shares: np.ndarray,
    rows: np.ndarray,
    values: np.ndarray,
    sums: np.ndarray,
) -> np.ndarray:
    """Add the members' `values`, times their shares, to `sums` [bins, at least their width], and return that.

    `rows` turns a member into its candidates' row.
    """
    width = sums.shape[1]
    own = np.zeros(width, sums.dtype)
    starts, bins = candidates.row_starts, candidates.row_bins
    for number, member in enumerate(members):
        for k in range(values.shape[1]):
            own[k] = shares[number] * values[member, k]
        first, stop = np.uint64(starts[rows[member]]), np.uint64(starts[rows[member] + 1])
        if width == 3:  # Log F0. A loop this short would cost more than its body.
            static, delta, acceleration = own[0], own[1], own[2]
            for place in range(first, stop):
                target = bins[place]
                sums[target, 0] += static
                sums[target, 1] += delta
                sums[target, 2] += acceleration
        else:
            for place in range(first, stop):
                target = bins[place]
                for k in range(width):
                    sums[target, k] += own[k]
    return sums


@borrowing
def weigh(candidates: Candidates, question: int, centre: float, sums: np.ndarray, out: np.ndarray) -> None:
    """`out` [width] is the histogram's total, each member weighed by its answer less `centre`."""
    first, stop = np.uint64(candidates.starts[question]), np.uint64(candidates.starts[question + 1])
    base = candidates.usual[question] - centre
    if len(out) == 3:
        static, delta, acceleration = base * sums[0, 0], base * sums[0, 1], base * sums[0, 2]
        for place in range(first, stop):
            source, change = candidates.bins[place], candidates.change[place]
            static += change * sums[source, 0]
            delta += change * sums[source, 1]
            acceleration += change * sums[source, 2]
        out[0], out[1], out[2] = static, delta, acceleration
    else:
        for k in range(len(out)):
            out[k] = base * sums[0, k]
        for place in range(first, stop):
            source, change = candidates.bins[place], out.dtype.type(candidates.change[place])
            for k in range(len(out)):
                out[k] += change * sums[source, k]
