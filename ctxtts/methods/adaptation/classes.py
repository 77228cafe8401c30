"""Regression classes: the nodes of a stream's decision trees that have enough data for a transform of their own."""

import heapq
from dataclasses import dataclass

import numpy as np

from ctxtts.methods.hard.trees import HardTrees

MOST_CLASSES = 200


@dataclass(frozen=True)
class RegressionClasses:
    """A regression class tree, in which class 0 holds all the states and has the parent -1.

    Every other class is numbered after its parent. `of_gaussians` [Gaussians] is the smallest class that each is in.
    """

    parents: list[int]
    of_gaussians: np.ndarray

    def __len__(self) -> int:
        return len(self.parents)


def regression_classes(trees: HardTrees, occupancy: np.ndarray, least: float) -> RegressionClasses:
    """Return a regression class tree cut from the decision trees, taking the nodes of greatest occupancy first.

    `occupancy` is [Gaussians]. A node becomes a class if it has at least `least` of it, and leaves at least as much in
    the rest of its parent class. There are at most `MOST_CLASSES`.
    """
    children, roots = _as_one_tree(trees)
    totals = np.r_[occupancy, np.zeros(len(children))]
    for node, pair in reversed(list(enumerate(children, len(occupancy)))):
        totals[node] = totals[pair[0]] + totals[pair[1]]
    parents, sizes, labels = [-1], [float(occupancy.sum())], np.zeros(len(totals), np.int64)
    queue = sorted((-totals[root], root, 0) for root in roots)
    while queue:
        _, node, parent = heapq.heappop(queue)
        # A node that is nearly all of its parent would only weaken the prior, once for each level of a long branch.
        if least <= totals[node] <= sizes[parent] - least and len(parents) < MOST_CLASSES:
            parents.append(parent)
            sizes.append(totals[node])
            parent = len(parents) - 1
        labels[node] = parent
        for child in children[node - len(occupancy)] if node >= len(occupancy) else ():
            heapq.heappush(queue, (-totals[child], child, parent))
    return RegressionClasses(parents, labels[: len(occupancy)])


def _as_one_tree(trees: HardTrees) -> tuple[list[list[int]], list[int]]:
    """Return each inner node's children and each state's root, numbering the Gaussians first and then inner nodes."""
    children: list[list[int]] = []
    roots = []
    for tree, first_leaf in zip(trees.trees, trees.first_rows.tolist(), strict=False):
        first_inner, branches = len(trees.gaussians) + len(children), tree.nodes[:, 1:]
        roots.append(first_inner if len(branches) else first_leaf)
        children += np.where(branches < 0, first_leaf + ~branches, first_inner + branches).tolist()
    return children, roots
