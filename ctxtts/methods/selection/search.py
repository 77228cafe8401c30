"""Choosing splits one at a time, for a mean that is linear in the nodes' memberships and one tied variance.

A split adds one column to the regression, so this is forward selection by orthogonal least squares:
Chen, Billings and Luo, "Orthogonal least squares methods and their application to non-linear system
identification", 1989.
"""

import heapq
from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from ctxtts.context.tree import Tree
from ctxtts.hsmm.gaussians import Statistics
from ctxtts.methods.selection import scores
from ctxtts.methods.selection.basis import DEPENDENT, Basis, Direction
from ctxtts.methods.selection.candidates import Candidates, answers_of

_BLOCK_COLUMNS = 48  # Of unit vectors in one histogram, which then stays in cache.
_LEAST_OCCUPANCY = 1e-8
_VECTOR = 16  # Rows padded to a multiple of this leave no remainder for a scalar loop.
_STILL_GOOD = 0.85
_NEARLY_ALL = 0.8
_REFERENCE_SPLIT = 100


@dataclass(frozen=True)
class SearchRules:
    """`penalty` is the ridge on a split of strength 1, in units of occupancy. `resplit` keeps inner nodes open."""

    penalty: float = 0.0
    min_occupancy: float = 0.0
    resplit: bool = False
    graded: bool = True

    def strength(self, number: int) -> float:
        """Later splits are likelier to be noise, so their prior grows stronger in proportion."""
        return (number + 1) / _REFERENCE_SPLIT if self.graded else 1.0


@dataclass(frozen=True)
class Split:
    """The root is node 0, and split k makes the nodes 2k + 1 (no) and 2k + 2 (yes)."""

    node: int
    question: int
    centre: float
    strength: float = 1.0


@dataclass(eq=False)
class Node:
    """The first `fitted` of its sorted `members` are not held out. The rest describes its open questions."""

    number: int
    members: np.ndarray
    shares: np.ndarray
    fitted: int
    asked: np.ndarray
    centres: np.ndarray
    lengths: np.ndarray
    least: np.ndarray
    numerators: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))


