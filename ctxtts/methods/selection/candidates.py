"""Hard and soft questions as functions of a few binned fields, so that one histogram scores them all."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ctxtts.context.fields import Fields
from ctxtts.context.shapes import Shape
from ctxtts.methods.selection.row_sums import gather, scatter
from ctxtts.runtime.jit import inline_kernel, kernel

_MOST_LEVELS = 1024
_QUICK_CHECK_ROWS = 256


class Candidates(NamedTuple):
    """All the candidate questions, as sparse tables over the bins of the label fields.

    A row's answer to a question is `usual`, plus the question's `change` at each bin that the row is in. A field's
    fullest bin is never listed, which saves a third of the counting. Every row is in bin 0.
    """

    row_starts: np.ndarray  # [rows + 1]: each row's stretch of `row_bins`
    row_bins: np.ndarray
    starts: np.ndarray  # [questions + 1]: each question's stretch of `bins` and `change`
    bins: np.ndarray
    change: np.ndarray
    usual: np.ndarray  # [questions]
    is_hard: np.ndarray  # bool [questions]
    bin_count: int
    fields: np.ndarray  # [questions]: the field that each asks about
    field_bins: np.ndarray  # [fields, rows]: the same bins as `row_bins`, with the fullest too


def candidates_of(
    fields: Fields, factors: Iterable[np.ndarray] = (), shapes: Sequence[Shape] = (), thresholds: bool = True
) -> Candidates:
    """Return the hard questions of `fields`, then every shape of each scaled factor [rows], factor by factor.

    Without `thresholds`, the hard questions about a factor keep their numbers but always answer no.
    """
    columns, levels = [], []
    for scaled in factors:
        factor_levels, column = _bin_factor(scaled)
        columns.append(column.astype(np.uint16))
        levels.append(factor_levels)
    examples = [np.unique(column, return_index=True)[1] for column in columns]

    homes = {}  # A field that a factor determines needs no histogram of its own.
    for field in np.unique(fields.field).tolist():
        field_bins = fields.bins[field]
        for home in range(len(levels)):
            translation, column = field_bins[examples[home]], columns[home]
            if all((translation[column[:stop]] == field_bins[:stop]).all() for stop in (_QUICK_CHECK_ROWS, None)):
                homes[field] = home, translation
                break
        else:
            homes[field] = len(columns), np.arange(fields.first_bin[field + 1] - fields.first_bin[field])
            columns.append(field_bins)

    tables = []
    for question, field in enumerate(fields.field.tolist()):
        side = fields.side_bins[fields.side_starts[question] : fields.side_starts[question + 1]]
        yes = np.full(256, float(not fields.side_is_yes[question]))
        yes[side - fields.first_bin[field]] = fields.side_is_yes[question]
        home, bins = homes[field]
        tables.append((home, yes[bins] * (thresholds or home >= len(levels))))
    tables += [(home, shape(values)) for home, values in enumerate(levels) for shape in shapes]
    return _pack_candidates(columns, tables, len(fields.field), fields.bins.shape[1])


def _bin_factor(scaled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a factor's distinct values, and each row's index into them. Very many are rounded to a fine grid."""
    levels, column = np.unique(scaled, return_inverse=True)
    if len(levels) > _MOST_LEVELS + 2:
        return np.unique(np.round(scaled * _MOST_LEVELS) / _MOST_LEVELS, return_inverse=True)
    return levels, column


