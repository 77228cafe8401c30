"""The pdfs of one output stream, frame by frame, in the form that MLPG needs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ctxtts.analysis.deltas import window_taps
from ctxtts.formats.htk.mmf import Mixtures
from ctxtts.hts.generation.joint_mlpg import JointEquations
from ctxtts.streams import UNVOICED, Stream
from ctxtts.synthesis.mlpg import NormalEquations

_SMALLEST_VARIANCE, _NO_PRECISION = 1e-12, 1e-30

Blend = Callable[[np.ndarray], np.ndarray]
"""A function from values [Gaussians, ...] to their posterior-weighted sums [V, ...] in the V voiced frames."""


def whole_windows(stream: Stream, voiced: np.ndarray) -> np.ndarray:
    """Return bool [V, windows]: whether each window of each voiced frame lies wholly on voiced frames."""
    before, frames = np.cumsum([0, *voiced]), np.flatnonzero(voiced)[:, None]
    reaches = np.array([len(window) // 2 for window in stream.windows])
    return before[np.minimum(frames + reaches + 1, len(voiced))] - before[np.maximum(frames - reaches, 0)] > 2 * reaches


def observations_of(stream: Stream, statics: np.ndarray, voiced: np.ndarray) -> np.ndarray:
    """Return the static and dynamic features [T, width] of a trajectory `statics` [V, size].

    As in HMGenS, a stream is 0 beyond the utterance, and an MSD value is absent unless its whole window is voiced.
    """
    taps = window_taps(stream.windows)
    padded = np.pad(statics, ((taps.shape[1] // 2,) * 2, (0, 0)))
    values = sum(taps[:, [lag]] * padded[lag : lag + len(statics), None] for lag in range(taps.shape[1]))
    if stream.msd:
        values = np.where(whole_windows(stream, voiced)[..., None], values, UNVOICED)
    frames = np.full((len(voiced), stream.width), UNVOICED)
    frames[voiced] = np.reshape(values, (len(statics), stream.width))
    return frames


@dataclass(frozen=True)
class PdfSequence:
    """A Gaussian for each of the V voiced frames, as its precision and its precision times its mean.

    Both are 0 for a window that reaches past the utterance or into an unvoiced frame.
    """

    stream: Stream
    voiced: np.ndarray  # bool [T]
    weighted_mean: np.ndarray  # [V, width]
    precision: np.ndarray  # [V, width], or [V, width, width] for full covariances

    @classmethod
    def of(
        cls, stream: Stream, voiced: np.ndarray, parts: Sequence[tuple[Mixtures, Blend]], full: bool
    ) -> "PdfSequence":
        """Return the sequence that the stream's `parts` give: each one's pdfs, and how its frames blend them."""
        whole = whole_windows(stream, voiced)
        kept, width = np.repeat(whole, stream.size, axis=1), stream.width // len(parts)
        weighted_mean, precisions = np.zeros(kept.shape), []
        for place, (pdfs, blend) in enumerate(parts):
            columns, mean = slice(place * width, (place + 1) * width), pdfs.mean.reshape(-1, width).astype(np.float64)
            if not full:
                inverse = 1 / np.maximum(pdfs.variance.reshape(-1, width), _SMALLEST_VARIANCE, dtype=np.float64)
                precisions.append(blend(inverse) * kept[:, columns])
                weighted_mean[:, columns] = blend(inverse * mean) * kept[:, columns]
                continue
            matrices = pdfs.precision_matrices().reshape(-1, width, width)
            precisions.append(blend(matrices))
            for windows in np.unique(whole, axis=0):
                frames, pattern = (whole == windows).all(axis=1), np.repeat(windows, stream.size)[columns]
                weighted = blend(np.einsum("gij,gj->gi", matrices, mean * pattern))
                weighted_mean[frames, columns] = weighted[frames] * pattern
                if not pattern.all():
                    precisions[-1][frames] *= np.outer(pattern, pattern)
        return cls(stream, voiced, weighted_mean, _block_diagonal(precisions) if full else np.hstack(precisions))

    def equations(self) -> NormalEquations | JointEquations:
        """Return the equations whose solution is the maximum likelihood trajectory."""
        if self.precision.ndim == 3:
            return JointEquations.of(self.weighted_mean, self.precision, window_taps(self.stream.windows))
        variance, rows = 1 / np.maximum(self.precision, _NO_PRECISION), np.cumsum(self.voiced) - 1
        return NormalEquations.of(
            self.weighted_mean * variance, variance, np.where(self.voiced, rows, -1), self.stream.windows
        )

    def vectors(self) -> list[np.ndarray]:
        """Return the vectors [T, some] that HMGenS -p writes for each frame, which are UNVOICED in an unvoiced one.

        They are the weighted mean, and then the precisions or each row of the precision matrix from its diagonal on.
        """
        full = self.precision.ndim == 3
        rows = [self.precision[:, row, row:] for row in range(self.stream.width)] if full else [self.precision]
        return [with_unvoiced(values, self.voiced) for values in (self.weighted_mean, *rows)]


def _block_diagonal(blocks: list[np.ndarray]) -> np.ndarray:
    """Return each frame's matrix with these equal-sized `blocks` [V, width, width] along its diagonal."""
    if len(blocks) == 1:
        return blocks[0]
    count, width = blocks[0].shape[:2]
    return np.einsum("ptij,pq->tpiqj", blocks, np.eye(len(blocks))).reshape(count, *[len(blocks) * width] * 2)


def with_unvoiced(values: np.ndarray, voiced: np.ndarray) -> np.ndarray:
    """Return float32 [T, size] with `values` [V, size] in the `voiced` frames, and UNVOICED in the others."""
    frames = np.full((len(voiced), values.shape[1]), UNVOICED, np.float32)
    frames[voiced] = values
    return frames
