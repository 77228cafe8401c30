"""Estimation of MLLR and constrained MLLR (CMLLR) transforms from aligned frames, under a Gaussian prior.

MLLR predicts the frames from their Gaussians' means, and constrained MLLR the means from the frames, so both need
the same sums. Gales, "Maximum likelihood linear transformations for HMM-based speech recognition", 1998.
"""

import math
from dataclasses import dataclass

import numpy as np

from ctxtts.hsmm.gaussians import Gaussians
from ctxtts.runtime.jit import kernel
from ctxtts.streams import PRESENT_ABOVE, Stream

_SWEEPS = 12


@dataclass(frozen=True)
class RegressionStatistics:
    """The sufficient statistics of a block-diagonal transform, with a block for each window.

    Let x be the regressors followed by a 1, y a target and p its precision. For each window and target, `gram`
    [..., windows, size, size + 1, size + 1] sums p x x', `pull` sums p y x, and `energy` sums p y y. `counts`
    [..., windows] is the number of frames.
    """

    gram: np.ndarray
    pull: np.ndarray
    energy: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(
        cls,
        stream: Stream,
        frames: np.ndarray,
        rows: np.ndarray,
        gaussians: Gaussians,
        constrained: bool,
        classes: np.ndarray | None = None,
        count: int = 1,
    ) -> "RegressionStatistics":
        """Accumulate the statistics [count, ...] of `count` regression classes from `frames` [T, width].

        `rows` [T] is each frame's Gaussian, and `classes` [T] its class, which must be the same for all of a Gaussian's
        frames. They are for CMLLR if `constrained`, and otherwise for MLLR.
        """
        shape, side = (count, len(stream.windows), stream.size), stream.size + 1
        sums = cls(np.zeros((*shape, side, side)), np.zeros((*shape, side)), np.zeros(shape), np.zeros(shape[:2]))
        used, rows = np.unique(rows, return_inverse=True)
        classes = np.zeros(len(rows), np.int64) if classes is None else classes.astype(np.int64)
        pdfs = gaussians.take(used)
        _accumulate(
            np.ascontiguousarray(frames, np.float32),
            np.argsort(rows, kind="stable"),
            rows,
            classes,
            pdfs.mean.astype(np.float64),
            1 / np.maximum(pdfs.variance.astype(np.float64), 1e-12),
            constrained,
            *vars(sums).values(),
        )
        return sums

    def __add__(self, other: "RegressionStatistics") -> "RegressionStatistics":
        return RegressionStatistics(*(array + vars(other)[name] for name, array in vars(self).items()))

    def take(self, number: int) -> "RegressionStatistics":
        """Return the statistics of one regression class."""
        return RegressionStatistics(*(array[number] for array in vars(self).values()))

    def errors(self, transform: np.ndarray) -> np.ndarray:
        """Return the precision-weighted squared errors [windows, size] of the targets under a transform."""
        fitted = np.einsum("wij,wijk,wik->wi", transform, self.gram, transform)
        return np.maximum(self.energy - 2 * (transform * self.pull).sum(axis=-1) + fitted, 0)


