"""Periodograms against NumPy's FFT, and aperiodicity against WORLD's D4C."""

import numpy as np
import pytest

from ctxtts.analysis.libraries import pyworld
from ctxtts.analysis.mel_cepstrum import fit_periodograms
from ctxtts.analysis.periodogram import periodograms
from ctxtts.analysis.pitch import track_f0
from ctxtts.analysis.voiced_band import HIGHEST_HZ, aperiodicity, band_count, voiced_band_hz
from ctxtts.formats.io.audio import read_audio
from ctxtts.pipeline.demo import CORPUS


def take(rate):
    samples = read_audio(CORPUS / "wav" / "demo_001.opus", rate)[: 3 * rate // 2]
    samples += np.random.default_rng(0).normal(0, 3, len(samples))
    return samples, track_f0(samples, rate, rate // 200, (110, 380))


@pytest.mark.parametrize(("shift", "length", "size"), [(80, 400, 512), (7, 512, 512), (240, 1201, 2048), (3, 5, 8)])
def test_periodograms_equal_numpys(shift, length, size):
    samples = np.random.default_rng(0).normal(0, 1000, 9001).astype(np.float32)
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(samples, (length // 2, length)), length)[:9001:shift]
    windowed = np.float32(frames * (np.hamming(length) / np.linalg.norm(np.hamming(length))))
    expected = abs(np.fft.rfft(np.float64(windowed), size)) ** 2 + 1e-8
    assert np.allclose(np.concatenate(list(periodograms(samples, shift, length, "hamming", 1))), expected, rtol=1e-8)


def test_a_frames_mel_cepstrum_does_not_depend_on_its_neighbours_in_the_lanes():
    power = next(periodograms(take(16000)[0], 80, 400, "blackman", 24))
    forward, backward = (fit_periodograms(np.ascontiguousarray(rows), 24, 0.42) for rows in (power, power[::-1]))
    assert abs(forward - backward[::-1]).max() < 1e-5


@pytest.mark.parametrize("rate", [16000, 22050, 48000])
def test_aperiodicity_equals_d4c(rate):
    samples, f0 = take(rate)
    frames = np.flatnonzero(f0)[::12]
    seconds = frames * (rate // 200) / rate
    expected = pyworld().code_aperiodicity(pyworld().d4c(samples, f0[frames], seconds, rate, threshold=0.0), rate)
    assert band_count(rate) == pyworld().get_num_aperiodicities(rate)
    assert (
        abs(aperiodicity(samples, f0[frames], seconds, rate) - expected).max() < 0.15
    )  # WORLD's are read between bins.


def test_the_voiced_band_ends_where_d4c_passes_a_half():
    samples, f0 = take(16000)
    frames = np.flatnonzero(f0)[::4]
    median = np.median(pyworld().d4c(samples, f0[frames], frames * 0.005, 16000, threshold=0.0), axis=0)
    expected = min(np.argmax(median > 0.5) * 8000 / (len(median) - 1), HIGHEST_HZ)
    assert abs(voiced_band_hz([(samples, f0)], 16000, 0.005) - expected) <= 70
    assert voiced_band_hz([(samples, 0 * f0)], 16000, 0.005) == HIGHEST_HZ
