"""Our RAPT against SPTK's."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from ctxtts.analysis.pitch import track_f0
from ctxtts.analysis.rapt.dither import dither
from ctxtts.formats.io.audio import read_audio
from ctxtts.pipeline.demo import CORPUS


def speech(rate=16000, number=1):
    return read_audio(CORPUS / "wav" / f"demo_{number:03}.opus", rate)


def assert_agrees(samples, rate, shift, f0_range, frames=None):
    ours, theirs = (track_f0(samples, rate, shift, f0_range, tracker)[:frames] for tracker in ("rapt", "sptk"))
    both = (ours > 0) & (theirs > 0)
    assert both.any() and np.mean((ours > 0) == (theirs > 0)) >= 0.995
    # Where the decimation does not divide the shift, SPTK's coarse samples can lie a little elsewhere.
    close = 0.95 if shift % (rate // 2000) else 0.99
    cents = abs(1200 * np.log2(ours[both] / theirs[both]))
    assert np.mean(cents < 0.1) >= close and cents.max() < 200


@pytest.mark.parametrize(
    ("rate", "shift"), [(8000, 40), (16000, 80), (16000, 81), (16000, 160), (22050, 110), (44100, 220), (48000, 240)]
)
@pytest.mark.parametrize("f0_range", [(110, 380), (50, 700)])
def test_speech_is_tracked_as_by_sptk(rate, shift, f0_range):
    assert_agrees(speech(rate), rate, shift, f0_range)


def test_quiet_short_and_long_speech_is_tracked_as_by_sptk():
    for samples in np.rint(speech() / 300), speech()[8000:9200], np.concatenate([speech(number=n) for n in (1, 2, 3)]):
        assert_agrees(samples, 16000, 80, (110, 380))


def test_more_peaks_than_are_kept_are_pruned_as_by_sptk():
    seconds = np.arange(16000) / 16000
    assert_agrees(9000 * np.sin(2 * np.pi * 640 * seconds), 16000, 80, (25, 700), 180)  # SPTK stops short.


@pytest.mark.parametrize("length", [1, 79, 80, 81, 5000])
@pytest.mark.parametrize("f0_range", [(60, 400), (200, 200.5), (10, 7000)])
def test_any_length_and_range_gives_a_finite_value_for_each_frame(length, f0_range):
    for samples in np.zeros(length), speech()[8000:][:length], np.full(length, 1e11):
        f0 = track_f0(samples, 16000, 80, f0_range, centre=True)
        assert len(f0) == -(-length // 80) and np.isfinite(f0).all() and (f0 >= 0).all()


def test_threads_give_the_same_contours():
    takes = [speech(number=number) for number in (1, 2)] * 4
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda take: track_f0(take, 16000, 80, (110, 380)), takes))
    assert all(np.array_equal(f0, track_f0(x, 16000, 80, (110, 380))) for f0, x in zip(found, takes, strict=True))


def test_the_dither_does_not_depend_on_the_length():
    long = dither(300_000)
    assert len(long) == 300_000 and np.array_equal(long[:1000], dither(1000))
    assert long.std() == pytest.approx(50, rel=0.01)
