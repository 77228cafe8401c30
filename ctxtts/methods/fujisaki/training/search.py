"""Joint growth of all the amplitude trees by forward selection (orthogonal least squares).

Each split's gain in log likelihood is exact: it is what refitting every amplitude would give.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ctxtts.methods.fujisaki.amplitudes import AmplitudeTree
from ctxtts.runtime.jit import kernel

RIDGE = 1e-9
"""The fraction of a column's energy that is added to it, so that unvoiced or collinear columns do no harm."""

_MIN_UNEXPLAINED_FRACTION = 1e-6


@dataclass(frozen=True)
class GrowthSettings:
    """Settings for the growth of amplitude trees.

    Splits are fitted with no penalty until one gains less than `free_gain`. From then on, the ridge penalty of a tree's
    k-th split is k times that tree's entry in `penalties`. `min_commands` is the fewest commands on either side of a
    split. With `resplit`, a node that was split can be split again by another question.
    """

    free_gain: float
    penalties: Sequence[float]
    min_commands: float
    resplit: bool


@dataclass
class _Node:
    """A node that may be split, with its candidate splits.

    A candidate is the smaller side of a question, and its rows are the slice of `members` between two `starts`.
    `unexplained` is its energy outside the span of the chosen columns, and rules it out at or below `floor`. `pull` is
    its correlation with the residual.
    """

    tree: int
    number: int
    rows: np.ndarray
    questions: np.ndarray
    sides: np.ndarray
    starts: np.ndarray
    members: np.ndarray
    unexplained: np.ndarray
    floor: np.ndarray
    pull: np.ndarray


class SplitSearch:
    """A greedy search for the splits that minimise x' gram x - 2 pull' x.

    x is constant in each leaf and in each set of rows in `others`, and 0 elsewhere. `roots` are the rows of each tree,
    and `answers` is bool [rows, questions].
    """

    def __init__(
        self,
        gram: sparse.csr_array,
        pull: np.ndarray,
        roots: list[np.ndarray],
        others: list[np.ndarray],
        answers: np.ndarray,
        settings: GrowthSettings,
    ) -> None:
        self._gram, self._residual_correlation, self._answers, self._settings = (
            gram,
            pull.copy(),
            np.ascontiguousarray(answers),
            settings,
        )
        self._basis, self._size = np.zeros((len(pull), 64)), 0
        self._nodes: list[_Node] = []
        self._splits: list[list[tuple[int, int, int]]] = [[] for _ in roots]
        self._priors, self._penalising = [[0.0] for _ in roots], False
        self._hashes = np.random.default_rng(0).integers(1 << 40, size=len(pull))
        self.gains: list[float] = []
        for rows in (*others, *roots):
            self._add_column(rows, 0.0)
        for tree, rows in enumerate(roots):
            self._add_node(tree, 0, rows, np.arange(answers.shape[1]))

    @property
    def trees(self) -> list[AmplitudeTree]:
        """The trees that have been grown so far, with values of 0."""
        return [
            AmplitudeTree(np.array(splits, np.int64).reshape(-1, 3), np.zeros(len(priors)), np.array(priors))
            for splits, priors in zip(self._splits, self._priors, strict=True)
        ]

    def grow(self, threshold: float, max_splits: int) -> None:
        """Take the best split while it gains more than `threshold` in log likelihood, up to `max_splits` in all."""
        while self._nodes and len(self.gains) < max_splits:
            penalties = [
                self._penalising * penalty * len(priors)
                for penalty, priors in zip(self._settings.penalties, self._priors, strict=True)
            ]
            bests = [
                _best_candidate(node.unexplained, node.floor, node.pull, penalties[node.tree]) for node in self._nodes
            ]
            chosen = max(range(len(bests)), key=lambda place: bests[place][0])
            gain, candidate = bests[chosen]
            if gain <= threshold:
                return
            if not self._penalising and gain < self._settings.free_gain:
                self._penalising = True
                continue
            node = self._nodes[chosen] if self._settings.resplit else self._nodes.pop(chosen)
            question, side = int(node.questions[candidate]), int(node.sides[candidate])
            yes, splits = self._answers[node.rows, question], self._splits[node.tree]
            node.floor[candidate] = np.inf
            self._add_column(node.rows[yes == side], penalties[node.tree])
            splits.append((node.number, question, side))
            self._priors[node.tree].append(penalties[node.tree])
            self.gains.append(gain)
            self._add_node(node.tree, 2 * len(splits) - 1, node.rows[~yes], node.questions)
            self._add_node(node.tree, 2 * len(splits), node.rows[yes], node.questions)

    def _add_column(self, rows: np.ndarray, penalty: float) -> None:
        """Add the indicator of `rows` to the basis by Gram-Schmidt, and update the residual and every candidate."""
        column, basis = np.zeros(len(self._residual_correlation)), self._basis[:, : self._size]
        column[rows] = 1
        gram_column, projection = self._gram @ column, basis[rows].sum(axis=0)
        unexplained = (1 + RIDGE) * gram_column[rows].sum() + penalty - projection @ projection
        if unexplained <= 0:
            return
        direction = (gram_column - basis @ projection) / math.sqrt(unexplained)
        stride = self._residual_correlation[rows].sum() / math.sqrt(unexplained)
        self._residual_correlation -= stride * direction
        if self._size == self._basis.shape[1]:
            self._basis = np.hstack([self._basis, np.zeros_like(self._basis)])
        self._basis[:, self._size] = direction
        self._size += 1
        for node in self._nodes:
            _orthogonalise(node.starts, node.members, direction, stride, node.unexplained, node.pull)

    def _add_node(self, tree: int, number: int, rows: np.ndarray, questions: np.ndarray) -> None:
        if len(rows) < 2 * self._settings.min_commands:
            return
        kept, sides, inside = _candidates(self._answers, rows, questions, self._hashes, self._settings.min_commands)
        if not len(kept):
            return
        node_gram, (starts, members) = self._gram[rows][:, rows], _members(inside, rows)
        energy = _energies(
            node_gram.indptr.astype(np.int64), node_gram.indices.astype(np.int64), node_gram.data, inside
        )
        unexplained, pull = energy - _explained_energies(starts, members, self._basis, self._size), np.zeros(len(kept))
        _orthogonalise(starts, members, self._residual_correlation, -1.0, np.zeros(len(kept)), pull)
        floor = _MIN_UNEXPLAINED_FRACTION * energy + 1e-12
        self._nodes.append(_Node(tree, number, rows, kept, sides, starts, members, unexplained, floor, pull))


