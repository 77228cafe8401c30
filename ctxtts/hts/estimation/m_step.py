"""The M-step of Baum-Welch for a model set: new mixture weights, means, covariances and transitions."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ctxtts.errors import CtxttsError
from ctxtts.formats.htk.mmf import Mixtures, ModelSet, StreamPool
from ctxtts.hsmm.gaussians import NEGLIGIBLE_WEIGHT, Floors, Statistics
from ctxtts.hts.modelset.bridge import is_left_to_right, self_loops, with_self_loops
from ctxtts.voice.from_mmf import variance_floor

log = logging.getLogger(__name__)

WEIGHT_UNIT = 1e-5
"""The unit in which the flag -w gives the floor of mixture and MSD weights."""

_NO_DATA = 1e-45
_SMALLEST_EIGENVALUE = 1e-6  # Of a correlation matrix. Below it, the float32 inverse might not be positive definite.


def floor_weights(weights: np.ndarray, exists: np.ndarray, floor: float) -> np.ndarray:
    """Return `weights` [rows, components] with those at or under `floor` raised to it, and the rest scaled to sum to 1.

    Only the components that `exists` marks count. Raises CtxttsError if the floors alone could add up to 1.
    """
    low = exists & (weights <= floor)
    if (low == exists).all(axis=1).any() or (floor * low.sum(axis=1) >= 1).any():
        count = exists.sum(axis=1).max()
        raise CtxttsError(f"the weight floor of {floor:g} is too high for mixtures of {count} components. Lower -w.")
    kept = np.where(low, 0, weights)
    return np.where(low, floor, kept * (1 - floor * low.sum(axis=1, keepdims=True)) / kept.sum(axis=1, keepdims=True))


@dataclass(frozen=True)
class Update:
    """An M-step: `what` holds letters of "tmvw", for transitions, means, variances and mixture weights.

    `least_variance` is the variance floor of streams that have no varFloor macro, and `least_weight` the floor of the
    mixture and MSD weights. Variances are floored only if `floored` is set. With `keeps_defunct`, as in HRest, a
    Gaussian whose new weight is negligible keeps its mean and variance, although the floor then raises that weight.
    """

    what: str
    least_variance: float = 0.0
    least_weight: float = 0.0
    floored: bool = True
    keeps_defunct: bool = False

    def floors(self, models: ModelSet, stream: int) -> Floors:
        """Return the variance and MSD weight floors of one stream."""
        macro = variance_floor(models, [stream])
        variance = macro if f"varFloor{stream + 1}" in models.variance_macros else macro + self.least_variance
        return Floors(variance * self.floored, self.least_weight if models.msd[stream] else 0.0)

    def reestimate_pdfs(
        self,
        models: ModelSet,
        statistics: Sequence[Statistics],
        eligible: np.ndarray,
        products: Mapping[int, np.ndarray] | None = None,
    ) -> ModelSet:
        """Return the set with the output pdfs of the `eligible` models re-estimated.

        `statistics` holds, for each stream, a row for each Gaussian in its pool, as in `GaussianSums`. `products` has
        the sums of outer products of the streams with full covariances.
        """
        states, pools = models.model_states[eligible].ravel(), []
        for stream, (pool, sums) in enumerate(zip(models.pools, statistics, strict=True)):
            old = pool.mixtures
            sums = Statistics(sums.values.reshape(*old.weight.shape, -1))
            used = np.bincount(models.state_rows[states, stream], minlength=len(old.mean)) > 0
            used &= sums.occupancy[:, 0] > 0
            weight = old.weight.copy()
            if "w" in self.what and (models.msd[stream] or old.weight.shape[1] > 1):
                weight[used] = self._weights(sums.take(used), old.counts[used], models.msd[stream])
            seen = used[:, None] & (sums.present[..., 0] > _NO_DATA) & (weight > NEGLIGIBLE_WEIGHT)
            if self.keeps_defunct and "w" in self.what:
                seen &= sums.present[..., 0] > NEGLIGIBLE_WEIGHT * sums.occupancy
            floor = self.floors(models, stream).variance
            new = self._gaussians(replace(old, weight=weight), sums, seen, floor, (products or {}).get(stream))
            if "v" in self.what and new.precision is None:
                new.variance[used] = np.maximum(new.variance[used], floor)
            pools.append(StreamPool.of(new, pool.macros))
        return replace(models, pools=pools)

    def _weights(self, sums: Statistics, counts: np.ndarray, msd: bool) -> np.ndarray:
        """Return the new weights [rows, M] of the voiced components, from statistics [rows, M] that are not empty."""
        weights = sums.present[..., 0] / sums.occupancy
        weights = np.column_stack([weights, msd * (1 - weights.sum(axis=1))])
        exists = np.column_stack([np.arange(sums.values.shape[1]) < counts[:, None], np.full(len(counts), msd)])
        return floor_weights(np.where(weights > NEGLIGIBLE_WEIGHT, weights, 0), exists, self.least_weight)[:, :-1]

    def _gaussians(
        self, old: Mixtures, sums: Statistics, seen: np.ndarray, floor: np.ndarray, products: np.ndarray | None
    ) -> Mixtures:
        """Return `old` with new means and covariances in the components that `seen` [rows, M] marks."""
        sample_mean, sample_variance = sums.take(seen).moments()
        mean, variance = old.mean.copy(), old.variance.copy()
        if "m" in self.what:
            mean[seen] = sample_mean
        shift = 0 * sample_mean if "m" in self.what else sample_mean - mean[seen]  # Variances are about the kept mean.
        if "v" not in self.what or old.precision is None or products is None:
            if "v" in self.what:
                variance[seen] = sample_variance + shift * shift
            return replace(old, mean=mean, variance=variance)
        covariance = products.reshape(old.precision.shape)[seen] / sums.present[seen][:, None]
        covariance += shift[:, :, None] * shift[:, None] - sample_mean[:, :, None] * sample_mean[:, None]
        diagonal = np.arange(len(floor))
        covariance[:, diagonal, diagonal] = np.maximum(covariance[:, diagonal, diagonal], floor)
        precision = old.precision.copy()
        precision[seen] = _inverses(covariance, precision[seen])
        return replace(old, mean=mean).with_precision(precision)

    def reestimate_transitions(self, models: ModelSet, statistics: Statistics, eligible: np.ndarray) -> ModelSet:
        """Return the set with the transitions of the `eligible` models re-estimated, if `what` has "t".

        The duration `statistics` have a row for each transition matrix. A state is left once on each visit, so its
        self-loop probability is 1 - 1 / (mean duration). Unless the set is left to right, they are transition counts.
        """
        used = np.isin(np.arange(len(statistics.values)), models.model_transitions[eligible])
        if not is_left_to_right(models):
            counts = statistics.values.reshape(models.transitions.shape)
            totals = counts.sum(axis=2, keepdims=True)
            seen = used[:, None, None] & (totals > 0) & ("t" in self.what)
            return replace(models, transitions=np.divide(counts, totals, out=models.transitions.copy(), where=seen))
        used &= statistics.occupancy > 0
        loops = np.maximum(1 - 1 / np.maximum(statistics.moments()[0], 1), 0)
        return with_self_loops(models, np.where(used[:, None] & ("t" in self.what), loops, self_loops(models)))


def well_conditioned(matrices: np.ndarray) -> np.ndarray:
    """Return which symmetric `matrices` [G, width, width] stay positive definite in float32, as do their inverses."""
    scales = np.sqrt(np.maximum(np.diagonal(matrices, axis1=1, axis2=2), 1e-30))
    return np.linalg.eigvalsh(matrices / scales[:, None] / scales[..., None])[:, 0] > _SMALLEST_EIGENVALUE


def _inverses(covariances: np.ndarray, fallback: np.ndarray) -> np.ndarray:
    """Return the inverses of `covariances` [G, width, width], and `fallback` with a warning for the singular ones."""
    regular = well_conditioned(covariances)
    if not regular.all():
        log.warning("%d full covariances saw too few frames to be estimated, and are copied", (~regular).sum())
    inverses = fallback.copy()
    inverses[regular] = np.linalg.inv(covariances[regular])
    return inverses
