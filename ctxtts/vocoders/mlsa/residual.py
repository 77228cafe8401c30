"""A recording's residual, and its glottal closures."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ctxtts.analysis.closures import Closures, closures
from ctxtts.streams import PRESENT_ABOVE, FeatureSpec
from ctxtts.vocoders.mlsa.filter import inverse_mlsa_filter

_LARGEST = 100.0  # The residual has a power of about 1.


def hertz(lf0: np.ndarray) -> np.ndarray:
    """[frames], with 0 where unvoiced."""
    return np.where(lf0[:, 0] > PRESENT_ABOVE, np.exp(np.clip(lf0[:, 0], 2, 9), dtype=np.float64), 0.0)


@dataclass(frozen=True)
class Residual:
    """Its spikes point up. `f0` is in Hz for each frame."""

    samples: np.ndarray
    closures: Closures
    f0: np.ndarray
    spec: FeatureSpec

    @classmethod
    def of(cls, speech: np.ndarray, parameters: Mapping[str, np.ndarray], spec: FeatureSpec) -> "Residual":
        f0, shift = hertz(parameters["lf0"]), spec.frame_shift
        speech = np.pad(speech, (0, max(len(f0) * shift - len(speech), 0)))[: len(f0) * shift]
        # Where digital silence meets sound, the inverse filter's gain is enormous for a moment.
        found = np.clip(
            np.nan_to_num(inverse_mlsa_filter(speech, parameters["mgc"], spec.alpha, shift)), -_LARGEST, _LARGEST
        )
        marks = closures(speech, found, f0, spec.sample_rate, shift)
        return cls(marks.polarity * found, marks, f0, spec)
