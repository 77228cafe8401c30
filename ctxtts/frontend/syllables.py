"""Words from bare strings of phones, for the front ends that give no syllables."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from ctxtts.frontend.base import CONTENT, FUNCTION, NO_VOWEL, Syllable, Word
from ctxtts.frontend.ipa import classes_of

PRIMARY, SECONDARY = 2, 1
_SONORITY = ("Closure", "Fricative", "Nasal", "Liquid", "Glide")


class Sound(NamedTuple):
    """A phone with its IPA. Only a syllable's nucleus has `stress`."""

    name: str
    ipa: str
    stress: int = 0
    tone: int = 0

    @property
    def is_nucleus(self) -> bool:
        return bool(self.stress or classes_of(self.ipa) & {"Vowel", "Syllabic"})

    @property
    def sonority(self) -> int:
        return next((rank for rank, name in enumerate(_SONORITY) if name in classes_of(self.ipa)), 3)


def syllabify(sounds: Sequence[Sound]) -> list[Sequence[Sound]]:
    """A syllable for each nucleus. It takes the consonants before it as long as they rise steeply in sonority."""
    nuclei, edges = [place for place, sound in enumerate(sounds) if sound.is_nucleus], [0]
    for previous, nucleus in pairwise(nuclei):
        start = max(nucleus - 1, previous + 1)
        while start > previous + 1 and sounds[start - 1].sonority + 1 < sounds[start].sonority:
            start -= 1
        edges.append(start)
    return [sounds[start:end] for start, end in pairwise([*edges, len(sounds)])]


def word_of(syllables: Sequence[Sequence[Sound]]) -> Word:
    """The main stress is also an accent, unless the syllable has a tone. A word without one is a function word."""
    made = []
    for sounds in syllables:
        stress, tone = max(sound.stress for sound in sounds), max(sound.tone for sound in sounds)
        vowel = next((sound.name for sound in sounds if sound.is_nucleus), NO_VOWEL)
        made.append(Syllable(tuple(own.name for own in sounds), vowel, min(stress, 1), tone or int(stress == PRIMARY)))
    stressed = any(sound.stress == PRIMARY for sounds in syllables for sound in sounds)
    return Word(tuple(made), CONTENT if stressed else FUNCTION)


def as_clause(words: Sequence[Word], tone: str) -> list[Word]:
    """The words, with this tone and a pause after the last."""
    return [*words[:-1], *(replace(word, tone=tone, pause=True) for word in words[-1:])]
