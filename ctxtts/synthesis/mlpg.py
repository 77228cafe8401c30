"""Maximum likelihood parameter generation: a banded solve, linear in frames, for all dimensions at once.

Tokuda, Yoshimura, Masuko, Kobayashi and Kitamura, "Speech parameter generation algorithms for
HMM-based speech synthesis", 2000.
"""

from dataclasses import dataclass

import numpy as np

from ctxtts.analysis.deltas import window_taps
from ctxtts.runtime.jit import kernel
from ctxtts.streams import Window

_SMALLEST_VARIANCE = 1e-12


@dataclass(frozen=True)
class NormalEquations:
    """R c = r over the present frames. `band[t, k]` is R[t, t + k] for each dimension; `target` is r."""

    band: np.ndarray  # [frames, bandwidth, size]
    target: np.ndarray  # [frames, size]

    @classmethod
    def of(
        cls, mean: np.ndarray, variance: np.ndarray, rows: np.ndarray, windows: tuple[Window, ...]
    ) -> "NormalEquations":
        """`rows` [frames] picks each frame's row of `mean` and `variance`, and is -1 where it is absent.

        A window that reaches past the utterance or into an absent frame is given no weight.
        """
        precision = 1 / np.maximum(variance, _SMALLEST_VARIANCE, dtype=np.float64)
        reaches = np.array([len(window) // 2 for window in windows])
        return cls(*_equations(mean * precision, precision, rows.astype(np.int64), window_taps(windows), reaches))

    def solve(self) -> np.ndarray:
        """The most likely trajectory, [present frames, size]."""
        return _solve(self.band.copy(), self.target.copy())

    def times(self, trajectory: np.ndarray) -> np.ndarray:
        """R c."""
        product = self.band[:, 0] * trajectory
        for lag in range(1, self.band.shape[1]):
            product[:-lag] += self.band[:-lag, lag] * trajectory[lag:]
            product[lag:] += self.band[:-lag, lag] * trajectory[:-lag]
        return product


@kernel
def _equations(
    weighted_mean: np.ndarray, precision: np.ndarray, rows: np.ndarray, taps: np.ndarray, reaches: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    size, centre = precision.shape[1] // len(taps), taps.shape[1] // 2
    count = 0
    for row in rows:
        count += row >= 0
    band, target = np.zeros((count, taps.shape[1], size)), np.zeros((count, size))
    place = -1
    for t, row in enumerate(rows):
        if row < 0:
            continue
        place += 1
        for window, reach in enumerate(reaches):
            whole = reach <= t < len(rows) - reach
            for near in range(max(t - reach, 0), min(t + reach + 1, len(rows))):
                whole &= rows[near] >= 0
            if not whole:
                continue
            own_mean, own_precision = weighted_mean[row, window * size :], precision[row, window * size :]
            for i in range(-reach, reach + 1):
                tap = taps[window, centre + i]
                for k in range(size):
                    target[place + i, k] += tap * own_mean[k]
                for j in range(i, reach + 1):
                    both = tap * taps[window, centre + j]
                    for k in range(size):
                        band[place + i, j - i, k] += both * own_precision[k]
    return band, target


@kernel
def _solve(band: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Gaussian elimination within the band, in place. R is positive definite, so it needs no pivoting."""
    count, bandwidth, size = band.shape
    factor = np.empty(size)
    for t in range(count):
        for i in range(1, min(bandwidth, count - t)):
            for k in range(size):
                factor[k] = band[t, i, k] / band[t, 0, k]
                values[t + i, k] -= factor[k] * values[t, k]
            for j in range(i, bandwidth):
                for k in range(size):
                    band[t + i, j - i, k] -= factor[k] * band[t, j, k]
    for t in range(count - 1, -1, -1):
        for i in range(1, min(bandwidth, count - t)):
            for k in range(size):
                values[t, k] -= band[t, i, k] * values[t + i, k]
        for k in range(size):
            values[t, k] /= band[t, 0, k]
    return values
