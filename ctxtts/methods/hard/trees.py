"""One decision tree for each state, with a Gaussian at each leaf, as in HTS."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.questions import Question, phone_of, phone_patterns
from ctxtts.context.tree import Tree, bisecting_tree
from ctxtts.errors import CtxttsError
from ctxtts.hsmm.gaussians import Floors, Gaussians, Statistics, Table, estimate, pool_rows
from ctxtts.methods.base import Predictor, Stored, restored_questions, stored_questions
from ctxtts.methods.hard.search import GrownTree
from ctxtts.methods.lookup import Lookup
from ctxtts.runtime.parallel import Workers
from ctxtts.streams import Stream


@dataclass(frozen=True)
class HardTrees:
    """A predictor with one decision tree for each state.

    `gaussians` holds the leaves of the first tree, then those of the second, and so on.
    """

    kind: ClassVar[str] = "hard"
    questions: tuple[Question, ...]
    trees: tuple[Tree, ...]
    gaussians: Gaussians
    leaf_names: tuple[str, ...] = ()  # The macros that an MMF had for the leaves. They are not stored.

    @classmethod
    def of(cls, questions: Sequence[Question], trees: Sequence[Tree], gaussians: Gaussians) -> "HardTrees":
        """Return a predictor of these trees, renumbered to keep only the questions that they ask."""
        asked = np.unique(np.concatenate([tree.nodes[:, 0] for tree in trees]))
        numbers = np.searchsorted(asked, np.arange(len(questions)))
        kept = tuple(questions[number] for number in asked)
        return cls(kept, tuple(tree.renumber_questions(numbers) for tree in trees), gaussians)

    @staticmethod
    def can_hold(predictor: Predictor) -> bool:
        """Return whether `like` can convert the predictor, so that it needs no distillation."""
        return isinstance(predictor, HardTrees | Lookup)

    @classmethod
    def like(cls, predictor: Predictor) -> "HardTrees":
        """Return trees that predict exactly what `predictor` does, for formats that hold nothing else.

        Raises CtxttsError unless it is hard trees already, or a lookup by name.
        """
        if isinstance(predictor, HardTrees):
            return predictor
        if not isinstance(predictor, Lookup):
            raise CtxttsError(f"a {predictor.kind} model must be distilled to be written as hard trees.")
        patterns = [phone_patterns((name,)) if phone_of(name) == name else (name,) for name in predictor.names]
        questions, tree = bisecting_tree(patterns)
        leaves = predictor.gaussians.take(predictor.rows.T.ravel())
        return cls(questions, (tree,) * predictor.rows.shape[1], leaves)

    @property
    def first_rows(self) -> np.ndarray:
        """The offsets [states + 1] at which each tree's leaves begin and end in `gaussians`."""
        return np.cumsum([0, *(tree.leaf_count for tree in self.trees)])

    @property
    def summary(self) -> str:
        """The total number of leaves, in words."""
        return f"{len(self.gaussians)} leaves"

    def check(self, stream: Stream) -> None:
        """Raise ValueError unless every leaf is a usable Gaussian of this stream."""
        states = np.repeat(np.arange(len(self.trees)), np.diff(self.first_rows))
        self.gaussians.check(stream.width, stream.parts, states)

    def table(self, contexts: Contexts) -> Table:
        """Return the leaf Gaussians, with the leaf [contexts, states] that each context reaches in each tree."""

        def rows() -> np.ndarray:
            leaves = contexts.leaves(self.trees, self.questions)
            return np.add(leaves, self.first_rows[:-1], out=leaves)

        return Table(self.gaussians, contexts.remembered(self.trees, rows))

    def tree_questions(self, contexts: Contexts) -> Sequence[Question]:
        """Return the questions that the trees ask, whatever the contexts."""
        return self.questions

    def refit(self, contexts: Contexts, statistics: Statistics, floors: Floors, workers: Workers) -> Self:
        """Run the M-step and return the trees with new leaves. A leaf without data keeps its Gaussian."""
        return replace(self, gaussians=estimate(statistics, floors, self.gaussians))

    def stored(self) -> Stored:
        """Return the questions, nodes and leaves for the model file."""
        trees = {f"tree{state}": tree.nodes for state, tree in enumerate(self.trees)}
        return {"questions": stored_questions(self.questions)}, {**trees, **self.gaussians.stored()}

    @classmethod
    def restored(cls, stored: Stored, stream: Stream, states: int) -> Self:
        """Rebuild the trees from the output of `stored`. Raises ValueError if a node or a leaf is invalid."""
        values, arrays = stored
        questions = restored_questions(values["questions"])
        trees = tuple(Tree(arrays[f"tree{state}"]) for state in range(states))
        for tree in trees:
            tree.check(len(questions))
        result = cls(questions, trees, Gaussians(arrays["mean"], arrays["variance"], arrays["presence"]))
        if result.first_rows[-1] != len(result.gaussians):
            raise ValueError(f"the trees have {result.first_rows[-1]} leaves, but there are {result.summary}")
        result.check(stream)
        return result


def leaf_gaussians(statistics: Statistics, growth: GrownTree, floors: Floors) -> Gaussians:
    """Return the ML Gaussians of a tree's leaves, from the statistics that it was grown on."""
    count = growth.tree.leaf_count
    # Contexts without data have leaf -1, and so land in one spare row.
    values = pool_rows(statistics.values, growth.leaves, count + 1)[:count]
    return estimate(Statistics(values, statistics.parts), floors)
