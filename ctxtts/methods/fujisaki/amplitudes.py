"""The decision tree that ties the amplitudes of Fujisaki commands across contexts."""

from dataclasses import dataclass

import numpy as np

from ctxtts.context.tree import Tree


@dataclass(frozen=True)
class AmplitudeTree:
    """A decision tree that gives a command's amplitude as a sum of one value for each split that applies.

    Split `k` is [node, question, side]. It makes nodes `2k + 1` (no) and `2k + 2` (yes); the root is node 0. An
    amplitude is `values[0]`, plus `values[k + 1]` for each split whose `side` (1 for yes) the context is on. `priors`
    are the ridge penalties on the squares of the values when they are fitted.
    """

    splits: np.ndarray
    values: np.ndarray
    priors: np.ndarray

    @classmethod
    def root(cls, amplitude: float = 0.0) -> "AmplitudeTree":
        """Return a tree with no split, which gives every context the same amplitude."""
        return cls(np.zeros((0, 3), np.int64), np.array([amplitude]), np.zeros(1))

    @classmethod
    def like(cls, tree: Tree) -> "AmplitudeTree":
        """Return a tree with the partition of the hard `tree`, and values of 0."""
        parents = tree.parents
        return cls(np.c_[parents, tree.nodes[:, 0], np.ones_like(parents)], *np.zeros((2, len(parents) + 1)))

    def __len__(self) -> int:
        return len(self.values)

    def renumber_questions(self, asked: np.ndarray) -> "AmplitudeTree":
        """Return the tree with its questions renumbered by their positions in `asked`, which is sorted."""
        nodes, questions, sides = self.splits.T
        return AmplitudeTree(np.c_[nodes, np.searchsorted(asked, questions), sides], self.values, self.priors)

    def regions(self, answers: np.ndarray) -> list[np.ndarray]:
        """Return the indices of the commands that each value applies to. `answers` is bool [questions, commands]."""
        nodes = [np.arange(answers.shape[1])]
        regions = nodes[:]
        for node, question, side in self.splits.tolist():
            yes = answers[question, nodes[node]]
            nodes += [nodes[node][~yes], nodes[node][yes]]
            regions.append(nodes[side - 2])
        return regions

    def amplitudes(self, answers: np.ndarray) -> np.ndarray:
        """Return the amplitudes [commands] for `answers`, which is bool [questions, commands]."""
        result = np.zeros(answers.shape[1])
        for region, value in zip(self.regions(answers), self.values.tolist(), strict=True):
            result[region] += value
        return result

    def check(self, questions: int) -> None:
        """Raise ValueError if a shape, a prior, a value or an index is invalid. `questions` is how many there are."""
        if self.values.ndim != 1 or self.splits.shape != (len(self) - 1, 3) or self.splits.dtype.kind != "i":
            raise ValueError("a tree of amplitudes has the wrong shape")
        if self.priors.shape != self.values.shape or not ((self.priors >= 0) & (self.priors < np.inf)).all():
            raise ValueError("a tree of amplitudes has a prior out of range")
        limits = np.c_[2 * np.arange(len(self.splits)) + 1, np.full((len(self.splits), 2), [questions, 2])]
        if not ((self.splits >= 0) & (self.splits < limits)).all() or not (np.abs(self.values) < 1e3).all():
            raise ValueError("a tree of amplitudes has a node, a question or a value out of range")
