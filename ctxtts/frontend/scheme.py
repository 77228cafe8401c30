"""The layout of a full-context label, and the questions about its fields."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

from ctxtts.context.questions import Question
from ctxtts.frontend.base import NO_VOWEL, Reading
from ctxtts.frontend.ipa import classes_of

PAUSE = "pau"
PHONE_FIELDS = ("LL", "L", "C", "R", "RR")
_LIMITS = (*range(-10, 9), 10, 12, 14, 17, 20, 24, 28, 34, 40, 50)  # They thin out where one more hardly matters.
_MOST_EXACT = 6  # An exact count above this picks out a few sentences rather than a kind of context.
_MOST_PAIRED = 12

Row = Mapping[str, object]


@dataclass(frozen=True)
class Scheme:
    """A layout of full-context labels, which can write them, parse them and make questions about them.

    `rows` gives the fields of each phone, pauses included: `C`, and any others. Fields that it leaves out are written
    as `absent`. `edge` is the silence at both ends of an utterance. `categories` are the fields whose numbers have no
    order, and `vowel_field` is the one that holds the syllable's vowel. The `paired` categories are also asked
    about two values at a time, so that tones which begin or end alike can stay together.
    """

    template: str
    absent: str
    edge: str
    rows: Callable[[Reading], Iterable[Row]]
    categories: tuple[str, ...] = ()
    vowel_field: str = ""
    paired: tuple[str, ...] = ()

    @cached_property
    def _parts(self) -> tuple[list[str], list[str]]:
        """The template's separators and its field names. There is one more separator than there are fields."""
        parts = re.split(r"\{(.+?)\}", self.template)
        return parts[::2], parts[1::2]

    @cached_property
    def _label_regex(self) -> re.Pattern[str]:
        # Tones such as L-L% and negative numbers are the only values with a separator in them.
        return re.compile(r"([LH]-[LH]%|!?[LH]-(?=/)|-?\w+)".join(map(re.escape, self._parts[0])))

    def contexts(self, reading: Reading, gaps: Iterable[int] = ()) -> list[str]:
        """Return the full-context label of each phone of a reading, pauses included.

        `gaps` are the places of further pauses, which do not end a phrase.
        """
        rows, blank = list(self.rows(reading)), dict.fromkeys(self._parts[1], self.absent)
        for place in sorted(gaps):
            rows.insert(place, {"C": PAUSE})
        phones = [self.absent] * 2 + [row["C"] for row in rows] + [self.absent] * 2
        return [
            self.template.format_map(
                {**blank, **row, **dict(zip(PHONE_FIELDS, phones[place : place + 5], strict=True))}
            )
            for place, row in enumerate(rows)
        ]

    def parse(self, context: str) -> dict[str, str]:
        """Return a label's values by field name. Raises ValueError if the label has another layout."""
        if not (match := self._label_regex.fullmatch(context)):
            raise ValueError(f"not a label of this layout: {context}")
        return dict(zip(self._parts[1], match.groups(), strict=True))

    def pattern(self, field: str, value: str) -> str:
        """Return the HTS wildcard pattern that matches `value` between the separators on both sides of `field`."""
        separators, fields = self._parts
        before, after = separators[fields.index(field) :][:2]
        return (f"*{before}" if before else "") + value + (f"{after}*" if after else "")

    def questions(self, contexts: Iterable[str], ipa: Callable[[str], str]) -> list[Question]:
        """Return the questions that split these contexts, leaving out those that repeat a split of the same field."""
        columns = zip(*(self.parse(context).values() for context in contexts), strict=True)
        questions = []
        for field, column in zip(self._parts[1], columns, strict=True):
            seen = set(column)
            splits = {frozenset(), frozenset(seen)}
            for name, values in self._candidates(field, sorted(seen), ipa):
                if (split := frozenset(seen.intersection(values))) not in splits:
                    splits.add(split)
                    questions.append(Question(field + name, tuple(self.pattern(field, value) for value in values)))
        return questions

    def _candidates(
        self, field: str, seen: list[str], ipa: Callable[[str], str]
    ) -> Iterator[tuple[str, Sequence[str]]]:
        """Yield the name's suffix and the accepted values of each possible question about a field.

        A numeric field is asked == and <=. Any other is asked for each value, and a phone also for its phonetic
        classes.
        """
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
        if field in self.paired and len(seen) <= _MOST_PAIRED:
            yield from ((f"=={one}_or_{other}_of_{len(seen)}", [one, other]) for one, other in combinations(seen, 2))
        if field in (*PHONE_FIELDS, self.vowel_field):
            classes = {phone: self._classes(phone, ipa) for phone in seen}
            for name in sorted(set().union(*classes.values())):
                yield f"=={name}", [phone for phone in seen if name in classes[phone]]

    def _classes(self, phone: str, ipa: Callable[[str], str]) -> frozenset[str]:
        """Return the phonetic classes of a phone or a pause."""
        if phone in (PAUSE, self.edge):
            return frozenset({"Pause", "Voiceless_Or_Pause"})
        classes = frozenset() if phone in (self.absent, NO_VOWEL) else classes_of(ipa(phone))
        return classes | {"Voiceless_Or_Pause"} if "Voiceless" in classes else classes
