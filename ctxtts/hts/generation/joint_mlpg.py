"""MLPG with full covariances, where all dimensions of a stream form one block-banded system."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from ctxtts.errors import CtxttsError

_FRAMES_AT_ONCE = 16  # Their matrices then stay in the cache.


@dataclass(frozen=True)
class JointEquations:
    """The MLPG equations R c = r, like `NormalEquations`. `blocks[t, k]` is the block R[t, t + k]."""

    blocks: np.ndarray  # [frames, bandwidth, size, size]
    target: np.ndarray  # [frames, size]

    @classmethod
    def of(cls, weighted_mean: np.ndarray, precision: np.ndarray, taps: np.ndarray) -> "JointEquations":
        """Return the equations for the arrays of a `PdfSequence`, and the windows' `taps` [windows, bandwidth]."""
        (windows, bandwidth), count = taps.shape, len(precision)
        size, reach = precision.shape[1] // windows, bandwidth // 2
        blocks, target = np.zeros((count + 2 * reach, bandwidth, size, size)), np.zeros((count + 2 * reach, size))
        for i in range(bandwidth):
            target[i : i + count] += taps[:, i] @ weighted_mean.reshape(count, windows, size)
        for start in range(0, count, _FRAMES_AT_ONCE):
            some = precision[start : start + _FRAMES_AT_ONCE].reshape(-1, windows, size, windows, size)
            by_windows = np.ascontiguousarray(some.transpose(1, 3, 0, 2, 4), np.float64)
            for i, j in combinations_with_replacement(range(bandwidth), 2):
                blocks[start + i :][: len(some), j - i] += np.tensordot(np.outer(taps[:, i], taps[:, j]), by_windows)
        return cls(blocks[reach : reach + count], target[reach : reach + count])

    @property
    def band(self) -> np.ndarray:
        """Return the diagonal of each block, as [frames, bandwidth, size]."""
        return np.diagonal(self.blocks, axis1=2, axis2=3)

    def solve(self) -> np.ndarray:
        """Return the maximum likelihood trajectory c, as [frames, size]."""
        from scipy.linalg import solveh_banded

        count, bandwidth, size = self.blocks.shape[:3]
        rows = self.blocks.transpose(0, 2, 1, 3).reshape(count, size, bandwidth * size)
        lower = np.zeros_like(rows)
        for dimension in range(size):
            lower[:, dimension, : rows.shape[2] - dimension] = rows[:, dimension, dimension:]
        try:
            flat = solveh_banded(
                lower.reshape(count * size, -1).T,
                self.target.ravel(),
                overwrite_ab=True,
                lower=True,
                check_finite=False,
            )
        except np.linalg.LinAlgError:
            raise CtxttsError("the models' full covariances are nearly singular. Train them on more data.") from None
        return np.reshape(flat, (count, size))

    def times(self, trajectory: np.ndarray) -> np.ndarray:
        """Return the product R c for a trajectory c [frames, size]."""
        product: np.ndarray = np.einsum("tij,tj->ti", self.blocks[:, 0], trajectory)
        for lag in range(1, self.blocks.shape[1]):
            product[:-lag] += np.einsum("tij,tj->ti", self.blocks[:-lag, lag], trajectory[lag:])
            product[lag:] += np.einsum("tij,ti->tj", self.blocks[:-lag, lag], trajectory[:-lag])
        return product
