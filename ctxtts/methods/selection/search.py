"""Greedy choice of splits, for a mean that is linear in the nodes' memberships and one tied variance.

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
from ctxtts.methods.selection.row_sums import padded_zeros
from ctxtts.methods.selection.speakers import SharedQuestions

_BLOCK_COLUMNS = 48  # A histogram of so many unit vectors stays in cache.
_LEAST_OCCUPANCY = 1e-8
_KEPT_GAIN_FRACTION = 0.85
_LARGE_CHILD_FRACTION = 0.8
_REFERENCE_SPLIT = 100


@dataclass(frozen=True)
class SearchRules:
    """The regularisation and the constraints of a search.

    `penalty` is the ridge on a split of strength 1, in units of occupancy. `min_occupancy` is needed on both sides of a
    split. With `resplit`, a node may be split more than once. With `graded`, later splits are shrunk more. A split's
    column, with its ridge, needs a squared length of `min_length` outside the columns before it.
    """

    penalty: float = 0.0
    min_occupancy: float = 0.0
    resplit: bool = False
    graded: bool = True
    min_length: float = 0.0
    speakers: np.ndarray | None = None  # Of each row of the candidates. If given, each needs `min_occupancy`.

    def strength(self, number: int) -> float:
        """Return the relative precision of the prior of the split with this index.

        Later splits are likelier to be noise, so a graded prior grows in proportion to the index.
        """
        return (number + 1) / _REFERENCE_SPLIT if self.graded else 1.0


@dataclass(frozen=True)
class Split:
    """One question asked at one node. The root is node 0, and split k makes nodes 2k + 1 (no) and 2k + 2 (yes)."""

    node: int
    question: int
    centre: float
    strength: float = 1.0


@dataclass(eq=False)
class Node:
    """A node of the search: its samples, their memberships, and the scores of its open questions.

    The first `fitted` of the sorted `members` are training samples, and the rest are held out. The arrays from `asked`
    on have a row for each open question. Its split lowers the squared error by its `numerators` squared over its
    `lengths` plus the ridge, and is rejected as linearly dependent unless that divisor is above `least`.
    """

    number: int
    members: np.ndarray
    memberships: np.ndarray
    fitted: int
    asked: np.ndarray
    centres: np.ndarray
    lengths: np.ndarray
    least: np.ndarray
    numerators: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))


class Search(ABC):
    """A forward selection of splits for one state. Subclasses decide how the candidates are scored.

    `rows` gives each sample's row in `candidates` and in `statistics`, which may be on disk. Samples from `fitted` on
    are held out.
    """

    _rough = False  # Whether float32 will do for the scores.

    def __init__(
        self, candidates: Candidates, rows: np.ndarray, statistics: Statistics, fitted: int, rules: SearchRules
    ) -> None:
        self.candidates, self.rows, self.rules = candidates, rows, rules
        self.basis = Basis(statistics, fitted, rows, self._rough)
        self._shared = None
        if rules.speakers is not None:
            self._shared = SharedQuestions(candidates, rows, rules.speakers[rows[:fitted]], self.basis.weights)
        self.splits: list[Split] = []
        self._latest: tuple[tuple[int, int], tuple[np.ndarray, np.ndarray, np.ndarray]] | None = None
        members, memberships = np.arange(len(rows), dtype=np.uint32), np.ones(len(rows))
        if direction := self.basis.add(members, memberships, 0.0):
            self._begin(direction)
            self._open(self._make_node(0, members, memberships, np.arange(len(candidates.usual), dtype=np.int32)), None)

    def step(self, threshold: float = 0.0) -> bool:
        """Make the best split that gains more than `threshold` in log-likelihood, and return whether there was one."""
        while found := self._best(max(threshold, 1e-9)):
            if self._split(*found):
                return True
        return False

    @property
    def _penalty(self) -> float:
        return self.rules.penalty * self.rules.strength(len(self.splits))

    def _column(self, node: Node, place: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the members' answers to a question, the samples where its column is not zero, and the values there."""
        if self._latest is None or self._latest[0] != (node.number, place):
            answers = answers_of(self.candidates, int(node.asked[place]), self.rows[node.members])
            column = node.memberships * (answers - node.centres[place])
            self._latest = (node.number, place), (answers, node.members[column != 0], column[column != 0])
        return self._latest[1]

    def _split(self, node: Node, place: int) -> bool:
        """Add a split to the fit and open its children. Return False if its column is linearly dependent."""
        node.least[place] = np.inf  # Whether it is accepted or not, it is never tried again.
        answers, members, column = self._column(node, place)
        if not (direction := self.basis.add(members, column, self._penalty)):
            return False
        strength = self.rules.strength(len(self.splits))
        self.splits.append(Split(node.number, int(node.asked[place]), float(node.centres[place]), strength))
        self._advance(node, direction)
        for side, answer in enumerate((1 - answers, answers)):
            inside, number = answer > 0, 2 * len(self.splits) - 1 + side
            self._open(
                self._make_node(number, node.members[inside], (node.memberships * answer)[inside], node.asked), node
            )
        return True

    def _make_node(self, number: int, members: np.ndarray, memberships: np.ndarray, asked: np.ndarray) -> Node:
        """Return a node of these members, with those questions of `asked` that can still split it."""
        fitted = int(np.searchsorted(members, self.basis.fitted))
        training = members[:fitted], memberships[:fitted], self.rows, self.basis.weights
        least = max(self.rules.min_occupancy, _LEAST_OCCUPANCY)
        if self._shared:
            asked = self._shared(asked, members[:fitted], memberships[:fitted], least)
        asked, centres, lengths, local_lengths = scores.open_questions(self.candidates, asked, *training, least)
        start = self._initial_lengths(lengths, local_lengths)
        least_lengths = np.maximum(DEPENDENT * lengths + 1e-12, self.rules.min_length)
        return Node(number, members, memberships, fitted, asked, centres, start, least_lengths)

    def _products(self, node: Node, values: np.ndarray) -> np.ndarray:
        """Return each open question's column times `values` [samples, width], as [questions, at least width]."""
        training = node.members[: node.fitted], node.memberships[: node.fitted], self.rows
        sums = padded_zeros(self.candidates.bin_count, values.shape[1], values.dtype.type)
        return scores.products(self.candidates, node.asked, node.centres, *training, values, sums)

    def _residual_products(self, node: Node) -> np.ndarray:
        return self._products(node, self.basis.residual_at(node.members[: node.fitted]))

    def _gain(
        self, node: Node, numerators: np.ndarray, beat: float, questions: slice = slice(None)
    ) -> tuple[int, float]:
        """Return the index and gain of the best of the node's `questions`, or -1 and `beat` if none gains more."""
        divisors = node.lengths[questions], node.least[questions], self._penalty
        return scores.best_gain(numerators, *divisors, self.basis.counts[0], self.basis.cost, beat)

    @abstractmethod
    def _begin(self, direction: Direction) -> None:
        """Take note of the root's column, which has just been fitted."""

    @abstractmethod
    def _initial_lengths(self, lengths: np.ndarray, local_lengths: np.ndarray) -> np.ndarray:
        """Return the squared lengths that a new node starts with: the whole ones, or those orthogonal to the node."""

    @abstractmethod
    def _open(self, node: Node, parent: Node | None) -> None:
        """Make a node's questions available to `_best`."""

    @abstractmethod
    def _advance(self, parent: Node, direction: Direction) -> None:
        """Update the scores after `parent` has been split, before its children are opened."""

    @abstractmethod
    def _best(self, threshold: float) -> tuple[Node, int] | None:
        """Return the next node to split and an index into its open questions, or None if none beats `threshold`."""


