"""Numbers read out of context labels, as Merlin's `CQS` lines ask for them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ctxtts.context.questions import Question

# What may stand in a pattern's parentheses. No regular expression that a user wrote is ever compiled.
CAPTURES = {
    r"\d+": r"[0-9]{1,12}",
    r"[\d\.]+": r"[0-9]{1,12}(?:\.[0-9]{1,12})?",
    r"[-\d]+": r"-?[0-9]{1,12}",
    r"[pm]\d+": r"[pm][0-9]{1,12}",
    r"\NOTE": r"[A-G][b#]?[0-9]",
}
_SEMITONES = {"C": 0, "D": 2, "E": 4, "F": 5, "G": 7, "A": 9, "B": 11}
_MOST_THRESHOLDS = 48
_LARGEST_LISTED = 300


@lru_cache(maxsize=4096)
def _number(text: str) -> float:
    """Return the value of a captured number, with "p" and "m" as signs, or the MIDI number of a note."""
    if text[0] in _SEMITONES:
        return 12 * (int(text[-1]) + 1) + _SEMITONES[text[0]] + ("#" in text) - ("b" in text)
    return float(text.replace("p", "").replace("m", "-"))


@dataclass(frozen=True)
class NumericQuestion:
    """A `CQS` question: it reads the first number between the literal texts `before` and `after`.

    `capture` is a key of `CAPTURES`. `at_start` and `at_end` anchor the texts to the ends of the label.
    """

    name: str
    before: str
    capture: str
    after: str
    at_start: bool = False
    at_end: bool = False

    @cached_property
    def _expression(self) -> re.Pattern[str]:
        start, end = "^" * self.at_start, "$" * self.at_end
        body = f"{re.escape(self.before)}({CAPTURES[self.capture]})(?={re.escape(self.after)}{end})"
        return re.compile(start + body, re.MULTILINE)

    def values(self, labels: Sequence[str]) -> np.ndarray:
        """Return the number in each label [labels], or NaN where it has none."""
        matches = map(self._expression.search, labels)
        return np.array([_number(match[1]) if match else np.nan for match in matches], np.float64)

    def is_ambiguous(self, labels: Sequence[str]) -> bool:
        """Return whether some label holds different numbers in several places that match."""
        return any(len(set(self._expression.findall(label))) > 1 for label in labels)

    def as_questions(self, labels: Sequence[str]) -> list[Question]:
        """Return binary questions, "==" and "<=", at the values in `labels`, with patterns that HTS can read."""
        seen = sorted(set(self._expression.findall("\n".join(labels))), key=lambda text: (_number(text), text))
        listed = set(seen)
        if self.capture == r"\d+" and seen:  # Numbers that training never saw must fall on the right side too.
            listed.update(map(str, range(min(int(seen[-1]), _LARGEST_LISTED))))
        ordered = sorted(listed, key=lambda text: (_number(text), text))
        questions = []
        for text in seen[:: -(-len(seen) // _MOST_THRESHOLDS) or 1]:
            questions.append(Question(f"{self.name}=={text}", (self._pattern(text),)))
            if below := ordered[: ordered.index(text)]:
                questions.append(Question(f"{self.name}<={text}", tuple(map(self._pattern, [*below, text]))))
        return questions

    def _pattern(self, value: str) -> str:
        return "*" * (not self.at_start) + self.before + value + self.after + "*" * (not self.at_end)


@dataclass(frozen=True)
class QuestionSet:
    """The binary (`QS`) and numeric (`CQS`) questions of a question file."""

    binary: tuple[Question, ...]
    numeric: tuple[NumericQuestion, ...] = ()

    def for_trees(self, labels: Sequence[str]) -> list[Question]:
        """Return the binary questions, followed by those derived from the numeric ones on `labels`."""
        taken = {question.name for question in self.binary}
        derived = (question for numeric in self.numeric for question in numeric.as_questions(labels))
        return [*self.binary, *(question for question in derived if question.name not in taken)]
