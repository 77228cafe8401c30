"""A recording's MLSA residual, and its glottal closure instants."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ctxtts.analysis.closures import Closures, closures, skewness
from ctxtts.analysis.generalised_cepstrum import as_mel_cepstra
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
    def of(
        cls, speech: np.ndarray, parameters: Mapping[str, np.ndarray], spec: FeatureSpec, usual: float | None = None
    ) -> "Residual":
        """Inverse-filter speech with its mel-cepstra, and find the glottal closure instants in the result.

        `usual` is the median `residual_skewness` of the speaker, if that is known.
        """
        speech, residual, f0 = _inverse_filter(speech, parameters, spec)
        instants = closures(speech, residual, f0, spec.sample_rate, spec.frame_shift, usual or 0.0)
        return cls(instants.polarity * residual, instants, f0, spec)


def residual_skewness(speech: np.ndarray, parameters: Mapping[str, np.ndarray], spec: FeatureSpec) -> float:
    """Return the skewness of a recording's residual, from -1 to 1, whose sign is its polarity."""
    return skewness(*_inverse_filter(speech, parameters, spec)[1:], spec.sample_rate, spec.frame_shift)


def _inverse_filter(
    speech: np.ndarray, parameters: Mapping[str, np.ndarray], spec: FeatureSpec
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the speech at the length of its frames, its residual, and F0 in Hz."""
    f0, shift = hertz(parameters["lf0"]), spec.frame_shift
    speech = np.pad(speech, (0, max(len(f0) * shift - len(speech), 0)))[: len(f0) * shift]
    residual = np.nan_to_num(inverse_mlsa_filter(speech, as_mel_cepstra(parameters["mgc"], spec), spec.alpha, shift))
    # Where digital silence meets sound, the inverse filter's gain is enormous for a moment.
    return speech, np.clip(residual, -_CLIP_LEVEL, _CLIP_LEVEL), f0
