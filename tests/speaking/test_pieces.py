"""`Synthesizer.speak`: its samples, its times, SSML, and stopping."""

import random
from pathlib import Path

import numpy as np
import pytest
import soundfile

from ctxtts import api
from ctxtts.analysis.pitch import track_f0
from ctxtts.frontend.markup.items import Mark, Text
from ctxtts.synthesis.speech.script import script
from ctxtts.vocoders.mlsa.filter import RunningFilter, mlsa_filter
from tests.conftest import succeed
from tests.speaking.conftest import RATE, joined

pytestmark = pytest.mark.slow

TEXT = "A large brown dog ran along the road, and then it sat down. Is it late?"
STORED = Path(__file__).parents[1] / "promises"


def events(synthesizer, text, kind, labeller=None):
    return [event for piece in synthesizer.speak(text, labeller) for event in piece.events if event.kind == kind]


def test_the_pieces_are_the_file_and_start_with_sound(voice, synthesizer, tmp_path):
    succeed("say", "--model", voice, TEXT, "--out", tmp_path / "a.wav")
    pieces = list(synthesizer.speak(TEXT))
    assert np.array_equal(joined(pieces), soundfile.read(tmp_path / "a.wav", dtype="int16")[0])
    assert len(pieces[0].samples) < RATE / 4 and abs(pieces[0].samples[: RATE // 100]).max() > 330


@pytest.mark.parametrize("name", ["calibrated/voice", "version1/hard", "version1/cd-dsm", "version1/world"])
@pytest.mark.parametrize("lead", [0, 37])
def test_the_parts_of_a_waveform_are_the_whole(name, lead):
    loaded = api.Synthesizer(api.load_model(STORED / f"{name}.ctxtts"))
    parameters = loaded.parameters(api.read_labels((STORED / name).with_name("a.lab")))
    parts = list(loaded.waveform_parts(parameters, lead=lead))
    assert (len(parts) == 1) == ("world" in name)
    np.testing.assert_allclose(np.concatenate(parts), loaded.waveform(parameters), atol=0.5)


def test_the_running_filter_stays_stable_where_a_spectrum_turns_steep():
    cepstra, source = np.zeros((90, 25)), np.random.default_rng(0).standard_normal(90 * 80)
    cepstra[:, 2] = np.linspace(2, 9, 90)
    run, whole = RunningFilter(0.42, 80), mlsa_filter(source, cepstra, 0.42, 80)
    parts = np.concatenate([run(source[at * 80 : at * 80 + 2400], cepstra[at : at + 31]) for at in (0, 30, 60)])
    np.testing.assert_allclose(parts[4800:], whole[4800:], atol=0.01 * abs(whole).max())


def test_it_reads_little_ahead_and_stops_in_mid_sentence(synthesizer):
    def endless():
        while True:
            yield Text(TEXT + " ")

    speech = synthesizer.speak(endless())
    assert len(next(speech).samples) < RATE
    speech.stop()
    assert list(speech) == []


def test_events_fall_in_their_pieces_and_marks_change_no_sample(synthesizer):
    marked = " ".join(f'<mark name="{n}"/>{word}' for n, word in enumerate(TEXT.split()))
    pieces, position = list(synthesizer.speak(marked)), 0
    assert np.array_equal(joined(pieces), joined(synthesizer.speak(TEXT)))
    for piece in pieces:
        for event in piece.events:
            assert position <= round(event.start * RATE) < position + len(piece.samples)
            assert event.kind != "mark" or round(event.start * RATE) == position
        position += len(piece.samples)
    words, marks = events(synthesizer, TEXT, "word"), events(synthesizer, marked, "mark")
    assert [word.text.lower() for word in words] == [word.strip(",.?").lower() for word in TEXT.split()]
    assert [mark.start for mark in marks[1:]] == [word.start for word in words[1:]]


def test_a_mark_finds_its_word_after_a_number_that_is_spelt_out(festival, twenty):
    loaded, labeller = api.Synthesizer(api.load_model(twenty / "voice")), api.Labeller("festival", "en")
    text = 'In <mark name="nineteen"/>1984 <mark name="Doctor"/>Dr. Lee paid $25 <mark name="for"/>for it.'
    starts = {word.start: word.text.lower() for word in events(loaded, text, "word", labeller)}
    assert [starts[mark.start] for mark in events(loaded, text, "mark", labeller)] == ["nineteen", "doctor", "for"]


@pytest.mark.parametrize("seconds", [0.1, 2.5])
@pytest.mark.parametrize("form", ["It is {} late", "It is. {} Late.", "<s>It is{}</s><s>late</s>"])
def test_a_break_lasts_its_time(synthesizer, form, seconds):
    text = form.format(f'<break time="{seconds}s"/>')
    _, before, after = events(synthesizer, text, "word")
    assert after.start - before.end == pytest.approx(seconds, abs=0.03)
    middle = round((before.end + after.start) / 2 * RATE)
    assert seconds < 1 or not joined(synthesizer.speak(text))[middle - 4000 : middle + 4000].any()


def test_a_break_may_come_first_or_alone(synthesizer):
    assert events(synthesizer, '<break time="1s"/>late', "word")[0].start == pytest.approx(1, abs=0.02)
    assert len(joined(synthesizer.speak('<break time="1s"/>'))) == RATE


def test_prosody_changes_its_own_words_alone(synthesizer):
    def measured(attributes):
        text = f"A long <prosody {attributes}>long morning</prosody> alone"
        samples, words = joined(synthesizer.speak(text)).astype(float), events(synthesizer, text, "word")
        f0, found = track_f0(samples, RATE, 80, (60, 600), "rapt", False), []
        for word in (words[1], words[3]):
            own = f0[round(word.start * 200) : round(word.end * 200)]
            level = samples[round(word.start * RATE) : round(word.end * RATE)].std()
            found.append([word.end - word.start, np.median(own[own > 0]), level])
        return np.array(found)

    plain = measured('rate="100%"')
    for column, (attributes, ratio) in enumerate((('rate="50%"', 2), ('pitch="+7st"', 1.5), ('volume="-6dB"', 0.5))):
        np.testing.assert_allclose((measured(attributes) / plain)[:, column], [1, ratio], rtol=0.08)


def test_loud_speech_is_turned_down_and_not_clipped(synthesizer):
    loud = joined(synthesizer.speak(TEXT, prosody=api.Prosody(gain=16)))
    assert 0 < (abs(loud.astype(int)) >= 32767).sum() < 20


@pytest.mark.parametrize("seed", range(5))
def test_no_letter_or_mark_is_lost_or_moved_however_the_text_is_divided(seed):
    generator, items = random.Random(seed), []
    for number in range(600):
        word = generator.choice(["Dr. ", "end. ", "a", "Go! ", "long words, ", "- ", " ", "x" * 40, "3. ", "猫。"])
        items += [Text(word), *[Mark(str(number))] * (generator.random() < 0.2)]
    wanted, letters = [], ""
    for item in items:
        letters += "".join(filter(str.isalnum, getattr(item, "text", "")))
        wanted += [(item, len(letters))] * isinstance(item, Mark)
    found, spoken = [], ""
    for sentence in script(items, api.Labeller("letters")):
        marks = [(at, cue) for at, cue in sentence.cues if isinstance(cue, Mark)]
        found += [(mark, len(spoken) + sum(map(str.isalnum, sentence.text[:at]))) for at, mark in marks]
        spoken += "".join(filter(str.isalnum, sentence.text))
    assert (spoken, found) == (letters, wanted)
