"""The question set, generated from the phone classes and the label's fields."""

import fnmatch
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import fields
from phones import CLASSES, PHONES, VOWEL_CLASSES, VOWELS

FUNCTION_WORDS = ("aux", "cc", "det", "in", "md", "pps", "to", "wp")
END_TONES = ("L-L%", "L-H%", "H-H%", "NONE")
FLAGS = [f"{side}-Syl_{mark}" for side in "LCR" for mark in ("Stress", "Accent")]

# The limits of each field's <= questions. They thin out where one more or less no longer matters.
_FEW = (1, 2, 3, 4)
_SOME = (1, 2, 3, 4, 5, 7)
_MANY = (1, 2, 3, 4, 5, 6, 8, 10, 12, 15)
LIMITS: dict[str, Sequence[int]] = {
    **dict.fromkeys(["Phone_In_Syl_Fw", "Phone_In_Syl_Bw", "C-Syl_Phones"], _FEW),
    **dict.fromkeys(["L-Syl_Phones", "R-Syl_Phones"], (0, *_FEW)),
    **dict.fromkeys(["Syl_In_Word_Fw", "Syl_In_Word_Bw", "C-Word_Syls"], (1, 2, 3)),
    **dict.fromkeys(["L-Word_Syls", "R-Word_Syls"], (0, 1, 2, 3)),
    **dict.fromkeys(["Syl_In_Phrase_Fw", "Syl_In_Phrase_Bw"], _MANY),
    **dict.fromkeys(["Stresses_Before", "Stresses_After"], _SOME),
    **dict.fromkeys(["Accents_Before", "Accents_After"], _FEW),
    **dict.fromkeys(["Syls_From_Stress", "Syls_To_Stress"], (0, 1, 2, 3)),
    **dict.fromkeys(["Syls_From_Accent", "Syls_To_Accent"], (0, *_SOME)),
    **dict.fromkeys(["Word_In_Phrase_Fw", "Word_In_Phrase_Bw"], (*_SOME, 9)),
    "Content_Words_Before": _SOME,
    "Content_Words_After": (0, *_FEW, 5),
    **dict.fromkeys(["Words_From_Content", "Words_To_Content"], (0, 1, 2, 3)),
    **dict.fromkeys(["L-Phrase_Syls", "R-Phrase_Syls"], (0, 4, 6, 8, 10)),
    **dict.fromkeys(["L-Phrase_Words", "R-Phrase_Words"], (0, 3, 5, 7)),
    **dict.fromkeys(["Phrase_In_Utt_Fw", "Phrase_In_Utt_Bw", "Utt_Phrases"], (1, 2)),
    "C-Phrase_Syls": (4, 6, 8, 10, 12, 14),
    "C-Phrase_Words": (3, 5, 7, 8, 9, 10),
    "Utt_Syls": (10, 11, 12, 13, 14, 15),
    "Utt_Words": (7, 8, 9, 10, 11),
}
# An exact count above this picks out a few sentences rather than a kind of context.
MAX_EXACT = 5


@dataclass(frozen=True)
class Question:
    name: str
    field: str
    values: Sequence[str]

    @property
    def patterns(self) -> list[str]:
        return [fields.pattern(self.field, value) for value in self.values]

    def __str__(self) -> str:
        return f'QS "{self.name}" {{{",".join(self.patterns)}}}'


def _identities(field: str, values: Iterable[object]) -> Iterator[Question]:
    return (Question(f"{field}=={value}", field, [str(value)]) for value in values)


def _classes(field: str, classes: dict[str, list[str]]) -> Iterator[Question]:
    return (Question(f"{field}=={name}", field, members) for name, members in classes.items())


def _counts(field: str, limits: Sequence[int]) -> Iterator[Question]:
    # At the lowest limit, == would only repeat <=.
    yield from _identities(field, (n for n in limits[1:] if n <= MAX_EXACT))
    for limit in limits:
        # Digits are spelled out because ? would also match the x of a pause.
        yield Question(f"{field}<={limit}", field, [str(n) for n in range(limit + 1)])


def generate() -> Iterator[Question]:
    for field in ("LL", "L", "C", "R", "RR"):
        yield from _classes(field, CLASSES)
        yield from _identities(field, PHONES if field == "C" else [*PHONES, "x"])
    yield from _classes("C-Syl_Vowel", VOWEL_CLASSES)
    yield from _identities("C-Syl_Vowel", VOWELS)
    for field in ("L-Word_POS", "C-Word_POS", "R-Word_POS"):
        yield Question(f"{field}==Function_Word", field, FUNCTION_WORDS)
        yield from _identities(field, ["content", *FUNCTION_WORDS])
    yield from _identities("C-Phrase_Tone", END_TONES)
    for field in FLAGS:
        yield from _identities(field, (0, 1))
    for field, limits in LIMITS.items():
        yield from _counts(field, limits)


def check(questions: Iterable[Question], labels: Iterable[str]) -> None:
    """Raise unless every pattern matches just the labels whose parsed field has its value."""
    parsed = {label: fields.parse(label) for label in labels}
    for field, value in {(q.field, value) for q in questions for value in q.values}:
        pattern = fields.pattern(field, value)
        matches = re.compile(fnmatch.translate(pattern)).match
        for label, values in parsed.items():
            if bool(matches(label)) != (values[field] == value):
                raise ValueError(f"{pattern} does not mean {field}=={value} in {label}")
