"""Adapting one stream: transforms down a tree of classes, each with its parent's as the prior, and then MAP.

Yamagishi, Kobayashi, Nakano, Ogata and Isogai, "Analysis of speaker adaptation algorithms for HMM-based speech
synthesis and a constrained SMAPLR adaptation algorithm", 2009.
"""

from dataclasses import replace

import numpy as np

from ctxtts.hsmm import transforms
from ctxtts.hsmm.gaussians import Gaussians, Statistics
from ctxtts.methods.adaptation.classes import RegressionClasses, regression_classes
from ctxtts.methods.adaptation.regression import Prior, RegressionStatistics, map_transform, spread_of
from ctxtts.methods.hard.trees import HardTrees
from ctxtts.settings import AdaptationSettings
from ctxtts.streams import Stream

_LEVEL_SHARE = 0.1  # A class's level needs far less data than its slopes.
_VOICING_SHARE = 0.15  # No transform has moved the voiced weights, so their prior deserves less belief.


def adapt_trees(
    trees: HardTrees, stream: Stream, frames: np.ndarray, rows: np.ndarray, settings: AdaptationSettings
) -> tuple[HardTrees, int]:
    """From `frames` [T, width] and the Gaussian of each. Also the number of transforms."""
    statistics, constrained = (
        Statistics.of_frames(frames, stream.parts).pooled(rows, len(trees.gaussians)),
        settings.transform == "cmllr",
    )
    classes = regression_classes(trees, statistics.present[:, 0], _for_stream(settings.min_occupancy, stream))
    sums = RegressionStatistics.of(
        stream, frames, rows, trees.gaussians, constrained, classes.of_gaussians[rows], len(classes)
    )
    mean, variance = trees.gaussians.mean.astype(np.float64), trees.gaussians.variance.astype(np.float64)
    for number, (transform, scale) in enumerate(_down_the_tree(stream, classes, sums, settings)):
        members = np.flatnonzero(classes.of_gaussians == number)
        own = trees.gaussians.take(members)
        if constrained:
            own = transforms.transform_gaussians(transforms.inverse(transform), own)
        else:
            own = Gaussians(
                transforms.apply_to_means(transform, own.mean), own.variance * scale.ravel(), own.msd_weight
            )
        mean[members], variance[members] = own.mean, own.variance
    moved = Gaussians(mean, variance, trees.gaussians.msd_weight)
    return replace(trees, gaussians=_towards(moved, statistics, _for_stream(settings.map_prior, stream))), len(classes)


def _for_stream(setting: dict[str, float], stream: Stream) -> float:
    """A stream that the settings do not name, such as a plug-in vocoder's, is treated as the spectrum is."""
    return setting.get(stream.name, setting["mgc"])


def _down_the_tree(
    stream: Stream, classes: RegressionClasses, sums: RegressionStatistics, settings: AdaptationSettings
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each class's transform, and what MLLR's errors say that its variances should be multiplied by."""
    own = [sums.take(number) for number in range(len(classes))]
    for number in reversed(range(1, len(classes))):
        own[classes.parents[number]] += own[number]
    spread, weight = spread_of(own[0]), _for_stream(settings.transform_prior, stream)
    found: list[tuple[np.ndarray, np.ndarray]] = []
    for parent, data in zip(classes.parents, own, strict=True):
        if parent < 0:
            prior, scale = Prior(transforms.identity(stream), spread, weight, 0.0), np.ones_like(spread)
        else:
            prior, scale = Prior(found[parent][0], spread, weight, _LEVEL_SHARE * weight), found[parent][1]
        transform, belief = map_transform(data, prior, settings.transform == "cmllr"), _LEVEL_SHARE * weight + 1e-9
        found.append((transform, (data.errors(transform) + belief * scale) / (data.counts[:, None] + belief)))
    return found


def _towards(gaussians: Gaussians, statistics: Statistics, weight: float) -> Gaussians:
    """MAP means and voiced weights, from a prior that counts as `weight` frames."""
    weight = min(max(weight, 1e-9), 1e30)
    mean = (weight * gaussians.mean + statistics.sums) / (weight + statistics.counts)
    weight *= _VOICING_SHARE
    msd_weight = (weight * gaussians.msd_weight + statistics.present) / (weight + statistics.occupancy[:, None])
    return Gaussians(mean, gaussians.variance, np.clip(msd_weight, 0, 1))
