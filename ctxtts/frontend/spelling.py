"""The front end for a language that no other covers: it uses the user's lexicon, or each letter as a phone."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby, islice

from ctxtts.errors import excerpt
from ctxtts.frontend.base import LEFT_OUT, Reading, Word
from ctxtts.frontend.festival import ARPABET
from ctxtts.frontend.ipa import classes_of, name_of, nearest, normalise_ipa, symbols_of
from ctxtts.frontend.lexicons.notation import Notation
from ctxtts.frontend.syllables import PRIMARY, SECONDARY, Sound, as_clause, syllabify, word_of
from ctxtts.frontend.text import first_version
from ctxtts.frontend.text.numbers import write_out_numbers
from ctxtts.frontend.text.sentences import clauses
from ctxtts.frontend.text.words import CYRILLIC_VOWELS, STRESS_MARK, UNSPACED, is_letter, lower_case, segments, word_key
from ctxtts.runtime.parallel import Workers

_STRESS = {"ˈ": PRIMARY, "'": PRIMARY, "ˌ": SECONDARY}
_ENTRY_PHONE = re.compile(r"([ˈ'ˌ]?)(.*?)([0-9]{0,3})")
_LONGEST_WORD, _MOST_CLITICS = 24, 4
_DIGRAPHS = {"sh": "ʃ", "zh": "ʒ", "ch": "tʃ", "ts": "ts", "th": "θ", "ph": "f", "ng": "ŋ", "kh": "x"}


def letter_ipa(letter: str) -> str:
    """Guess a letter's IPA from its Unicode name, or return "" if there is no guess.

    The guess only groups letters for the decision trees, so it may be wrong.
    """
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


def _letter_sounds(word: str, is_spoken: Callable[[str], bool]) -> Iterator[Sound]:
    """Yield one sound for each letter of a word.

    Accents stay with their letter. Other marks, such as Indic vowel signs, and Hangul's jamo count as letters.
    """
    for letter in re.findall("[^\u0300-\u036f][\u0300-\u036f]*", unicodedata.normalize("NFD", word)):
        marked = letter[0] in CYRILLIC_VOWELS and STRESS_MARK in letter
        letter = unicodedata.normalize("NFC", letter.replace(STRESS_MARK, "") if marked else letter)
        if is_spoken(letter):
            yield Sound(name_of(letter), letter_ipa(letter), PRIMARY * marked)


@dataclass(frozen=True)
class Spelling:
    """A front end that looks words up in a lexicon, and reads any other word letter by letter.

    `lexicon` maps each lower-case word to its phones, as the user wrote them. It may be empty. `language` decides
    the case of letters and the words for numbers.
    """

    lexicon: Mapping[str, str] = field(default_factory=dict)
    language: str = ""

    @cached_property
    def _entries(self) -> Mapping[str, str]:
        """The lexicon, by the keys under which words are looked up."""
        entries = sorted(self.lexicon.items(), key=lambda entry: not entry[0].islower())
        return {word_key(word, self.language): phones for word, phones in reversed(entries)}

    @cached_property
    def _notation(self) -> Notation:
        return Notation.of(self.lexicon.values())

    @cached_property
    def _written(self) -> set[str]:
        """The distinct phones of the lexicon, with their stress marks and digits."""
        return self._notation.tokens(self.lexicon.values())

    def _entry(self, word: str) -> str | None:
        """Return the phones that the lexicon has for a word, with or without its stress marks."""
        key = word_key(word, self.language)
        entry = self.lexicon.get(word) or self._entries.get(key) or self._entries.get(key.replace(STRESS_MARK, ""))
        return entry and self._notation.spaced(entry)

    @cached_property
    def _symbols(self) -> set[str]:
        """The distinct phones of the lexicon as they were written, without stress marks or digits."""
        return {_split_phone(phone)[1] for phone in self._written - {"."}} - {""}

    @cached_property
    def _is_arpabet(self) -> bool:
        """Whether the lexicon is in ARPAbet. Only its two-letter vowels tell it from other lower-case phone sets."""
        names = {symbols.lower() for symbols in self._symbols}
        return names <= ARPABET.keys() and bool(names & {"aa", "ah", "ih", "iy", "eh", "ow"})

    @property
    def inventory(self) -> list[str]:
        """The sorted names of the lexicon's phones; empty if there is no lexicon."""
        return sorted({self._phone_name(symbols) for symbols in self._symbols})

    @cached_property
    def has_tones(self) -> bool:
        """Whether any phone of the lexicon has a tone."""
        return any(sound.tone for phone in self._written for sound in self._parse_phones(phone))

    def _phone_name(self, symbols: str) -> str:
        return symbols.lower() if self._is_arpabet else name_of(normalise_ipa(symbols))

    def ipa(self, phone: str) -> str:
        """Return a phone's IPA symbols, which are guessed from its letters unless it is IPA or ARPAbet."""
        symbols = symbols_of(phone)
        if not self.lexicon:
            return letter_ipa(symbols)
        if self._is_arpabet:
            return ARPABET.get(phone, "")
        return symbols if classes_of(symbols) else letter_ipa(symbols.lower())

    def read(self, texts: Sequence[str], workers: Workers) -> list[Reading]:
        """Return a reading of each cleaned text, with notes on what was guessed or left out."""
        readings = []
        for text in texts:
            words: list[Word] = []
            notes: list[str] = []
            for pieces, tone in self._clauses(text):
                spoken = [replace(word, spelling=piece) for piece in pieces if (word := self._pronounce(piece, notes))]
                words += as_clause(spoken, tone)
            readings.append(Reading(tuple(words), tuple(notes)))
        return readings

    def _clauses(self, text: str) -> Iterator[tuple[list[str], str]]:
        """Yield the lower-case words of each clause, with the tone that ends it."""
        for clause, tone in clauses(text, self.language):
            # A number stays in digits if the lexicon has it so.
            runs = groupby(self._with_phrases(clause.split()), lambda token: bool(self._entry(token)))
            written = (run if known else write_out_numbers(" ".join(run), self.language).split() for known, run in runs)
            tokens = [token for run in written for token in run]
            # Capitals choose between US and us, except where every word, or any first word, would have them.
            tokens = [
                token
                if token in self.lexicon and not clause.isupper() and (at or token[1:] != token[1:].lower())
                else lower_case(token, self.language)
                for at, token in enumerate(tokens)
            ]
            yield [word for token in tokens for word in self._split_token(token)], tone

    def _with_phrases(self, tokens: list[str]) -> Iterator[str]:
        """Yield the tokens, with those that make up a phrase of the lexicon as one."""
        at = 0
        while at < len(tokens):
            phrases = (" ".join(tokens[at : at + size]) for size in range(self._longest_phrase, 1, -1))
            yield (token := next(filter(self._entry, phrases), tokens[at]))
            at += token.count(" ") + 1

    @cached_property
    def _longest_phrase(self) -> int:
        return max((word.count(" ") + 1 for word in self.lexicon if " " in word), default=1)

    def _split_token(self, token: str) -> list[str]:
        """Split a token into words, unless the lexicon has it whole."""
        if self._entry(token):
            return [token]
        if self.lexicon and UNSPACED.search(token) and (known := self._known_parts(token)):
            return known
        pieces = (piece for segment in segments(token, self.language) for piece in re.split(r"[.,;](?!\d)", segment))
        return [word for piece in pieces if piece.strip("-.,;:!?'") for word in self._split_word(piece)]

    def _split_word(self, word: str) -> list[str]:
        """Split a word that the lexicon lacks into its clitics and the rest, as in c'est and John's."""
        if not self.lexicon or self._entry(word):
            return [word]
        if UNSPACED.search(word):
            return self._known_parts(word) or [word]
        for mark in islice(re.finditer("'", word), _MOST_CLITICS):
            if self._entry(word[: mark.end()]) and word[mark.end() :].strip("'"):
                return [word[: mark.end()], *self._split_word(word[mark.end() :])]
            if self._entry(word[mark.start() :]) and word[: mark.start()].strip("'"):
                return [*self._split_word(word[: mark.start()]), word[mark.start() :]]
        return [word.strip("'")]

    def _known_parts(self, text: str) -> list[str] | None:
        """Return the fewest words of the lexicon that make up unspaced text, or None if none do."""
        best: dict[int, list[str]] = {0: []}
        for end in range(1, len(text) + 1):
            starts = [at for at in range(max(end - _LONGEST_WORD, 0), end) if at in best and self._entry(text[at:end])]
            if starts:
                start = min(starts, key=lambda at: len(best[at]))
                best[end] = [*best[start], text[start:end]]
        return best.get(len(text))

    def _letters(self, word: str) -> list[Sound]:
        """Return a sound for each letter of a word. A Hebrew letter and its geresh are one."""
        sounds: list[Sound] = []
        marks = "'·:" if any(map(is_letter, word)) else ""
        for sound in _letter_sounds(word, lambda letter: is_letter(letter[0]) or letter in marks):
            if sound.name == name_of("'") and sounds and "א" <= (letter := symbols_of(sounds[-1].name)) <= "ת":
                sound = sounds.pop()._replace(name=name_of(f"{letter}׳"))
            sounds.append(sound)
        return sounds

    def _pronounce(self, word: str, notes: list[str]) -> Word | None:
        """Return a word's pronunciation, or None if it has no letters. Warnings are appended to `notes`."""
        if entry := self._entry(word):
            groups = [sounds for group in f" {entry} ".split(" . ") if (sounds := self._parse_phones(group))]
            return word_of(groups if len(groups) > 1 else syllabify(groups[0]))
        sounds = self._letters(word)
        read = "'״" + "".join(symbols_of(sound.name) for sound in sounds)
        if unread := "".join(mark for mark in word if unicodedata.category(mark)[0] in "NSP" and mark not in read):
            notes.append(f"{excerpt(unread)} cannot be read, and {LEFT_OUT}. Write it in words")
        if self.lexicon and sounds:
            names = [
                nearest(sound.ipa or symbols_of(sound.name), self._inventory_ipa)
                for sound in sounds
                if sound.name != name_of("'")
            ]
            sounds = [Sound(name, self.ipa(name)) for name in names]
            notes.append(f"{excerpt(word)} is not in the lexicon, and is read from its letters as: {' '.join(names)}")
        return word_of(syllabify(sounds)) if sounds else None

    @cached_property
    def _inventory_ipa(self) -> dict[str, str]:
        return {name: self.ipa(name) for name in self.inventory}

    def _parse_phones(self, written: str) -> list[Sound]:
        """Return the sounds of a lexicon entry's phones.

        A stress mark applies to the next vowel. A digit is stress in ARPAbet, and otherwise a tone.
        """
        sounds, pending_stress = [], 0
        for mark, symbols, digits in map(_split_phone, written.split()):
            pending_stress = _STRESS.get(mark, pending_stress)
            if not symbols:
                continue
            sound = Sound(name := self._phone_name(symbols), self.ipa(name))
            if self._is_arpabet:
                sound = sound._replace(stress={"1": PRIMARY, "2": SECONDARY}.get(digits, 0))
            elif digits:
                sound = sound._replace(tone=int(digits))
            if pending_stress and sound.is_nucleus:
                sound, pending_stress = sound._replace(stress=pending_stress), 0
            sounds.append(sound)
        return sounds


