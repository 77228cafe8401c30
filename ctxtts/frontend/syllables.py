"""Syllabification, for the front ends that give only a string of phones for each word."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from ctxtts.frontend.base import CONTENT, FUNCTION, NO_VOWEL, Syllable, Word
from ctxtts.frontend.ipa import classes_of

PRIMARY, SECONDARY = 2, 1
_SONORITY = ("Closure", "Fricative", "Nasal", "Liquid", "Glide")


class Sound(NamedTuple):
    """A phone with its IPA symbols, stress and lexical tone. Only a syllable's nucleus has `stress`."""

    name: str
    ipa: str
    stress: int = 0
    tone: int = 0

    @property
    def is_nucleus(self) -> bool:
        """Whether the sound is a syllable's nucleus: a vowel, a syllabic consonant or any stressed sound."""
        return bool(self.stress or classes_of(self.ipa) & {"Vowel", "Syllabic"})

    @property
    def sonority(self) -> int:
        """The sound's rank on the sonority scale, from 0 for stops to 4 for glides; 3 if it is in no such class."""
        return next((rank for rank, name in enumerate(_SONORITY) if name in classes_of(self.ipa)), 3)


def syllabify(sounds: Sequence[Sound]) -> list[Sequence[Sound]]:
    """Split a word's sounds into one syllable per nucleus, by sonority sequencing.

    An onset takes the consonant before the nucleus, and earlier ones while sonority rises by at least two ranks.
    """
    nuclei, edges = [place for place, sound in enumerate(sounds) if sound.is_nucleus], [0]
    for previous, nucleus in pairwise(nuclei):
        start = max(nucleus - 1, previous + 1)
        while start > previous + 1 and sounds[start - 1].sonority + 1 < sounds[start].sonority:
            start -= 1
        edges.append(start)
    return [sounds[start:end] for start, end in pairwise([*edges, len(sounds)])]


def word_of(syllables: Sequence[Sequence[Sound]]) -> Word:
    """Return the word that consists of these syllables.

    Primary stress also counts as an accent, unless the syllable has a tone. A word with no primary stress is a function
    word.
    """
    word_syllables = []
    for sounds in syllables:
        stress, tone = max(sound.stress for sound in sounds), max(sound.tone for sound in sounds)
        vowel = next((sound.name for sound in sounds if sound.is_nucleus), NO_VOWEL)
        phones = tuple(sound.name for sound in sounds)
        word_syllables.append(Syllable(phones, vowel, min(stress, 1), tone or int(stress == PRIMARY), tone=tone))
    stressed = any(sound.stress == PRIMARY for sounds in syllables for sound in sounds)
    return Word(tuple(word_syllables), CONTENT if stressed else FUNCTION)


def as_clause(words: Sequence[Word], tone: str) -> list[Word]:
    """Return the words as a clause, whose last word has the boundary tone `tone` and is followed by a pause."""
    return [*words[:-1], *(replace(word, tone=tone, pause=True) for word in words[-1:])]