def _pack_candidates(
    columns: list[np.ndarray], tables: list[tuple[int, np.ndarray]], hard_count: int, rows: int
) -> Candidates:
    """Pack each field's bins [rows] and each question's (field, answer by bin) into sparse form."""
    fullest = [int(np.bincount(column).argmax()) for column in columns]
    first = np.cumsum([1, *(int(column.max()) + 1 for column in columns)])
    counts = sum((column != usual for column, usual in zip(columns, fullest, strict=True)), np.ones(rows, np.int64))
    row_starts = np.r_[0, np.cumsum(counts)]
    kind = np.uint16 if first[-1] < 1 << 16 else np.uint32
    row_bins, places = np.zeros(row_starts[-1], kind), row_starts[:-1] + 1
    field_bins = np.empty((len(columns), rows), kind)
    for number, column in enumerate(columns):
        listed = np.flatnonzero(column != fullest[number])
        field_bins[number] = first[number] + column
        row_bins[places[listed]] = field_bins[number, listed]
        places[listed] += 1
    usual = np.array([table[fullest[home]] for home, table in tables])
    changed = [np.flatnonzero(table != base) for (_, table), base in zip(tables, usual, strict=True)]
    asked = list(zip(tables, changed, usual, strict=True))
    return Candidates(
        row_starts,
        row_bins,
        np.cumsum([0, *map(len, changed)]),
        np.concatenate([np.zeros(0), *(first[home] + bins for (home, _), bins, _ in asked)]).astype(np.uint32),
        np.concatenate([np.zeros(0), *(table[bins] - base for (_, table), bins, base in asked)]),
        usual,
        np.arange(len(tables)) < hard_count,
        int(first[-1]),
        np.array([home for home, _ in tables], np.int64),
        field_bins,
    )


@kernel
def share_of(
    candidates: Candidates,
    question: int,
    centre: float,
    sign: float,
    members: np.ndarray,
    memberships: np.ndarray,
    rows: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the members at which `sign * membership * (answer - centre)` is not zero, and its values there.

    That is a split's column. With a centre of 0 it is the "yes" child, and with 1 and a sign of -1 the "no" child.
    """
    answers = np.full(candidates.bin_count, candidates.usual[question])
    for place in range(candidates.starts[question], candidates.starts[question + 1]):
        answer = candidates.usual[question] + candidates.change[place]
        answers[candidates.bins[place]] = 0.0 if answer < 1e-12 else 1.0 if answer > 1 - 1e-12 else answer
    bins, count = candidates.field_bins[candidates.fields[question]], np.uint64(0)
    kept, values = np.empty(len(members), members.dtype), np.empty(len(members))
    for number, member in enumerate(members):
        value = sign * memberships[number] * (answers[bins[np.uint64(rows[member])]] - centre)
        kept[count], values[count] = member, value
        count += np.uint64(value != 0)
    own_members, own_values = np.empty(count, members.dtype), np.empty(count)
    for number in range(count):
        own_members[number], own_values[number] = kept[number], values[number]
    return own_members, own_values


@kernel
def histogram(
    candidates: Candidates,
    members: np.ndarray,
    memberships: np.ndarray,
    rows: np.ndarray,
    values: np.ndarray,
    sums: np.ndarray,
) -> np.ndarray:
    """Add the members' `values`, times their memberships, to the bins of `sums`, and return `sums`.

    `values` is [samples, width], and `sums` is [bins, at least width]. `rows` gives each sample's row in `candidates`.
    """
    width = sums.shape[1]
    weighted = np.zeros(width, sums.dtype)
    starts, bins = candidates.row_starts, candidates.row_bins
    for number, member in enumerate(members):
        membership = sums.dtype.type(memberships[number])
        for k in range(values.shape[1]):
            weighted[k] = membership * values[member, k]
        scatter(weighted, sums, bins, None, starts[rows[member]], starts[rows[member] + 1])
    return sums


@inline_kernel
def centred_sum(candidates: Candidates, question: int, centre: float, sums: np.ndarray, out: np.ndarray) -> None:
    """Set `out` [width] to the total of the histogram `sums`, each member weighted by its answer minus `centre`."""
    gather(out, sums, candidates.bins, candidates.change, candidates.starts[question], candidates.starts[question + 1])
    base = sums.dtype.type(candidates.usual[question] - centre)
    for k in range(len(out)):
        out[k] += base * sums[0, k]
