"""Trees between others of the same shape."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ctxtts.hsmm.gaussians import Gaussians
from ctxtts.methods.hard.trees import HardTrees


def same_shape(one: HardTrees, other: HardTrees) -> bool:
    """Whether their nodes ask the same patterns, and lead to the same leaves."""

    def shape(own: HardTrees) -> list[list[tuple[tuple[str, ...], int, int]]]:
        return [[(own.questions[asked].patterns, *to) for asked, *to in tree.nodes.tolist()] for tree in own.trees]

    return shape(one) == shape(other)


def interpolate_trees(voices: Sequence[HardTrees], weights: np.ndarray, positive_means: bool = False) -> HardTrees:
    """`weights` sum to 1. What must be positive is mixed by its logarithm, so that a weight may be negative."""

    def mixed(name: str, by_logarithm: bool) -> np.ndarray:
        values = np.array([getattr(own.gaussians, name) for own in voices], np.float64)
        if by_logarithm:
            return np.exp(np.tensordot(weights, np.log(np.maximum(values, 1e-30)), 1))
        return np.tensordot(weights, values, 1)

    msd_weight = np.clip(mixed("msd_weight", False), 0, 1)
    return replace(voices[0], gaussians=Gaussians(mixed("mean", positive_means), mixed("variance", True), msd_weight))
