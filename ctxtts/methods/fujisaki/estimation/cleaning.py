"""Removal of a pitch tracker's gross errors from a contour, since least squares would chase them."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ctxtts.streams import PRESENT_ABOVE, UNVOICED

# The voiced seconds on each side that a frame is compared with, and how far in log F0 it may be from their median.
_MEDIAN_TESTS = ((1.0, 0.55), (0.04, 0.1))
_POINTS_PER_SIDE = 8


def clean_contour(contour: np.ndarray, step: float) -> np.ndarray:
    """Return log F0 as float64 [frames], made unvoiced where it is far from a running median.

    That removes halved, doubled and stray values. `step` is the frame shift in seconds.
    """
    result = contour.astype(np.float64).ravel()
    for seconds, limit in _MEDIAN_TESTS:
        voiced, stride = np.flatnonzero(result > PRESENT_ABOVE), max(round(seconds / step / _POINTS_PER_SIDE), 1)
        if len(voiced):
            padded = np.pad(result[voiced], stride * _POINTS_PER_SIDE, "symmetric")
            windows = sliding_window_view(padded, 2 * stride * _POINTS_PER_SIDE + 1)[:, ::stride]
            result[
                voiced[np.abs(result[voiced] - np.partition(windows, _POINTS_PER_SIDE)[:, _POINTS_PER_SIDE]) > limit]
            ] = UNVOICED
    return result
