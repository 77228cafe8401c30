"""Labels for tone languages: the English layout, and then the tones of the syllable and its two neighbours."""

from collections.abc import Iterator
from dataclasses import replace

from ctxtts.frontend.base import Reading, Syllable
from ctxtts.frontend.english_labels import ENGLISH
from ctxtts.frontend.scheme import PAUSE, Row

_TONE_FIELDS = ("L-Syl_Tone", "C-Syl_Tone", "R-Syl_Tone")


def _without_tone(syllable: Syllable) -> Syllable:
    return replace(syllable, accent=0) if syllable.tone else syllable


def _rows(reading: Reading) -> Iterator[Row]:
    """Yield the label fields of each phone. A syllable has no neighbour across a pause, and the pause has both."""
    words = tuple(replace(word, syllables=tuple(map(_without_tone, word.syllables))) for word in reading.words)
    tones = [ENGLISH.absent, *(syllable.tone for word in words for syllable in word.syllables), ENGLISH.absent]
    at = 0
    for row in ENGLISH.rows(Reading(words)):
        if row["C"] == PAUSE:
            yield {**row, "L-Syl_Tone": tones[at], "R-Syl_Tone": tones[at + 1]}
            continue
        at += row["Phone_In_Syl_Fw"] == 1
        yield {
            **row,
            "L-Syl_Tone": ENGLISH.absent if row["Syl_In_Phrase_Fw"] == 1 else tones[at - 1],
            "C-Syl_Tone": tones[at],
            "R-Syl_Tone": ENGLISH.absent if row["Syl_In_Phrase_Bw"] == 1 else tones[at + 1],
        }


TONAL = replace(
    ENGLISH,
    template=ENGLISH.template + "/TL:{L-Syl_Tone}/TC:{C-Syl_Tone}/TR:{R-Syl_Tone}",
    rows=_rows,
    categories=ENGLISH.categories + _TONE_FIELDS,
    paired=_TONE_FIELDS,
)
