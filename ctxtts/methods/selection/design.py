"""The sparse design matrix that a list of splits gives any contexts, and products with that matrix."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.factors import SoftQuestion
from ctxtts.context.questions import Question
from ctxtts.methods.selection.search import Split
from ctxtts.runtime.jit import kernel
from ctxtts.settings import MAX_SPLITS

_CHUNK = 2048


class Design(NamedTuple):
    """A design matrix of `width` columns in compressed sparse row form, with each row's columns in order."""

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    width: int


@dataclass(frozen=True)
class Splits:
    """One state's splits, which define the columns of its design matrix.

    `nodes` is int32 [splits, 2]: the node that is split, numbered as in `Split`, and the question. Column 0 is all
    ones. Column k + 1 is the membership of split k's node times (its answer - `centres[k]`). These columns span the
    same functions as the leaves' memberships do. Shrinkage acts on their coefficients, each weighted by its entry in
    `strengths`.
    """

    nodes: np.ndarray
    centres: np.ndarray
    strengths: np.ndarray

    @classmethod
    def of(cls, splits: Sequence[Split]) -> "Splits":
        """Pack a search's list of splits into arrays."""
        nodes = np.array([(split.node, split.question) for split in splits], np.int32).reshape(-1, 2)
        return cls(nodes, np.array([split.centre for split in splits]), np.array([split.strength for split in splits]))

    @property
    def prior(self) -> np.ndarray:
        """The relative precision [columns, 1] of each coefficient's prior. The constant column has none."""
        return np.r_[0.0, self.strengths][:, None]

    def __len__(self) -> int:
        """Return the number of columns, which for a tree is the number of leaves."""
        return len(self.nodes) + 1

    def stored(self, state: int) -> dict[str, np.ndarray]:
        """Return the arrays for the model file, under keys that end in the state's index."""
        return {f"splits{state}": self.nodes, f"centres{state}": self.centres, f"strengths{state}": self.strengths}

    @classmethod
    def restored(cls, arrays: Mapping[str, np.ndarray], state: int, question_count: int) -> "Splits":
        """Rebuild a state's splits. Raises ValueError unless each splits an earlier node by a known question."""
        nodes = arrays[f"splits{state}"]
        if nodes.ndim != 2 or nodes.shape[1] != 2 or nodes.dtype != np.int32 or len(nodes) > MAX_SPLITS:
            raise ValueError("a table of splits has the wrong shape")
        known = (nodes >= 0).all(axis=1) & (nodes[:, 1] < question_count) & (nodes[:, 0] <= 2 * np.arange(len(nodes)))
        if not known.all():
            raise ValueError("a split points to a node or a question that is not there")
        centres, strengths = (numbers(arrays, f"{name}{state}", len(nodes)) for name in ("centres", "strengths"))
        if (strengths < 0).any():
            raise ValueError("a split's prior is negative")
        return cls(nodes, centres, strengths)


def numbers(arrays: Mapping[str, np.ndarray], name: str, *shape: int) -> np.ndarray:
    """Return a stored array as float64. Raises ValueError unless it has this shape and values of a sensible size."""
    if arrays[name].shape != shape or not (np.abs(arrays[name]) < 1e15).all():
        raise ValueError(f"{name} has the wrong shape, or holds a NaN")
    return arrays[name].astype(np.float64)


def drop_unused_questions(
    splits: Sequence[Splits], also: Sequence[np.ndarray] = ()
) -> tuple[list[int], tuple[Splits, ...]]:
    """Return the numbers of the questions used in `splits` or `also`, and the splits renumbered to index that list."""
    asked = np.unique(np.concatenate([*also, *(state.nodes[:, 1] for state in splits)]))
    nodes = [np.column_stack([state.nodes[:, 0], np.searchsorted(asked, state.nodes[:, 1])]) for state in splits]
    return asked.tolist(), tuple(
        replace(state, nodes=new.astype(np.int32)) for new, state in zip(nodes, splits, strict=True)
    )


def indicators(leaves: np.ndarray, count: int) -> Design:
    """Return the one-hot design matrix of `leaves` [rows], with `count` columns and no constant column."""
    return Design(np.arange(len(leaves) + 1), leaves.astype(np.uint32), np.ones(len(leaves)), count)


