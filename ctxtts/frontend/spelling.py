"""For a language that has nothing: the user's own lexicon, or each letter as a phone."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from ctxtts.errors import excerpt
from ctxtts.frontend.base import Reading, Word
from ctxtts.frontend.festival import ARPABET
from ctxtts.frontend.ipa import classes_of, name_of, nearest, normalise_ipa, symbols_of
from ctxtts.frontend.syllables import PRIMARY, SECONDARY, Sound, as_clause, syllabify, word_of
from ctxtts.frontend.text import CYRILLIC_VOWELS, STRESS_MARK, clauses
from ctxtts.runtime.parallel import Workers

_STRESS = {"ˈ": PRIMARY, "'": PRIMARY, "ˌ": SECONDARY}
_ENTRY_PHONE = re.compile(r"([ˈ'ˌ]?)(.*?)([0-9]{0,3})")
_DIGRAPHS = {"sh": "ʃ", "zh": "ʒ", "ch": "tʃ", "ts": "ts", "th": "θ", "ph": "f", "ng": "ŋ", "kh": "x"}


def letter_ipa(letter: str) -> str:
    """A guess at a letter's sound from its Unicode name. It only groups letters for the trees, so it may be wrong."""
    base = unicodedata.normalize("NFD", letter)[:1]
    if letter == "й":
        return "j"
    if classes_of(base) and "GREEK" not in unicodedata.name(base, ""):
        return base
    if base in CYRILLIC_VOWELS:
        return "aeeiouɨɛuaeii"[CYRILLIC_VOWELS.index(base)]
    name = re.search(
        "(?:LETTER|CHARACTER|VOWEL SIGN|JUNGSEONG|CHOSEONG|JONGSEONG).* (\\w+)$", unicodedata.name(base, "")
    )
    if not name or name[1] == "SIGN":
        return ""
    sound = re.sub("^e(?=[flmnrs]$)", "", name[1].lower())  # Cyrillic calls f "ef".
    return _DIGRAPHS.get(sound[:2], sound[0])


def _letters(word: str) -> Iterator[Sound]:
    """Accents stay with their letter. Other marks, such as Indic vowel signs, and Hangul's jamo are letters."""
    for letter in re.findall("[^\u0300-\u036f][\u0300-\u036f]*", unicodedata.normalize("NFD", word)):
        marked = letter[0] in CYRILLIC_VOWELS and STRESS_MARK in letter
        letter = unicodedata.normalize("NFC", letter.replace(STRESS_MARK, "") if marked else letter)
        if unicodedata.category(letter[0])[0] in "LM" or letter == "'":
            yield Sound(name_of(letter), letter_ipa(letter), PRIMARY * marked)


@dataclass(frozen=True)
class Spelling:
    """`lexicon` gives each lower-case word its phones, as they were written. With none, every word is spelt."""

    lexicon: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def _symbols(self) -> set[str]:
        written = set(" ".join(self.lexicon.values()).split()) - {"."}
        return {_parts(own)[1] for own in written} - {""}

    @cached_property
    def _is_arpabet(self) -> bool:
        """Lower-case ARPAbet could be anything, unless it has its two-letter vowels."""
        names = {own.lower() for own in self._symbols}
        return names <= ARPABET.keys() and bool(names & {"aa", "ah", "ih", "iy", "eh", "ow"})

    @property
    def inventory(self) -> list[str]:
        return sorted({self._name(own) for own in self._symbols})

    def _name(self, symbols: str) -> str:
        return symbols.lower() if self._is_arpabet else name_of(normalise_ipa(symbols))

    def ipa(self, phone: str) -> str:
        symbols = symbols_of(phone)
        if not self.lexicon:
            return letter_ipa(symbols)
        if self._is_arpabet:
            return ARPABET.get(phone, "")
        return symbols if classes_of(symbols) else letter_ipa(symbols.lower())

    def read(self, texts: Sequence[str], workers: Workers) -> list[Reading]:
        readings = []
        for text in texts:
            words: list[Word] = []
            notes: list[str] = []
            for clause, tone in clauses(text):
                pieces = (piece for token in clause.lower().split() for piece in self._pieces(token))
                words += as_clause([word for piece in pieces if (word := self._word(piece, notes))], tone)
            readings.append(Reading(tuple(words), tuple(notes)))
        return readings

    def _pieces(self, token: str) -> list[str]:
        if token in self.lexicon:
            return [token]
        pieces = [piece for piece in re.split("[-.,;:!?/]", token) if piece.strip("'")]
        return [piece if piece in self.lexicon else piece.strip("'") for piece in pieces]

    def _word(self, word: str, notes: list[str]) -> Word | None:
        if entry := self.lexicon.get(word) or self.lexicon.get(word.replace(STRESS_MARK, "")):
            groups = [sounds for group in f" {entry} ".split(" . ") if (sounds := self._sounds(group))]
            return word_of(groups if len(groups) > 1 else syllabify(groups[0]))
        sounds = list(_letters(word))
        if unread := "".join(own for own in word if unicodedata.category(own)[0] in "NSP" and own != "'"):
            notes.append(f"{excerpt(unread)} cannot be read, and is left out. Write it in words")
        if self.lexicon and sounds:
            names = [
                nearest(own.ipa or symbols_of(own.name), self._candidates) for own in sounds if own.name != name_of("'")
            ]
            sounds = [Sound(name, self.ipa(name)) for name in names]
            notes.append(f"{excerpt(word)} is not in the lexicon, and is read from its letters as: {' '.join(names)}")
        return word_of(syllabify(sounds)) if sounds else None

    @cached_property
    def _candidates(self) -> dict[str, str]:
        return {name: self.ipa(name) for name in self.inventory}

    def _sounds(self, written: str) -> list[Sound]:
        """A stress mark waits for the next vowel. A digit is stress in ARPAbet, and otherwise a tone."""
        sounds, waiting = [], 0
        for mark, symbols, digits in map(_parts, written.split()):
            waiting = _STRESS.get(mark, waiting)
            if not symbols:
                continue
            sound = Sound(name := self._name(symbols), self.ipa(name))
            if self._is_arpabet:
                sound = sound._replace(stress={"1": PRIMARY, "2": SECONDARY}.get(digits, 0))
            elif digits:
                sound = sound._replace(tone=int(digits))
            if waiting and sound.is_nucleus:
                sound, waiting = sound._replace(stress=waiting), 0
            sounds.append(sound)
        return sounds


def _parts(written: str) -> tuple[str, str, str]:
    """A stress mark, the phone and its digits. A phone may itself be a digit, as in SAMPA."""
    match = _ENTRY_PHONE.fullmatch(written)
    assert match
    return (match[1], match[2], match[3]) if match[2] else (match[1], match[3], "")
