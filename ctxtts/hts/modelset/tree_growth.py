"""What HHEd adds to the greedy growth of a tree: following a reference tree first, and merging leaves afterwards."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ctxtts.context.fields import Fields, group_by_field
from ctxtts.context.questions import Question
from ctxtts.context.tree import Tree
from ctxtts.hsmm.gaussians import Statistics
from ctxtts.methods.hard.search import grow_tree

_TINY = 1e-300


@dataclass(frozen=True)
class QuestionBank:
    """The `questions` that trees may ask, their bool `answers` [questions, models], and the same by field."""

    questions: Sequence[Question]
    answers: np.ndarray
    fields: Fields


@dataclass(frozen=True)
class TreeGrower:
    """Grows trees over `statistics` [models], by the rules of `grow_tree`, whose variance floor is `floor` [width]."""

    statistics: Statistics
    bank: QuestionBank
    floor: np.ndarray
    threshold: float
    min_occupancy: float
    weight: float

    def _grow(self, rows: np.ndarray | slice, fields: Fields, threshold: float) -> Tree:
        return grow_tree(
            self.statistics.take(rows), fields, self.floor, threshold, self.min_occupancy, self.weight
        ).tree

    def grow(self) -> Tree:
        """Return the tree that asks the best question at every node."""
        return self._grow(slice(None), self.bank.fields, self.threshold)

    def follow(self, reference: Tree, whatever_the_gain: bool, grow_on: bool) -> Tree:
        """Return a tree that begins as `reference` does, down to where a split breaks the rules.

        With `whatever_the_gain`, any gain above 0 is enough. With `grow_on`, each leaf is then the root of free growth.
        """
        blocks: list[np.ndarray] = []  # The node tables of the parts. All leaves are -1 until they are numbered.
        waiting: deque[tuple[int, np.ndarray, np.ndarray | None]] = deque()  # A node, its models, its parent's link.
        waiting.append((0 if len(reference.nodes) else -1, np.flatnonzero(self.statistics.occupancy > 0), None))
        count = 0
        while waiting:
            node, rows, link = waiting.popleft()
            if node >= 0 and self._splits(reference.nodes[node, 0], rows, 0.0 if whatever_the_gain else self.threshold):
                question, no, yes = reference.nodes[node].tolist()
                block, says_yes = np.array([[question, -1, -1]], np.int32), self.bank.answers[question, rows]
                waiting += [(no, rows[~says_yes], block[0, 1:2]), (yes, rows[says_yes], block[0, 2:])]
            else:
                below = self._grow(rows, self.bank.fields.take(rows), self.threshold) if grow_on else Tree.single_leaf()
                block = below.nodes.copy()
                block[:, 1:] = np.where(block[:, 1:] >= 0, block[:, 1:] + count, -1)
            if link is not None and len(block):
                link[:] = count
            blocks.append(block)
            count += len(block)
        return Tree(np.concatenate(blocks)).prune(count + 1)

    def _splits(self, question: int, rows: np.ndarray, threshold: float) -> bool:
        """Return whether `question` divides the models in `rows` within the rules, and gains over `threshold`."""
        only = group_by_field([self.bank.questions[question]], self.bank.answers[question, rows][None])
        return len(self._grow(rows, only, threshold).nodes) > 0

    def merge_leaves(self, tree: Tree) -> Tree:
        """Return `tree` with pairs of leaves joined where that loses less log-likelihood than the threshold.

        As in HTK, each leaf in turn, from the last, takes the cheapest of the earlier ones that are still single.
        """
        count = tree.leaf_count
        leaves = self.statistics.pooled(tree.leaves(self.bank.answers), count)
        scores, target = self._log_likelihood(leaves), np.arange(count)
        for leaf in range(count - 1, 0, -1):
            single = np.flatnonzero(target[:leaf] == np.arange(leaf))
            if target[leaf] != leaf or not len(single):
                continue
            pairs = Statistics(leaves.values[single] + leaves.values[leaf], leaves.parts)
            loss = scores[leaf] + scores[single] - self._log_likelihood(pairs)
            if loss.min() < self.threshold:
                target[single[loss.argmin()]] = leaf
        return _renumber_leaves(tree, np.unique(target, return_inverse=True)[1])

    def _log_likelihood(self, statistics: Statistics) -> np.ndarray:
        """Return the weighted log-likelihood of each row under its own pdf, less terms that pooling does not change."""
        variance = np.maximum(statistics.moments()[1], np.maximum(self.floor, _TINY))
        occupancy = statistics.occupancy[:, None]
        spaces = np.hstack([statistics.present, np.maximum(occupancy - statistics.present, 0)])
        of_weights = spaces * np.log(np.maximum(spaces / occupancy, _TINY))
        return self.weight * (of_weights.sum(axis=1) - 0.5 * (statistics.counts * np.log(variance)).sum(axis=1))


def _renumber_leaves(tree: Tree, numbers: np.ndarray) -> Tree:
    nodes = tree.nodes.copy()
    children = nodes[:, 1:]
    children[children < 0] = ~numbers[~children[children < 0]]
    return Tree(nodes)


def in_order_of_creation(tree: Tree) -> Tree:
    """Return `tree` with its leaves numbered as HHEd does: by their parents' order, and "yes" before "no"."""
    children = tree.nodes[:, [2, 1]]
    return _renumber_leaves(tree, np.argsort(~children[children < 0]))
