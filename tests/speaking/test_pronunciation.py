"""SSML, corrections and inline sounds give the very samples of the plain text that they stand for."""

import numpy as np
import pytest

from ctxtts import api
from ctxtts.frontend.markup.items import Text
from ctxtts.synthesis.speech.script import script
from tests.conftest import succeed
from tests.speaking.conftest import joined

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("marked", "plain"),
    [
        ("Ask Nguyen, in SQL.", "Ask win, in sequel."),
        ("It is [[l a . t e]] now", "It is late now"),
        ('<speak>It is <phoneme ph="l a . t e">early</phoneme> now</speak>', "It is late now"),
        ('Ask <sub alias="Nguyen">him</sub>', "Ask win"),
        ("<p><s>Go on</s><s>sit</s></p>", "Go on. Sit."),
        ('<say-as interpret-as="ordinal">3</say-as> <say-as interpret-as="digits">12</say-as>', "third one two"),
        ("<emphasis>Tom</emphasis><voice>sat</voice><desc>not this</desc>", "Tom sat"),
    ],
)
def test_the_samples_are_those_of_the_plain_text(synthesizer, marked, plain):
    assert np.array_equal(joined(synthesizer.speak(marked)), joined(synthesizer.speak(plain)))


def test_times_name_the_word_and_not_its_sounds(synthesizer):
    text = 'Ask <mark name="m"/><phoneme ph="w i . n o">Wyneau</phoneme> now'
    events = {event.text: event for piece in synthesizer.speak(text) for event in piece.events}
    assert events.keys() == {"Ask Wyneau now", "ask", "m", "Wyneau", "now"}
    assert events["m"].start == events["Wyneau"].start


def test_say_lays_its_corrections_over_those_of_the_voice(voice, tmp_path):
    (tmp_path / "fix").write_text("sql,s i\n")
    fix = "--corrections", tmp_path / "fix"
    succeed("say", "--model", voice, "<s>Nguyen SQL</s>", *fix, "--out", tmp_path / "a.wav")
    model = api.load_model(voice)
    api.say(model, api.Labeller.of_voice(model), "win si", tmp_path / "b.wav", api.Config(), api.Workers(1))
    assert (tmp_path / "a.wav").read_bytes() == (tmp_path / "b.wav").read_bytes()
    assert succeed("label", "--model", voice, "--show", "Nguyen SQL", *fix).stdout == "Nguyen\tw i n\nSQL\ts i\n"


@pytest.mark.parametrize("version", [1, 2])
def test_no_sentence_ends_inside_inline_sounds(version):
    sentence = "Say [[W AO1 . T ER0 . M AE2 N]] now."
    found = script([Text(f"{sentence} " * 200)], api.Labeller("letters", version=version))
    assert [own.text for own in found] == [sentence] * 200
