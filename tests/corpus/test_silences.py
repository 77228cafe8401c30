"""Properties of cutting long silences out of training, and of giving them back, on random patterns of speech."""

import numpy as np
import pytest

from ctxtts.analysis.speech_detection import mask_of, runs_of
from ctxtts.corpus.batches import Utterance
from ctxtts.corpus.silences import SilenceLimits, kept_spans
from ctxtts.formats.htk.labels import Labels

STEP, EDGE, PAUSE = 0.01, 8, 20


def patterns():
    random = np.random.default_rng(0)
    for _ in range(200):
        runs = random.integers(2, 8)
        yield np.repeat((np.arange(runs) + random.integers(2)) % 2 > 0, random.integers(1, 70, runs))


@pytest.mark.parametrize("tolerated", [0, 40])
def test_all_speech_is_kept_with_the_silence_next_to_it(tolerated):
    limits = SilenceLimits(EDGE * STEP, PAUSE * STEP, tolerated * STEP)
    for is_speech in patterns():
        spans, length = kept_spans(is_speech, limits, STEP, 1), len(is_speech)
        distances = abs(np.arange(length)[:, None] - np.flatnonzero(is_speech)).min(axis=1)
        wanted = np.ones(length, np.bool_)
        for first, end in runs_of(~is_speech):
            if end - first > tolerated:
                wanted[first:end] = distances[first:end] <= (EDGE if first == 0 or end == length else PAUSE // 2)
        if wanted.all():
            assert spans is None
            continue
        assert np.array_equal(mask_of(spans, length), wanted) and (np.diff(spans.ravel()) > 0).all()
        assert kept_spans(is_speech[wanted], limits, STEP, 1) is None
        assert kept_spans(is_speech, limits, STEP, wanted.sum()) is not None
        assert kept_spans(is_speech, limits, STEP, wanted.sum() + 1) is None


def test_nothing_is_cut_without_speech_or_without_a_limit():
    assert kept_spans(np.zeros(500, np.bool_), SilenceLimits(0.1, 0.1), STEP, 1) is None
    assert kept_spans(np.arange(500) == 250, SilenceLimits(0.1, 0.1, np.inf), STEP, 1) is None


def test_recorded_durations_fill_the_recording_and_leave_each_frame_in_its_state():
    random = np.random.default_rng(1)
    for is_speech in patterns():
        kept = kept_spans(is_speech, SilenceLimits(EDGE * STEP, PAUSE * STEP), STEP, 1)
        utterance = Utterance("a", Labels(["x"] * 4), np.zeros(4, int), len(is_speech), kept=kept)
        ends = np.sort(random.integers(0, utterance.frame_count + 1, 11))  # Some states get no frame.
        durations = np.diff(np.r_[0, ends, utterance.frame_count]).reshape(4, 3)
        recorded = utterance.recorded_durations(durations)
        assert recorded.shape == durations.shape and recorded.sum() == len(is_speech)
        assert np.array_equal(recorded > 0, durations > 0)
        states = np.arange(durations.size)
        assert np.array_equal(utterance.cut(states.repeat(recorded.ravel())), states.repeat(durations.ravel()))
        timed = Utterance("a", Labels.aligned(["x"] * 4, recorded, 1e5), np.zeros(4, int), len(is_speech), kept=kept)
        assert np.array_equal(np.diff(timed.label_frames(1e5))[..., 0], durations)
