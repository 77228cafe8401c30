import numpy as np
import pytest

from ctxtts.analysis.speech_detection import detect_speech, mask_of, runs_of, spectrum_levels
from ctxtts.api import read_audio
from ctxtts.pipeline.demo import CORPUS
from ctxtts.settings import AnalysisSettings
from ctxtts.vocoders.specs import feature_spec
from ctxtts.vocoders.waveform import analyse

# Each sound's level in dB, and whether it is voiced.
ROOM, ZEROS, HUM, NOISY = (25, False), (-20, False), (25, True), (52, False)
VOWEL, FRICATIVE, BREATH, CLICK = (70, True), (50, False), (45, False), (85, False)


def speech_in(*sounds):
    """The runs of speech among sounds that each come with their length, in frames of 10 ms."""
    levels, voiced = np.repeat([sound for sound, _ in sounds], [frames for _, frames in sounds], axis=0).T
    return runs_of(detect_speech(levels.astype(float), voiced > 0, 0.01)).tolist()


@pytest.mark.parametrize("silence", [ROOM, ZEROS, HUM, NOISY])
@pytest.mark.parametrize("frames", [20, 100, 10_000])
def test_neither_the_kind_nor_the_length_of_the_silence_moves_the_speech(silence, frames):
    assert speech_in((silence, frames), (VOWEL, 50), (silence, frames)) == [[frames, frames + 50]]


def test_zeros_do_not_make_the_noise_beside_them_speech():
    assert speech_in((ZEROS, 200), (NOISY, 50), (VOWEL, 50), (NOISY, 50), (ZEROS, 200)) == [[250, 300]]


@pytest.mark.parametrize("noise", [(CLICK, 2), (BREATH, 40), (VOWEL, 2)])
def test_a_click_or_a_breath_that_stands_alone_is_not_speech(noise):
    found = speech_in((ROOM, 30), noise, (ROOM, 70 - noise[1]), (VOWEL, 50), (ROOM, 30), noise, (ROOM, 30))
    assert found == [[100, 150]]


@pytest.mark.parametrize("noise", [(45, False), (45, True)])
def test_steady_noise_that_swells_in_the_waits_is_not_speech(noise):
    words = (VOWEL, 30), (ROOM, 12), (VOWEL, 30), (ROOM, 12), (VOWEL, 30)
    assert speech_in((noise, 100), (ROOM, 5), *words, (noise, 50)) == [[105, 219]]


def test_a_clap_far_above_quiet_speech_does_not_hide_it():
    assert speech_in((ROOM, 30), ((110, False), 4), (ROOM, 66), (VOWEL, 50), (ROOM, 30)) == [[100, 150]]


def test_closures_and_fricatives_are_speech_but_pauses_and_short_edges_are_not():
    word = (FRICATIVE, 10), (VOWEL, 20), (ROOM, 12), (FRICATIVE, 8)
    assert speech_in((ROOM, 5), *word, (ROOM, 20), *word, (ROOM, 5)) == [[5, 55], [75, 125]]


def test_a_whisper_is_speech():
    assert speech_in((ROOM, 30), (FRICATIVE, 50), (ROOM, 30)) == [[30, 80]]


def test_runs_and_masks_are_inverses():
    for mask in np.random.default_rng(0).random((50, 12)) < np.linspace(0, 1, 50)[:, None]:
        assert np.array_equal(mask_of(runs_of(mask), len(mask)), mask)


def test_a_sentence_is_found_among_zeros_a_click_and_a_breath():
    random, spec = np.random.default_rng(0), feature_spec(AnalysisSettings(), 16_000)
    sentence = read_audio(CORPUS / "wav/demo_001.opus", 16_000)
    room = random.normal(0, 30, 24_000)
    room[4000] = 25_000
    room[10_000:15_000] += random.normal(0, 500, 5000) * np.hanning(5000)
    found = analyse(np.r_[np.zeros(8000), room, sentence, room[::-1], np.zeros(8000)], spec, (110, 400))
    is_speech = detect_speech(spectrum_levels(found["mgc"], spec.alpha), found["lf0"][:, 0] > 0, spec.frame_seconds)
    first, end = runs_of(is_speech).ravel()[[0, -1]] * spec.frame_seconds - 2
    assert (first, end) == pytest.approx((0.15, len(sentence) / 16_000 - 0.15), abs=0.15)
    assert is_speech.sum() * spec.frame_seconds > 0.9 * (end - first)


def test_the_levels_of_a_long_recording_are_those_of_its_spectra_by_fft():
    cepstra = np.random.default_rng(0).normal(size=(5000, 8))
    power = np.exp(2 * np.fft.rfft(cepstra, 128).real)
    np.testing.assert_allclose(spectrum_levels(cepstra, 0.0), 10 * np.log10(power[:, 1:].mean(axis=1)), atol=1e-3)
