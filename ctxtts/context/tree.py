"""A binary decision tree over questions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ctxtts.context.questions import Question
from ctxtts.runtime.jit import kernel

MAX_DEPTH = 10_000
"""Trees of speech are under a few hundred questions deep."""


@dataclass(frozen=True)
class Tree:
    """A decision tree. `nodes` is int32 [inner nodes, 3]: a question's number, the "no" child and the "yes" child.

    A child of 0 or more is a later node; a negative one is leaf `~child`. With no nodes, every context is in leaf 0.
    """

    nodes: np.ndarray

    @classmethod
    def single_leaf(cls) -> "Tree":
        """Return the tree that asks nothing and ties all contexts."""
        return cls(np.zeros((0, 3), np.int32))

    @property
    def leaf_count(self) -> int:
        """Return the number of leaves, which are numbered from 0."""
        return int(~self.nodes[:, 1:].min()) + 1 if len(self.nodes) else 1

    @property
    def parents(self) -> np.ndarray:
        """Return the branch above each inner node: 2k + 1 for "no" at node k, 2k + 2 for "yes", and 0 for the root."""
        children, parents = self.nodes[:, 1:].ravel(), np.zeros(len(self.nodes), np.int64)
        parents[children[children >= 0]] = np.flatnonzero(children >= 0) + 1
        return parents

    def leaves(self, answers: np.ndarray, contexts: np.ndarray | None = None) -> np.ndarray:
        """Return the leaf of each context, or of those in `contexts`, from bool `answers` [questions, contexts]."""
        contexts = np.arange(answers.shape[1]) if contexts is None else contexts
        return self.walk(lambda questions, numbers: answers[questions, numbers], contexts)

    def packed_leaves(self, answers: np.ndarray, count: int) -> np.ndarray:
        """Return the leaf of each of `count` contexts, from `answers` [questions, bytes] that `np.packbits` packed."""
        leaves = np.zeros(count, np.int64)
        if len(self.nodes):
            _walk_packed(np.array(self.nodes, np.int32, order="C"), answers, leaves)
        return leaves

    def walk(self, answer: Callable[[np.ndarray, np.ndarray], np.ndarray], contexts: np.ndarray) -> np.ndarray:
        """Return the leaf of each of `contexts`, where `answer(questions, contexts)` answers arrays pair by pair."""
        place = np.full(len(contexts), 0 if len(self.nodes) else ~0, np.int32)
        moving = np.flatnonzero(place >= 0)
        while len(moving):
            node = place[moving]
            place[moving] = child = self.nodes[node, 1 + answer(self.nodes[node, 0], contexts[moving])]
            moving = moving[child >= 0]
        return ~place

    def renumber_questions(self, question_numbers: np.ndarray) -> "Tree":
        """Return a copy of the tree that asks question `question_numbers[q]` where this one asks `q`."""
        nodes = self.nodes.copy()
        nodes[:, 0] = question_numbers[nodes[:, 0]]
        return Tree(nodes)

    def prune(self, leaves: int) -> "Tree":
        """Return the tree cut back to its first `leaves - 1` inner nodes, with its leaves numbered anew."""
        nodes = self.nodes[: leaves - 1].copy()
        children = nodes[:, 1:]
        is_leaf = (children < 0) | (children >= len(nodes))
        children[is_leaf] = ~np.arange(is_leaf.sum())
        return Tree(nodes)

    def check(self, question_count: int) -> None:
        """Raise ValueError unless every question exists and every walk ends at a leaf within `MAX_DEPTH` questions."""
        if self.nodes.ndim != 2 or self.nodes.shape[1] != 3 or self.nodes.dtype.kind != "i":
            raise ValueError("a tree's table of nodes has the wrong shape")
        questions, children = self.nodes[:, 0], self.nodes[:, 1:]
        later = (children > np.arange(len(children))[:, None]) & (children < len(children))
        if not ((children < 0) | later).all() or not ((questions >= 0) & (questions < question_count)).all():
            raise ValueError("a tree points to a node or a question that it does not have")
        level = np.arange(min(len(children), 1))
        for _ in range(MAX_DEPTH):
            below = children[level]
            if not len(level := np.unique(below[below >= 0])):
                return
        raise ValueError(f"a tree is over the limit of {MAX_DEPTH} questions deep")


@kernel
def _walk_packed(nodes: np.ndarray, answers: np.ndarray, leaves: np.ndarray) -> None:
    for context in range(len(leaves)):
        byte, shift, node = np.uint64(context >> 3), 7 - (context & 7), 0
        while node >= 0:
            answer = np.int64(answers[np.uint64(nodes[np.uint64(node), 0]), byte]) >> shift & 1
            node = nodes[np.uint64(node), np.uint64(1 + answer)]
        leaves[context] = ~node


def bisecting_tree(patterns: Sequence[tuple[str, ...]]) -> tuple[tuple[Question, ...], Tree]:
    """Return questions and a balanced tree that send matches of `patterns[i]` to leaf i, and all others to leaf 0."""
    spans = [(0, len(patterns))] if len(patterns) > 1 else []
    questions = []
    nodes: list[list[int]] = []
    for start, stop in spans:
        middle = (start + stop) // 2
        asked = tuple(pattern for leaf_patterns in patterns[middle:stop] for pattern in leaf_patterns)
        questions.append(Question(f"models-{middle + 1}-to-{stop}", asked))
        nodes.append([len(nodes)])
        for low, high in ((start, middle), (middle, stop)):
            nodes[-1].append(len(spans) if high - low > 1 else ~low)
            spans += [(low, high)] * (high - low > 1)
    return tuple(questions), Tree(np.array(nodes, np.int32).reshape(-1, 3))
