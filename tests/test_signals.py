"""The checks of tests/signals.py pass the right audio, and fail wrong audio that is just as loud."""

import numpy as np
import pytest

from ctxtts.api import read_audio
from ctxtts.pipeline.demo import CORPUS
from ctxtts.settings import AnalysisSettings
from ctxtts.streams import UNVOICED
from ctxtts.vocoders.specs import feature_spec
from ctxtts.vocoders.waveform import analyse, waveform
from tests.signals import assert_like_speaker, assert_renders

SPEC = feature_spec(AnalysisSettings(), 16_000)
RECORDINGS = [CORPUS / "wav" / f"demo_{number:03d}.opus" for number in range(2, 7)]


@pytest.fixture(scope="module")
def natural():
    return analyse(read_audio(CORPUS / "wav/demo_001.opus", 16_000), SPEC, (110, 400))


def spoilt(parameters, fault):
    mgc, log_f0, right = parameters["mgc"], parameters["lf0"], waveform(parameters, SPEC)
    samples = {
        "noise": lambda: np.random.default_rng(0).normal(size=len(right)),
        "tone": lambda: np.sin(2 * np.pi * 180 * np.arange(len(right)) / 16_000),
        "backwards": lambda: right[::-1].copy(),
        "late": lambda: np.roll(right, 1600),
        "whispered": lambda: waveform({"mgc": mgc, "lf0": np.full_like(log_f0, UNVOICED)}, SPEC),
        "a semitone up": lambda: waveform({"mgc": mgc, "lf0": log_f0 + np.log(2) / 12}, SPEC),
        "an octave down": lambda: waveform({"mgc": mgc, "lf0": log_f0 - np.log(2)}, SPEC),
        "no formants": lambda: waveform({"mgc": mgc * (np.arange(25) == 0), "lf0": log_f0}, SPEC),
        "one vowel": lambda: waveform({"mgc": 0 * mgc + mgc[mgc[:, 0].argmax()], "lf0": log_f0}, SPEC),
    }[fault]()
    return samples * right.std() / samples.std()


def test_copy_synthesis_passes(natural):
    assert_renders(waveform(natural, SPEC), natural, SPEC)
    assert_like_speaker(waveform(natural, SPEC), RECORDINGS)


@pytest.mark.parametrize(
    "fault", ["noise", "tone", "backwards", "late", "whispered", "a semitone up", "no formants", "one vowel"]
)
def test_wrong_audio_does_not_render_the_parameters(natural, fault):
    with pytest.raises(AssertionError, match=r"^(voicing|F0|spectrum)"):
        assert_renders(spoilt(natural, fault), natural, SPEC)


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["noise", "tone", "whispered", "an octave down", "no formants", "one vowel"])
def test_wrong_audio_is_not_like_the_speaker(natural, fault):
    with pytest.raises(AssertionError, match=r"^(voicing|F0|spectrum|variety)"):
        assert_like_speaker(spoilt(natural, fault), RECORDINGS)


@pytest.mark.parametrize("decibels", [-10, 10])
def test_audio_at_the_wrong_level_fails_even_if_it_touches_full_scale(natural, decibels):
    samples = waveform(natural, SPEC) * 10 ** (decibels / 20)
    samples[0] = 32_767
    with pytest.raises(AssertionError, match=r"^level"):
        assert_renders(samples, natural, SPEC)
    with pytest.raises(AssertionError, match=r"^level"):
        assert_like_speaker(samples, RECORDINGS[:2])
