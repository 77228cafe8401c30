"""Hard context clustering: one MDL decision tree for each stream and state."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add

import numpy as np

from ctxtts.context.fields import Fields, leaves_by_field
from ctxtts.context.tree import Tree
from ctxtts.hsmm.gaussians import Floors, Gaussians, Statistics
from ctxtts.methods.base import Method, Predictor, StreamStatistics, Task
from ctxtts.methods.hard.cross_validation import MDL_FACTORS, HeldOutScores, score_held_out
from ctxtts.methods.hard.search import GrownTree, grow_tree, mdl_threshold
from ctxtts.methods.hard.trees import HardTrees, leaf_gaussians
from ctxtts.methods.offsets import subtract_offsets
from ctxtts.methods.validation import FACTOR_MARGIN, Curve, validation_sample
from ctxtts.methods.voicing import SeparateVoicing, value_statistics, voicing_statistics

log = logging.getLogger(__name__)

# The tree that offsets are measured from must know the phones, but must not have learnt the offsets itself.
_OFFSET_MDL_FACTOR, _PITCH_OFFSET_MDL_FACTOR = 4.0, 40.0


def fit(task: Task, streams: Sequence[StreamStatistics]) -> list[Predictor]:
    """Grow each stream's trees, with separate trees for voicing if `clustering.voicing_tree` is set."""
    separate = [stream_data.has_voicing and task.config.clustering.voicing_tree for stream_data in streams]
    pieces = [
        piece
        for stream_data, is_separate in zip(streams, separate, strict=True)
        for piece in (
            (value_statistics(stream_data), voicing_statistics(stream_data)) if is_separate else (stream_data,)
        )
    ]
    grown = iter(_trees_without_offsets(task, pieces) if task.config.clustering.offsets else sized_trees(task, pieces))
    return [SeparateVoicing(next(grown), next(grown)) if is_separate else next(grown) for is_separate in separate]


def without_offsets(task: Task, stream_data: StreamStatistics) -> StreamStatistics:
    """Return the statistics less each utterance's offset from a small hard tree."""
    factor = _PITCH_OFFSET_MDL_FACTOR if stream_data.stream.name == "lf0" else _OFFSET_MDL_FACTOR
    return subtract_offsets(task, stream_data, *trees_at_factors(task, [stream_data], [factor]))


def _trees_without_offsets(task: Task, streams: Sequence[StreamStatistics]) -> list[HardTrees]:
    """Grow each stream's trees with the utterances' offsets removed, and fit their leaves with the offsets kept."""
    fitted = []
    for stream_data in streams:
        (trees,) = sized_trees(task, [without_offsets(task, stream_data) if stream_data.stream.size else stream_data])
        rows = trees.table(task.contexts).rows[task.samples.contexts].T.ravel()
        flat = stream_data.statistics.by_state(1).of_state(0)
        floors = stream_data.floors if task.config.clustering.floor_voicing else Floors(stream_data.floors.variance)
        fitted.append(trees.refit(task.contexts, flat.pooled(rows, len(trees.gaussians)), floors, task.workers))
    return fitted


def sized_trees(task: Task, streams: Sequence[StreamStatistics]) -> list[HardTrees]:
    """Grow each stream's trees at its MDL factor: the one that is set, or else the best in cross-validation."""
    return trees_at_factors(task, streams, [choose_mdl_factor(task, stream_data) for stream_data in streams])


def trees_at_factors(task: Task, streams: Sequence[StreamStatistics], factors: Sequence[float]) -> list[HardTrees]:
    """Grow each stream's trees at the MDL factor given for it, and return a predictor for each stream."""
    return [HardTrees.of(task.asked, trees, leaves) for trees, leaves in grow_trees(task, streams, factors)]


def grow_trees(
    task: Task, streams: Sequence[StreamStatistics], factors: Sequence[float]
) -> list[tuple[Sequence[Tree], Gaussians]]:
    """Grow a tree for each stream and state in parallel, and return each stream's trees and leaf Gaussians.

    The trees' question numbers are indices into `task.asked`.
    """
    jobs = [
        (_TreeJob.of(task, stream_data, state), factor)
        for stream_data, factor in zip(streams, factors, strict=True)
        for state in stream_data.states
    ]
    work = partial(_tree_and_leaves, task.fields.by_context(), task.config.clustering.floor_voicing)
    grown = iter(list(task.workers.map(work, jobs, "growing trees", remote=True)))
    by_stream = [zip(*(next(grown) for _ in stream_data.states), strict=True) for stream_data in streams]
    return [(trees, Gaussians.joined(list(leaves))) for trees, leaves in by_stream]


