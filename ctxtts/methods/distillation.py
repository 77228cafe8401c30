"""Distillation of any predictor into large hard trees, for the formats that hold nothing else."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.fields import group_by_field, leaves_by_field
from ctxtts.context.questions import Question
from ctxtts.context.tree import Tree
from ctxtts.hsmm.gaussians import Floors, Gaussians, Statistics, estimate
from ctxtts.methods.base import Predictor
from ctxtts.methods.hard.search import grow_tree
from ctxtts.methods.hard.trees import HardTrees
from ctxtts.runtime.parallel import Workers
from ctxtts.streams import Stream

_CHUNK_VALUES = 1_500_000
_LEAST_GAIN = 1e-3
_SMALLEST_LEAF = 0.15  # As a fraction of the average leaf. Growing smaller ones costs much, and few would be kept.
_DIRECTIONS = 12
_DELTA_WEIGHT = 1.5


@dataclass(frozen=True)
class TreeLimits:
    """When a distilled tree stops growing: at so many `leaves`, or where no split gains over `least_gain` nats.

    Each side of a split needs the weight `min_occupancy`. If there are `anchors`, it needs as much among that many
    first contexts alone.
    """

    leaves: int
    least_gain: float = _LEAST_GAIN
    min_occupancy: float = 0.0
    anchors: int = 0


def predictions(predictor: Predictor, contexts: Contexts, width: int = 1) -> list[Gaussians]:
    """Return the predicted Gaussians [contexts] of each state as float32, made in chunks if their `width` is great."""
    chunks, size = [], _CHUNK_VALUES // width
    for start in range(0, len(contexts), size):
        table = predictor.table(contexts if len(contexts) <= size else Contexts(contexts.names[start : start + size]))
        states = (vars(table.gaussians.take(rows)).values() for rows in table.rows.T)
        chunks.append([Gaussians(*(array.astype(np.float32) for array in arrays)) for arrays in states])
    return [Gaussians.joined(list(state)) for state in zip(*chunks, strict=True)]


def distil(
    predictor: Predictor,
    stream: Stream,
    questions: Sequence[Question],
    contexts: Contexts,
    weights: np.ndarray,
    limits: TreeLimits,
    workers: Workers,
) -> HardTrees:
    """Return hard trees of these `questions` that approximate the predictor under `weights` [contexts, states]."""
    targets = predictions(predictor, contexts, stream.width)
    guides = [_guide(target, stream, weight) for target, weight in zip(targets, weights.T, strict=True)]
    return nearest_trees(questions, contexts, targets, guides, weights, limits, workers)


def _guide(target: Gaussians, stream: Stream, weights: np.ndarray) -> Gaussians:
    """Return Gaussians of unit variance whose distances are those that matter between the means of `target`.

    A wide stream keeps only the directions in which its means vary most, which makes the search many times quicker.
    """
    variance = np.average(target.variance, 0, weights * target.msd_weight[:, 0] + 1e-30)
    unit = np.sqrt(variance if stream.msd else variance[: stream.size].mean())
    points = (target.mean - target.mean.mean(axis=0)) / unit
    points[:, stream.size :] *= _DELTA_WEIGHT
    if stream.width > _DIRECTIONS:
        points = points @ np.linalg.eigh((points * weights[:, None]).T @ points)[1][:, -_DIRECTIONS:]
    return Gaussians(points, np.ones_like(points), target.msd_weight[:, :1])


def nearest_trees(
    questions: Sequence[Question],
    contexts: Contexts,
    targets: Sequence[Gaussians],
    guides: Sequence[Gaussians],
    weights: np.ndarray,
    limits: TreeLimits,
    workers: Workers,
) -> HardTrees:
    """Return hard trees whose leaves pool each state's `targets` [contexts], under `weights` [contexts, states].

    Greedy splits minimise the KL divergence from that state's `guides` [contexts].
    """
    questions = list(dict.fromkeys(questions))
    fields = group_by_field(questions, contexts.answers(questions))
    # A shared tree needs data from each speaker on both sides of a split, which is just what anchors ask for.
    speakers = (np.arange(len(contexts)) < limits.anchors).astype(np.int64) if limits.anchors else None

    def grow_one(state: int) -> tuple[Tree, Gaussians]:
        weight, guide = weights[:, state], guides[state]
        least = max(limits.min_occupancy, 0 if limits.anchors else _SMALLEST_LEAF * weight.sum() / limits.leaves)
        statistics, floor = Statistics.of_gaussians(guide, weight), np.zeros(guide.mean.shape[1])
        tree = grow_tree(statistics, fields, floor, limits.least_gain, least, speakers=speakers).tree
        tree = tree.prune(limits.leaves)
        pooled = Statistics.of_gaussians(targets[state], weight).pooled(leaves_by_field(tree, fields), tree.leaf_count)
        return tree, estimate(pooled, Floors(targets[state].variance.min(axis=0).astype(np.float64)))

    trees, gaussians = zip(*workers.map(grow_one, range(len(targets)), "distilling"), strict=True)
    return HardTrees.of(questions, trees, Gaussians.joined(list(gaussians)))


@dataclass(frozen=True)
class Loss:
    """The error of distillation.

    `distance` [size] is the RMS difference of each static mean. `voicing` is the fraction of states whose voicing
    decision differs.
    """

    distance: np.ndarray
    voicing: float


def distillation_error(
    copy: Predictor, original: Predictor, stream: Stream, contexts: Contexts, weights: np.ndarray
) -> Loss:
    """Return the error of `copy` against `original`, averaged with `weights` [contexts, states].

    In an MSD stream, the means are compared only where the original is voiced.
    """
    copied, reference = (Gaussians.joined(predictions(predictor, contexts)) for predictor in (copy, original))
    voiced, weights = reference.msd_weight[:, 0] > 0.5, weights.T.ravel()
    squares = np.square(copied.mean - reference.mean)[:, : stream.size]
    distance = np.sqrt((weights * voiced) @ squares / max((weights * voiced).sum(), 1e-300))
    return Loss(distance, float(weights @ (voiced != (copied.msd_weight[:, 0] > 0.5)) / weights.sum()))
