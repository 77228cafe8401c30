"""MLPG with full covariances, where all dimensions of a stream form one block-banded system."""

from dataclasses import dataclass

import numpy as np

from ctxtts.errors import CtxttsError
from ctxtts.runtime.jit import kernel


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
        _add_blocks(np.ascontiguousarray(precision), np.array(taps, np.float64), blocks)
        return cls(blocks[reach : reach + count], target[reach : reach + count])

    @property
    def band(self) -> np.ndarray:
        """Return the diagonal of each block, as [frames, bandwidth, size]."""
        return np.diagonal(self.blocks, axis1=2, axis2=3)

    def solve(self) -> np.ndarray:
        """Return the maximum likelihood trajectory c, as [frames, size]."""
        from scipy.linalg import solveh_banded

        count, bandwidth, size = self.blocks.shape[:3]
        lower = np.zeros((count, size, bandwidth * size))
        _copy_bands(self.blocks, lower)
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
        product = np.zeros(trajectory.shape)
        _multiply(self.blocks, np.ascontiguousarray(trajectory, np.float64), product)
        return product


@kernel
def _add_blocks(precision: np.ndarray, taps: np.ndarray, blocks: np.ndarray) -> None:
    """Add each frame's `precision`, under each pair of taps of each pair of windows, to the block that they meet in."""
    (windows, bandwidth), size = taps.shape, blocks.shape[2]
    for t in range(len(precision)):
        for left in range(windows * bandwidth):
            for right in range(windows * bandwidth):
                (window, i), (other, j) = divmod(left, bandwidth), divmod(right, bandwidth)
                weight = taps[window, i] * taps[other, j]
                for row in range(size if weight != 0 and i <= j else 0):
                    for k in range(np.uint64(size)):
                        term = (
                            weight
                            * precision[np.uint64(t), np.uint64(window * size + row), np.uint64(other * size) + k]
                        )
                        blocks[np.uint64(t + i), np.uint64(j - i), np.uint64(row), k] += term


@kernel
def _copy_bands(blocks: np.ndarray, lower: np.ndarray) -> None:
    """Copy each row of the system from its diagonal on, which is how LAPACK stores a symmetric band."""
    size = blocks.shape[2]
    for t in range(len(blocks)):
        for lag in range(blocks.shape[1]):
            for row in range(size):
                for k in range(0 if lag else row, size):
                    lower[t, row, np.uint64(lag * size + k - row)] = blocks[t, lag, row, np.uint64(k)]


@kernel
def _multiply(blocks: np.ndarray, trajectory: np.ndarray, product: np.ndarray) -> None:
    """Add R c to `product`. Each block is read once, for itself and for its mirror image, since memory is the limit."""
    size = np.uint64(blocks.shape[2])
    for t in range(np.uint64(len(blocks))):
        for lag in range(np.uint64(min(blocks.shape[1], len(blocks) - np.int64(t)))):
            for row in range(size):
                total, mirrored = 0.0, trajectory[t, row] if lag else 0.0
                for k in range(size):
                    total += blocks[t, lag, row, k] * trajectory[t + lag, k]
                    product[t + lag, k] += blocks[t, lag, row, k] * mirrored
                product[t, row] += total
