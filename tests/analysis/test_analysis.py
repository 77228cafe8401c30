import numpy as np
import pytest
from scipy.signal import lfilter

from ctxtts.analysis.deltas import observations
from ctxtts.analysis.libraries import pysptk
from ctxtts.analysis.mel_cepstrum import mel_cepstra
from ctxtts.analysis.pitch import WIDEST_RANGE, speaker_range, track_f0
from ctxtts.analysis.warping import cepstral_projection
from ctxtts.formats.io.audio import read_audio
from ctxtts.pipeline.demo import CORPUS
from ctxtts.settings import AnalysisSettings
from ctxtts.streams import DELTA_WINDOWS, UNVOICED, Stream
from ctxtts.vocoders.specs import feature_spec
from ctxtts.vocoders.waveform import analyse


def vowel(f0, rate=16000, seconds=0.6):
    times = np.arange(int(seconds * rate)) / rate
    source = sum(np.cos(2 * np.pi * f0 * k * times) / k for k in range(1, int(3500 / f0)))
    signal = lfilter([1], [1, -1.8 * np.cos(2 * np.pi * 700 / rate), 0.81], source)
    return 12000 * signal / abs(signal).max()


@pytest.mark.parametrize(("rate", "window"), [(16000, "blackman"), (22050, "hamming"), (48000, "hanning")])
def test_mel_cepstra_equal_sptk(rate, window):
    spec = feature_spec(AnalysisSettings(), rate)
    shift, length, order = spec.frame_shift, spec.frame_length, spec.streams[0].size - 1
    samples = np.rint(read_audio(CORPUS / "wav" / "demo_001.opus", rate)[:rate])
    ours = mel_cepstra(samples, shift, length, window, order, spec.alpha)
    assert len(ours) == -(-rate // shift)
    padded, taper = np.pad(samples, (length // 2, length)), getattr(pysptk(), window)(length)
    for t in range(0, len(ours), 5):
        frame = np.pad(padded[t * shift :][:length] * taper, (0, (1 << length.bit_length()) - length))
        assert abs(ours[t] - pysptk().mcep(frame, order, spec.alpha, etype=1, eps=1e-8)).max() < 1e-3


def test_projection_equals_sptk_frequency_transform():
    power = np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.1, 513)))
    assert np.allclose(0.5 * np.log(power) @ cepstral_projection(24, 0.42, 513), pysptk().sp2mc(power, 24, 0.42))


@pytest.mark.parametrize("vocoder", ["mlsa", "world"])
@pytest.mark.parametrize(
    "samples",
    [np.zeros(3000), np.full(3000, 500.0), np.ones(81), 3e4 * np.sin(np.arange(3000.0)), 32767 * np.sign(vowel(100))],
    ids=["silence", "offset", "two frames", "tone", "clipped"],
)
def test_odd_signals_give_finite_features(vocoder, samples):
    parameters = analyse(samples, feature_spec(AnalysisSettings(vocoder=vocoder), 16000), (60, 400))
    assert all(np.isfinite(values).all() and len(values) == -(-len(samples) // 80) for values in parameters.values())
    assert abs(parameters["mgc"]).max() < 50


@pytest.mark.parametrize("tracker", ["rapt", "sptk", "dio", "harvest"])
@pytest.mark.parametrize("gain", [1, 0.003])
def test_pitch_is_found_at_any_level(tracker, gain):
    f0 = track_f0(gain * vowel(173), 16000, 80, (60, 400), tracker)
    assert np.allclose(f0[15:-15], 173, rtol=0.02)


@pytest.mark.parametrize("f0", [85, 210, 330])
def test_the_automatic_range_holds_the_speaker_and_not_the_octaves(f0):
    low, high = speaker_range(track_f0(vowel(f0 * ratio), 16000, 80, WIDEST_RANGE) for ratio in (0.95, 1, 1.05))
    assert f0 / 2 < low < 0.75 * f0
    assert 1.5 * f0 < high < 2 * f0


def test_deltas_repeat_the_ends_of_each_utterance_and_vanish_beside_unvoiced_frames():
    streams = [Stream("mgc", 1, DELTA_WINDOWS), Stream("lf0", 1, DELTA_WINDOWS, msd=True)]
    first = {"mgc": np.array([[1.0], [2], [4], [8]]), "lf0": np.array([[5.0], [6], [8], [UNVOICED]])}
    second = {"mgc": np.array([[3.0]]), "lf0": np.array([[4.0]])}
    gone = UNVOICED
    assert observations([first, second], streams, width=7).tolist() == [
        [1, 0.5, 1, 5, 0.5, 1, 0],
        [2, 1.5, 1, 6, 1.5, 1, 0],
        [4, 3, 2, 8, gone, gone, 0],
        [8, 2, -4, gone, gone, gone, 0],
        [3, 0, 0, 4, 0, 0, 0],
    ]


@pytest.mark.parametrize(("rate", "alpha", "shift"), [(16000, 0.42, 80), (22050, 0.45, 110), (48000, 0.55, 240)])
def test_warping_and_shift_follow_the_rate(rate, alpha, shift):
    spec = feature_spec(AnalysisSettings(), rate)
    assert (spec.alpha, spec.frame_shift) == (alpha, shift)


@pytest.mark.parametrize("shift", [80, 81])
@pytest.mark.parametrize("lowest", [50, 53, 60])
@pytest.mark.parametrize("tracker", ["rapt", "sptk"])
def test_pitch_does_not_depend_on_what_was_tracked_before(shift, lowest, tracker):
    for length in (8000, 8001):
        first, second = (track_f0(vowel(173)[:length], 16000, shift, (lowest, 400), tracker) for _ in range(2))
        assert np.array_equal(first, second)
