"""The sparse design matrix that a list of splits gives any contexts, and products with that matrix."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ctxtts.methods.selection.row_sums import gather, padded, padded_zeros, scatter
from ctxtts.methods.selection.search import Split
from ctxtts.runtime.jit import kernel
from ctxtts.settings import MAX_SPLITS


class Design(NamedTuple):
    """A design matrix of `width` columns in compressed sparse row form, with each row's columns in order.

    The columns are uint16, and the values are float32.
    """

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


def times(design: Design, coefficients: np.ndarray) -> np.ndarray:
    """Return the design matrix times `coefficients` [columns, width], as [rows, width]."""
    if len(design.starts) <= design.width:  # So few rows would not repay the padding.
        return _times(design, np.ascontiguousarray(coefficients, np.float64), coefficients.shape[1])
    return _times(design, padded(coefficients, np.float64), coefficients.shape[1])


def transposed_times(design: Design, values: np.ndarray) -> np.ndarray:
    """Return the transposed design matrix times `values` [rows, width], as [columns, width]."""
    result = padded_zeros(design.width, values.shape[1], np.float64)
    _add_transposed(design, np.ascontiguousarray(values, np.float64), result)
    return np.ascontiguousarray(result[:, : values.shape[1]])


@kernel
def _times(design: Design, coefficients: np.ndarray, width: int) -> np.ndarray:
    result, total = np.empty((len(design.starts) - 1, width)), np.empty(coefficients.shape[1])
    for row in range(len(result)):
        gather(total, coefficients, design.columns, design.values, design.starts[row], design.starts[row + 1])
        for k in range(width):
            result[row, k] = total[k]
    return result


@kernel
def _add_transposed(design: Design, values: np.ndarray, result: np.ndarray) -> None:
    own = np.zeros(result.shape[1])
    for row in range(len(values)):
        for k in range(values.shape[1]):
            own[k] = values[row, k]
        scatter(own, result, design.columns, design.values, design.starts[row], design.starts[row + 1])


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
def sums_by_leaf(design: Design, leaves: np.ndarray, count: int, weights: np.ndarray) -> np.ndarray:
    """Return [count, columns]: the sum of the design's rows in each of `leaves` [rows], times their `weights`."""
    result = np.zeros((count, design.width))
    for row, weight in enumerate(weights):
        for place in range(np.uint64(design.starts[row]), np.uint64(design.starts[row + 1])):
            result[np.uint64(leaves[row]), design.columns[place]] += weight * design.values[place]
    return result
