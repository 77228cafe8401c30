"""Forward-backward for mixtures of diagonal Gaussians with no transforms, which scores only the cells in the beam."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ctxtts.formats.htk.mmf import ModelSet
from ctxtts.hsmm.mixtures import MixturePools, add_mixture_statistics
from ctxtts.hsmm.posteriors import StatePosteriors, mixture_posteriors
from ctxtts.hts.estimation.posteriors import Durations, check_size
from ctxtts.hts.estimation.scoring import SMALLEST_VARIANCE, log_weights
from ctxtts.hts.estimation.statistics import GaussianSums


class OccupiedCells(NamedTuple):
    """The posteriors of one utterance's `states`, and the `cells` [n, 2] of state and frame where they are not 0."""

    states: StatePosteriors
    pools: MixturePools
    frames: np.ndarray
    cells: np.ndarray
    occupancies: np.ndarray

    def add_to(self, totals: Sequence[GaussianSums]) -> None:
        """Add the utterance to the statistics of each stream's pool. Outer products get only their lower triangles."""
        for stream, total in enumerate(totals):
            products = np.zeros((0, 0, 0)) if total.products is None else total.products
            sums = total.statistics.values
            add_mixture_statistics(self.pools, stream, self.frames, self.cells, self.occupancies, sums, products)


class DiagonalMixtures:
    """A model set with diagonal covariances, ready to be chained into sentence HSMMs."""

    def __init__(self, models: ModelSet, temperature: float) -> None:
        self._models, means, precisions, constants, unvoiced = models, [], [], [], []
        for pool in models.pools:
            pdfs = pool.mixtures
            variance, weight = np.maximum(pdfs.variance, SMALLEST_VARIANCE, dtype=np.float64), pdfs.weight.astype(float)
            means.append(pdfs.mean.ravel())
            precisions.append(0.5 / variance.ravel())
            constants.append((log_weights(weight) - 0.5 * np.log(2 * np.pi * variance).sum(axis=2)).ravel())
            unvoiced.append(np.repeat(log_weights(1 - weight.sum(axis=1)), weight.shape[1]))
        self._pools = MixturePools(
            np.concatenate(means, dtype=np.float32),
            np.concatenate(precisions, dtype=np.float32),
            np.concatenate(constants),
            np.concatenate(unvoiced),
            np.cumsum([0, *map(len, means[:-1])]),
            np.cumsum([0, *map(len, constants[:-1])]),
            np.array([pool.mixtures.weight.shape[1] for pool in models.pools]),
            np.cumsum([0, *models.widths]),
            float(temperature),
            np.zeros(0),
            np.zeros(0),
        )

    def posteriors(
        self, states: np.ndarray, frames: np.ndarray, durations: Durations, beams: Sequence[float]
    ) -> OccupiedCells | None:
        """Run forward-backward as `SentenceScorer.posteriors` does, or return None if there is no path."""
        check_size(len(frames), len(states))
        rows, weights = self._models.state_rows[states], self._models.state_weights[states]
        pools = self._pools._replace(rows=rows.astype(np.int64, order="C"), weights=weights.astype(float, order="C"))
        frames = np.ascontiguousarray(frames, np.float32)
        if not (found := mixture_posteriors(frames, pools, *durations, beams[0], beams[1])):
            return None
        occupied = np.flatnonzero(found.occupancy > 0)
        cells = np.column_stack(np.divmod(occupied, len(frames)))
        return OccupiedCells(found, pools, frames, cells, found.occupancy.ravel()[occupied])
