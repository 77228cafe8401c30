"""Maximum likelihood parameter generation (MLPG): a banded solve, linear in frames, for all dimensions at once.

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
    """The MLPG equations R c = r, where R = W' P W and r = W' P m for windows W, precisions P and means m.

    Unvoiced frames are left out. `band[t, k]` is R[t, t + k] for each dimension, and `target` is r.
    """

    band: np.ndarray  # [frames, bandwidth, size]
    target: np.ndarray  # [frames, size]

    @classmethod
    def of(
        cls, mean: np.ndarray, variance: np.ndarray, rows: np.ndarray, windows: tuple[Window, ...]
    ) -> "NormalEquations":
        """Return the equations for pdfs with `mean` and `variance` [pdfs, width].

        `rows` [frames] picks each frame's pdf, and is -1 in an unvoiced frame. A window that reaches past the utterance
        or into an unvoiced frame is given no weight.
        """
        precision = 1 / np.maximum(variance, _SMALLEST_VARIANCE, dtype=np.float64)
        reaches = np.array([len(window) // 2 for window in windows])
        return cls(
            *_accumulate_equations(mean * precision, precision, rows.astype(np.int64), window_taps(windows), reaches)
        )

    def solve(self) -> np.ndarray:
        """Return the maximum likelihood trajectory c, as [voiced frames, size]."""
        return _solve_banded(self.band.copy(), self.target.copy())

    def times(self, trajectory: np.ndarray) -> np.ndarray:
        """Return the product R c for a trajectory c [voiced frames, size]."""
        product = self.band[:, 0] * trajectory
        for lag in range(1, self.band.shape[1]):
            product[:-lag] += self.band[:-lag, lag] * trajectory[lag:]
            product[lag:] += self.band[:-lag, lag] * trajectory[:-lag]
        return product


@kernel
def _accumulate_equations(
    weighted_mean: np.ndarray, precision: np.ndarray, rows: np.ndarray, taps: np.ndarray, reaches: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the band of R and the vector r. `weighted_mean` is the mean times the precision."""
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
            frame_weighted_mean, frame_precision = weighted_mean[row, window * size :], precision[row, window * size :]
            for i in range(-reach, reach + 1):
                tap = taps[window, centre + i]
                for k in range(size):
                    target[place + i, k] += tap * frame_weighted_mean[k]
                for j in range(i, reach + 1):
                    tap_product = tap * taps[window, centre + j]
                    for k in range(size):
                        band[place + i, j - i, k] += tap_product * frame_precision[k]
    return band, target


@kernel
def _solve_banded(band: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Solve R c = r in place by Gaussian elimination within the band. R is positive definite, so needs no pivoting."""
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
