"""The output and duration pdfs of a model in the form that the search needs, whatever method made them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ctxtts.hsmm.computed_gaussians import ComputedGaussians
from ctxtts.hsmm.gaussians import NEGLIGIBLE_WEIGHT, Gaussians, Table
from ctxtts.hsmm.lattice import Chain
from ctxtts.hsmm.vectors import LANES
from ctxtts.runtime.jit import kernel
from ctxtts.streams import MAX_FRAMES

_SMALLEST_VARIANCE = 1e-12
_LONGEST_GEOMETRIC_DURATION = 10_000


@dataclass(frozen=True)
class DurationScores:
    """State duration pdfs: `rows` [contexts] picks `coefficients` [rows, states, 3] and `longest` [rows, states].

    A duration of d frames, up to `longest`, has the log score a + b d + c d d, which covers Gaussian and geometric
    pdfs.
    """

    coefficients: np.ndarray
    longest: np.ndarray
    rows: np.ndarray

    @classmethod
    def gaussian(
        cls, table: Table, deviations: float = np.inf, at_least: int = 1, weight: float = 1.0
    ) -> "DurationScores":
        """Return the scores of Gaussian duration pdfs, raised to the power `weight`.

        Each is cut off `deviations` standard deviations above its mean, but not below `at_least` frames.
        """
        mean = table.gaussians.mean.astype(np.float64)
        variance = np.maximum(table.gaussians.variance.astype(np.float64), 1e-6)
        constant = -0.5 * (np.log(2 * np.pi * variance) + mean * mean / variance)
        coefficients = weight * np.stack([constant, mean / variance, -0.5 / variance], axis=-1)
        longest = np.clip(np.floor(mean + deviations * np.sqrt(variance) + 0.5), at_least, MAX_FRAMES)
        return cls(coefficients, longest.astype(np.int64), table.rows[:, 0])

    @classmethod
    def geometric(cls, loops: np.ndarray, rows: np.ndarray, weight: float = 1.0) -> "DurationScores":
        """Return the geometric duration scores of a plain HMM, from its self-loop probabilities [rows, states]."""
        staying, leaving = np.log(np.where(loops > 0, loops, 1)), np.log(np.maximum(1 - loops, 1e-300))
        coefficients = weight * np.stack([leaving - staying, staying, np.zeros_like(loops)], axis=-1)
        return cls(coefficients, np.where(loops > 0, _LONGEST_GEOMETRIC_DURATION, 1).astype(np.int64), rows)

    def of_states(self, contexts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return copies of the coefficients [N, 3] and the longest durations [N] of the states of these `contexts`."""
        rows = self.rows[contexts]
        return self.coefficients[rows].reshape(-1, 3), self.longest[rows].ravel()


class Network:
    """The output and duration pdfs of a set of contexts, ready to be chained into sentence HSMMs."""

    def __init__(self, tables: Sequence[Table], weights: Sequence[float], duration_scores: DurationScores) -> None:
        """Take a table for each stream, in the order of a frame's columns, and the stream `weights` (exponents)."""
        self.duration_scores = duration_scores
        self.states = duration_scores.longest.shape[1]
        examples = (table.gaussians.take(slice(0)) for table in tables)
        self.shapes = [(pdfs.mean.shape[1], pdfs.msd_weight.shape[1]) for pdfs in examples]
        self.part_edges = part_edges(self.shapes)
        self._streams = [_StreamTerms(table, weight) for table, weight in zip(tables, weights, strict=True)]

    def chain(self, contexts: np.ndarray) -> Chain:
        """Return the sentence HSMM of an utterance whose phones have the context numbers `contexts`."""
        count, width = len(contexts) * self.states, padded_width(self.part_edges[-1])
        mean, precision = np.zeros((2, count, width), np.float32)
        offsets = np.empty((count, len(self.part_edges) - 1, 2))
        part = 0
        for stream, (_, parts) in zip(self._streams, self.shapes, strict=True):
            _gather(*stream.of(contexts), self.part_edges[part], part, mean, precision, offsets)
            part += parts
        return Chain(mean, precision, offsets, self.part_edges, *self.duration_scores.of_states(contexts))


class _StreamTerms:
    """One stream's scoring terms: kept for all its Gaussians, or made for each chain if those are computed."""

    def __init__(self, table: Table, weight: float) -> None:
        self._rows, self._weight = np.ascontiguousarray(table.rows, np.int64), weight
        pdfs = table.gaussians
        self._source = pdfs if isinstance(pdfs, ComputedGaussians) else _scoring_terms(pdfs, weight)

    def of(self, contexts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return the row [N] of each state of these contexts, and the means, precisions and offsets that it indexes."""
        rows = self._rows[contexts].ravel()
        if isinstance(self._source, ComputedGaussians):
            return np.arange(len(rows)), *_scoring_terms(self._source.take(rows), self._weight)
        return rows, *self._source


def part_edges(shapes: Sequence[tuple[int, int]]) -> np.ndarray:
    """Return the columns [P + 1] at which the P parts of a frame begin and end, for streams of these (width, parts)."""
    return np.cumsum([0, *(width // parts for width, parts in shapes for _ in range(parts))])


def padded_width(width: int) -> int:
    """Return `width` rounded up to whole vector registers, to which frames are padded with zeros."""
    return -(-int(width) // LANES) * LANES


def _scoring_terms(gaussians: Gaussians, weight: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a stream's means, precisions and offsets, scaled by the stream `weight` and laid out as in `Chain`."""
    variance = np.maximum(gaussians.variance.astype(np.float64), _SMALLEST_VARIANCE)
    msd_weight = gaussians.msd_weight.astype(np.float64)
    space_weights = np.stack([1 - msd_weight, msd_weight], axis=-1)
    offsets = np.where(space_weights < NEGLIGIBLE_WEIGHT, -np.inf, np.log(np.maximum(space_weights, NEGLIGIBLE_WEIGHT)))
    offsets[:, :, 1] -= 0.5 * np.log(2 * np.pi * variance).reshape(*msd_weight.shape, -1).sum(axis=2)
    return (
        np.ascontiguousarray(gaussians.mean, np.float32),
        np.ascontiguousarray(0.5 * weight / variance, np.float32),
        weight * offsets if weight else np.zeros_like(offsets),
    )


@kernel
def _gather(
    rows: np.ndarray,
    means: np.ndarray,
    precisions: np.ndarray,
    constants: np.ndarray,
    column: int,
    part: int,
    mean: np.ndarray,
    precision: np.ndarray,
    offsets: np.ndarray,
) -> None:
    """Copy one stream's scoring terms into a chain's `mean`, `precision` and `offsets`, from `column` and `part` on."""
    for state, row in enumerate(rows):
        mean_row, precision_row = mean[state, column:], precision[state, column:]
        for k in range(means.shape[1]):
            mean_row[k], precision_row[k] = means[row, k], precisions[row, k]
        for k in range(constants.shape[1]):
            offsets[state, part + k, 0] = constants[row, k, 0]
            offsets[state, part + k, 1] = constants[row, k, 1]
