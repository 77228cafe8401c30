"""MAP re-estimation (HERest -u p): each parameter moves from its old value as far as its data outweigh a prior.

Gauvain and Lee, "Maximum a posteriori estimation for multivariate Gaussian mixture observations of Markov chains",
1994.
"""

from dataclasses import replace

import numpy as np

from ctxtts.errors import CtxttsError
from ctxtts.formats.htk.mmf import Mixtures, ModelSet, StreamPool
from ctxtts.hsmm.gaussians import NEGLIGIBLE_WEIGHT, Statistics
from ctxtts.hts.estimation.m_step import WEIGHT_UNIT, Update, floor_weights
from ctxtts.hts.modelset.accumulators import HerestAccumulators
from ctxtts.hts.options.call import Call

DEFAULT_TAU = 20.0


def map_estimate(call: Call, models: ModelSet, sums: HerestAccumulators, what: str, durations: bool) -> ModelSet:
    """Return the set with the parameters in `what` re-estimated under a prior of MAPTAU frames, or DURMAPTAU visits.

    As in HTS, the limits are the settings MINEGS, MINVAR and MIXWEIGHTFLOOR, and not the flags -m, -v and -w.
    """
    config = call.config
    if "t" in what:
        raise CtxttsError("transitions have no MAP estimate. Take t or p out of HERest -u.")
    if "v" in what and any(pool.precision is not None for pool in models.pools):
        raise CtxttsError("full covariances have no MAP estimate. Take v or p out of HERest -u.")
    tau = (durations and config.get("DURMAPTAU")) or config.get("MAPTAU", DEFAULT_TAU)
    least_variance = (durations and config.get("DURMINVAR")) or config.get("MINVAR", 0.0)
    limits = Update(
        what, least_variance, WEIGHT_UNIT * config.get("MIXWEIGHTFLOOR", 0.0), config.get("APPLYVFLOOR", True)
    )
    states, pools = models.model_states[sums.counts >= max(config.get("MINEGS", 0), 1)].ravel(), []
    for stream, pool in enumerate(models.pools):
        pdfs = pool.mixtures
        statistics = Statistics(sums.statistics[stream].values.reshape(*pdfs.weight.shape, -1))
        used = np.isin(np.arange(len(pdfs.mean)), models.state_rows[states, stream]) & (statistics.occupancy[:, 0] > 0)
        if "w" in what and (models.msd[stream] or pdfs.weight.shape[1] > 1):
            weight = pdfs.weight.copy()
            weight[used] = _weights(
                pdfs.take(used), statistics.take(used), models.msd[stream], tau, limits.least_weight
            )
            pdfs = replace(pdfs, weight=weight)
        seen = used[:, None] & (statistics.present[..., 0] > 0) & (pdfs.weight > NEGLIGIBLE_WEIGHT)
        floor = limits.floors(models, stream).variance
        pools.append(StreamPool.of(_gaussians(pdfs, statistics.take(seen), seen, what, tau, floor), pool.macros))
    return replace(models, pools=pools)


def _weights(old: Mixtures, statistics: Statistics, msd: bool, tau: float, floor: float) -> np.ndarray:
    """Return the MAP weights [rows, M]. As in HTS, a prior grows with the width, so the unvoiced space has none."""
    counts = statistics.present[..., 0]
    unvoiced = msd * np.maximum(statistics.occupancy[:, 0] - counts.sum(axis=1), 0)
    totals = np.column_stack([counts + np.maximum(old.weight * old.mean.shape[2] * tau - 1, 0), unvoiced])
    exists = np.column_stack([np.arange(counts.shape[1]) < old.counts[:, None], np.full(len(counts), msd)])
    return floor_weights(totals / totals.sum(axis=1, keepdims=True), exists, floor)[:, :-1]


def _gaussians(old: Mixtures, data: Statistics, seen: np.ndarray, what: str, tau: float, floor: np.ndarray) -> Mixtures:
    """Return `old` with new means and variances where `seen` [rows, M] is set. `data` has a row for each of those."""
    mean, variance, centre = old.mean.copy(), old.variance.copy(), old.mean[seen].astype(np.float64)
    if "m" in what:
        mean[seen] = centre = (tau * centre + data.sums) / (tau + data.present)
    if "v" in what:
        scatter = data.squares - 2 * centre * data.sums + data.present * centre**2
        variance[seen] = np.maximum((tau * variance[seen] + scatter) / (tau + data.present), floor)
    return replace(old, mean=mean, variance=variance)