class FirstSpelling(Spelling):
    """`Spelling` as voices of reading version 1 were trained with it. It must not change."""

    @cached_property
    def _written(self) -> set[str]:
        return set(" ".join(self.lexicon.values()).split())

    def _entry(self, word: str) -> str | None:
        return self.lexicon.get(word) or self.lexicon.get(word.replace(STRESS_MARK, ""))

    def _clauses(self, text: str) -> Iterator[tuple[list[str], str]]:
        for clause, tone in first_version.clauses(text):
            yield [word for token in clause.lower().split() for word in self._split_token(token)], tone

    def _split_token(self, token: str) -> list[str]:
        if token in self.lexicon:
            return [token]
        pieces = [piece for piece in re.split("[-.,;:!?/]", token) if piece.strip("'")]
        return [piece if piece in self.lexicon else piece.strip("'") for piece in pieces]

    def _letters(self, word: str) -> list[Sound]:
        return list(_letter_sounds(word, lambda letter: unicodedata.category(letter[0])[0] in "LM" or letter == "'"))


def _split_phone(written: str) -> tuple[str, str, str]:
    """Split a written phone into its stress mark, symbols and digits. A phone may itself be a digit, as in SAMPA."""
    match = _ENTRY_PHONE.fullmatch(written)
    assert match
    return (match[1], match[2], match[3]) if match[2] else (match[1], match[3], "")
