"""The remedy for over-smoothing: a network gives the mean of what might be said, which varies less than speech does."""

from dataclasses import dataclass

import numpy as np

from ctxtts.synthesis.contrast import with_quick_changes
from ctxtts.synthesis.global_variance import with_power_of

_GAIN_EXPONENT = 0.25  # Half way, in logs, to the natural variance.
_MAX_GAIN = 2.5
_MODULATION, _FORMANTS = 0.5, 0.375  # Both are exact in float32, as which they are stored.
_BLUR_SECONDS = 0.02


@dataclass(frozen=True)
class Sharpening:
    """How a voice's trajectories are sharpened. Each value's distance from its mean is scaled by `gains` [values].

    In a mel-cepstrum, quick changes also grow by the fraction `modulation`, and the coefficients from c2 upward by the
    fraction `formants`, as in the usual postfilter.
    """

    gains: np.ndarray
    modulation: float = _MODULATION
    formants: float = _FORMANTS

    @classmethod
    def of(cls, variance_ratios: np.ndarray) -> "Sharpening":
        """Return the sharpening of a network whose values vary so many times less [values] than held-out speech."""
        return cls(np.clip(variance_ratios**_GAIN_EXPONENT, 1, _MAX_GAIN).astype(np.float32))

    def scale_variance(self, values: np.ndarray, columns: slice, voiced: np.ndarray, gv_weight: float) -> np.ndarray:
        """Return one stream's values [frames, size], stretched about their mean over the `voiced` frames."""
        mean = values[voiced].mean(axis=0) if voiced.any() else values.mean(axis=0)
        return mean + self.gains[columns] * gv_weight**0.5 * (values - mean)

    def sharpen_spectrum(self, scaled: np.ndarray, smooth: np.ndarray, alpha: float, step: float) -> np.ndarray:
        """Return `scaled` mel-cepstra [frames, order + 1], sharpened in time and in frequency.

        Each frame keeps the power that it has in `smooth`, so no burst can arise. `step` is the frame shift in seconds.
        """
        sharp = with_quick_changes(scaled, self.modulation, _BLUR_SECONDS / step)
        sharp[:, 2:] *= 1 + self.formants
        return with_power_of(sharp, smooth, alpha)
