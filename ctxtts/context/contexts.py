"""A set of distinct context labels, with a cache of their answers to questions."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np

from ctxtts.context.matching import answer_matrix
from ctxtts.context.numeric import NumericQuestion
from ctxtts.context.questions import Question, phone_of


class Contexts:
    """Distinct context labels, numbered in order of first appearance."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = list(dict.fromkeys(names))
        self._numbers = {name: number for number, name in enumerate(self.names)}
        self._answers: dict[tuple[str, ...], np.ndarray] = {}
        self._values: dict[NumericQuestion, np.ndarray] = {}
        self._by_owner: dict[int, tuple[object, np.ndarray]] = {}

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_by_owner": {}}  # Its keys mean nothing in another process.

    def __len__(self) -> int:
        return len(self.names)

    def __contains__(self, name: str) -> bool:
        return name in self._numbers

    def numbers(self, names: Iterable[str]) -> np.ndarray:
        """Return the context number of each of `names`. Raises KeyError for a label that is not in the set."""
        return np.array([self._numbers[name] for name in names], np.int64)

    @cached_property
    def phones(self) -> list[str]:
        """Return the current phone of each context."""
        return [phone_of(name) for name in self.names]

    def learn(self, questions: Iterable[Question]) -> None:
        """Answer `questions` in one pass over the labels, and cache the answers for the calls that will ask them."""
        new = {question.patterns: question for question in questions if question.patterns not in self._answers}
        if new:
            packed = np.packbits(answer_matrix(self.names, list(new.values())), axis=1)
            self._answers.update(zip(new, packed, strict=True))

    def answers(self, questions: Sequence[Question]) -> np.ndarray:
        """Return bool [questions, contexts]: whether each question is true of each context."""
        self.learn(questions)
        packed = np.array([self._answers[question.patterns] for question in questions], np.uint8)
        packed = packed.reshape(len(questions), (len(self) + 7) // 8)
        return np.unpackbits(packed, axis=1, count=len(self)).view(np.bool_)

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
        if id(owner) not in self._by_owner:
            self._by_owner[id(owner)] = owner, compute()  # Holding the owner keeps its id from reuse.
        return self._by_owner[id(owner)][1]

    def yes_counts(self, questions: Sequence[Question]) -> np.ndarray:
        """Return how many contexts each question is true of: [questions]."""
        self.learn(questions)
        return np.array([np.bitwise_count(self._answers[question.patterns]).sum() for question in questions])
