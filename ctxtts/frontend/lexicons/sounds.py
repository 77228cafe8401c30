"""Turning the sounds of a correction into syllables of a front end's own phones."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from ctxtts.errors import excerpt
from ctxtts.formats.corpus.tables.lexicon import IPA_SIGN
from ctxtts.frontend.base import FrontEnd, Syllable, Word
from ctxtts.frontend.festival import ARPABET
from ctxtts.frontend.ipa import classes_of, name_of, nearest, normalise_ipa, symbols_of, table_of
from ctxtts.frontend.lexicons.notation import Notation, is_vowel, segments_of
from ctxtts.frontend.syllables import PRIMARY, SECONDARY, Sound, syllabify, word_of
from ctxtts.frontend.text.words import base_language, script_of

_STRESS = {"ˈ": PRIMARY, "'": PRIMARY, "ˌ": SECONDARY}
_TOKEN = re.compile(r"([ˈ'ˌ]?)(.*?)((?<=.)[0-9]{0,3}|)")
_PINYIN = re.compile(r"(?:[b-df-hj-np-tw-z]{0,2}[aeiouvü]+(?:ng|[nrmptk])?[1-6] ?)+", re.IGNORECASE)
# The usual ways to write a sound for which a front end has one phone.
_ENGLISH = table_of(
    "ɚ:er ɜ:er ɜɹ:er ɜːɹ:er ɜr:er ɜːr:er r:r ɒ:aa a:aa ɐ:ah e:ey o:ow əʊ:ow ᵻ:ih ɨ:ih ɫ:l ɾ:t ʍ:w ʉ:uw "
    "l̩:ax,l n̩:ax,n m̩:ax,m ɹ̩:er"
)
_JAPANESE = table_of("u:u ɯᵝ:u ɨ:u r:r f:f ɴ:N ŋ:N ʃ:sh tʃ:ch dʒ:j ʑ:j dz:z ɰ:w ɰᵝ:w")
_CONTOURS = {
    "cmn": {55: 1, 35: 2, 214: 3, 21: 3, 51: 4},
    "yue": {55: 1, 53: 1, 35: 2, 25: 2, 33: 3, 21: 4, 11: 4, 13: 5, 23: 5, 22: 6},
    "th": {33: 1, 21: 2, 51: 3, 41: 3, 45: 4, 55: 4, 114: 5, 14: 5},
}


@dataclass(frozen=True)
class PhoneSet:
    """The phones of the front end called `name`, and the ways in which they may be written."""

    name: str
    language: str
    front_end: FrontEnd

    @cached_property
    def _ipa(self) -> dict[str, str]:
        return {phone: normalise_ipa(self.front_end.ipa(phone)) for phone in self.front_end.inventory}

    @cached_property
    def _is_arpabet(self) -> bool:
        return bool(self._ipa) and all(ARPABET.get(phone) == ipa for phone, ipa in self._ipa.items())

    @cached_property
    def _by_symbols(self) -> dict[str, str]:
        return {self.symbols(phone): phone for phone in self._ipa}

    @cached_property
    def _by_ipa(self) -> dict[str, str]:
        """The phones, with commas between them, for each sound that needs no warning."""
        short = {ipa.replace("ː", ""): phone for phone, ipa in self._ipa.items()}
        usual = _ENGLISH if self._is_arpabet else _JAPANESE if self.name == "openjtalk" else {}
        usual = {ipa: phones for ipa, phones in usual.items() if set(phones.split(",")) <= self._ipa.keys()}
        return usual | short | {ipa: phone for phone, ipa in self._ipa.items()}

    def symbols(self, phone: str) -> str:
        """Return a phone as a user writes it."""
        return phone if self._is_arpabet or self.name == "openjtalk" else symbols_of(phone)

    def written(self, word: Word) -> str:
        """Return a word's sounds in a form that `word` reads."""

        def tokens(syllable: Syllable) -> Iterator[str]:
            if syllable.stress or (syllable.accent and not syllable.tone):
                yield "ˈ" if syllable.accent or self.name == "festival" else "ˌ"
            nucleus = syllable.phones.index(syllable.vowel) if syllable.vowel in syllable.phones else 0
            for at, phone in enumerate(syllable.phones):
                yield self.symbols(phone) + (str(syllable.tone) if syllable.tone and at == nucleus else "")

        return " . ".join(" ".join(tokens(syllable)) for syllable in word.syllables)

    def respelling(self, written: str) -> str | None:
        """Return the text that is to be read, if `written` is text and not sounds: after =, or in another script."""
        text = written.removeprefix("=").strip()
        if IPA_SIGN.search(text) or text[0] + text[-1] == "//":
            return None
        if text != written or (base_language(self.language) in ("cmn", "zh", "yue") and _PINYIN.fullmatch(text)):
            return text
        if self._is_own(text.split()) or (self.name == "letters" and " " in text):
            return None
        letters = [own for own in text if own.isalpha() and not classes_of(own)]
        return text if any(script_of(own) not in ("LATIN", "MODIFIER") for own in letters) else None

    def word(self, written: str, stand_in: Word) -> tuple[Word, list[str]]:
        """Return the word that has these sounds, and notes on what was guessed.

        `stand_in` is a word as the front end reads it, which shows whether and where words are stressed. Raises
        ValueError, which says why, if the sounds cannot be read.
        """
        notes: list[str] = []
        groups = self._groups(written.removeprefix("=").strip(), notes)
        if self.name == "openjtalk":
            return _moras([sound for group in groups for sound in group]), notes
        syllables = [own for group in groups for own in self._syllables(group, len(groups) > 1)]
        sounds = [sound for syllable in syllables for sound in syllable]
        if self.front_end.has_tones and not any(sound.tone for sound in sounds):
            notes.append(f"{excerpt(written)} has no tones. Write each as a digit after its vowel")
        is_marked = any(sound.stress or sound.tone for sound in sounds) or re.search(r"[A-Za-z]0", written)
        full = [at for at, own in enumerate(syllables) if any(s.is_nucleus and s.ipa != "ə" for s in own)]
        if not is_marked and full and any(syllable.stress for syllable in stand_in.syllables):
            at = full[0 if stand_in.syllables[0].stress else -1]
            syllables[at] = [sound._replace(stress=PRIMARY * sound.is_nucleus) for sound in syllables[at]]
            if len(full) > 1:
                notes.append(f"{excerpt(written)} has no stress mark ˈ, and is stressed on syllable {at + 1}")
        return word_of(syllables), notes

    def _syllables(self, group: list[Sound], is_dotted: bool) -> list[Sequence[Sound]]:
        nuclei = [sound for sound in group if sound.is_nucleus]
        is_one = sum(bool(sound.tone) for sound in group) == 1 and (is_dotted or self.name != "lexicon")
        return [group] if is_one or (is_dotted and len(nuclei) < 3) else syllabify(group)

    def _is_own(self, tokens: Sequence[str]) -> bool:
        """Return whether all the tokens are marks, or phones as the front end writes them."""
        phones = [normalise_ipa(symbols) for _, symbols, _ in map(_parts, tokens) if symbols not in ("", ".")]
        return bool(phones) and all(phone in self._by_symbols for phone in phones)

    def _groups(self, written: str, notes: list[str]) -> list[list[Sound]]:
        """Return the sounds between the dots."""
        tokens = written.split()
        names = [symbols for _, symbols, _ in map(_parts, tokens) if symbols not in ("", ".")]
        is_own = self._is_own(tokens)
        is_arpabet = all(name.lower() in ARPABET for name in names) and (
            (self._is_arpabet and is_own) or (not is_own and "".join(names).isupper())
        )
        if not (is_own or is_arpabet):
            tokens = Notation(self._by_ipa, len(tokens) == 1).spaced(written).split()
        groups: list[list[Sound]] = [[]]
        pending = 0
        for mark, symbols, digits in map(_parts, tokens):
            pending = _STRESS.get(mark, pending)
            if symbols == ".":
                groups.append([])
            elif symbols:
                if is_arpabet:
                    sounds = self._from_arpabet(symbols.lower(), digits, notes)
                else:
                    sounds = self._from_symbols(symbols, is_own, notes)
                    sounds[0] = sounds[0]._replace(tone=self._tone(digits))
                for sound in sounds:
                    if pending and sound.is_nucleus:
                        sound, pending = sound._replace(stress=pending), 0
                    groups[-1].append(sound)
        if not (groups := [group for group in groups if group]):
            raise ValueError("there is no sound in it")
        return groups

    def _from_arpabet(self, name: str, digit: str, notes: list[str]) -> list[Sound]:
        if digit not in ("", "0", "1", "2"):
            raise ValueError(f"a stress in ARPAbet is 0, 1 or 2, not {digit}")
        if name == "ah" and digit == "0" and (not self._is_arpabet or "ax" in self._ipa):
            name = "ax"
        is_own = self._is_arpabet and name in self._ipa
        first, *rest = self._from_symbols(name if is_own else ARPABET[name], is_own, notes)
        return [first._replace(stress={"1": PRIMARY, "2": SECONDARY}.get(digit, 0)), *rest]

    def _from_symbols(self, symbols: str, is_own: bool, notes: list[str]) -> list[Sound]:
        ipa = normalise_ipa(symbols)
        if is_own:
            phones = [self._by_symbols[ipa]]
        elif self.name == "letters" and symbols[0].isalpha():
            phones = [name_of(unicodedata.normalize("NFC", symbols.lower()))]
        elif not classes_of(ipa) or re.search("[A-Z0-9]", ipa):
            raise ValueError(f"{excerpt(symbols)} is not a sound in IPA or ARPAbet")
        elif not self._ipa:
            phones = [name_of(ipa)]
        elif found := self._by_ipa.get(ipa) or self._by_ipa.get(re.sub("[ːˑʰ\u031e-\u0320\u032a\u032f]", "", ipa)):
            is_doubled = self.name == "openjtalk" and "ː" in ipa
            phones = [found if is_vowel(ipa) else "N" if found in "nm" else "cl"] * is_doubled + found.split(",")
        elif len(parts := segments_of(ipa)) > 1:
            return [sound for part in parts for sound in self._from_symbols(part, False, notes)]
        else:
            phones = [nearest(ipa, self._ipa)]
            notes.append(f"{self.name} has no sound {excerpt(symbols)}, and says {self.symbols(phones[0])} instead")
        return [Sound(phone, self.front_end.ipa(phone)) for phone in phones]

    def _tone(self, digits: str) -> int:
        if not digits:
            return 0
        if not self.front_end.has_tones:
            raise ValueError("it has a tone, and this front end has none. Write ˈ before a stressed syllable")
        if len(digits) == 1 or self.name == "lexicon":
            return int(digits)
        language = base_language(self.language or "th").replace("zh", "cmn")
        if int(digits) not in _CONTOURS.get(language, {}):
            raise ValueError(f"the tone {digits} is not known. Write the digit that `ctxtts label --show` prints")
        return _CONTOURS[language][int(digits)]


def _parts(token: str) -> tuple[str, str, str]:
    """Split a written phone into its stress mark, symbols and digits."""
    match = _TOKEN.fullmatch(token)
    assert match
    return (match[1], match[2], match[3]) if match[2] else (match[1], match[3], "")


def _moras(sounds: Sequence[Sound]) -> Word:
    """Return a Japanese accent phrase. A stress mark is its accent, and with none it is flat."""
    moras: list[Syllable] = []
    onset: list[str] = []
    for sound, following in zip(sounds, [*sounds[1:], None], strict=True):
        name = sound.name
        if not (sound.is_nucleus or name == "cl" or (following and following.is_nucleus and following.name != "N")):
            if name in ("n", "m"):
                name = "N"
            elif following and following.name == name:
                name = "cl"
            elif not following or following.name not in "yw":
                raise ValueError(f"in Japanese a vowel must follow {excerpt(name)}")
        if sound.is_nucleus or name in ("N", "cl"):
            moras.append(Syllable((*onset, name), name, accent=int(sound.stress == PRIMARY)))
            onset = []
        else:
            onset.append(name)
    return Word(tuple(moras))
