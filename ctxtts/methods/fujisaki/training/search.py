"""Growing all the trees of amplitudes at once. Each split's gain is exact: as if every amplitude were fitted again."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ctxtts.methods.fujisaki.amplitudes import AmplitudeTree
from ctxtts.runtime.jit import kernel

REGULAR = 1e-9
"""A share of a column's energy, added to it, so that columns with no voiced frame, or alike, do no harm."""

_INDEPENDENT = 1e-6


@dataclass(frozen=True)
class GrowthSettings:
    """Splits are fitted freely while they gain `sure`. From then on, the squared value of a tree's k-th costs k of
    its `penalties`. `least` is the fewest commands on a side.
    """

    sure: float
    penalties: Sequence[float]
    least: float
    resplit: bool


@dataclass
class _Node:
    """A candidate is the smaller side of a question, whose rows are a stretch of `members`.

    `room` is its energy that no column yet explains, and is no use below `floor`.
    """

    tree: int
    number: int
    rows: np.ndarray
    questions: np.ndarray
    sides: np.ndarray
    starts: np.ndarray
    members: np.ndarray
    room: np.ndarray
    floor: np.ndarray
    pull: np.ndarray


class Search:
    """Minimises x' gram x - 2 pull' x, where x is constant in each leaf and in each of `others`, and 0 elsewhere.

    `roots` are the rows of each tree, and `answers` is bool [rows, questions].
    """

    def __init__(
        self,
        gram: sparse.csr_array,
        pull: np.ndarray,
        roots: list[np.ndarray],
        others: list[np.ndarray],
        answers: np.ndarray,
        growing: GrowthSettings,
    ) -> None:
        self._gram, self._left, self._answers, self._growing = gram, pull.copy(), np.ascontiguousarray(answers), growing
        self._basis, self._size = np.zeros((len(pull), 64)), 0
        self._nodes: list[_Node] = []
        self._splits: list[list[tuple[int, int, int]]] = [[] for _ in roots]
        self._priors, self._doubts = [[0.0] for _ in roots], False
        self._marks = np.random.default_rng(0).integers(1 << 40, size=len(pull))
        self.gains: list[float] = []
        for rows in (*others, *roots):
            self._add_column(rows, 0.0)
        for tree, rows in enumerate(roots):
            self._add_node(tree, 0, rows, np.arange(answers.shape[1]))

    @property
    def trees(self) -> list[AmplitudeTree]:
        """With values of 0."""
        return [
            AmplitudeTree(np.array(splits, np.int64).reshape(-1, 3), np.zeros(len(priors)), np.array(priors))
            for splits, priors in zip(self._splits, self._priors, strict=True)
        ]

    def grow(self, threshold: float, most: int) -> None:
        """Split while that gains more than `threshold`, up to `most` splits in all."""
        while self._nodes and len(self.gains) < most:
            penalties = [
                self._doubts * own * len(priors)
                for own, priors in zip(self._growing.penalties, self._priors, strict=True)
            ]
            bests = [_best(node.room, node.floor, node.pull, penalties[node.tree]) for node in self._nodes]
            chosen = max(range(len(bests)), key=lambda place: bests[place][0])
            gain, candidate = bests[chosen]
            if gain <= threshold:
                return
            if not self._doubts and gain < self._growing.sure:
                self._doubts = True
                continue
            node = self._nodes[chosen] if self._growing.resplit else self._nodes.pop(chosen)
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
        column, basis = np.zeros(len(self._left)), self._basis[:, : self._size]
        column[rows] = 1
        weighed, known = self._gram @ column, basis[rows].sum(axis=0)
        room = (1 + REGULAR) * weighed[rows].sum() + penalty - known @ known
        if room <= 0:
            return
        direction = (weighed - basis @ known) / math.sqrt(room)
        stride = self._left[rows].sum() / math.sqrt(room)
        self._left -= stride * direction
        if self._size == self._basis.shape[1]:
            self._basis = np.hstack([self._basis, np.zeros_like(self._basis)])
        self._basis[:, self._size] = direction
        self._size += 1
        for node in self._nodes:
            _update(node.starts, node.members, direction, stride, node.room, node.pull)

    def _add_node(self, tree: int, number: int, rows: np.ndarray, questions: np.ndarray) -> None:
        if len(rows) < 2 * self._growing.least:
            return
        kept, sides, inside = _candidates(self._answers, rows, questions, self._marks, self._growing.least)
        if not len(kept):
            return
        own, (starts, members) = self._gram[rows][:, rows], _members(inside, rows)
        energy = _energies(own.indptr.astype(np.int64), own.indices.astype(np.int64), own.data, inside)
        room, pull = energy - _explained(starts, members, self._basis, self._size), np.zeros(len(kept))
        _update(starts, members, self._left, -1.0, np.zeros(len(kept)), pull)
        floor = _INDEPENDENT * energy + 1e-12
        self._nodes.append(_Node(tree, number, rows, kept, sides, starts, members, room, floor, pull))


