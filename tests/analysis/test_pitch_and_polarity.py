"""RAPT's lead, and the polarity of a recording given its speaker's."""

import numpy as np
import pytest

from ctxtts.analysis.closures import closures, skewness
from ctxtts.analysis.pitch import track_f0
from ctxtts.api import Workers
from ctxtts.corpus.polarity import usual_skewness
from ctxtts.corpus.recordings import survey
from ctxtts.formats.io.audio import FULL_SCALE
from ctxtts.settings import AnalysisSettings
from ctxtts.vocoders.mlsa.residual import Residual
from ctxtts.vocoders.waveform import analyse
from tests.takes import RATE, save, sentence

SHIFT = 80


@pytest.mark.parametrize("hertz", [120, 220])
def test_centring_takes_out_the_lead_of_rapt(hertz):
    def vibrato(seconds):
        return hertz * (1 + 0.08 * np.sin(2 * np.pi * 4 * seconds))

    phase = 2 * np.pi * np.cumsum(vibrato(np.arange(2 * RATE) / RATE)) / RATE
    tone = 3000 * sum(np.sin(k * phase) / k for k in range(1, 12))

    def lead_ms(centre):
        f0, leads = track_f0(tone, RATE, SHIFT, (80, 320), "rapt", centre), np.arange(-15, 15, 0.25)
        assert len(f0) == len(tone) // SHIFT
        seconds = np.arange(len(f0)) * SHIFT / RATE
        return min(leads, key=lambda ms: abs(f0 - vibrato(seconds + ms / 1000))[20:-20].mean())

    before, after = lead_ms(False), lead_ms(True)  # The lead is longer at a low F0.
    assert before - after == pytest.approx(5, abs=0.5) and abs(after) < before / 2


def test_a_recording_that_hardly_shows_its_polarity_takes_the_usual_one():
    noise, f0 = np.random.default_rng(0).normal(size=RATE), np.full(RATE // SHIFT, 150.0)
    assert abs(skewness(noise, f0, RATE, SHIFT)) < 0.1
    assert [closures(noise, noise, f0, RATE, SHIFT, usual).polarity for usual in (0.3, -0.3)] == [1, -1]


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
def test_a_clearly_inverted_recording_keeps_its_own_polarity(tmp_path, sign):
    signs = {"demo_001": sign, "demo_002": sign, "demo_003": -sign}
    for name, own in signs.items():
        save(tmp_path / f"{name}.wav", own * sentence(name))
    settings, f0_range = AnalysisSettings(), (60, 400)
    found = survey(tmp_path, None, settings, None)
    (usual,) = set(usual_skewness(found, dict.fromkeys(signs, f0_range), settings, Workers(1)).values())
    for name, own in signs.items():
        samples = FULL_SCALE * own * sentence(name)
        residual = Residual.of(samples, analyse(samples, found.spec, f0_range), found.spec, usual)
        assert residual.closures.polarity == np.sign(usual) * own * sign
