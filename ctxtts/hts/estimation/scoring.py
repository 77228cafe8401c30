"""The log output probabilities of one stream's mixtures for every frame of an utterance, as matrix products."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ctxtts.formats.htk.mmf import Mixtures
from ctxtts.hsmm.gaussians import NEGLIGIBLE_WEIGHT

SMALLEST_VARIANCE = 1e-12
_FAR_BELOW = -1e30


@dataclass(frozen=True)
class FeatureTransforms:
    """Class-dependent linear transforms of one stream (CMLLR): a Gaussian of class c scores A[c] x + b[c]."""

    classes: np.ndarray  # [pool rows, M]: the class of each Gaussian, or -1 if it scores the frames as they are
    matrices: np.ndarray  # [classes, width, width]
    biases: np.ndarray  # [classes, width]

    def groups(self, gaussians: np.ndarray, frames: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
        """Yield, class by class, its places among `gaussians`, its view of `frames` [T, width] and its log Jacobian.

        A Gaussian is numbered by its row in the pool times M, plus its component.
        """
        classes = self.classes.ravel()[gaussians]
        for number in np.unique(classes).tolist():
            members = np.flatnonzero(classes == number)
            if number < 0:
                yield members, frames, 0.0
            else:
                matrix = self.matrices[number].astype(np.float64)
                yield members, frames @ matrix.T + self.biases[number], float(np.linalg.slogdet(matrix)[1])


def views_of(
    transforms: FeatureTransforms | None, gaussians: np.ndarray, frames: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
    """Yield the groups of `FeatureTransforms.groups`, or one group of all `gaussians` if there are no transforms."""
    return transforms.groups(gaussians, frames) if transforms else iter([(np.arange(len(gaussians)), frames, 0.0)])


def log_weights(weights: np.ndarray) -> np.ndarray:
    """Return the logarithms of mixture weights, with -inf for those that HTS takes to be 0."""
    return np.where(weights < NEGLIGIBLE_WEIGHT, -np.inf, np.log(np.maximum(weights, NEGLIGIBLE_WEIGHT), dtype=float))


class StreamScorer:
    """The pdfs of one stream, ready to score frames."""

    def __init__(self, pdfs: Mixtures) -> None:
        self.components, width = pdfs.mean.shape[1:]
        self._mean, self._variance = pdfs.mean.reshape(-1, width), pdfs.variance.reshape(-1, width)
        self._weights = pdfs.weight
        self._roots = None
        if pdfs.precision is not None:
            self._roots = np.linalg.cholesky(pdfs.precision.reshape(-1, width, width).astype(np.float64))

    def gaussians_of(self, rows: np.ndarray) -> np.ndarray:
        """Return the numbers [rows * M] of the Gaussians of these pdfs."""
        return (rows[:, None] * self.components + np.arange(self.components)).ravel()

    def log_densities(self, gaussians: np.ndarray, frames: np.ndarray) -> np.ndarray:
        """Return the log density [len(gaussians), T] of each of float64 `frames` [T, width] under each Gaussian."""
        mean, constant = self._mean[gaussians].astype(np.float64), frames.shape[1] * np.log(2 * np.pi)
        if self._roots is None:
            precision = 1 / np.maximum(self._variance[gaussians], SMALLEST_VARIANCE, dtype=np.float64)
            offsets = constant + (mean * mean * precision - np.log(precision)).sum(axis=1, keepdims=True)
            terms = np.hstack([-0.5 * precision, mean * precision, -0.5 * offsets])
            return terms @ np.hstack([frames * frames, frames, np.ones((len(frames), 1))]).T
        distances = np.empty((len(gaussians), len(frames)))
        for place, root in enumerate(self._roots[gaussians]):
            whitened = (frames - mean[place]) @ root
            distances[place] = np.einsum("tk,tk->t", whitened, whitened) - 2 * np.log(root.diagonal()).sum()
        return -0.5 * (distances + constant)

    def score(
        self,
        rows: np.ndarray,
        frames: np.ndarray,
        present: np.ndarray,
        transforms: FeatureTransforms | None = None,
        temperature: float = 1.0,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the log probabilities [rows, T] of the pdfs in `rows`, and their components' responsibilities.

        `present` [T] marks the voiced frames, and `frames` [voiced, width] holds those alone. The responsibilities are
        [rows, M, voiced], or broadcast to that. Each weighted component is raised to the power `temperature`.
        """
        gaussians, weights = self.gaussians_of(rows), self._weights[rows].astype(np.float64)
        joint = np.empty((len(gaussians), len(frames)))
        for members, view, jacobian in views_of(transforms, gaussians, frames):
            offsets = log_weights(weights.ravel()[members, None]) + jacobian
            joint[members] = temperature * (self.log_densities(gaussians[members], view) + offsets)
        voiced, responsibilities = joint, np.ones((1, 1, 1))
        if self.components > 1:
            by_pdf = joint.reshape(len(rows), self.components, -1)
            best = by_pdf.max(axis=1)
            responsibilities = np.exp(by_pdf - np.maximum(best, _FAR_BELOW)[:, None])
            total = np.maximum(responsibilities.sum(axis=1), 1)
            responsibilities /= total[:, None]
            voiced = best + np.log(total)
        if present.all():
            return voiced, responsibilities
        scores = np.repeat(temperature * log_weights(1 - weights.sum(axis=1, keepdims=True)), len(present), axis=1)
        scores[:, present] = voiced
        return scores, responsibilities
