"""Quicker transitions and shallower valleys, checked on spectra that are computed by another route."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from ctxtts.api import Config, Synthesizer, load_model, read_labels, write_model
from ctxtts.errors import CtxttsError
from ctxtts.formats.native.config import with_settings
from ctxtts.synthesis.contrast import with_contrast, with_quick_changes, with_valleys_filled
from ctxtts.vocoders.mlsa.filter import postfilter
from ctxtts.voice.calibration import Contrast
from tests.conftest import ROOT

STORED = ROOT / "tests" / "promises" / "calibrated"


def decibels(cepstra, alpha):
    delay = np.exp(-1j * np.linspace(0, np.pi, 1025))
    powers = ((delay - alpha) / (1 - alpha * delay)) ** np.arange(cepstra.shape[1])[:, None]
    return 20 * np.log10(abs(np.exp(cepstra @ powers)))


@pytest.fixture(scope="module")
def stored():
    model = load_model(STORED / "voice.ctxtts")
    return model, Synthesizer(model).parameters(read_labels(STORED / "a.lab"))


@pytest.mark.parametrize("frames", [1, 3, 50])
def test_quick_changes_are_what_a_gaussian_blur_removes(frames):
    values = np.random.default_rng(frames).normal(size=(frames, 4))
    blurred = gaussian_filter1d(values, 1.6, axis=0, mode="nearest", truncate=3)
    np.testing.assert_allclose(with_quick_changes(values, 2.0, 1.6), 3 * values - 2 * blurred, atol=1e-12)


@pytest.mark.parametrize("alpha", [0.0, 0.42, 0.55])
def test_filled_spectra_are_the_sum_of_two_powers(alpha, monkeypatch):
    monkeypatch.setattr("ctxtts.synthesis.contrast._FRAMES_AT_ONCE", 7)
    floor = np.pad(np.random.default_rng(0).normal(size=(20, 6)) / 3, ((0, 0), (0, 34)))
    wanted = 10 * np.log10(10 ** (decibels(2 * floor, alpha) / 10) + 10 ** ((decibels(floor, alpha) - 8) / 10))
    assert (wanted - decibels(2 * floor, alpha)).max() > 6
    np.testing.assert_allclose(decibels(with_valleys_filled(2 * floor, floor, 8), alpha), wanted, atol=0.1)


def test_the_postfilter_digs_no_holes_and_each_frame_keeps_its_power(stored):
    (model, parameters), alpha = stored, stored[0].spec.alpha
    filled = with_contrast(parameters, model.spec, Contrast(0, 6), 0.6)
    plain, old, new = (
        decibels(x, alpha) for x in (parameters["mgc"], postfilter(parameters["mgc"], alpha, 0.6), filled)
    )
    assert np.percentile(old - plain, 1) < -12 and np.percentile(new - plain, 1) > -9
    assert abs(np.log10((10 ** (new / 10)).sum(axis=1) / (10 ** (plain / 10)).sum(axis=1))).max() < 0.1


@pytest.mark.parametrize("contrast", [{"modulation": 2.0}, {"valley_db": 10.0}])
def test_each_part_is_heard_but_not_without_gv_or_the_postfilter(stored, contrast):
    model, parameters = stored
    voices = model, replace(model, calibration=replace(model.calibration, **contrast))

    def same_sound(oversmoothed=False, **vocoder):
        config = with_settings(Config(), {"vocoder": vocoder})
        return np.allclose(*(Synthesizer(voice, config).waveform(parameters, oversmoothed) for voice in voices), atol=1)

    assert not same_sound() and not same_sound(postfilter=0.1)
    assert same_sound(oversmoothed=True) and same_sound(postfilter=0.0)


def test_the_values_are_stored_and_damaged_ones_refused(tmp_path):
    model = load_model(STORED / "voice.ctxtts")
    assert (model.calibration.modulation, model.calibration.valley_db) == (0, 0)
    calibration = replace(model.calibration, modulation=1.5, valley_db=6.0)
    write_model(tmp_path / "good", replace(model, calibration=calibration))
    assert load_model(tmp_path / "good").calibration == calibration
    write_model(tmp_path / "bad", replace(model, calibration=replace(calibration, valley_db=-1.0)))
    with pytest.raises(CtxttsError, match="out of range"):
        load_model(tmp_path / "bad")
