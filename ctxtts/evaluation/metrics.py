"""Objective errors of generated parameters, kept as sums per utterance so that utterances can be resampled."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ctxtts.streams import CENTS, DECIBELS, PRESENT_ABOVE


@dataclass(frozen=True)
class Metric:
    """An objective measure: a mean over the frames or phones of all utterances, or with `root` its square root."""

    key: str
    title: str
    unit: str
    root: bool = False
    higher_is_better: bool = False

    def value(self, total: np.ndarray, count: np.ndarray) -> np.ndarray:
        """Return the metric in its unit, element by element, from summed errors and their counts."""
        return np.sqrt(total / count) if self.root else total / count


MCD = Metric("mcd_db", "mel-cepstral distortion", "dB")
METRICS = (
    MCD,
    Metric("f0_rmse_cents", "F0 RMSE", "cents", root=True),
    Metric("vuv_error_percent", "V/UV error", "%"),
    Metric("duration_rmse_ms", "phone duration RMSE", "ms", root=True),
)

DISTILL_MOS = Metric("predicted_mos_distill", "predicted MOS, Distill-MOS", "of 5", higher_is_better=True)
DNSMOS = Metric("predicted_mos_p808", "predicted MOS, DNSMOS P.808", "of 5", higher_is_better=True)
WORD_ERRORS = Metric("predicted_wer_percent", "predicted word error rate", "%")
CHARACTER_ERRORS = Metric("predicted_cer_percent", "predicted character error rate", "%")
PREDICTED_METRICS = (DISTILL_MOS, DNSMOS, WORD_ERRORS, CHARACTER_ERRORS)
"""The scores that the models of `perceptual/` give to audio, on request. They are means over utterances or words."""

Sums = dict[str, tuple[float, int]]
"""The total and the count behind each metric, for one utterance."""


def frame_errors(natural: Mapping[str, np.ndarray], generated: Mapping[str, np.ndarray], is_speech: np.ndarray) -> Sums:
    """Return one utterance's sums for mel-cepstral distortion (dB), F0 RMSE (cents) and V/UV error (%).

    `natural` and `generated` map "mgc" and "lf0" to [frames, dimensions]. Distortion leaves out c0, and is taken where
    `is_speech` [frames] is true. F0 error is taken where both are voiced, and V/UV error in every frame.
    There is no distortion if `generated` has no "mgc".
    """
    sums: Sums = {}
    if "mgc" in generated:
        difference = natural["mgc"][is_speech, 1:].astype(np.float64) - generated["mgc"][is_speech, 1:]
        sums[MCD.key] = DECIBELS * np.linalg.norm(difference, axis=1).sum(), len(difference)
    generated_lf0, natural_lf0 = (side["lf0"][:, 0].astype(np.float64) for side in (generated, natural))
    generated_voiced, natural_voiced = generated_lf0 > PRESENT_ABOVE, natural_lf0 > PRESENT_ABOVE
    both_voiced = generated_voiced & natural_voiced
    return sums | {
        "f0_rmse_cents": (np.square(CENTS * (generated_lf0 - natural_lf0)[both_voiced]).sum(), int(both_voiced.sum())),
        "vuv_error_percent": (100.0 * (generated_voiced != natural_voiced).sum(), len(generated_lf0)),
    }


def duration_errors(natural: np.ndarray, predicted: np.ndarray, frame_seconds: float) -> Sums:
    """Return one utterance's sums for duration RMSE (ms), from the durations [phones] in frames of its non-pauses."""
    return {"duration_rmse_ms": (np.square(1000 * frame_seconds * (predicted - natural)).sum(), len(natural))}
