"""Hard context clustering: one MDL decision tree for each stream and state."""

import logging
from collections.abc import Sequence
from functools import reduce
from operator import add

import numpy as np

from ctxtts.context.fields import Fields
from ctxtts.context.tree import Tree
from ctxtts.hsmm.gaussians import Floors, Gaussians, Statistics
from ctxtts.methods.base import Evidence, Predictor, Task
from ctxtts.methods.hard_trees import HardTrees, leaf_gaussians
from ctxtts.methods.tree_search import Growth, grow, mdl_threshold
from ctxtts.methods.tree_size import FACTORS, Trial, trial_of
from ctxtts.methods.validation import FACTOR_MARGIN, Curve
from ctxtts.methods.voicing import SeparateVoicing, value_evidence, voicing_evidence

log = logging.getLogger(__name__)


def fit(task: Task, streams: Sequence[Evidence]) -> list[Predictor]:
    apart = [own.has_voicing and task.config.clustering.voicing_tree for own in streams]
    pieces = [
        piece
        for own, is_apart in zip(streams, apart, strict=True)
        for piece in ((value_evidence(own), voicing_evidence(own)) if is_apart else (own,))
    ]
    grown = iter(sized_trees(task, pieces))
    return [SeparateVoicing(next(grown), next(grown)) if is_apart else next(grown) for is_apart in apart]


def sized_trees(task: Task, streams: Sequence[Evidence]) -> list[HardTrees]:
    """Trees at each stream's MDL factor: the one that is set, or else the best in cross-validation."""
    return trees_at(task, streams, [chosen_factor(task, own) for own in streams])


def trees_at(task: Task, streams: Sequence[Evidence], factors: Sequence[float]) -> list[HardTrees]:
    return [HardTrees.of(task.asked, trees, leaves) for trees, leaves in grown_trees(task, streams, factors)]


def grown_trees(
    task: Task, streams: Sequence[Evidence], factors: Sequence[float]
) -> list[tuple[Sequence[Tree], Gaussians]]:
    """Each stream's trees, over all the task's questions, and their leaves. Every tree is a job of its own."""
    fields = task.fields

    def grow_one(job: tuple[Evidence, float, int]) -> tuple[Tree, Gaussians]:
        evidence, factor, state = job
        statistics, floors = evidence.statistics.take(state), evidence.floors
        growth, _ = _grown(task, evidence, statistics, fields, evidence.speakers, factor)
        leaf_floors = floors if task.config.clustering.floor_voicing else Floors(floors.variance)
        return growth.tree, leaf_gaussians(statistics, growth, leaf_floors)

    jobs = [(own, factor, state) for own, factor in zip(streams, factors, strict=True) for state in own.states]
    grown = iter(list(task.workers.map(grow_one, jobs, "growing trees")))
    by_stream = [zip(*(next(grown) for _ in own.states), strict=True) for own in streams]
    return [(trees, Gaussians.joined(list(leaves))) for trees, leaves in by_stream]


def _grown(
    task: Task, evidence: Evidence, statistics: Statistics, fields: Fields, speakers: np.ndarray | None, factor: float
) -> tuple[Growth, float]:
    """The tree, and the threshold at a factor of 1. Values apart from their voicing pay for no weights."""
    totals = [statistics.occupancy.sum()] if speakers is None else np.bincount(speakers, statistics.occupancy)
    unit = sum(mdl_threshold(1.0, statistics.width, statistics.parts * evidence.has_voicing, own) for own in totals)
    least = task.min_occupancy(evidence)
    return grow(statistics, fields, evidence.floors.variance, factor * unit, least, speakers=speakers), unit


def chosen_factor(task: Task, evidence: Evidence) -> float:
    factor = task.config.clustering.mdl_factor.get(evidence.stream.name)
    if not task.folds or (factor is not None and task.curves is None):
        return 1.0 if factor is None else factor
    fields, answers = task.fields, task.contexts.answers(task.asked)

    def try_one(job: tuple[int, np.ndarray]) -> Trial:
        state, held = job
        statistics, floors = evidence.statistics.take(state), evidence.floors
        training, kept = statistics.take(~held), fields.take(np.flatnonzero(~held))
        speakers = None if evidence.speakers is None else evidence.speakers[~held]
        growth, unit = _grown(task, evidence, training, kept, speakers, FACTORS[0])
        leaves = growth.tree.leaves(answers, task.samples.contexts[held])
        return trial_of(growth, unit, training, statistics.take(held), leaves, floors)

    jobs = [(state, held) for state in evidence.states for held in task.folds]
    tried = iter(list(task.workers.map(try_one, jobs, "cross-validating")))
    states = [reduce(add, (next(tried) for _ in task.folds)) for _ in evidence.states]
    if factor is None:
        scores = np.sum([own.score for own in states], axis=0)
        factor = FACTOR_MARGIN * float(FACTORS[len(scores) - 1 - np.argmax(scores[::-1])])
        log.info("%s: cross-validation chose an MDL factor of %.2f", evidence.name, factor)
    if task.curves is not None:
        for state, own in enumerate(states):
            leaves, frames = own.leaves / len(task.folds), np.maximum(own.frames, 1)
            chosen = float(np.interp(factor, FACTORS, leaves))
            title = f"{evidence.title(state)}: {'hard' if evidence.speakers is None else 'shared'}"
            task.curves.append(Curve(title, leaves, own.training / frames[0], own.held_out / frames[1], chosen))
    return factor