class ExactSearch(Search):
    """Orthogonal least squares, which picks the split that refitting every (node, question) pair would pick.

    Each pair's score is updated through one product with the newest unit vector. A step takes time in proportion to the
    open nodes' members, and the unit vectors take 8 bytes for each sample, part and split.
    """

    def __init__(
        self, candidates: Candidates, rows: np.ndarray, statistics: Statistics, fitted: int, rules: SearchRules
    ) -> None:
        self._nodes: list[Node] = []
        self._blocks: list[np.ndarray] = []
        super().__init__(candidates, rows, statistics, fitted, rules)

    def _begin(self, direction: Direction) -> None:
        self._unit = unit = self.basis.weighted(direction)
        if self._blocks and self._blocks[-1].shape[1] < _BLOCK_COLUMNS:
            unit = np.hstack([self._blocks.pop(), unit])
        self._blocks.append(unit)

    def _initial_lengths(self, lengths: np.ndarray, local_lengths: np.ndarray) -> np.ndarray:
        return lengths

    def _open(self, node: Node, parent: Node | None) -> None:
        if len(node.asked):
            node.numerators = self._residual_products(node)
            for block in self._blocks:
                scores.reduce_lengths(node.lengths, self._products(node, block))
            self._nodes.append(node)

    def _advance(self, parent: Node, direction: Direction) -> None:
        if not self.rules.resplit:
            self._nodes.remove(parent)
        self._begin(direction)
        for node in self._nodes:
            overlaps = self._products(node, self._unit)
            scores.update_scores(node.numerators, node.lengths, overlaps, direction.coefficients)

    def _best(self, threshold: float) -> tuple[Node, int] | None:
        best = None
        for node in self._nodes:
            place, threshold = self._gain(node, node.numerators, threshold)
            best = (node, place) if place >= 0 else best
        return best


