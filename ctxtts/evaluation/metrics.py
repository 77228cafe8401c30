"""Objective errors of generated parameters, as sums an utterance, so that utterances can be resampled."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ctxtts.streams import CENTS, DECIBELS, PRESENT_ABOVE


@dataclass(frozen=True)
class Metric:
    """A mean over the whole set of utterances, or the root of one."""

    key: str
    title: str
    unit: str
    root: bool = False

    def value(self, total: np.ndarray, count: np.ndarray) -> np.ndarray:
        return np.sqrt(total / count) if self.root else total / count


METRICS = (
    Metric("mcd_db", "mel-cepstral distortion", "dB"),
    Metric("f0_rmse_cents", "F0 RMSE", "cents", root=True),
    Metric("vuv_error_percent", "V/UV error", "%"),
    Metric("duration_rmse_ms", "phone duration RMSE", "ms", root=True),
)

Sums = dict[str, tuple[float, int]]
"""The total and the count behind each metric, for one utterance."""


def frame_errors(natural: Mapping[str, np.ndarray], generated: Mapping[str, np.ndarray], is_speech: np.ndarray) -> Sums:
    """Distortion over c1 upward where `is_speech`; F0 where both are voiced; voicing everywhere."""
    difference = natural["mgc"][is_speech, 1:].astype(np.float64) - generated["mgc"][is_speech, 1:]
    ours, theirs = (side["lf0"][:, 0].astype(np.float64) for side in (generated, natural))
    both = (ours > PRESENT_ABOVE) & (theirs > PRESENT_ABOVE)
    return {
        "mcd_db": (DECIBELS * np.linalg.norm(difference, axis=1).sum(), len(difference)),
        "f0_rmse_cents": (np.square(CENTS * (ours - theirs)[both]).sum(), int(both.sum())),
        "vuv_error_percent": (100.0 * ((ours > PRESENT_ABOVE) != (theirs > PRESENT_ABOVE)).sum(), len(ours)),
    }


def duration_errors(natural: np.ndarray, predicted: np.ndarray, frame_seconds: float) -> Sums:
    """From the lengths in frames of the phones that are not pauses."""
    return {"duration_rmse_ms": (np.square(1000 * frame_seconds * (predicted - natural)).sum(), len(natural))}
