"""The maximum-likelihood or MAP transform of a group of Gaussians, from their statistics.

Gales, "Maximum likelihood linear transformations for HMM-based speech recognition", 1998.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ctxtts.errors import CtxttsError
from ctxtts.formats.htk.mmf import Mixtures
from ctxtts.formats.htk.transforms import LinearTransform
from ctxtts.hsmm.gaussians import Statistics
from ctxtts.hts.adaptation.applying import is_invertible
from ctxtts.methods.adaptation.regression import RegressionStatistics, update_cmllr_rows

_SMALLEST_EIGENVALUE = 1e-8  # Relative to the largest. As in HTS, directions below it count as unobserved.


@dataclass(frozen=True)
class TransformShape:
    """The form of one stream's transforms: their `kind`, and the sizes of their diagonal `blocks`.

    Within a block, an entry further from the diagonal than the block's width in `bands` is 0.
    `sweeps` is the number of passes over the rows, for the kinds that have no closed form.
    """

    kind: str
    blocks: tuple[int, ...]
    bands: tuple[int, ...]
    bias: bool
    sweeps: int

    @classmethod
    def configured(cls, config: Mapping[str, Any], prefix: str, stream: int, width: int) -> "TransformShape":
        """Return the shape that the settings whose keys begin with `prefix` give a stream, counted from 0."""
        sizes, bands = config.get(f"{prefix}BLOCKSIZE", []), config.get(f"{prefix}BANDWIDTH", [])
        blocks = tuple(sizes[stream]) if stream < len(sizes) else (width,)
        widths = tuple(bands[stream]) if stream < len(bands) else blocks
        if sum(blocks) != width:
            cause = f"{prefix}BLOCKSIZE gives stream {stream + 1} the blocks {list(blocks)}"
            raise CtxttsError(f"{cause}, but they must add up to its width of {width}.")
        if len(widths) != len(blocks):
            raise CtxttsError(
                f"{prefix}BANDWIDTH needs a value for each of stream {stream + 1}'s {len(blocks)} blocks."
            )
        kind, bias = config.get(f"{prefix}TRANSKIND", "MLLRMEAN"), config.get(f"{prefix}USEBIAS", True)
        return cls(kind, blocks, widths, bias, config.get("MAXXFORMITER", 10))


class Estimate(NamedTuple):
    """A transform, and for MLLRMEAN the factors [width] by which its errors say the variances should be scaled."""

    transform: LinearTransform
    variance_scale: np.ndarray


class StreamRegression:
    """The statistics of one stream's Gaussians that saw data, from which any group's transform is estimated.

    `gaussians` [G] numbers them, and `counts` [G] are their occupancies. Only MLLRMEAN needs no outer `products`.
    """

    def __init__(self, pdfs: Mixtures, statistics: Statistics, products: np.ndarray | None, shape: TransformShape):
        self.shape, self.gaussians = shape, np.flatnonzero(statistics.present[:, 0] > 0)
        seen, width = statistics.take(self.gaussians), statistics.width
        self.counts, self._sums, self._squares = seen.present[:, 0], seen.sums, seen.squares
        self._mean = pdfs.mean.reshape(-1, width)[self.gaussians].astype(np.float64)
        self._precision = 1 / np.maximum(pdfs.variance.reshape(-1, width)[self.gaussians], 1e-12, dtype=np.float64)
        self._spans = [slice(end - size, end) for size, end in zip(shape.blocks, np.cumsum(shape.blocks), strict=True)]
        self._terms = [self._block_terms(span, products) for span in self._spans]

    def _block_terms(self, span: slice, products: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each Gaussian's sum of x x', and the factors [G, size] and [G, size + 1] of its sum of y x'.

        Here x is a block of the regressors followed by a 1, and y that of the targets.
        """
        counts, sums, mean = self.counts[:, None], self._sums[:, span], self._mean[:, span]
        if self.shape.kind == "MLLRMEAN":
            extended = np.hstack([mean, np.ones_like(counts)])
            return counts[:, None] * extended[:, :, None] * extended[:, None], sums, extended
        assert products is not None
        extended, size = np.hstack([sums, counts]), mean.shape[1]
        scatter = np.empty((len(counts), size + 1, size + 1))
        scatter[:, :size, :size], scatter[:, size], scatter[:, :, size] = (
            products[self.gaussians, span, span],
            *[extended] * 2,
        )
        if self.shape.kind == "CMLLR":
            return scatter, mean, extended
        crossed = (sums - counts * mean / 2)[:, :, None] * mean[:, None]
        scatter[:, :size, :size] -= crossed + crossed.swapaxes(1, 2)  # MLLRCOV sees deviations from the mean.
        return scatter, np.zeros_like(mean), extended

    def estimate(self, members: np.ndarray, prior: LinearTransform | None, weight: float) -> Estimate | None:
        """Return the transform of the Gaussians at the places `members`, or None if their data determine none.

        Each entry has a Gaussian prior of precision `weight`, centred on that of `prior` or else of the identity.
        """
        count, width = float(self.counts[members].sum()), self._mean.shape[1]
        matrix, bias, scale = np.zeros((width, width)), np.zeros(width), np.ones(width)
        for span, band, (scatter, targets, regressors) in zip(self._spans, self.shape.bands, self._terms, strict=True):
            precision, size = self._precision[members, span], span.stop - span.start
            gram = np.tensordot(precision, scatter[members], (0, 0))
            pull = (precision * targets[members]).T @ regressors[members]
            centre = np.eye(size, size + 1)
            if prior:
                centre[:, :size], centre[:, size] = (
                    prior.matrix[span, span],
                    0 if prior.bias is None else prior.bias[span],
                )
            rows = self._solve(gram + weight * np.eye(size + 1), pull + weight * centre, count, band)
            if rows is None:
                return None
            matrix[span, span], bias[span] = rows[:, :size], rows[:, size]
            if self.shape.kind == "MLLRMEAN":
                energy = (precision * self._squares[members, span]).sum(axis=0)
                sums = RegressionStatistics(gram[None], pull[None], energy[None], np.array([count]))
                scale[span] = sums.errors(rows[None])[0] / count
        log_determinant = 0.0 if self.shape.kind == "MLLRMEAN" else 2 * float(np.linalg.slogdet(matrix)[1])
        transform = LinearTransform(matrix, self.shape.blocks, bias if self.shape.bias else None, log_determinant)
        return Estimate(transform, scale)

    def _solve(self, gram: np.ndarray, pull: np.ndarray, count: float, band: int) -> np.ndarray | None:
        """Return one block's rows [size, size + 1], with the bias last, or None if they are singular."""
        size = len(pull)
        rows = np.eye(size, size + 1)
        # The iteration starts from the best diagonal transform, which one sweep finds.
        for reach, sweeps in [(0, 1), (band, self.shape.sweeps)][self.shape.kind == "MLLRMEAN" :]:
            free = np.abs(np.arange(size)[:, None] - np.arange(size + 1)) <= reach
            free[:, size] = self.shape.bias
            covariance = restricted_inverses(gram, free)
            least_squares = np.einsum("ijk,ik->ij", covariance, pull)
            if self.shape.kind == "MLLRMEAN":
                return least_squares
            update_cmllr_rows(rows, np.linalg.inv(rows[:, :size]), covariance, least_squares, count, sweeps, True)
            if not is_invertible(rows[:, :size]):
                return None
        return rows


def restricted_inverses(gram: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Return the pseudo-inverse of each `gram` [size, n, n] within the entries that `free` [size, n] marks."""
    places = np.argsort(~free, axis=1, kind="stable")[:, : free.sum(axis=1).max()]
    cells, kept = (
        (np.arange(len(gram))[:, None, None], places[:, :, None], places[:, None]),
        np.take_along_axis(free, places, 1),
    )
    mask, inverses = kept[:, :, None] & kept[:, None], np.zeros_like(gram)
    inverses[cells] = np.linalg.pinv(gram[cells] * mask, _SMALLEST_EIGENVALUE, hermitian=True) * mask
    return inverses
