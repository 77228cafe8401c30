"""A set of distinct contexts, which remembers its answers to questions."""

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
        self._remembered: dict[int, tuple[object, np.ndarray]] = {}

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_remembered": {}}  # Its keys mean nothing in another process.

    def __len__(self) -> int:
        return len(self.names)

    def numbers(self, names: Iterable[str]) -> np.ndarray:
        return np.array([self._numbers[name] for name in names], np.int64)

    @cached_property
    def phones(self) -> list[str]:
        return [phone_of(name) for name in self.names]

    def learn(self, questions: Iterable[Question]) -> None:
        """Answer these questions in one pass over the labels, ahead of the calls that will ask them."""
        new = {question.patterns: question for question in questions if question.patterns not in self._answers}
        if new:
            packed = np.packbits(answer_matrix(self.names, list(new.values())), axis=1)
            self._answers.update(zip(new, packed, strict=True))

    def answers(self, questions: Sequence[Question]) -> np.ndarray:
        """bool [questions, contexts]."""
        self.learn(questions)
        packed = np.array([self._answers[question.patterns] for question in questions], np.uint8)
        packed = packed.reshape(len(questions), (len(self) + 7) // 8)
        return np.unpackbits(packed, axis=1, count=len(self)).view(np.bool_)

    def matching(self, patterns: tuple[str, ...]) -> np.ndarray:
        """bool [contexts]: which contexts match any of the patterns."""
        return self.answers([Question("", patterns)])[0]

    def values(self, question: NumericQuestion) -> np.ndarray:
        """[contexts]: the number in each, or NaN."""
        if question not in self._values:
            self._values[question] = question.values(self.names)
        return self._values[question]

    def remembered(self, owner: object, compute: Callable[[], np.ndarray]) -> np.ndarray:
        """`compute()`, worked out once for this immutable `owner`: trees outlive many re-estimations."""
        if id(owner) not in self._remembered:
            self._remembered[id(owner)] = owner, compute()  # Holding the owner keeps its id from reuse.
        return self._remembered[id(owner)][1]

    def yes_counts(self, questions: Sequence[Question]) -> np.ndarray:
        """How many contexts each question is true of."""
        self.learn(questions)
        return np.array([np.bitwise_count(self._answers[question.patterns]).sum() for question in questions])
