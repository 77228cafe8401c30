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
    """A number in the labels, with its range in training."""

    source: NumericQuestion
    low: float
    high: float

    def scaled(self, contexts: Contexts) -> np.ndarray:
        """[contexts] from 0 to 1, clipped; NaN where the factor is undefined."""
        return np.clip((contexts.values(self.source) - self.low) / (self.high - self.low), 0, 1)


@dataclass(frozen=True)
class SoftQuestion:
    factor: Factor
    shape: Shape

    @property
    def name(self) -> str:
        return f"{self.factor.source.name}: {self.shape}"


def numeric_questions(questions: QuestionSet) -> list[NumericQuestion]:
    """The declared ones, then those that families of yes-or-no questions imply."""
    found: dict[tuple[str, str, bool, bool], NumericQuestion] = {}
    for own in (*questions.numeric, *_implied(questions.binary)):
        found.setdefault((own.before, own.after, own.at_start, own.at_end), own)
    return list(found.values())


def factors_of(questions: QuestionSet, contexts: Contexts) -> list[Factor]:
    """The numeric questions that take enough values in these contexts to be asked softly."""
    factors = []
    for source in numeric_questions(questions):
        values = contexts.values(source)
        if len(seen := np.unique(values[~np.isnan(values)])) >= _FEWEST_VALUES:
            factors.append(Factor(source, float(seen[0]), float(seen[-1])))
    return factors


def _implied(questions: Sequence[Question]) -> list[NumericQuestion]:
    """A family differs only in a number, which stands in the name as well: codes for categories do not."""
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
    """What stands before and after the whole number, where that is literal text with a separator beside it."""
    places, at = [], pattern.find(number)
    while at >= 0:
        before, after = pattern[:at], pattern[at + len(number) :]
        literal = before.lstrip("*") + after.rstrip("*")
        bounded = not any(edge.isdigit() or edge == "*" for edge in (before[-1:], after[:1]))
        if bounded and literal and not {"*", "?"} & set(literal):
            places.append((before, after))
        at = pattern.find(number, at + 1)
    return places