class _LocalSearch(Search):
    """A search that scores a split with the rest of the model held fixed. The chosen split is still fitted exactly."""

    _rough = True

    def _begin(self, direction: Direction) -> None:
        pass

    def _initial_lengths(self, lengths: np.ndarray, local_lengths: np.ndarray) -> np.ndarray:
        return local_lengths

    def _score(self, node: Node) -> tuple[int, float]:
        return self._gain(node, self._residual_products(node), 0.0)


class QuickSearch(_LocalSearch):
    """Minoux's lazy greedy algorithm: a node is scored again only when its old gain is the best, and has fallen.

    The splits of `initial_tree` are made first, as far as the data allows. That needs `rules.resplit`.
    """

    def __init__(
        self,
        candidates: Candidates,
        rows: np.ndarray,
        statistics: Statistics,
        fitted: int,
        rules: SearchRules,
        initial_tree: Tree | None = None,
    ) -> None:
        self._queue: list[tuple[float, int, int, int, Node]] = []
        self._nodes: dict[int, Node] = {}
        super().__init__(candidates, rows, statistics, fitted, rules)
        if initial_tree is not None:
            self._replay_tree(initial_tree)

    def _replay_tree(self, tree: Tree) -> None:
        """Make the splits of a hard tree, skipping any subtree whose split the data does not allow."""
        search_nodes = {0: 0}
        for inner, (question, no, yes) in enumerate(tree.nodes.tolist()):
            node = self._nodes.get(search_nodes.get(inner, -1))
            if node and question in node.asked and self._split(node, int(np.searchsorted(node.asked, question))):
                search_nodes |= {no: 2 * len(self.splits) - 1, yes: 2 * len(self.splits)}

    def _open(self, node: Node, parent: Node | None) -> None:
        self._nodes[node.number] = node
        if self.rules.resplit and parent and node.memberships.sum() > _LARGE_CHILD_FRACTION * parent.memberships.sum():
            return  # Its parent, which stays open, offers nearly the same splits.
        if len(node.asked):
            place, gain = self._score(node)
            if place >= 0:
                heapq.heappush(self._queue, (-gain, node.number, len(self.splits), place, node))

    def _advance(self, parent: Node, direction: Direction) -> None:
        if not self.rules.resplit:
            heapq.heappop(self._queue)

    def _best(self, threshold: float) -> tuple[Node, int] | None:
        while self._queue and -self._queue[0][0] > threshold:
            loss, _, scored_at, place, node = self._queue[0]
            if node.least[place, 0] < np.inf and (
                scored_at == len(self.splits)
                or self._gains_over(node, place, max(-_KEPT_GAIN_FRACTION * loss, threshold))
            ):
                return node, place
            self._open(heapq.heappop(self._queue)[-1], None)
        return None

    def _gains_over(self, node: Node, place: int, least: float) -> bool:
        """Return whether one question at the node still gains more than `least`, given the present residual."""
        _, members, column = self._column(node, place)
        residual = self.basis.residual_at(members[: np.searchsorted(members, self.basis.fitted)])
        numerators = scores.column_product(members, column, self.basis.fitted, residual)
        return self._gain(node, numerators, least, slice(place, place + 1))[0] == 0


class TreesInTurn(_LocalSearch):
    """A search that grows several trees under one root, each of which splits its best leaf in turn."""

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
            if scored and (best := max(scored, key=lambda entry: entry[1]))[1] > threshold:
                return best[2], best[0]
        return None
