import numpy as np
import pytest

from ctxtts.frontend.base import Reading, Syllable, Word
from ctxtts.training.hesitations import ends_phrases, long_pauses

SECONDS = {"a": 0.16, "i": 0.12, "t": 0.04, "k": 0.05, "_": 1.0}


def reading(text):
    return Reading(tuple(Word((Syllable(tuple(word.strip(","))),), pause="," in word) for word in text.split()))


def utterance(text, lengthening):
    """A speaker who waits at each comma of a text that has none, and draws out the two phones before it."""
    sounds = "_" + text.replace(" ", "").replace(",", "_") + "_"
    seconds = np.array([SECONDS[sound] for sound in sounds])
    pauses = long_pauses(reading(text.replace(",", "")), reading(text), seconds)
    for place in pauses.values():
        seconds[place - 2 : place] *= lengthening
    return reading(text), seconds, pauses


def test_long_pauses_are_those_without_punctuation():
    seconds = np.array([1, 0.1, 0.1, 1, 0.1, 0.1, 0.3, 0.1, 0.1, 0.1, 0.1, 0.9, 0.1, 0.1, 1])
    assert long_pauses(reading("ta, ki ta ki ta"), reading("ta, ki, ta ki, ta"), seconds) == {3: 11}


@pytest.mark.parametrize("text", ["tak kit tia, kai tik ita", "tia kai itk, tak kit ita"])
def test_pauses_end_phrases_only_after_drawn_out_sounds_however_long_those_are_by_nature(text):
    assert ends_phrases([utterance(text, 1.5)] * 5)
    assert not ends_phrases([utterance(text, 1.0)] * 5)


def test_too_few_pauses_to_judge_by_end_phrases():
    assert ends_phrases([utterance("tak kit tia, kai tik ita", 1.0)] * 4)
    assert ends_phrases([])
