import numpy as np
import pytest

from ctxtts.analysis.libraries import pysptk
from ctxtts.evaluation.metrics import frame_errors
from ctxtts.formats.io.audio import read_audio
from ctxtts.pipeline.demo import CORPUS
from ctxtts.settings import AnalysisSettings
from ctxtts.vocoders.mlsa.filter import mlsa_filter, postfilter
from ctxtts.vocoders.mlsa.pulse_noise import pulse_noise
from ctxtts.vocoders.specs import feature_spec
from ctxtts.vocoders.waveform import analyse, waveform


def cepstra(frames, size=25):
    return np.random.default_rng(0).normal(size=(frames, size)) / np.arange(1, size + 1)


@pytest.mark.parametrize("size", [3, 25])
def test_the_filter_equals_sptk_sample_by_sample(size):
    frames, excitation = cepstra(6, size), np.random.default_rng(1).normal(size=6 * 40)
    b, delay, expected = pysptk().mc2b(frames, 0.42), pysptk().mlsadf_delay(size - 1, 5), []
    for n, sample in enumerate(excitation):
        now = np.array([np.interp(n / 40, np.arange(6), column) for column in b.T])
        expected.append(pysptk().mlsadf(sample * np.exp(now[0]), now, 0.42, 5, delay))
    assert np.allclose(mlsa_filter(excitation, frames, 0.42, 40), expected, atol=1e-8)


def test_the_postfilter_sharpens_and_keeps_the_energy():
    frames = cepstra(4)
    sharp = postfilter(frames, 0.42, 0.4)
    assert np.allclose(sharp[:, 1:], frames[:, 1:] * [1, *[1.4] * 23])
    assert np.allclose(pysptk().mc2e(sharp, 0.42, 1024), pysptk().mc2e(frames, 0.42, 1024), rtol=1e-4)


def test_excitation_has_unit_power_and_nothing_between_the_harmonics():
    excitation = pulse_noise(np.r_[np.full(400, 173.0), np.zeros(400)], 16000, 80, np.random.default_rng(0))
    voiced, unvoiced = excitation[:31900], excitation[32100:]
    power = abs(np.fft.rfft(voiced[8000:24000] * np.hanning(16001)[:-1]))[:7000] ** 2  # One bin a hertz.
    assert power[(np.arange(7000) + 1) % 173 > 2].sum() < 1e-4 * power.sum()
    assert [np.mean(voiced**2), np.mean(unvoiced**2)] == pytest.approx([1, 1], rel=0.06)


def test_a_low_pass_stream_mixes_pulses_and_noise_as_two_convolutions():
    taps, f0 = np.array([0.1, 0.2, 0.4, 0.2, 0.1]), np.full(20, 200.0)
    mixed, pulses = (
        pulse_noise(f0, 16000, 80, np.random.default_rng(0), own) for own in (np.tile(taps, (20, 1)), None)
    )
    noise = np.random.default_rng(0).standard_normal(1600)
    assert np.allclose(mixed, np.convolve(pulses, taps, "same") + np.convolve(noise, np.eye(5)[2] - taps, "same"))


@pytest.mark.parametrize(("vocoder", "rate"), [("mlsa", 16000), ("mlsa", 22050), ("world", 16000), ("world", 44100)])
def test_copy_synthesis_keeps_length_level_pitch_and_spectrum(vocoder, rate):
    spec, samples = (
        feature_spec(AnalysisSettings(vocoder=vocoder), rate),
        read_audio(CORPUS / "wav/demo_002.opus", rate),
    )
    samples += np.random.default_rng(0).normal(0, 30, len(samples))  # The recording has nothing above 8 kHz.
    natural = analyse(samples, spec, (110, 400))
    copy = waveform(natural, spec)
    assert 0 <= len(copy) - len(samples) < spec.frame_shift
    assert abs(20 * np.log10(copy.std() / samples.std())) < 2
    again = analyse(copy, spec, (110, 400))
    total, count = frame_errors(natural, again, np.ones(len(again["mgc"]), bool))["mcd_db"]
    assert total / count < 4
    both = (natural["lf0"] > 0) & (again["lf0"] > 0)
    assert np.median(abs(natural["lf0"] - again["lf0"])[both]) < 0.02  # RAPT leads the sound by about a frame.
