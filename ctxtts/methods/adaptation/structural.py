"""Adaptation of one stream by structural MAP linear regression (SMAPLR or CSMAPLR), followed by MAP.

Each regression class's transform has its parent's transform as the prior.

Yamagishi, Kobayashi, Nakano, Ogata and Isogai, "Analysis of speaker adaptation algorithms for HMM-based speech
synthesis and a constrained SMAPLR adaptation algorithm", 2009.
"""

from dataclasses import replace

import numpy as np

from ctxtts.hsmm import transforms
from ctxtts.hsmm.gaussians import Gaussians, Statistics
from ctxtts.methods.adaptation.classes import RegressionClasses, regression_classes
from ctxtts.methods.adaptation.regression import Prior, RegressionStatistics, map_transform, regressor_variance
from ctxtts.methods.hard.trees import HardTrees
from ctxtts.settings import AdaptationSettings
from ctxtts.streams import Stream

_LEVEL_PRIOR_SCALE = 0.1  # A class's level needs far less data than its slopes.
_VOICING_PRIOR_SCALE = 0.15  # No transform has moved the voiced weights, so their prior is weaker.


def adapt_trees(
    trees: HardTrees, stream: Stream, frames: np.ndarray, rows: np.ndarray, settings: AdaptationSettings
) -> tuple[HardTrees, int]:
    """Return the trees with their leaves adapted to a speaker's `frames` [T, width], and the number of transforms.

    `rows` [T] is the Gaussian that each frame is aligned to.
    """
    statistics = Statistics.of_frames(frames, stream.parts).pooled(rows, len(trees.gaussians))
    constrained = settings.transform == "cmllr"
    classes = regression_classes(trees, statistics.present[:, 0], _stream_setting(settings.min_occupancy, stream))
    sums = RegressionStatistics.of(
        stream, frames, rows, trees.gaussians, constrained, classes.of_gaussians[rows], len(classes)
    )
    mean, variance = trees.gaussians.mean.astype(np.float64), trees.gaussians.variance.astype(np.float64)
    for number, (transform, scale) in enumerate(_estimate_transforms(stream, classes, sums, settings)):
        members = np.flatnonzero(classes.of_gaussians == number)
        pdfs = trees.gaussians.take(members)
        if constrained:
            pdfs = transforms.transform_gaussians(transforms.inverse(transform), pdfs)
        else:
            pdfs = Gaussians(
                transforms.apply_transform(transform, pdfs.mean), pdfs.variance * scale.ravel(), pdfs.msd_weight
            )
        mean[members], variance[members] = pdfs.mean, pdfs.variance
    transformed = Gaussians(mean, variance, trees.gaussians.msd_weight)
    adapted = _map_update(transformed, statistics, _stream_setting(settings.map_prior, stream))
    return replace(trees, gaussians=adapted), len(classes)


def _stream_setting(setting: dict[str, float], stream: Stream) -> float:
    """Return a stream's value of a setting. One that it does not name, such as a plug-in's, takes the spectrum's."""
    return setting.get(stream.name, setting["mgc"])


def _estimate_transforms(
    stream: Stream, classes: RegressionClasses, sums: RegressionStatistics, settings: AdaptationSettings
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return each class's transform, and the variance scale [windows, size] that its errors give under MLLR."""
    class_sums = [sums.take(number) for number in range(len(classes))]
    for number in reversed(range(1, len(classes))):
        class_sums[classes.parents[number]] += class_sums[number]
    spread, weight = regressor_variance(class_sums[0]), _stream_setting(settings.transform_prior, stream)
    found: list[tuple[np.ndarray, np.ndarray]] = []
    for parent, data in zip(classes.parents, class_sums, strict=True):
        if parent < 0:
            prior, scale = Prior(transforms.identity(stream), spread, weight, 0.0), np.ones_like(spread)
        else:
            prior, scale = Prior(found[parent][0], spread, weight, _LEVEL_PRIOR_SCALE * weight), found[parent][1]
        transform = map_transform(data, prior, settings.transform == "cmllr")
        prior_frames = _LEVEL_PRIOR_SCALE * weight + 1e-9
        found.append(
            (transform, (data.errors(transform) + prior_frames * scale) / (data.counts[:, None] + prior_frames))
        )
    return found


def _map_update(gaussians: Gaussians, statistics: Statistics, weight: float) -> Gaussians:
    """Return the Gaussians with MAP means and MSD weights, under a prior that counts as `weight` frames."""
    weight = min(max(weight, 1e-9), 1e30)
    mean = (weight * gaussians.mean + statistics.sums) / (weight + statistics.counts)
    weight *= _VOICING_PRIOR_SCALE
    msd_weight = (weight * gaussians.msd_weight + statistics.present) / (weight + statistics.occupancy[:, None])
    return Gaussians(mean, gaussians.variance, np.clip(msd_weight, 0, 1))
