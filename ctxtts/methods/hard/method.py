"""Hard context clustering: one MDL decision tree for each stream and state."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from operator import add

import numpy as np

from ctxtts.context.fields import Fields, leaves_by_field
from ctxtts.context.tree import Tree
from ctxtts.hsmm.gaussians import Floors, Gaussians, Statistics
from ctxtts.methods.base import Method, Predictor, StreamStatistics, Task
from ctxtts.methods.hard.cross_validation import FACTORS, Trial, trial_of
from ctxtts.methods.hard.search import Growth, grow, mdl_threshold
from ctxtts.methods.hard.trees import HardTrees, leaf_gaussians
from ctxtts.methods.validation import FACTOR_MARGIN, Curve
from ctxtts.methods.voicing import SeparateVoicing, value_statistics, voicing_statistics

log = logging.getLogger(__name__)


def fit(task: Task, streams: Sequence[StreamStatistics]) -> list[Predictor]:
    apart = [own.has_voicing and task.config.clustering.voicing_tree for own in streams]
    pieces = [
        piece
        for own, is_apart in zip(streams, apart, strict=True)
        for piece in ((value_statistics(own), voicing_statistics(own)) if is_apart else (own,))
    ]
    grown = iter(sized_trees(task, pieces))
    return [SeparateVoicing(next(grown), next(grown)) if is_apart else next(grown) for is_apart in apart]


def sized_trees(task: Task, streams: Sequence[StreamStatistics]) -> list[HardTrees]:
    """Trees at each stream's MDL factor: the one that is set, or else the best in cross-validation."""
    return trees_at(task, streams, [choose_mdl_factor(task, own) for own in streams])


def trees_at(task: Task, streams: Sequence[StreamStatistics], factors: Sequence[float]) -> list[HardTrees]:
    return [HardTrees.of(task.asked, trees, leaves) for trees, leaves in grow_trees(task, streams, factors)]


def grow_trees(
    task: Task, streams: Sequence[StreamStatistics], factors: Sequence[float]
) -> list[tuple[Sequence[Tree], Gaussians]]:
    """Each stream's trees, over all the task's questions, and their leaves. Every tree is a job of its own."""
    jobs = [
        (_Job.of(task, own, state), factor)
        for own, factor in zip(streams, factors, strict=True)
        for state in own.states
    ]
    work = partial(_tree_and_leaves, task.fields, task.config.clustering.floor_voicing)
    grown = iter(list(task.workers.map(work, jobs, "growing trees", remote=True)))
    by_stream = [zip(*(next(grown) for _ in own.states), strict=True) for own in streams]
    return [(trees, Gaussians.joined(list(leaves))) for trees, leaves in by_stream]


@dataclass(frozen=True)
class _Job:
    """One state's evidence: all that a machine needs for its tree, besides the fields."""

    statistics: Statistics
    floors: Floors
    has_voicing: bool
    speakers: np.ndarray | None
    min_occupancy: float

    @classmethod
    def of(cls, task: Task, own: StreamStatistics, state: int) -> "_Job":
        return cls(own.statistics.take(state), own.floors, own.has_voicing, own.speakers, task.min_occupancy(own))

    def grown(self, fields: Fields, factor: float, used: np.ndarray | None = None) -> tuple[Growth, float]:
        """The tree, and the threshold at a factor of 1. Values apart from their voicing pay for no weights."""
        own, speakers = self.statistics, self.speakers
        occupancy = own.occupancy if used is None else own.occupancy * used
        totals = [occupancy.sum()] if speakers is None else np.bincount(speakers, occupancy)
        unit = sum(mdl_threshold(1.0, own.width, own.parts * self.has_voicing, total) for total in totals)
        return grow(own, fields, self.floors.variance, factor * unit, self.min_occupancy, 1.0, speakers, used), unit


def _tree_and_leaves(fields: Fields, floor_voicing: bool, item: tuple[_Job, float]) -> tuple[Tree, Gaussians]:
    job, factor = item
    growth, _ = job.grown(fields, factor)
    floors = job.floors if floor_voicing else Floors(job.floors.variance)
    return growth.tree, leaf_gaussians(job.statistics, growth, floors)


def _tried(fields: Fields, item: tuple[_Job, np.ndarray]) -> Trial:
    job, held = item
    growth, unit = job.grown(fields, FACTORS[0], ~held)
    held_leaves = np.where(held, leaves_by_field(growth.tree, fields), -1)
    return trial_of(growth, unit, job.statistics, held_leaves, job.floors)


def choose_mdl_factor(task: Task, stream_data: StreamStatistics) -> float:
    factor = task.config.clustering.mdl_factor.get(stream_data.stream.name)
    if not task.folds or (factor is not None and task.curves is None):
        return 1.0 if factor is None else factor
    jobs = [(_Job.of(task, stream_data, state), held) for state in stream_data.states for held in task.folds]
    tried = iter(list(task.workers.map(partial(_tried, task.fields), jobs, "cross-validating", remote=True)))
    states = [reduce(add, (next(tried) for _ in task.folds)) for _ in stream_data.states]
    if factor is None:
        scores = np.sum([own.score for own in states], axis=0)
        factor = FACTOR_MARGIN * float(FACTORS[len(scores) - 1 - np.argmax(scores[::-1])])
        log.info("%s: cross-validation chose an MDL factor of %.2f", stream_data.name, factor)
    if task.curves is not None:
        for state, own in enumerate(states):
            leaves, frames = own.leaves / len(task.folds), np.maximum(own.frames, 1)
            chosen = float(np.interp(factor, FACTORS, leaves))
            title = f"{stream_data.title(state)}: {'hard' if stream_data.speakers is None else 'shared'}"
            task.curves.append(Curve(title, leaves, own.training / frames[0], own.held_out / frames[1], chosen))
    return factor


METHOD = Method(fit)
