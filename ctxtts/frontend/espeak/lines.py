"""Cutting clauses into lines that eSpeak NG can take, and the Cyrillic stress marks that it ignores."""

import re
import textwrap
from collections.abc import Iterator

from ctxtts.frontend.ipa import name_of
from ctxtts.frontend.syllables import PRIMARY, Sound
from ctxtts.frontend.text.words import CYRILLIC_VOWELS, STRESS_MARK

_LONGEST_LINE = 150  # Its buffers cut a clause of about a thousand phones short, with no warning.
_LONGEST_NUMERIC_LINE = 50
MARKED_WORD = re.compile(f"((?<!\\S)\\S*[{CYRILLIC_VOWELS}]{STRESS_MARK}\\S*)", re.IGNORECASE)
_RUSSIAN_STRESSED = {"а": "ɑ", "е": "e", "и": "i", "о": "o"}


def split_clause(clause: str) -> Iterator[str]:
    """Yield a clause in lines short enough for espeak-ng, with each stress-marked word on a line by itself."""
    for piece in MARKED_WORD.split(clause):
        width = _LONGEST_NUMERIC_LINE if sum(map(str.isdigit, piece)) > 12 else _LONGEST_LINE
        yield from textwrap.wrap(piece.strip(), width, break_on_hyphens=False)


def without_marks(line: str) -> str:
    """Return a line without its stress marks, if it is a marked word."""
    return line.replace(STRESS_MARK, "") if MARKED_WORD.fullmatch(line) else line


def move_stress(word: str, sounds: list[Sound], language: str) -> list[Sound]:
    """Move the stress to the vowel that is marked in a Cyrillic word, changing `sounds` in place.

    eSpeak NG ignores stress marks. Each vowel letter is a syllable, so the stressed one can be found by counting.
    """
    vowels = re.findall(f"[{CYRILLIC_VOWELS}]{STRESS_MARK}?", word)
    nuclei = [index for index, sound in enumerate(sounds) if sound.is_nucleus]
    for letter, index in zip(vowels, nuclei, strict=True) if len(vowels) == len(nuclei) else ():
        marked, ipa = STRESS_MARK in letter, sounds[index].ipa
        if language == "ru" and marked != (sounds[index].stress == PRIMARY):  # Its vowels change with stress.
            ipa = _RUSSIAN_STRESSED.get(letter[0], ipa) if marked else ipa.replace("o", "ʌ")
        sounds[index] = Sound(name_of(ipa), ipa, PRIMARY * marked)
    return sounds