@dataclass(frozen=True)
class _TreeJob:
    """One state's statistics and limits: all that a worker needs to grow its tree, besides the fields."""

    statistics: Statistics
    floors: Floors
    has_voicing: bool
    speakers: np.ndarray | None
    min_occupancy: float
    first_question: int

    @classmethod
    def of(cls, task: Task, stream_data: StreamStatistics, state: int) -> "_TreeJob":
        """Return the job for one state of a stream."""
        return cls(
            stream_data.statistics.of_state(state),
            stream_data.floors,
            stream_data.has_voicing,
            stream_data.speakers,
            task.min_occupancy(stream_data),
            task.pause_question,
        )

    def grow_tree(self, fields: Fields, factor: float, used: np.ndarray | None = None) -> tuple[GrownTree, float]:
        """Grow the tree on the `used` rows, and return it with the MDL threshold at a factor of 1.

        The threshold counts MSD weights as parameters only if the statistics include the voicing.
        """
        statistics, speakers = self.statistics, self.speakers
        occupancy = statistics.occupancy.astype(np.float64) if used is None else statistics.occupancy * used
        totals = [occupancy.sum()] if speakers is None else np.bincount(speakers, occupancy)
        unit = sum(mdl_threshold(1.0, statistics.width, statistics.parts * self.has_voicing, total) for total in totals)
        growth = grow_tree(
            statistics,
            fields,
            self.floors.variance,
            factor * unit,
            self.min_occupancy,
            1.0,
            speakers,
            used,
            self.first_question,
        )
        return growth, unit


def _tree_and_leaves(fields: Fields, floor_voicing: bool, item: tuple[_TreeJob, float]) -> tuple[Tree, Gaussians]:
    """Grow a job's tree at an MDL factor, and return it with its leaf Gaussians."""
    job, factor = item
    floors = job.floors if floor_voicing else Floors(job.floors.variance)
    with job.statistics.loaded() as statistics:
        growth, _ = replace(job, statistics=statistics).grow_tree(fields, factor)
        return growth.tree, leaf_gaussians(statistics, growth, floors)


def _cross_validate_fold(fields: Fields, item: tuple[_TreeJob, np.ndarray, np.ndarray]) -> HeldOutScores:
    """Grow a job's tree on the fitted samples, and return its scores on the held-out ones at every MDL factor."""
    job, fitted, held = item
    with job.statistics.loaded() as statistics:
        growth, unit_threshold = replace(job, statistics=statistics).grow_tree(fields, MDL_FACTORS[0], fitted)
        held_leaves = leaves_by_field(growth.tree, fields, held)
        return score_held_out(growth, unit_threshold, statistics, held_leaves, job.floors)


def choose_mdl_factor(task: Task, stream_data: StreamStatistics) -> float:
    """Return the stream's MDL factor: the one that is set, or else one chosen by cross-validation.

    With too few utterances for folds, an unset factor is 1. Learning curves are appended to `task.curves`, if it is a
    list. A large corpus is cross-validated on a sample, since the best factor hardly changes with its size.
    """
    factor = task.config.clustering.mdl_factor.get(stream_data.stream.name)
    if not task.folds or (factor is not None and task.curves is None):
        return 1.0 if factor is None else factor
    used = validation_sample(task.samples.utterances, len(task.folds), stream_data.speakers)
    masks = [(used & ~held, used & held) for held in task.folds]
    jobs = [(_TreeJob.of(task, stream_data, state), *pair) for state in stream_data.states for pair in masks]
    work = partial(_cross_validate_fold, task.fields.by_context())
    fold_scores = iter(list(task.workers.map(work, jobs, "cross-validating", remote=True)))
    states = [reduce(add, (next(fold_scores) for _ in task.folds)) for _ in stream_data.states]
    if factor is None:
        scores = np.sum([totals.score for totals in states], axis=0)
        factor = FACTOR_MARGIN * float(MDL_FACTORS[len(scores) - 1 - np.argmax(scores[::-1])])
        log.info("%s: cross-validation chose an MDL factor of %.2f", stream_data.name, factor)
    if task.curves is not None:
        for state, totals in enumerate(states):
            leaves, frames = totals.leaves / len(task.folds), np.maximum(totals.frames, 1)
            chosen = float(np.interp(factor, MDL_FACTORS, leaves))
            title = f"{stream_data.title(state)}: {'hard' if stream_data.speakers is None else 'shared'}"
            task.curves.append(Curve(title, leaves, totals.training / frames[0], totals.held_out / frames[1], chosen))
    return factor


METHOD = Method(fit, can_share=True)