class Answers:
    """The answers of some contexts to hard questions and then to soft ones, from which design matrices are made."""

    def __init__(self, contexts: Contexts, hard: Sequence[Question], soft: Sequence[SoftQuestion] = ()) -> None:
        self.count, self.hard = len(contexts), contexts.answers(hard)
        factors = {question.factor for question in soft}
        levels = {factor: np.unique(factor.scaled(contexts), return_inverse=True) for factor in factors}
        self._soft = [(asked.shape(levels[asked.factor][0]), levels[asked.factor][1]) for asked in soft]

    def design(self, splits: Splits, rows: np.ndarray | None = None) -> Design:
        """Return the design matrix of `splits`, with a row for each context, or for those numbered in `rows`."""
        rows = np.arange(self.count) if rows is None else rows
        asked, places = np.unique(splits.nodes[:, 1], return_inverse=True)
        hard_count = int(np.searchsorted(asked, len(self.hard)))
        hard = self.hard[asked[:hard_count]]
        soft = [self._soft[number] for number in asked[hard_count:] - len(self.hard)]
        parents, centres = splits.nodes[:, 0].astype(np.int64), splits.centres.astype(np.float64)
        pieces = []
        for start in range(0, max(len(rows), 1), _CHUNK):
            chunk = rows[start : start + _CHUNK]
            answers = np.empty((len(chunk), len(asked)))
            answers[:, :hard_count] = hard[:, chunk].T
            for place, (table, level) in enumerate(soft, hard_count):
                answers[:, place] = table[level[chunk]]
            pieces.append(_design_rows(answers, parents, places, centres))
        counts, columns, values = map(np.concatenate, zip(*pieces, strict=True))
        return Design(np.r_[0, np.cumsum(counts)], columns, values, len(splits))


@kernel
def _design_rows(
    answers: np.ndarray, parents: np.ndarray, questions: np.ndarray, centres: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each row's number of non-zero entries, and their columns and values, from `answers` [rows, questions]."""
    room = len(answers) * (len(parents) + 1)
    counts, columns, values = np.empty(len(answers), np.int64), np.empty(room, np.uint32), np.empty(room)
    memberships, used = np.ones(2 * len(parents) + 1), 0
    for row in range(len(answers)):
        first = used
        columns[used], values[used] = 0, 1.0
        used += 1
        for split in range(len(parents)):
            membership, answer = memberships[np.uint64(parents[split])], answers[row, np.uint64(questions[split])]
            memberships[2 * split + 1], memberships[2 * split + 2] = membership * (1 - answer), membership * answer
            columns[used], values[used] = split + 1, membership * (answer - centres[split])
            used += values[used] != 0
        counts[row] = used - first
    kept_columns, kept_values = np.empty(used, np.uint32), np.empty(used)
    for place in range(used):
        kept_columns[place], kept_values[place] = columns[place], values[place]
    return counts, kept_columns, kept_values


@kernel
def times(design: Design, coefficients: np.ndarray) -> np.ndarray:
    """Return the design matrix times `coefficients` [columns, width], as [rows, width]."""
    result = np.zeros((len(design.starts) - 1, coefficients.shape[1]))
    for row in range(len(result)):
        for place in range(design.starts[row], design.starts[row + 1]):
            column, value = design.columns[place], design.values[place]
            for k in range(result.shape[1]):
                result[row, k] += value * coefficients[column, k]
    return result


@kernel
def transposed_times(design: Design, values: np.ndarray) -> np.ndarray:
    """Return the transposed design matrix times `values` [rows, width], as [columns, width]."""
    result = np.zeros((design.width, values.shape[1]))
    for row in range(len(values)):
        for place in range(design.starts[row], design.starts[row + 1]):
            column, value = design.columns[place], design.values[place]
            for k in range(result.shape[1]):
                result[column, k] += value * values[row, k]
    return result


@kernel
def gram(design: Design, weights: np.ndarray) -> np.ndarray:
    """Return the Gram matrix X'WX [columns, columns] of the design X, where W is the diagonal of `weights` [rows]."""
    result = np.zeros((design.width, design.width))
    for row in range(len(weights)):
        if weights[row] == 0:
            continue
        first, stop = np.uint64(design.starts[row]), np.uint64(design.starts[row + 1])
        for place in range(first, stop):
            target, value = result[design.columns[place]], weights[row] * design.values[place]
            for other in range(first, place + np.uint64(1)):
                target[design.columns[other]] += value * design.values[other]
    for column in range(design.width):
        for other in range(column):
            result[other, column] = result[column, other]
    return result


@kernel
def cross_gram(left: Design, right: Design, weights: np.ndarray) -> np.ndarray:
    """Return L'WR [left columns, right columns] of two designs, where W is the diagonal of `weights` [rows]."""
    result = np.zeros((left.width, right.width))
    for row, weight in enumerate(weights):
        for other in range(right.starts[row], right.starts[row + 1]):
            for place in range(left.starts[row], left.starts[row + 1]):
                result[left.columns[place], right.columns[other]] += weight * left.values[place] * right.values[other]
    return result
