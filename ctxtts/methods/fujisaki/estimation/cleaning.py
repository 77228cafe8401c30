"""Taking a pitch tracker's gross errors out of a contour, for least squares would chase them."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ctxtts.streams import PRESENT_ABOVE, UNVOICED

# The voiced seconds on each side that a frame is compared with, and how far in log F0 it may be from their median.
_TESTS = ((1.0, 0.55), (0.04, 0.1))
_SAMPLES = 8


def clean_contour(contour: np.ndarray, step: float) -> np.ndarray:
    """float64 [frames], unvoiced where the pitch was halved, doubled or wild."""
    result = contour.astype(np.float64).ravel()
    for seconds, limit in _TESTS:
        voiced, stride = np.flatnonzero(result > PRESENT_ABOVE), max(round(seconds / step / _SAMPLES), 1)
        if len(voiced):
            padded = np.pad(result[voiced], stride * _SAMPLES, "symmetric")
            windows = sliding_window_view(padded, 2 * stride * _SAMPLES + 1)[:, ::stride]
            result[voiced[np.abs(result[voiced] - np.partition(windows, _SAMPLES)[:, _SAMPLES]) > limit]] = UNVOICED
    return result
