"""Regression classes: the nodes of a stream's decision trees that have enough data for a transform of their own."""

import heapq
from dataclasses import dataclass

import numpy as np

from ctxtts.methods.hard.trees import HardTrees

MOST_CLASSES = 200


@dataclass(frozen=True)
class RegressionClasses:
    """Class 0 holds all states, and has the parent -1. Any other follows its parent.

    `of_gaussians` is the smallest class that each Gaussian is in.
    """

    parents: list[int]
    of_gaussians: np.ndarray

    def __len__(self) -> int:
        return len(self.parents)


def regression_classes(trees: HardTrees, occupancy: np.ndarray, least: float) -> RegressionClasses:
    """The fullest nodes with at least `least` of `occupancy` [Gaussians], if they also leave some of their parent's."""
    children, roots = _as_one_tree(trees)
    totals = np.r_[occupancy, np.zeros(len(children))]
    for node, own in reversed(list(enumerate(children, len(occupancy)))):
        totals[node] = totals[own[0]] + totals[own[1]]
    parents, sizes, labels = [-1], [float(occupancy.sum())], np.zeros(len(totals), np.int64)
    waiting = sorted((-totals[root], root, 0) for root in roots)
    while waiting:
        _, node, parent = heapq.heappop(waiting)
        # A node that is nearly all of its parent would only weaken the prior, once for each level of a long branch.
        if least <= totals[node] <= sizes[parent] - least and len(parents) < MOST_CLASSES:
            parents.append(parent)
            sizes.append(totals[node])
            parent = len(parents) - 1
        labels[node] = parent
        for child in children[node - len(occupancy)] if node >= len(occupancy) else ():
            heapq.heappush(waiting, (-totals[child], child, parent))
    return RegressionClasses(parents, labels[: len(occupancy)])


def _as_one_tree(trees: HardTrees) -> tuple[list[list[int]], list[int]]:
    """The children of each inner node, and each state's root. Gaussians are numbered first, then inner nodes."""
    children: list[list[int]] = []
    roots = []
    for tree, first_leaf in zip(trees.trees, trees.first_rows.tolist(), strict=False):
        first_inner, own = len(trees.gaussians) + len(children), tree.nodes[:, 1:]
        roots.append(first_inner if len(own) else first_leaf)
        children += np.where(own < 0, first_leaf + ~own, first_inner + own).tolist()
    return children, roots
