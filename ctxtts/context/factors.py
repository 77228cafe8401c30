"""Numeric factors, declared by `CQS` lines or found in families of `QS` lines, and soft questions about them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.numeric import NumericQuestion, QuestionSet
from ctxtts.context.questions import Question
from ctxtts.context.shapes import Shape

_FEWEST_VALUES = 3  # A soft function of two values is a hard question.
_LAST_NUMBER = re.compile(r"((?:(?<=[=<>])-)?[0-9]{1,12})[^0-9]*$")
_LONGEST_NAME = 200


@dataclass(frozen=True)
class Factor:
    """A numeric contextual factor of the labels, with its range in the training data."""

    source: NumericQuestion
    low: float
    high: float

    def scaled(self, contexts: Contexts) -> np.ndarray:
        """Return the factor's values [contexts], scaled and clipped to [0, 1], and NaN where it is undefined."""
        return np.clip((contexts.values(self.source) - self.low) / (self.high - self.low), 0, 1)


@dataclass(frozen=True)
class SoftQuestion:
    """A soft function of one factor, which gives each context a degree of "yes" from 0 to 1."""

    factor: Factor
    shape: Shape

    @property
    def name(self) -> str:
        """Return the factor's name and the soft function, as "NAME: power 2.0"."""
        return f"{self.factor.source.name}: {self.shape}"


def numeric_questions(questions: QuestionSet) -> list[NumericQuestion]:
    """Return the distinct numeric questions: those declared by `CQS`, then those that `QS` families imply."""
    found: dict[tuple[str, str, bool, bool], NumericQuestion] = {}
    for question in (*questions.numeric, *_implied_questions(questions.binary)):
        found.setdefault((question.before, question.after, question.at_start, question.at_end), question)
    return list(found.values())


def factors_of(questions: QuestionSet, contexts: Contexts) -> list[Factor]:
    """Return a factor for each numeric question that takes enough values in `contexts` to be asked softly."""
    factors = []
    for source in numeric_questions(questions):
        values = contexts.values(source)
        if len(seen := np.unique(values[~np.isnan(values)])) >= _FEWEST_VALUES:
            factors.append(Factor(source, float(seen[0]), float(seen[-1])))
    return factors


def _implied_questions(questions: Sequence[Question]) -> list[NumericQuestion]:
    """Return a numeric question for each family of binary questions that differ only in a number.

    The number must stand in the question's name as well, which rules out codes for categories.
    """
    families: dict[tuple[str, str, str], set[int]] = {}
    for question in questions:
        name = question.name[-_LONGEST_NAME:]
        if not (match := _LAST_NUMBER.search(name)):
            continue
        stem, number = name[: match.start()].rstrip("=<>_- ") + name[match.end(1) :], match[1]
        for pattern in question.patterns:
            for before, after in _places_of(number, pattern):
                families.setdefault((stem, before, after), set()).add(int(number))
    return [
        NumericQuestion(
            stem or before + after,
            before.lstrip("*"),
            r"[-\d]+" if min(numbers) < 0 else r"\d+",
            after.rstrip("*"),
            not before.startswith("*"),
            not after.endswith("*"),
        )
        for (stem, before, after), numbers in families.items()
        if len(numbers) >= _FEWEST_VALUES
    ]


def _places_of(number: str, pattern: str) -> list[tuple[str, str]]:
    """Return the text before and after each occurrence of `number` in `pattern`.

    An occurrence counts only if that text is literal, and no digit or star touches the number.
    """
    places, at = [], pattern.find(number)
    while at >= 0:
        before, after = pattern[:at], pattern[at + len(number) :]
        literal = before.lstrip("*") + after.rstrip("*")
        bounded = not any(edge.isdigit() or edge == "*" for edge in (before[-1:], after[:1]))
        if bounded and literal and not {"*", "?"} & set(literal):
            places.append((before, after))
        at = pattern.find(number, at + 1)
    return places