class Search(ABC):
    """`statistics` has a row a sample, and `rows` is each one's row in `candidates`. See `Basis` for `fitted`."""

    def __init__(
        self, candidates: Candidates, rows: np.ndarray, statistics: Statistics, fitted: int, rules: SearchRules
    ) -> None:
        self.candidates, self.rows, self.rules = candidates, rows, rules
        self.basis = Basis(statistics, fitted)
        self.splits: list[Split] = []
        self._latest: tuple[tuple[int, int], tuple[np.ndarray, np.ndarray, np.ndarray]] | None = None
        members, shares = np.arange(len(rows), dtype=np.uint32), np.ones(len(rows))
        if direction := self.basis.add(members, shares, 0.0):
            self._begin(direction)
            self._open(self._node(0, members, shares, np.arange(len(candidates.usual), dtype=np.int32)), None)

    def step(self, threshold: float = 0.0) -> bool:
        """Make the best split that gains more than `threshold`; False if there is none."""
        while found := self._best(max(threshold, 1e-9)):
            if self._split(*found):
                return True
        return False

    @property
    def _penalty(self) -> float:
        return self.rules.penalty * self.rules.strength(len(self.splits))

    def _column(self, node: Node, place: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The answers of the node's members; and the samples at which the column is not zero, with its values."""
        if self._latest is None or self._latest[0] != (node.number, place):
            answers = answers_of(self.candidates, int(node.asked[place]), self.rows[node.members])
            column = node.shares * (answers - node.centres[place])
            self._latest = (node.number, place), (answers, node.members[column != 0], column[column != 0])
        return self._latest[1]

    def _split(self, node: Node, place: int) -> bool:
        node.least[place] = np.inf  # Whether it serves or not, it is never tried again.
        answers, members, column = self._column(node, place)
        if not (direction := self.basis.add(members, column, self._penalty)):
            return False
        strength = self.rules.strength(len(self.splits))
        self.splits.append(Split(node.number, int(node.asked[place]), float(node.centres[place]), strength))
        self._advance(node, direction)
        for side, answer in enumerate((1 - answers, answers)):
            inside, number = answer > 0, 2 * len(self.splits) - 1 + side
            self._open(self._node(number, node.members[inside], (node.shares * answer)[inside], node.asked), node)
        return True

    def _node(self, number: int, members: np.ndarray, shares: np.ndarray, asked: np.ndarray) -> Node:
        fitted = int(np.searchsorted(members, self.basis.fitted))
        own = members[:fitted], shares[:fitted], self.rows, self.basis.weights
        least = max(self.rules.min_occupancy, _LEAST_OCCUPANCY)
        asked, centres, lengths, beside = scores.open_questions(self.candidates, asked, *own, least)
        start = self._first_lengths(lengths, beside)
        return Node(number, members, shares, fitted, asked, centres, start, DEPENDENT * lengths + 1e-12)

    def _products(self, node: Node, values: np.ndarray, rough: bool = False) -> np.ndarray:
        own, width = (node.members[: node.fitted], node.shares[: node.fitted], self.rows), values.shape[1]
        if rough and width > 3:
            sums = np.zeros((self.candidates.bin_count, width + -width % _VECTOR), np.float32)
        else:
            sums = np.zeros((self.candidates.bin_count, width))
        return scores.products(self.candidates, node.asked, node.centres, *own, values, sums)

    def _gain(self, node: Node, numerators: np.ndarray, beat: float, of: slice = slice(None)) -> tuple[int, float]:
        own = node.lengths[of], node.least[of], self._penalty
        return scores.best_gain(numerators, *own, self.basis.counts[0], self.basis.cost, beat)

    @abstractmethod
    def _begin(self, direction: Direction) -> None:
        """The root's column has been fitted."""

    @abstractmethod
    def _first_lengths(self, lengths: np.ndarray, beside: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _open(self, node: Node, parent: Node | None) -> None: ...

    @abstractmethod
    def _advance(self, parent: Node, direction: Direction) -> None:
        """`parent` has been split, and its children are yet to be opened."""

    @abstractmethod
    def _best(self, threshold: float) -> tuple[Node, int] | None:
        """A node, and a place among its open questions."""


class ExactSearch(Search):
    """Picks what refitting every pair of a node and a question would pick.

    Each pair's score changes through one product with the newest unit vector. A step takes time in proportion
    to the open nodes' members, and the unit vectors take 8 bytes for each sample, part and split.
    """

    def __init__(
        self, candidates: Candidates, rows: np.ndarray, statistics: Statistics, fitted: int, rules: SearchRules
    ) -> None:
        self._nodes: list[Node] = []
        self._blocks: list[np.ndarray] = []
        super().__init__(candidates, rows, statistics, fitted, rules)

    def _begin(self, direction: Direction) -> None:
        unit = direction.weighted[: self.basis.fitted]
        if self._blocks and self._blocks[-1].shape[1] < _BLOCK_COLUMNS:
            unit = np.hstack([self._blocks.pop(), unit])
        self._blocks.append(unit)

    def _first_lengths(self, lengths: np.ndarray, beside: np.ndarray) -> np.ndarray:
        return lengths

    def _open(self, node: Node, parent: Node | None) -> None:
        if len(node.asked):
            node.numerators = self._products(node, self.basis.residual)
            for block in self._blocks:
                scores.shorten(node.lengths, self._products(node, block))
            self._nodes.append(node)

    def _advance(self, parent: Node, direction: Direction) -> None:
        if not self.rules.resplit:
            self._nodes.remove(parent)
        self._begin(direction)
        for node in self._nodes:
            overlaps = self._products(node, direction.weighted)
            scores.follow(node.numerators, node.lengths, overlaps, direction.coefficients)

    def _best(self, threshold: float) -> tuple[Node, int] | None:
        best = None
        for node in self._nodes:
            place, threshold = self._gain(node, node.numerators, threshold)
            best = (node, place) if place >= 0 else best
        return best


class _LocalSearch(Search):
    """Scores a split as if all else stayed fixed. Whatever is chosen is still fitted exactly."""

    def _begin(self, direction: Direction) -> None:
        pass

    def _first_lengths(self, lengths: np.ndarray, beside: np.ndarray) -> np.ndarray:
        return beside

    def _score(self, node: Node) -> tuple[int, float]:
        return self._gain(node, self._products(node, self.basis.residual, rough=True), 0.0)


class QuickSearch(_LocalSearch):
    """Minoux's lazy greedy algorithm: a node is scored again only when its old score is the best, and has faded.

    The splits of a `beginning` are made first, as far as the data allows. That needs `rules.resplit`.
    """

    def __init__(
        self,
        candidates: Candidates,
        rows: np.ndarray,
        statistics: Statistics,
        fitted: int,
        rules: SearchRules,
        beginning: Tree | None = None,
    ) -> None:
        self._waiting: list[tuple[float, int, int, int, Node]] = []
        self._nodes: dict[int, Node] = {}
        super().__init__(candidates, rows, statistics, fitted, rules)
        if beginning is not None:
            self._follow(beginning)

    def _follow(self, tree: Tree) -> None:
        twins = {0: 0}
        for inner, (question, no, yes) in enumerate(tree.nodes.tolist()):
            node = self._nodes.get(twins.get(inner, -1))
            if node and question in node.asked and self._split(node, int(np.searchsorted(node.asked, question))):
                twins |= {no: 2 * len(self.splits) - 1, yes: 2 * len(self.splits)}

    def _open(self, node: Node, parent: Node | None) -> None:
        self._nodes[node.number] = node
        if self.rules.resplit and parent and node.shares.sum() > _NEARLY_ALL * parent.shares.sum():
            return  # Its parent, which stays open, offers nearly the same splits.
        if len(node.asked):
            place, gain = self._score(node)
            if place >= 0:
                heapq.heappush(self._waiting, (-gain, node.number, len(self.splits), place, node))

    def _advance(self, parent: Node, direction: Direction) -> None:
        if not self.rules.resplit:
            heapq.heappop(self._waiting)

    def _best(self, threshold: float) -> tuple[Node, int] | None:
        while self._waiting and -self._waiting[0][0] > threshold:
            loss, _, scored_at, place, node = self._waiting[0]
            if node.least[place, 0] < np.inf and (
                scored_at == len(self.splits) or self._gains_over(node, place, max(-_STILL_GOOD * loss, threshold))
            ):
                return node, place
            self._open(heapq.heappop(self._waiting)[-1], None)
        return None

    def _gains_over(self, node: Node, place: int, least: float) -> bool:
        numerators = scores.column_product(*self._column(node, place)[1:], self.basis.fitted, self.basis.residual)
        return self._gain(node, numerators, least, slice(place, place + 1))[0] == 0


class TreesInTurn(_LocalSearch):
    """Several trees under one root, each of which splits its best leaf in turn."""

    def __init__(
        self,
        candidates: Candidates,
        rows: np.ndarray,
        statistics: Statistics,
        fitted: int,
        rules: SearchRules,
        trees: int,
    ) -> None:
        self._leaves: list[list[Node]] = [[] for _ in range(trees)]
        self._turn = -1
        super().__init__(candidates, rows, statistics, fitted, rules)

    def _open(self, node: Node, parent: Node | None) -> None:
        if len(node.asked):
            for leaves in [self._leaves[self._turn]] if parent else self._leaves:
                leaves.append(node)

    def _advance(self, parent: Node, direction: Direction) -> None:
        self._leaves[self._turn].remove(parent)

    def _best(self, threshold: float) -> tuple[Node, int] | None:
        for _ in self._leaves:  # A tree that cannot grow passes its turn.
            self._turn = (self._turn + 1) % len(self._leaves)
            scored = [(*self._score(leaf), leaf) for leaf in self._leaves[self._turn]]
            if scored and (best := max(scored, key=lambda own: own[1]))[1] > threshold:
                return best[2], best[0]
        return None
