"""A recording's MLSA residual, and its glottal closure instants."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ctxtts.analysis.closures import Closures, closures
from ctxtts.streams import PRESENT_ABOVE, FeatureSpec
from ctxtts.vocoders.mlsa.filter import inverse_mlsa_filter

_CLIP_LEVEL = 100.0  # The residual has a power of about 1.


def hertz(lf0: np.ndarray) -> np.ndarray:
    """Return F0 [frames] in Hz from log F0 [frames, 1], with 0 where unvoiced."""
    return np.where(lf0[:, 0] > PRESENT_ABOVE, np.exp(np.clip(lf0[:, 0], 2, 9), dtype=np.float64), 0.0)


@dataclass(frozen=True)
class Residual:
    """The inverse-filtered samples of a recording, with the sign that makes their peaks positive. `f0` is in Hz."""

    samples: np.ndarray
    closures: Closures
    f0: np.ndarray
    spec: FeatureSpec

    @classmethod
    def of(cls, speech: np.ndarray, parameters: Mapping[str, np.ndarray], spec: FeatureSpec) -> "Residual":
        """Inverse-filter speech with its mel-cepstra, and find the glottal closure instants in the result."""
        f0, shift = hertz(parameters["lf0"]), spec.frame_shift
        speech = np.pad(speech, (0, max(len(f0) * shift - len(speech), 0)))[: len(f0) * shift]
        # Where digital silence meets sound, the inverse filter's gain is enormous for a moment.
        residual = np.clip(
            np.nan_to_num(inverse_mlsa_filter(speech, parameters["mgc"], spec.alpha, shift)), -_CLIP_LEVEL, _CLIP_LEVEL
        )
        instants = closures(speech, residual, f0, spec.sample_rate, shift)
        return cls(instants.polarity * residual, instants, f0, spec)
