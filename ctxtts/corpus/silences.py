"""Leaving long silences out of training, without touching the recordings or their features.

A silence of seconds fits no state's duration pdf, so Baum-Welch would spread it over the phones beside it. Only the
frames next to the speech are kept, and alignments are mapped back to the recording's own times.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ctxtts.analysis.generalised_cepstrum import as_mel_cepstra
from ctxtts.analysis.speech_detection import detect_speech, mask_of, runs_of, spectrum_levels
from ctxtts.context.questions import phone_of
from ctxtts.corpus.feature_sources import FeatureSource
from ctxtts.formats.htk.labels import Labels
from ctxtts.settings import TrainingSettings
from ctxtts.streams import PRESENT_ABOVE


class SilenceLimits(NamedTuple):
    """A silence of more than `tolerated` seconds is cut to `edge` at an end of a recording, and to `pause` inside."""

    edge: float
    pause: float
    tolerated: float = 0.0

    @classmethod
    def for_labels(cls, settings: TrainingSettings) -> "SilenceLimits":
        """Return limits that leave a corpus that somebody has trimmed and labelled as it is."""
        return cls(0.2, 0.3, settings.longest_silence_ms / 1000)

    @classmethod
    def for_text(cls, settings: TrainingSettings) -> "SilenceLimits":
        """Return limits that any corpus reaches, so that a voice does not depend on how its recordings were cut."""
        return cls(0.08, 0.25, 0.0 if np.isfinite(settings.longest_silence_ms) else np.inf)


def speech_frames(features: FeatureSource, utterance: str) -> np.ndarray:
    """Return which frames [frames] of an utterance are speech, by voice activity detection on its features."""
    parameters = features.read(utterance)
    if not {"mgc", "lf0"} <= parameters.keys():
        return np.ones(features.frame_count(utterance), np.bool_)
    levels = spectrum_levels(as_mel_cepstra(parameters["mgc"], features.spec), features.spec.alpha)
    voiced = parameters["lf0"][:, 0] > PRESENT_ABOVE
    return detect_speech(levels, voiced, features.spec.frame_seconds)


def labelled_speech(labels: Labels, frame_count: int, frame_ticks: float, pauses: Collection[str]) -> np.ndarray:
    """Return which frames [frame_count] the timed labels give to a phone other than `pauses`."""
    spans = np.clip(labels.frames(frame_ticks)[:, [0, -1], [0, 1]], 0, frame_count)
    return mask_of(spans[[phone_of(name) not in pauses for name in labels.names]], frame_count)


def kept_spans(is_speech: np.ndarray, limits: SilenceLimits, frame_seconds: float, least: int) -> np.ndarray | None:
    """Return the first and end frames [spans, 2] of what is left when the silences are cut to their limits.

    Returns None if nothing is cut, or if fewer than `least` frames would be left.
    """
    length, cuts = len(is_speech), []
    edge, half_pause = round(limits.edge / frame_seconds), round(limits.pause / frame_seconds / 2)
    for first, end in runs_of(~is_speech).tolist() if is_speech.any() else ():
        before = 0 if first == 0 else edge if end == length else half_pause
        after = 0 if end == length else edge if first == 0 else half_pause
        if end - first > max(before + after, limits.tolerated / frame_seconds):
            cuts.append((first + before, end - after))
    if not cuts or (kept := ~mask_of(np.array(cuts), length)).sum() < least:
        return None
    return runs_of(kept)
