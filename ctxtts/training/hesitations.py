"""Telling whether a speaker's long pauses away from punctuation end phrases, or only interrupt them.

The syllable before the end of a phrase is drawn out. Where it is not, the silence is a wait or an edit, and labels that
ended a phrase there would teach the voice the wrong rhythm and intonation for real ends.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from ctxtts.frontend.base import Reading

_LONG_SECONDS = 0.6
_FEWEST_TO_JUDGE = 5
_FINAL_PHONES = 2
_LEAST_LENGTHENING = 1.17


def _places_after_words(reading: Reading) -> list[int]:
    """Return, for each word, the place in the utterance's phones and pauses that follows it."""
    places, place = [], 1
    for phrase in reading.phrases:
        places += [place := place + len(word.phones) for word in phrase]
        place += 1
    return places


def long_pauses(written: Reading, spoken: Reading, seconds: np.ndarray) -> dict[int, int]:
    """Return the long pauses where the text has no punctuation, each as the word before it and its own place.

    `spoken` has the pauses that were found, and `seconds` the length of each of its phones and pauses.
    """
    triples = zip(written.words, spoken.words, _places_after_words(spoken), strict=True)
    return {
        number: place
        for number, (in_text, in_speech, place) in enumerate(triples)
        if in_speech.pause and not in_text.pause and seconds[place] > _LONG_SECONDS
    }


def ends_phrases(utterances: Sequence[tuple[Reading, np.ndarray, Mapping[int, int]]]) -> bool:
    """Return whether the phones before the long pauses are drawn out, against the same phones elsewhere.

    Each utterance comes with the durations of its phones and pauses, and its `long_pauses`. With too few to judge by,
    they are taken to end phrases.
    """
    usual, final = defaultdict(list), []
    for reading, durations, pauses in utterances:
        phones = [""]
        for phrase in reading.phrases:
            phones += [*(phone for word in phrase for phone in word.phones), ""]
        for phone, length in zip(phones, np.log(durations).tolist(), strict=True):
            usual[phone].append(length)
        places = (place - back for place in pauses.values() for back in range(1, _FINAL_PHONES + 1))
        final += [(phones[place], np.log(durations[place])) for place in places if phones[place]]
    if len(final) < _FEWEST_TO_JUDGE * _FINAL_PHONES:
        return True
    means = {phone: np.mean(lengths) for phone, lengths in usual.items()}
    lengthening = np.exp(np.mean([length - means[phone] for phone, length in final]))
    return bool(lengthening > _LEAST_LENGTHENING)
