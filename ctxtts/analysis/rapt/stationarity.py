"""How the level and the spectrum change at each frame, which decides what a change of voicing costs there."""

import numpy as np

from ctxtts.analysis.rapt.candidates import hanning
from ctxtts.runtime.jit import kernel
from ctxtts.runtime.lanes import aligned_zeros, item, load, store, total, zeros

ROOM_SECONDS = 0.06
"""How much signal must follow the start of the last frame."""

_WINDOW_SECONDS, _GAP_SECONDS = 0.03, 0.02
_PRE_EMPHASIS = 0.4
_NOISE_FLOOR = 10 ** (-30 / 20)  # White noise of this relative power keeps the linear prediction stable.
_LANES, _LAGS_AT_ONCE = 16, 4


def changes(signal: np.ndarray, sample_rate: int, shift: int, frames: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the stationarity [frames], from 0 to 1, and the ratio [frames] by which the RMS rises.

    Both compare two windows whose centres lie 10 ms before and after the start of the frame. The stationarity falls
    with the Itakura distortion between their spectra.
    """
    size, gap = int(_WINDOW_SECONDS * sample_rate), int(_GAP_SECONDS * sample_rate)
    order, lead = int(2 + sample_rate / 1000), gap + (size - gap) // 2
    if gap % shift:
        starts, later = np.concatenate([np.arange(frames) * shift, np.arange(frames) * shift + gap]), frames
    else:  # One frame's later window is another's earlier one.
        starts, later = np.arange(frames + gap // shift) * shift, gap // shift
    windows = aligned_zeros(2 * (size + -size % _LANES), np.float32).reshape(2, -1)
    windows[0, :size], windows[1, : size - 1] = hanning(size), hanning(size - 1)
    sums, energies = np.empty((order + _LAGS_AT_ONCE, len(starts))), np.empty(len(starts))
    padded, scratch = np.concatenate([np.zeros(lead, np.float32), signal]), aligned_zeros(2 * size + _LANES, np.float32)
    _autocorrelate(padded, starts, windows[0], windows[1], scratch, order, sums, energies)

    correlations = sums[: order + 1] / np.maximum(sums[0] * (1 + _NOISE_FLOOR), 1e-9)
    correlations[0] = 1
    predictors, errors = _linear_prediction(correlations)
    earlier, predictors = correlations[:, :frames], predictors[:, later:]
    residual = np.einsum("it,it->t", predictors, predictors)
    for lag in range(1, order + 1):
        residual += 2 * earlier[lag] * np.einsum("it,it->t", predictors[lag:], predictors[:-lag])
    levels = np.sqrt(energies / size)
    return 0.2 / (residual / errors[:frames] - 0.8), (levels[later:] + 1e-3) / np.maximum(levels[:frames], 1e-3)


def _linear_prediction(correlations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the inverse filters [order + 1, windows] and their errors [windows], by Levinson and Durbin's method."""
    predictors, errors = np.zeros_like(correlations), correlations[0].copy()
    predictors[0] = 1
    for m in range(1, len(correlations)):
        reflection = -np.einsum("it,it->t", predictors[:m], correlations[m:0:-1]) / errors
        predictors[1 : m + 1] += reflection * predictors[m - 1 :: -1]
        errors *= 1 - reflection * reflection
    return predictors, errors


@kernel
def _autocorrelate(
    signal: np.ndarray,
    starts: np.ndarray,
    level_window: np.ndarray,
    window: np.ndarray,
    frame: np.ndarray,
    order: int,
    sums: np.ndarray,
    energies: np.ndarray,
) -> None:
    """Write each window's energy, and its autocorrelation [lags, windows] after pre-emphasis."""
    windows = len(starts)
    for t in range(windows):
        start, squares = item(starts, t), zeros(signal, _LANES)
        for n in range(0, len(window), _LANES):
            now = load(signal, start + n, _LANES)
            store(frame, n, (load(signal, start + n + 1, _LANES) - now * _PRE_EMPHASIS) * load(window, n, _LANES))
            now *= load(level_window, n, _LANES)
            squares += now * now
        store(energies, t, total(squares))
        for lag in range(0, order + 1, _LAGS_AT_ONCE):
            first = second = third = fourth = zeros(signal, _LANES)
            for n in range(0, len(window), _LANES):
                now, at = load(frame, n, _LANES), n + lag
                first, second = first + now * load(frame, at, _LANES), second + now * load(frame, at + 1, _LANES)
                third, fourth = third + now * load(frame, at + 2, _LANES), fourth + now * load(frame, at + 3, _LANES)
            store(sums, lag * windows + t, total(first))
            store(sums, (lag + 1) * windows + t, total(second))
            store(sums, (lag + 2) * windows + t, total(third))
            store(sums, (lag + 3) * windows + t, total(fourth))
