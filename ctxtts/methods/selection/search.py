"""Greedy choice of splits, for a mean that is linear in the nodes' memberships and one tied variance.

A split adds one column to the regression, so this is forward selection by orthogonal least squares:
Chen, Billings and Luo, "Orthogonal least squares methods and their application to non-linear system
identification", 1989.
"""

import heapq
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ctxtts.context.tree import Tree
from ctxtts.hsmm.gaussians import Statistics
from ctxtts.methods.selection import scores
from ctxtts.methods.selection.basis import DEPENDENT, Basis, Direction
from ctxtts.methods.selection.candidates import Candidates, share_of
from ctxtts.methods.selection.speakers import SharedQuestions

_BLOCK_COLUMNS = 48  # A histogram of so many unit vectors stays in cache.
_LEAST_OCCUPANCY = 1e-8
# A lazier search makes each split sooner, but cross-validation then asks for so many more that nothing is saved.
_KEPT_GAIN_FRACTION = 0.85
_LARGE_CHILD_FRACTION = 0.8
_SHORTLIST, _RESCORED_FRACTION = 8, 0.6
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
        self._latest: tuple[tuple[int, int], tuple[np.ndarray, np.ndarray]] | None = None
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

    def _share(self, node: Node, place: int, centre: float, sign: float) -> tuple[np.ndarray, np.ndarray]:
        return share_of(
            self.candidates, int(node.asked[place]), centre, sign, node.members, node.memberships, self.rows
        )

    def _column(self, node: Node, place: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the samples where a question's column is not zero, and the values there."""
        if self._latest is None or self._latest[0] != (node.number, place):
            self._latest = (node.number, place), self._share(node, place, float(node.centres[place]), 1.0)
        return self._latest[1]

    def _split(self, node: Node, place: int) -> bool:
        """Add a split to the fit and open its children. Return False if its column is linearly dependent."""
        node.least[place] = np.inf  # Whether it is accepted or not, it is never tried again.
        if not (direction := self.basis.add(*self._column(node, place), self._penalty)):
            return False
        strength = self.rules.strength(len(self.splits))
        self.splits.append(Split(node.number, int(node.asked[place]), float(node.centres[place]), strength))
        self._advance(node, direction)
        for side, (centre, sign) in enumerate(((1.0, -1.0), (0.0, 1.0))):
            members, memberships = self._share(node, place, centre, sign)
            if self._is_wanted(memberships, node):
                self._open(self._make_node(2 * len(self.splits) - 1 + side, members, memberships, node.asked), node)
        return True

    def _is_wanted(self, memberships: np.ndarray, parent: Node) -> bool:
        """Return whether a child with these memberships is to be opened."""
        return True

    def _make_node(self, number: int, members: np.ndarray, memberships: np.ndarray, asked: np.ndarray) -> Node:
        """Return a node of these members, with those questions of `asked` that can still split it."""
        fitted = int(members.searchsorted(np.uint32(self.basis.fitted)))
        training = members[:fitted], memberships[:fitted], self.rows, self.basis.weights
        least = max(self.rules.min_occupancy, _LEAST_OCCUPANCY)
        if self._shared:
            asked = self._shared(asked, members[:fitted], memberships[:fitted], least)
        asked, centres, lengths, local_lengths = scores.open_questions(self.candidates, asked, *training, least)
        start = self._initial_lengths(lengths, local_lengths)
        least_lengths = np.maximum(DEPENDENT * lengths + 1e-12, self.rules.min_length)
        return Node(number, members, memberships, fitted, asked, centres, start, least_lengths)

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

    def _products(self, node: Node, values: np.ndarray) -> np.ndarray:
        """Return each open question's column times `values` [samples, width], as [questions, width]."""
        training = node.members[: node.fitted], node.memberships[: node.fitted], self.rows
        sums = np.zeros((self.candidates.bin_count, values.shape[1]))
        return scores.products(self.candidates, node.asked, node.centres, *training, values, sums)

    def _begin(self, direction: Direction) -> None:
        self._unit = unit = self.basis.weighted(direction)
        if self._blocks and self._blocks[-1].shape[1] < _BLOCK_COLUMNS:
            unit = np.hstack([self._blocks.pop(), unit])
        self._blocks.append(unit)

    def _initial_lengths(self, lengths: np.ndarray, local_lengths: np.ndarray) -> np.ndarray:
        return lengths

    def _open(self, node: Node, parent: Node | None) -> None:
        if len(node.asked):
            node.numerators = self._products(node, self.basis.residual_at(node.members[: node.fitted]))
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
            divisors = node.lengths, node.least, self._penalty
            place, threshold = scores.best_gain(
                node.numerators, *divisors, self.basis.counts[0], self.basis.cost, threshold
            )
            best = (node, place) if place >= 0 else best
        return best


class _LocalSearch(Search):
    """A search that scores a split with the rest of the model held fixed. The chosen split is still fitted exactly."""

    _rough = True

    def _begin(self, direction: Direction) -> None:
        pass

    def _initial_lengths(self, lengths: np.ndarray, local_lengths: np.ndarray) -> np.ndarray:
        return local_lengths

    def _scores(self, node: Node) -> list[tuple[int, float]]:
        """Return the node's best open question in each field and its gain, the greatest gain first."""
        basis, members = self.basis, node.members[: node.fitted]
        sums = scores.residual_histogram(self.candidates, members, node.memberships, self.rows, basis.fit)
        terms = node.lengths, node.least, self._penalty, basis.counts[0], basis.cost
        places, gains = scores.best_by_field(self.candidates, node.asked, node.centres, sums, *terms)
        order = np.argsort(-gains, kind="stable")[: min(_SHORTLIST + 1, np.count_nonzero(gains))]
        return list(zip(places[order].tolist(), gains[order].tolist(), strict=True))


class _Offer(NamedTuple):
    """An entry in the lazy queue: a question's gain after `scored_at` splits, or at place -1 a new scoring."""

    loss: float  # Minus the gain.
    number: int
    place: int
    scored_at: int
    scoring: int  # Of the node. A later scoring withdraws the offer.


class QuickSearch(_LocalSearch):
    """Minoux's lazy greedy algorithm: a question is scored again only when its old gain is the best of all.

    Scoring a whole node costs many times as much as checking one question. So a node offers the best question of each
    of a few fields, and is scored again only when the queue has come down to about what its other questions gained.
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
        self._queue: list[_Offer] = []
        self._nodes: dict[int, Node] = {}
        self._scorings: dict[int, int] = {}
        self._tried: set[int] = set()  # The nodes that have given a split since they were scored, even a dependent one.
        self._replaying, self._unscored = True, list[Node]()
        super().__init__(candidates, rows, statistics, fitted, rules)
        if initial_tree is not None:
            self._replay_tree(initial_tree)
        self._replaying, self._nodes = False, {}
        while self._unscored:
            self._offer(self._unscored.pop())

    def _replay_tree(self, tree: Tree) -> None:
        """Make the splits of a hard tree, skipping any subtree whose split the data does not allow."""
        search_nodes = {0: 0}
        for inner, (question, no, yes) in enumerate(tree.nodes.tolist()):
            node = self._nodes.pop(search_nodes.get(inner, -1), None)
            if node and question in node.asked and self._split(node, int(np.searchsorted(node.asked, question))):
                search_nodes |= {no: 2 * len(self.splits) - 1, yes: 2 * len(self.splits)}

    def _is_distinct(self, memberships: np.ndarray, parent: Node) -> bool:
        """Return whether a child is unlike its parent, which if it stays open offers nearly the same splits."""
        return not self.rules.resplit or memberships.sum() <= _LARGE_CHILD_FRACTION * parent.memberships.sum()

    def _is_wanted(self, memberships: np.ndarray, parent: Node) -> bool:
        return self._replaying or self._is_distinct(memberships, parent)

    def _open(self, node: Node, parent: Node | None) -> None:
        if not self._replaying:
            self._offer(node)
            return
        self._nodes[node.number] = node
        if not parent or self._is_distinct(node.memberships, parent):
            self._unscored.append(node)

    def _offer(self, node: Node) -> None:
        """Score a node, and queue its shortlist in place of any earlier one."""
        self._scorings[node.number] = scoring = self._scorings.get(node.number, 0) + 1
        self._tried.discard(node.number)
        if not (best := self._scores(node) if len(node.asked) else []):
            self._nodes.pop(node.number, None)
            return
        self._nodes[node.number] = node
        rest = max(_RESCORED_FRACTION * best[0][1], (1 - 1e-9) * best[-1][1] * (len(best) > _SHORTLIST))
        for place, gain in [*best[:_SHORTLIST], (-1, rest)]:
            if gain >= rest:
                heapq.heappush(self._queue, _Offer(-gain, node.number, place, len(self.splits), scoring))

    def _advance(self, parent: Node, direction: Direction) -> None:
        if not self.rules.resplit:
            self._scorings[parent.number] += 1
            del self._nodes[parent.number]

    def _best(self, threshold: float) -> tuple[Node, int] | None:
        waiting, found = [], None  # Offers under the threshold may still be wanted by a later call.
        while not found and self._queue and -self._queue[0].loss > _RESCORED_FRACTION * threshold:
            offer = heapq.heappop(self._queue)
            if offer.scoring != self._scorings[offer.number]:
                continue
            node, old, is_fresh = self._nodes[offer.number], -offer.loss, offer.scored_at == len(self.splits)
            if offer.place < 0 and (not is_fresh or offer.number in self._tried):
                self._offer(node)
            elif offer.place < 0 or old <= threshold:
                waiting.append(offer)
            elif (gain := old if is_fresh else self._gain(node, offer.place)) > max(
                _KEPT_GAIN_FRACTION * old, threshold
            ):
                self._tried.add(node.number)
                found = node, offer.place
            else:
                heapq.heappush(self._queue, offer._replace(loss=-gain, scored_at=len(self.splits)))
        for offer in waiting:
            heapq.heappush(self._queue, offer)
        return found

    def _gain(self, node: Node, place: int) -> float:
        """Return the gain of one question at the node, given the present residual."""
        basis, (members, column) = self.basis, self._column(node, place)
        members = members[: members.searchsorted(np.uint32(basis.fitted))]
        terms = node.lengths[place], node.least[place], self._penalty, basis.counts[0], basis.cost
        return scores.column_gain(members, column, basis.fit, *terms)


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
            scored = [(*best, leaf) for leaf in self._leaves[self._turn] for best in self._scores(leaf)[:1]]
            if scored and (best := max(scored, key=lambda entry: entry[1]))[1] > threshold:
                return best[2], best[0]
        return None
