"""Corrections and inline sounds, over any front end.

The text on each side of a corrected word is read with a stand-in word in its place. So its neighbours keep their weak
forms and accents, and the punctuation after it is seen, whatever the front end makes of the word itself.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ctxtts.errors import CtxttsError, excerpt
from ctxtts.frontend.base import CONTENT, NO_TONE, Reading, Syllable, Word
from ctxtts.frontend.ipa import classes_of
from ctxtts.frontend.lexicons.matching import Matcher
from ctxtts.frontend.lexicons.sounds import PhoneSet
from ctxtts.frontend.text.numbers import write_out_numbers
from ctxtts.frontend.text.words import APOSTROPHES, base_language, script_of

Read = Callable[[Sequence[str]], list[Reading]]
"""A function that cleans texts and runs the front end on them."""

_ELISION = re.compile(rf"\w{{1,9}}[{APOSTROPHES}]\Z")
_ENDING = re.compile(rf"[{APOSTROPHES}]\w")
_POSSESSIVE = re.compile(rf"[{APOSTROPHES}]?[sS]\b")


class _StandIn(NamedTuple):
    """A word to put in a corrected one's place, and how the front end reads it alone."""

    text: str
    word: Word
    notes: tuple[str, ...]


@dataclass
class _Plan:
    """A text as the `words` whose sounds are given, and the stretches of text before, between and after them."""

    stretches: list[str] = field(default_factory=lambda: [""])
    words: list[tuple[Word, _StandIn]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


class Corrector:
    """Reads texts with the given sounds in place of a front end's own. `corrections` map headwords to sounds."""

    def __init__(self, phones: PhoneSet, corrections: Mapping[str, str]) -> None:
        self._phones, self._matcher = phones, Matcher(corrections, phones.language)
        self._stand_ins: list[_StandIn] = []
        self._is_english = phones.name == "festival" or base_language(phones.language) == "en"
        self._space = "" if phones.name == "openjtalk" else " "

    def read(self, texts: Sequence[str], read: Read) -> list[Reading]:
        """Return a reading of each text. Sounds that cannot be read are named in its notes, and passed over."""
        plans = [self._plan(text, read) for text in texts]
        readings = iter(read([stretch for plan in plans for stretch in self._padded(plan)]))
        return [self._spliced(plan, [next(readings) for _ in plan.stretches]) for plan in plans]

    def _plan(self, text: str, read: Read) -> _Plan:
        plan, done = _Plan(), 0
        for start, end, spelling, sounds in self._matcher.spans(text):
            plan.stretches[-1] += text[done:start]
            done = end
            if (respelt := self._phones.respelling(sounds) if sounds.strip("= ") else spelling) is not None:
                plan.stretches[-1] += respelt
                continue
            stand_ins = self._find_stand_ins(read)
            try:
                word, notes = self._phones.word(sounds, stand_ins[0].word)
            except ValueError as error:
                plan.notes.append(f"{excerpt(sounds)} is not read as sounds, because {error}")
                plan.stretches[-1] += spelling or sounds
                continue
            if self._is_english and (possessive := _POSSESSIVE.match(text, end)):
                word, spelling, done = self._possessive(word), spelling and spelling + possessive[0], possessive.end()
            stand_in = min(stand_ins, key=lambda own: self._has_onset(own.word) != self._has_onset(word))
            plan.words.append((replace(word, spelling=spelling or text[start:end]), stand_in))
            plan.stretches.append("")
            plan.notes += notes
        plan.stretches[-1] += text[done:]
        return plan

    def _find_stand_ins(self, read: Read) -> list[_StandIn]:
        """Return words that the front end can read, the best first. Raises CtxttsError if there is none."""
        if not self._stand_ins:
            language = "th" if self._phones.name == "thai" else self._phones.language
            numbers = [write_out_numbers(digit, language).strip().capitalize() for digit in "4879"]
            native = [word for word in numbers if word[0].isalpha() and script_of(word[0]) != "LATIN"]
            texts = ["パンダ"] if self._phones.name == "openjtalk" else [*native, "Mona", "Otto", "4"]
            found = [
                _StandIn(text, Word(tuple(own for word in reading.words for own in word.syllables)), reading.notes)
                for text, reading in zip(texts, read(texts), strict=True)
                if reading.phones
            ]
            if not found:
                raise CtxttsError(f"{self._phones.name} reads no word in this language, so sounds cannot be put in.")
            self._stand_ins = [own for own in found if own.text in native] or found[:2]
        return self._stand_ins

    def _has_onset(self, word: Word) -> bool:
        """Return whether a word starts with a consonant, which decides how "the" or "les" is said before it."""
        return "Vowel" not in classes_of(self._phones.front_end.ipa(word.phones[0]))

    def _possessive(self, word: Word) -> Word:
        """Return an English word with the ending of a possessive or a plural."""
        classes = classes_of(self._phones.front_end.ipa(word.phones[-1]))
        sounds = "ə z" if "Sibilant" in classes else "s" if "Voiceless" in classes else "z"
        ending = self._phones.word(sounds, Word(()))[0]
        if "Sibilant" in classes:
            return replace(word, syllables=word.syllables + ending.syllables)
        *first, last = word.syllables
        return replace(word, syllables=(*first, replace(last, phones=(*last.phones, *ending.phones))))

    def _padded(self, plan: _Plan) -> list[str]:
        """Return each stretch between the stand-ins of the words beside it."""
        texts = []
        for at, text in enumerate(plan.stretches):
            # A hyphen that touches a corrected word is no dash.
            text = re.sub(r"\A-(?!-)", " ", text) if at else text
            if at < len(plan.words):
                text = text if _ELISION.search(text) else re.sub(r"(?<=\w)-\Z", "", text).rstrip(" ") + self._space
                text += plan.words[at][1].text
            if at:
                is_attached = _ENDING.match(text) or text[:1] in ".,;:!?"
                text = plan.words[at - 1][1].text + self._space * (not is_attached) + text.lstrip(" ")
            texts.append(text)
        return texts

    def _spliced(self, plan: _Plan, readings: Sequence[Reading]) -> Reading:
        """Join the readings of the padded stretches, with each given word in place of its two stand-ins."""
        words = list(readings[0].words)
        for at, (word, stand_in) in enumerate(plan.words):
            count, before, after = len(stand_in.word.syllables), plan.stretches[at], plan.stretches[at + 1]
            words, first = _without_last(words, count, stand_in.text)
            host, taken, following = _without_first(readings[at + 1].words, count)
            syllables = [replace(own, detail=taken[0].detail) if taken else own for own in word.syllables]
            if first and (elision := _ELISION.search(before)):  # The l of l'Anna is in the stand-in's first syllable.
                onset = first.phones[: max(len(first.phones) - len(stand_in.word.syllables[0].phones), 0)]
                syllables[0] = replace(syllables[0], phones=onset + syllables[0].phones)
                word = replace(word, spelling=elision[0] * bool(onset) + word.spelling)
            if taken and _ENDING.match(after):
                coda = taken[-1].phones[len(stand_in.word.syllables[-1].phones) :]
                syllables[-1] = replace(syllables[-1], phones=syllables[-1].phones + coda)
            rest = _without_text(host.spelling, stand_in.text) if host.syllables or _ENDING.match(after) else ""
            is_ending = _ENDING.match(after) or self._phones.name == "openjtalk"
            syllables += (replace(own, stress=0, accent=0) if is_ending else own for own in host.syllables)
            kind = CONTENT if word.kind == CONTENT else host.kind
            spelling = word.spelling + self._space * rest[:1].isalpha() + rest
            words += [replace(host, syllables=tuple(syllables), kind=kind, spelling=spelling), *following]
        idle = {note for _, stand_in in plan.words for note in stand_in.notes}
        notes = [*plan.notes, *(note for reading in readings for note in reading.notes if note not in idle)]
        return Reading(tuple(words), tuple(dict.fromkeys(notes)) if plan.words else tuple(notes))


def _without_text(spelling: str, text: str) -> str:
    return re.sub(re.escape(text), "", spelling, count=1, flags=re.IGNORECASE).strip()


def _without_last(words: list[Word], count: int, text: str) -> tuple[list[Word], Syllable | None]:
    """Return the words without their last `count` syllables, which spell `text`, and the first of those."""
    first = None
    while count and words:
        word = words.pop()
        kept, taken = word.syllables[:-count], word.syllables[-count:]
        first, count = taken[0] if taken else first, count - len(taken)
        if kept:
            spelling = _without_text(word.spelling, text)
            words.append(replace(word, syllables=kept, pause=False, tone=NO_TONE, spelling=spelling))
    return words, first


def _without_first(words: Sequence[Word], count: int) -> tuple[Word, list[Syllable], Sequence[Word]]:
    """Return what is left of the word that holds syllable number `count`, the syllables up to it, and later words."""
    taken: list[Syllable] = []
    for at, word in enumerate(words):
        taken += word.syllables
        if len(taken) >= count:
            return replace(word, syllables=tuple(taken[count:])), taken[:count], words[at + 1 :]
    return replace(words[-1], syllables=()) if words else Word(()), taken, ()
