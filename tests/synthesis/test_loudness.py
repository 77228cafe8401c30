"""No bursts and one gain, however little a voice was trained on and however loud that was."""

from dataclasses import replace

import numpy as np
import pytest

from ctxtts.api import Synthesizer, load_model, read_all_labels, read_audio
from ctxtts.formats.io.audio import FULL_SCALE
from ctxtts.pipeline.demo import CORPUS
from ctxtts.synthesis.global_variance import with_power_of
from tests.conftest import assert_said, build_arguments, copy_demo, demo_texts, succeed
from tests.takes import RATE, save, sentence, transcript

UNSEEN = list(demo_texts())[100:112]


def power_by_fft(cepstra, alpha):
    """In dB, from the impulse response of exp(sum of c[m] z^-m), where z^-1 is the all-pass."""
    delay = np.exp(-2j * np.pi * np.arange(2049) / 4096)
    powers = ((delay - alpha) / (1 - alpha * delay)) ** np.arange(cepstra.shape[1])[:, None]
    return 10 * np.log10((np.fft.irfft(np.exp(cepstra @ powers)) ** 2).sum(axis=1))


@pytest.mark.parametrize(("alpha", "order"), [(0.0, 12), (0.42, 24), (0.55, 34)])
def test_sharpened_spectra_keep_their_shape_and_get_back_their_power(alpha, order):
    smooth = np.random.default_rng(0).normal(size=(40, order + 1)) / (1 + np.arange(order + 1))
    sharp = 1.6 * smooth
    kept = with_power_of(sharp, smooth, alpha)
    assert np.array_equal(kept[:, 1:], sharp[:, 1:])
    assert np.median(abs(power_by_fft(sharp, alpha) - power_by_fft(smooth, alpha))) > 2
    errors = abs(power_by_fft(kept, alpha) - power_by_fft(smooth, alpha))
    assert np.median(errors) < 0.05 and errors.max() < 1  # The worst have a sharp peak at 0 Hz.


def spoken(model):
    return list(Synthesizer(model).audio(read_all_labels(CORPUS / "labels", UNSEEN).values()))


def spread(sentences):
    return np.std([20 * np.log10(samples.std()) for samples in sentences])


@pytest.mark.slow
@pytest.mark.parametrize("count", [3, 10])
def test_a_small_voice_does_not_burst(count, tmp_path):
    copy_demo(tmp_path, count)
    succeed(*build_arguments(tmp_path, tmp_path / "voice"))
    model = load_model(tmp_path / "voice")
    steady = [samples / model.gain for samples in spoken(model)]
    assert max(abs(samples).max() for samples in steady) < FULL_SCALE
    assert spread(steady) < spread(map(sentence, UNSEEN)) + 1.5
    assert max(abs(samples).max() for samples in spoken(replace(model, calibration=None))) > FULL_SCALE


@pytest.mark.slow
def test_a_loud_corpus_gives_one_gain_for_all_that_is_said(tmp_path):
    for name in (texts := demo_texts(6)):
        save(tmp_path / "wav" / f"{name}.wav", np.tanh(8 * sentence(name)))
    voice, letters = tmp_path / "voice", ("--front-end", "letters")
    text = transcript(tmp_path / "text.csv", texts)
    succeed("build", "--wav", tmp_path / "wav", "--text", text, *letters, "--iterations", 1, "--out", voice)
    model = load_model(voice)
    assert model.gain < 0.7
    texts = {"a": "The rain is over.", "b": "She is it.", "c": "A large brown dog ran along the road."}
    succeed("label", "--text", transcript(tmp_path / "new.csv", texts), *letters, "--out", tmp_path / "lab")
    succeed("generate", "--model", voice, "--labels", tmp_path / "lab", "--out", tmp_path / "gen")
    succeed("vocode", "--params", tmp_path / "gen", "--out", tmp_path / "out")
    succeed("say", "--model", voice, " ".join(texts.values()), "--out", tmp_path / "said.wav")
    plain = Synthesizer(replace(model, calibration=replace(model.calibration, gain=1.0)))
    wanted = model.gain * np.concatenate(list(plain.audio(read_all_labels(tmp_path / "lab", list(texts)).values())))
    vocoded = np.concatenate([read_audio(tmp_path / "out" / f"{name}.wav", RATE) for name in texts])
    assert 0.25 * FULL_SCALE < abs(wanted).max() < FULL_SCALE
    np.testing.assert_allclose(vocoded, wanted, atol=1)
    assert_said(read_audio(tmp_path / "said.wav", RATE), [wanted])
