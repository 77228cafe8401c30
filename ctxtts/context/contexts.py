"""A set of distinct context labels, with a cache of their answers to questions."""

import sys
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np

from ctxtts.context.matching import packed_answers
from ctxtts.context.numeric import NumericQuestion
from ctxtts.context.questions import Question, phone_of
from ctxtts.context.tree import Tree

_CONTEXTS_A_BLOCK = 1 << 15
_FEWEST_REMEMBERED, _REMEMBERED_BYTES = 6, 64 << 20


class Contexts:
    """Distinct context labels, numbered in order of first appearance."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = list(dict.fromkeys(names))
        self._answers: dict[tuple[str, ...], np.ndarray] = {}
        self._values: dict[NumericQuestion, np.ndarray] = {}
        self._by_owner: dict[int, tuple[object, np.ndarray]] = {}

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_by_owner": {}}  # Its keys mean nothing in another process.

    def __len__(self) -> int:
        return len(self.names)

    def __contains__(self, name: str) -> bool:
        return name in self._numbers

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return dict(zip(self.names, range(len(self.names)), strict=True))

    def forget(self) -> None:
        """Free the index of names and the rows that were `remembered`, which are made again if they are wanted."""
        vars(self).pop("_numbers", None)
        self._by_owner.clear()

    def numbers(self, names: Iterable[str]) -> np.ndarray:
        """Return the context number of each of `names`. Raises KeyError for a label that is not in the set."""
        return np.fromiter(map(self._numbers.__getitem__, names), np.int64)

    @cached_property
    def phones(self) -> list[str]:
        """Return the current phone of each context."""
        return list(map(sys.intern, map(phone_of, self.names)))

    def learn(self, questions: Iterable[Question]) -> None:
        """Answer `questions` in one pass over the labels, and cache the answers for the calls that will ask them."""
        new = {question.patterns: question for question in questions if question.patterns not in self._answers}
        if new:
            self._answers.update(zip(new, packed_answers(self.names, list(new.values())), strict=True))

    def packed(self, questions: Sequence[Question], block: slice = slice(None)) -> np.ndarray:
        """Return the answers with eight contexts to a byte, as uint8 [questions, bytes], or a `block` of the bytes."""
        self.learn(questions)
        rows = np.array([self._answers[question.patterns][block] for question in questions], np.uint8)
        return rows.reshape(len(questions), len(range((len(self) + 7) // 8)[block]))

    def answers(self, questions: Sequence[Question]) -> np.ndarray:
        """Return bool [questions, contexts]: whether each question is true of each context."""
        return np.unpackbits(self.packed(questions), axis=1, count=len(self)).view(np.bool_)

    def leaves(self, trees: Sequence[Tree], questions: Sequence[Question]) -> np.ndarray:
        """Return the leaf [contexts, trees] that each context reaches in each of the `trees`, which ask `questions`."""
        leaves = np.empty((len(self), len(trees)), np.int64)
        for first in range(0, len(self), _CONTEXTS_A_BLOCK):
            packed = self.packed(questions, slice(first // 8, (first + _CONTEXTS_A_BLOCK) // 8))
            block = leaves[first : first + _CONTEXTS_A_BLOCK]
            for number, tree in enumerate(trees):
                block[:, number] = tree.packed_leaves(packed, len(block))
        return leaves

    def matching(self, patterns: tuple[str, ...]) -> np.ndarray:
        """Return bool [contexts]: whether each context matches any of `patterns`."""
        return self.answers([Question("", patterns)])[0]

    def values(self, question: NumericQuestion) -> np.ndarray:
        """Return the number [contexts] that `question` reads from each context, or NaN where there is none."""
        if question not in self._values:
            self._values[question] = question.values(self.names)
        return self._values[question]

    def remembered(self, owner: object, compute: Callable[[], np.ndarray]) -> np.ndarray:
        """Return `compute()`, cached for the immutable `owner`, since trees outlive many re-estimations."""
        # Holding the owner keeps its id from reuse. The entries stand in the order of their last use.
        known = self._by_owner.pop(id(owner), None)
        entry = self._by_owner[id(owner)] = known or (owner, compute())
        held = 0
        for age, (key, (_, values)) in enumerate(reversed(list(self._by_owner.items()))):
            if (held := held + values.nbytes) > _REMEMBERED_BYTES and age >= _FEWEST_REMEMBERED and values.size:
                self._by_owner.pop(key, None)
        return entry[1]

    def yes_counts(self, questions: Sequence[Question]) -> np.ndarray:
        """Return how many contexts each question is true of: [questions]."""
        self.learn(questions)
        return np.array([np.bitwise_count(self._answers[question.patterns]).sum() for question in questions])
