"""The layout of a full-context label, and the questions about its fields."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from ctxtts.context.questions import Question
from ctxtts.frontend.base import NO_VOWEL, Reading
from ctxtts.frontend.ipa import classes_of

PAUSE = "pau"
PHONE_FIELDS = ("LL", "L", "C", "R", "RR")
_LIMITS = (*range(-10, 9), 10, 12, 14, 17, 20, 24, 28, 34, 40, 50)  # They thin out where one more hardly matters.
_MOST_EXACT = 6  # An exact count above this picks out a few sentences rather than a kind of context.

Row = Mapping[str, object]


@dataclass(frozen=True)
class Scheme:
    """`rows` gives each phone's fields, pauses included: `C`, and any others. The rest are `absent`.

    `edge` is the silence at both ends. `categories` are fields whose numbers have no order.
    """

    template: str
    absent: str
    edge: str
    rows: Callable[[Reading], Iterable[Row]]
    categories: tuple[str, ...] = ()
    vowel_field: str = ""

    @cached_property
    def _parts(self) -> tuple[list[str], list[str]]:
        parts = re.split(r"\{(.+?)\}", self.template)
        return parts[::2], parts[1::2]

    @cached_property
    def _label(self) -> re.Pattern[str]:
        # Tones such as L-L% and negative numbers are the only values with a separator in them.
        return re.compile(r"([LH]-[LH]%|!?[LH]-(?=/)|-?\w+)".join(map(re.escape, self._parts[0])))

    def contexts(self, reading: Reading) -> list[str]:
        rows, blank = list(self.rows(reading)), dict.fromkeys(self._parts[1], self.absent)
        phones = [self.absent] * 2 + [row["C"] for row in rows] + [self.absent] * 2
        return [
            self.template.format_map(
                {**blank, **row, **dict(zip(PHONE_FIELDS, phones[place : place + 5], strict=True))}
            )
            for place, row in enumerate(rows)
        ]

    def parse(self, context: str) -> dict[str, str]:
        """Raises ValueError."""
        if not (match := self._label.fullmatch(context)):
            raise ValueError(f"not a label of this layout: {context}")
        return dict(zip(self._parts[1], match.groups(), strict=True))

    def pattern(self, field: str, value: str) -> str:
        """Finds a value by the separators on both sides of its field."""
        separators, fields = self._parts
        before, after = separators[fields.index(field) :][:2]
        return (f"*{before}" if before else "") + value + (f"{after}*" if after else "")

    def questions(self, contexts: Iterable[str], ipa: Callable[[str], str]) -> list[Question]:
        """Those that tell these contexts apart, each once."""
        columns = zip(*(self.parse(context).values() for context in contexts), strict=True)
        questions = []
        for field, column in zip(self._parts[1], columns, strict=True):
            seen = set(column)
            divisions = {frozenset(), frozenset(seen)}
            for name, values in self._candidates(field, sorted(seen), ipa):
                if (division := frozenset(seen.intersection(values))) not in divisions:
                    divisions.add(division)
                    questions.append(Question(field + name, tuple(self.pattern(field, own) for own in values)))
        return questions

    def _candidates(
        self, field: str, seen: list[str], ipa: Callable[[str], str]
    ) -> Iterator[tuple[str, Sequence[str]]]:
        numbers = sorted(int(value) for value in seen if value.lstrip("-").isdigit())
        if numbers and field not in self.categories and len(numbers) + (self.absent in seen) == len(seen):
            yield from ((f"=={number}", [str(number)]) for number in numbers if abs(number) <= _MOST_EXACT)
            least = min(numbers[0] - 10, -20) if numbers[0] < 0 else 0
            # Values are spelt out, because ? would also match the mark of an absent one.
            yield from (
                (f"<={limit}", list(map(str, range(least, limit + 1)))) for limit in _LIMITS if limit < numbers[-1]
            )
            return
        # The last number in a name must not be the value, or soft trees would take the field for a numeric factor.
        yield from ((f"=={value}_of_{len(seen)}" if value.isdigit() else f"=={value}", [value]) for value in seen)
        if field in (*PHONE_FIELDS, self.vowel_field):
            classes = {phone: self._classes(phone, ipa) for phone in seen}
            for name in sorted(set().union(*classes.values())):
                yield f"=={name}", [phone for phone in seen if name in classes[phone]]

    def _classes(self, phone: str, ipa: Callable[[str], str]) -> frozenset[str]:
        if phone in (PAUSE, self.edge):
            return frozenset({"Pause", "Voiceless_Or_Pause"})
        found = frozenset() if phone in (self.absent, NO_VOWEL) else classes_of(ipa(phone))
        return found | {"Voiceless_Or_Pause"} if "Voiceless" in found else found