@kernel
def _best(room: np.ndarray, floor: np.ndarray, pull: np.ndarray, penalty: float) -> tuple[float, int]:
    best, place = 0.0, 0
    for candidate in range(len(room)):
        if room[candidate] > floor[candidate] and 0.5 * pull[candidate] ** 2 > best * (room[candidate] + penalty):
            best, place = 0.5 * pull[candidate] ** 2 / (room[candidate] + penalty), candidate
    return best, place


@kernel
def _update(
    starts: np.ndarray, members: np.ndarray, direction: np.ndarray, stride: float, room: np.ndarray, pull: np.ndarray
) -> None:
    """Takes a new column out of each candidate."""
    for candidate in range(len(room)):
        own, shared = members[starts[candidate] : starts[candidate + 1]], 0.0
        for place in range(len(own)):
            shared += direction[own[place]]
        room[candidate] -= shared * shared
        pull[candidate] -= stride * shared


@kernel
def _candidates(
    answers: np.ndarray, rows: np.ndarray, questions: np.ndarray, marks: np.ndarray, least: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first question of each distinct division, its smaller side, and uint8 [rows, kept]: who is on that side.

    Divisions are told apart by the sum of their rows' random `marks`. Of equal sides, that of the first row is taken.
    """
    yeses, prints, whole = np.zeros(len(questions), np.int64), np.zeros(len(questions), np.int64), 0
    for row in rows:
        own, mark = answers[row], marks[row]
        whole += mark
        for place in range(len(questions)):
            yes = np.int64(own[np.uint64(questions[place])])
            yeses[place] += yes
            prints[place] += yes * mark
    kept, sides, count, seen = np.empty(len(questions), np.int64), np.empty(len(questions), np.bool_), 0, {-1}
    for place in range(len(questions)):
        side = answers[rows[0], questions[place]] if 2 * yeses[place] == len(rows) else 2 * yeses[place] < len(rows)
        key = prints[place] if side else whole - prints[place]
        if min(yeses[place], len(rows) - yeses[place]) >= least and key not in seen:
            seen.add(key)
            kept[count], sides[count], count = questions[place], side, count + 1
    inside = np.empty((len(rows), count), np.uint8)
    for number in range(len(rows)):
        own = answers[rows[number]]
        for place in range(count):
            inside[number, place] = own[np.uint64(kept[place])] == sides[place]
    return kept[:count], sides[:count], inside


@kernel
def _members(inside: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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
    """z' G z for each column z of `inside`, with G symmetric and in compressed rows."""
    energies = np.zeros(inside.shape[1])
    for row in range(len(starts) - 1):
        for entry in range(starts[row], starts[row + 1]):
            if columns[entry] <= row:
                value, own, other = values[entry] * (1 + (columns[entry] < row)), inside[row], inside[columns[entry]]
                for candidate in range(len(energies)):
                    energies[candidate] += value * (own[candidate] & other[candidate])
    return energies


@kernel
def _explained(starts: np.ndarray, rows: np.ndarray, basis: np.ndarray, size: int) -> np.ndarray:
    """The squared length of the sum of each candidate's rows of the basis."""
    lengths, total = np.zeros(len(starts) - 1), np.empty(size)
    for candidate in range(len(lengths)):
        for column in range(size):
            total[column] = 0.0
        for entry in range(starts[candidate], starts[candidate + 1]):
            own = basis[rows[entry]]
            for column in range(size):
                total[column] += own[column]
        for column in range(size):
            lengths[candidate] += total[column] ** 2
    return lengths
