"""Interpolation between voices whose decision trees have the same structure."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ctxtts.hsmm.gaussians import Gaussians
from ctxtts.methods.hard.trees import HardTrees


def same_shape(one: HardTrees, other: HardTrees) -> bool:
    """Return whether two sets of trees ask the same patterns at every node, and lead to the same leaves."""

    def shape(voice: HardTrees) -> list[list[tuple[tuple[str, ...], int, int]]]:
        return [[(voice.questions[asked].patterns, *to) for asked, *to in tree.nodes.tolist()] for tree in voice.trees]

    return shape(one) == shape(other)


def interpolate_trees(voices: Sequence[HardTrees], weights: np.ndarray, positive_means: bool = False) -> HardTrees:
    """Return trees whose leaves interpolate those of `voices`, by `weights` [voices] that sum to 1.

    Variances, and means if `positive_means`, are interpolated in the log domain, so that they stay positive when a
    weight is negative.
    """

    def mixed(name: str, by_logarithm: bool) -> np.ndarray:
        values = np.array([getattr(voice.gaussians, name) for voice in voices], np.float64)
        if by_logarithm:
            return np.exp(np.tensordot(weights, np.log(np.maximum(values, 1e-30)), 1))
        return np.tensordot(weights, values, 1)

    msd_weight = np.clip(mixed("msd_weight", False), 0, 1)
    return replace(voices[0], gaussians=Gaussians(mixed("mean", positive_means), mixed("variance", True), msd_weight))