@kernel
def _accumulate(
    frames: np.ndarray,
    order: np.ndarray,
    rows: np.ndarray,
    classes: np.ndarray,
    means: np.ndarray,
    precisions: np.ndarray,
    constrained: bool,
    gram: np.ndarray,
    pull: np.ndarray,
    energy: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Add the frames to `gram`, `pull`, `energy` and `counts`, in an `order` that groups them by Gaussian.

    A Gaussian's frames have the same precisions, so they are summed first and weighted once.
    """
    windows, size = energy.shape[1:]
    scatter, cross, squares = np.zeros((size + 1, size + 1)), np.zeros((size, size + 1)), np.zeros(size)
    x, y = np.ones(size + 1), np.ones(size)
    for window in range(windows):
        first = window * size
        for place, frame in enumerate(order):
            row, target = rows[frame], classes[frame]
            if frames[frame, first] > PRESENT_ABOVE:
                for i in range(size):
                    seen, expected = np.float64(frames[frame, first + i]), means[row, first + i]
                    x[i], y[i] = (seen, expected) if constrained else (expected, seen)
                for i in range(size + 1):
                    for j in range(size + 1):
                        scatter[i, j] += x[i] * x[j]
                for i in range(size):
                    squares[i] += y[i] * y[i]
                    for j in range(size + 1):
                        cross[i, j] += y[i] * x[j]
            if place + 1 < len(order) and rows[order[place + 1]] == row:
                continue
            counts[target, window] += scatter[size, size]
            flat = scatter.reshape(-1)
            for i in range(size):
                precision, target_gram = precisions[row, first + i], gram[target, window, i].reshape(-1)
                for j in range(len(flat)):
                    target_gram[j] += precision * flat[j]
                for j in range(size + 1):
                    pull[target, window, i, j] += precision * cross[i, j]
                    cross[i, j] = 0.0
                energy[target, window, i] += precision * squares[i]
                squares[i] = 0.0
            for j in range(len(flat)):
                flat[j] = 0.0


@dataclass(frozen=True)
class Prior:
    """A Gaussian prior on a transform, centred on `mean` [windows, size, size + 1].

    Its two weights are in frames. `slopes` is that on the entries of the matrix, for regressors of the variance
    `spread` [windows, size]. `level` is that on the transform's output at the centre of the data.
    """

    mean: np.ndarray
    spread: np.ndarray
    slopes: float
    level: float


def regressor_variance(sums: RegressionStatistics) -> np.ndarray:
    """Return each regressor's variance [windows, size] plus a Gaussian's, so that it is not 0 for a single Gaussian."""
    diagonal, weights = np.arange(sums.energy.shape[1]), np.maximum(sums.gram[..., -1, -1], 1e-300)
    mean = sums.gram[:, diagonal, diagonal, -1] / weights
    return (
        np.maximum(sums.gram[:, diagonal, diagonal, diagonal] / weights - mean**2, 0) + sums.counts[:, None] / weights
    )


def map_transform(sums: RegressionStatistics, prior: Prior, constrained: bool) -> np.ndarray:
    """Return the MAP transform [windows, size, size + 1]: CMLLR if `constrained`, and otherwise MLLR.

    MLLR has a closed form, and CMLLR is iterated row by row (Gales, 1998). A window with no frames keeps the prior's
    mean.
    """
    result, size = prior.mean.copy(), sums.energy.shape[1]
    for window in np.flatnonzero(sums.counts).tolist():
        gram, count = sums.gram[window], sums.counts[window]
        centre, mean_precision = gram[:, -1] / gram[:, -1, -1:], gram[:, -1, -1] / count
        # The small term keeps the equations regular with no prior and too few frames.
        on_slopes = np.diag(np.r_[prior.spread[window], 0]) * (prior.slopes + 1e-9 * count)
        precision = mean_precision[:, None, None] * (on_slopes + prior.level * centre[:, :, None] * centre[:, None, :])
        covariance = np.linalg.inv(gram + precision)
        pull = sums.pull[window] + np.einsum("ijk,ik->ij", precision, prior.mean[window])
        least_squares = np.einsum("ijk,ik->ij", covariance, pull)
        if constrained:
            inverse = np.linalg.inv(result[window, :, :size])
            update_cmllr_rows(result[window], inverse, covariance, least_squares, count, _SWEEPS, False)
        else:
            result[window] = least_squares
    return result


@kernel
def update_cmllr_rows(
    transform: np.ndarray,
    inverse: np.ndarray,
    covariance: np.ndarray,
    least_squares: np.ndarray,
    count: float,
    sweeps: int,
    may_reflect: bool,
) -> None:
    """Update a CMLLR transform in place, row by row, to maximise `count` log determinants less half the squared error.

    `inverse` is the inverse of its matrix, and is kept up to date by the Sherman-Morrison formula. The determinant
    keeps its sign, unless `may_reflect` lets a row take the other root where that fits better.
    """
    size = len(transform)
    direction, change, column = np.empty(size + 1), np.empty(size), np.empty(size)
    for _ in range(sweeps):
        for i in range(size):
            a = b = 0.0
            for j in range(size):
                column[j] = inverse[j, i]
            for j in range(size + 1):
                direction[j] = 0.0
                for k in range(size):
                    direction[j] += covariance[i, j, k] * column[k]
            for j in range(size):
                a += direction[j] * column[j]
                b += least_squares[i, j] * column[j]
            root = math.sqrt(b * b + 4 * a * count)
            step = ((-root if may_reflect and b < 0 else root) - b) / (2 * a)
            for j in range(size):
                change[j] = 0.0
            for j in range(size + 1):
                new = least_squares[i, j] + step * direction[j]
                for k in range(size if j < size else 0):
                    change[k] += (new - transform[i, j]) * inverse[j, k]
                transform[i, j] = new
            for j in range(size):
                for k in range(size):
                    inverse[j, k] -= column[j] * change[k] / (1 + change[i])
