"""The output pdfs of one stream in their general form: mixtures of Gaussians, with diagonal or full covariances."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class Mixtures:
    """One mixture of up to M Gaussians in each row. Components past a row's count have weight 0.

    In an MSD stream these are the voiced components, and what their weights leave of 1 is the unvoiced weight. HTS
    numbers the unvoiced component 2, so the voiced ones are its 1, 3, 4 and so on.
    """

    mean: np.ndarray  # [rows, M, width]
    variance: np.ndarray  # [rows, M, width]: with full covariances, their diagonals
    weight: np.ndarray  # [rows, M]
    counts: np.ndarray  # int32 [rows]: the Gaussians of each mixture
    precision: np.ndarray | None = None  # [rows, M, width, width]: the inverse covariances, if they are full

    def take(self, rows: np.ndarray | slice) -> "Mixtures":
        """Return the mixtures in `rows`."""
        precision = None if self.precision is None else self.precision[rows]
        return Mixtures(self.mean[rows], self.variance[rows], self.weight[rows], self.counts[rows], precision)

    def with_precision(self, precision: np.ndarray) -> "Mixtures":
        """Return the mixtures with full covariances, whose inverses are `precision` [rows, M, width, width]."""
        variance = np.diagonal(np.linalg.inv(precision.astype(np.float64)), axis1=2, axis2=3)
        return Mixtures(self.mean, variance.astype(np.float32), self.weight, self.counts, precision)

    def precision_matrices(self) -> np.ndarray:
        """Return the inverse covariances [rows, M, width, width], also of diagonal Gaussians."""
        if self.precision is not None:
            return self.precision
        return np.eye(self.mean.shape[2], dtype=np.float32) / np.maximum(self.variance, 1e-12)[..., None]

    def floored(self, floor: np.ndarray) -> "Mixtures":
        """Return the mixtures with every variance raised to at least `floor` [width]."""
        if self.precision is None:
            return replace(self, variance=np.maximum(self.variance, floor))
        raised = np.maximum(floor - self.variance, 0)[..., None] * np.eye(len(floor))
        return self.with_precision(np.linalg.inv(np.linalg.inv(self.precision.astype(np.float64)) + raised))

    def padded(self, components: int, full: bool = False) -> "Mixtures":
        """Return the same pdfs with room for `components` Gaussians, and if `full` is set with precision matrices."""
        rows, present, width = self.mean.shape
        if present >= components and not full:
            return self

        def pad(values: np.ndarray, filler: np.ndarray | float) -> np.ndarray:
            shape = rows, max(components - present, 0), *values.shape[2:]
            return np.concatenate([values, np.broadcast_to(filler, shape)], axis=1, dtype=np.float32)

        precision = pad(self.precision_matrices(), np.eye(width)) if full or self.precision is not None else None
        return Mixtures(pad(self.mean, 0), pad(self.variance, 1), pad(self.weight, 0), self.counts, precision)

    def extended(self, other: "Mixtures") -> "Mixtures":
        """Return these mixtures followed by those of `other`."""
        components = max(self.weight.shape[1], other.weight.shape[1])
        full = self.precision is not None or other.precision is not None
        first, second = self.padded(components, full), other.padded(components, full)
        return Mixtures(
            np.concatenate([first.mean, second.mean]),
            np.concatenate([first.variance, second.variance]),
            np.concatenate([first.weight, second.weight]),
            np.concatenate([first.counts, second.counts]),
            np.concatenate([first.precision_matrices(), second.precision_matrices()]) if full else None,
        )