@kernel
def _best_candidate(unexplained: np.ndarray, floor: np.ndarray, pull: np.ndarray, penalty: float) -> tuple[float, int]:
    """Return the largest gain among a node's candidates, and that candidate's index."""
    best, place = 0.0, 0
    for candidate in range(len(unexplained)):
        if unexplained[candidate] > floor[candidate] and 0.5 * pull[candidate] ** 2 > best * (
            unexplained[candidate] + penalty
        ):
            best, place = 0.5 * pull[candidate] ** 2 / (unexplained[candidate] + penalty), candidate
    return best, place


@kernel
def _orthogonalise(
    starts: np.ndarray,
    members: np.ndarray,
    direction: np.ndarray,
    stride: float,
    unexplained: np.ndarray,
    pull: np.ndarray,
) -> None:
    """Remove a new basis column from each candidate's unexplained energy and correlation, in place."""
    for candidate in range(len(unexplained)):
        rows, projection = members[starts[candidate] : starts[candidate + 1]], 0.0
        for place in range(len(rows)):
            projection += direction[rows[place]]
        unexplained[candidate] -= projection * projection
        pull[candidate] -= stride * projection


@kernel
def _candidates(
    answers: np.ndarray, rows: np.ndarray, questions: np.ndarray, hashes: np.ndarray, min_commands: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the first question of each distinct partition of `rows`, its smaller side, and who is on that side.

    The last is uint8 [rows, kept questions]. Partitions are told apart by the sum of their rows' random `hashes`. Of
    two equal sides, that of the first row is taken.
    """
    yeses, prints, whole = np.zeros(len(questions), np.int64), np.zeros(len(questions), np.int64), 0
    for row in rows:
        row_answers, row_hash = answers[row], hashes[row]
        whole += row_hash
        for place in range(len(questions)):
            yes = np.int64(row_answers[np.uint64(questions[place])])
            yeses[place] += yes
            prints[place] += yes * row_hash
    kept, sides, count, seen = np.empty(len(questions), np.int64), np.empty(len(questions), np.bool_), 0, {-1}
    for place in range(len(questions)):
        side = answers[rows[0], questions[place]] if 2 * yeses[place] == len(rows) else 2 * yeses[place] < len(rows)
        key = prints[place] if side else whole - prints[place]
        if min(yeses[place], len(rows) - yeses[place]) >= min_commands and key not in seen:
            seen.add(key)
            kept[count], sides[count], count = questions[place], side, count + 1
    inside = np.empty((len(rows), count), np.uint8)
    for number in range(len(rows)):
        row_answers = answers[rows[number]]
        for place in range(count):
            inside[number, place] = row_answers[np.uint64(kept[place])] == sides[place]
    return kept[:count], sides[:count], inside


@kernel
def _members(inside: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where each candidate's rows start, and those rows end to end, from `inside` [rows, candidates]."""
    starts = np.zeros(inside.shape[1] + 1, np.int64)
    for number in range(len(rows)):
        for place in range(inside.shape[1]):
            starts[place + 1] += inside[number, place]
    for place in range(inside.shape[1]):
        starts[place + 1] += starts[place]
    members, end = np.empty(starts[-1] + 1, np.uint32), 0
    for place in range(inside.shape[1]):
        for number in range(len(rows)):
            members[end] = rows[number]
            end += inside[number, place]
    return starts, members


@kernel
def _energies(starts: np.ndarray, columns: np.ndarray, values: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Return z' G z for each column z of `inside`. G is symmetric, and given in compressed sparse rows."""
    energies = np.zeros(inside.shape[1])
    for row in range(len(starts) - 1):
        for entry in range(starts[row], starts[row + 1]):
            if columns[entry] <= row:
                value, this, other = values[entry] * (1 + (columns[entry] < row)), inside[row], inside[columns[entry]]
                for candidate in range(len(energies)):
                    energies[candidate] += value * (this[candidate] & other[candidate])
    return energies


@kernel
def _explained_energies(starts: np.ndarray, rows: np.ndarray, basis: np.ndarray, size: int) -> np.ndarray:
    """Return each candidate's energy in the span of the basis: the squared norm of the sum of its rows of `basis`."""
    lengths, total = np.zeros(len(starts) - 1), np.empty(size)
    for candidate in range(len(lengths)):
        for column in range(size):
            total[column] = 0.0
        for entry in range(starts[candidate], starts[candidate + 1]):
            basis_row = basis[rows[entry]]
            for column in range(size):
                total[column] += basis_row[column]
        for column in range(size):
            lengths[candidate] += total[column] ** 2
    return lengths
