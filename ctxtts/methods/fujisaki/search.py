"""Growing all the trees of amplitudes at once. Each split's gain is exact: as if every amplitude were fitted again."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ctxtts.jit import kernel
from ctxtts.methods.fujisaki.amplitudes import AmplitudeTree

REGULAR = 1e-9
"""A share of a column's energy, added to it, so that columns with no voiced frame, or alike, do no harm."""

_INDEPENDENT = 1e-6


@dataclass(frozen=True)
class Growing:
    """`penalty` weighs each split's squared value, and `least` is the fewest commands on either side of it."""

    penalty: float
    least: float
    resplit: bool


@dataclass
class _Node:
    """A candidate is the smaller side of a question. `room` is its energy that no column yet explains."""

    tree: int
    number: int
    rows: np.ndarray
    questions: np.ndarray
    sides: np.ndarray
    members: sparse.csr_array
    room: np.ndarray
    floor: np.ndarray
    pull: np.ndarray

    def best(self) -> tuple[float, int]:
        gains = np.where(self.room > self.floor, 0.5 * self.pull**2 / np.maximum(self.room, 1e-300), 0)
        place = int(gains.argmax())
        return float(gains[place]), place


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
        growing: Growing,
    ) -> None:
        self._gram, self._left, self._answers, self._growing = gram, pull.copy(), answers, growing
        self._basis, self._size = np.zeros((len(pull), 64)), 0
        self._nodes: list[_Node] = []
        self._splits: list[list[tuple[int, int, int]]] = [[] for _ in roots]
        self.gains: list[float] = []
        for rows in (*others, *roots):
            self._add_column(rows, 0.0)
        for tree, rows in enumerate(roots):
            self._add_node(tree, 0, rows, np.arange(answers.shape[1]))

    @property
    def trees(self) -> list[AmplitudeTree]:
        """With values of 0."""
        return [AmplitudeTree(np.array(own, np.int64).reshape(-1, 3), np.zeros(len(own) + 1)) for own in self._splits]

    def grow(self, threshold: float, most: int) -> None:
        """Split while that gains more than `threshold`, up to `most` splits in all."""
        while self._nodes and len(self.gains) < most:
            bests = [node.best() for node in self._nodes]
            chosen = max(range(len(bests)), key=lambda place: bests[place][0])
            gain, candidate = bests[chosen]
            if gain <= threshold:
                return
            node = self._nodes[chosen] if self._growing.resplit else self._nodes.pop(chosen)
            question, side = int(node.questions[candidate]), int(node.sides[candidate])
            yes, splits = self._answers[node.rows, question], self._splits[node.tree]
            node.floor[candidate] = np.inf
            self._add_column(node.rows[yes == side], self._growing.penalty)
            splits.append((node.number, question, side))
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
            shared = node.members @ direction
            node.room -= shared**2
            node.pull -= stride * shared

    def _add_node(self, tree: int, number: int, rows: np.ndarray, questions: np.ndarray) -> None:
        if len(rows) < 2 * self._growing.least:
            return
        answers = self._answers[rows][:, questions]
        yeses = answers.sum(axis=0)
        # On a tie, the side of the first row: a question and its opposite are then one candidate.
        sides = np.where(2 * yeses == len(rows), answers[:1].any(axis=0), 2 * yeses < len(rows))
        inside = np.ascontiguousarray((answers == sides).T)
        allowed = np.flatnonzero(np.minimum(yeses, len(rows) - yeses) >= max(self._growing.least, 1))
        packed = np.packbits(inside[allowed], axis=1)
        firsts = {own.tobytes(): place for own, place in zip(packed[::-1], allowed[::-1].tolist(), strict=True)}
        if not len(kept := np.array(sorted(firsts.values()), np.int64)):
            return
        inside = inside[kept]
        starts, columns = np.r_[0, np.cumsum(inside.sum(axis=1))], rows[np.nonzero(inside)[1]]
        members = sparse.csr_array((np.ones(len(columns)), columns, starts), (len(kept), len(self._left)))
        own = self._gram[rows][:, rows]
        energy = _energies(own.indptr, own.indices, own.data, np.ascontiguousarray(inside.T).view(np.uint8))
        room = energy + self._growing.penalty - _explained(starts, columns, self._basis, self._size)
        floor = _INDEPENDENT * energy + 1e-12
        self._nodes.append(
            _Node(tree, number, rows, questions[kept], sides[kept], members, room, floor, members @ self._left)
        )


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
