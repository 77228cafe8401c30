"""Soft context clustering: `cluster --method soft`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.factors import SoftQuestion, factors_of
from ctxtts.context.numeric import QuestionSet
from ctxtts.context.shapes import Shape
from ctxtts.errors import CtxttsError
from ctxtts.hsmm.gaussians import Statistics
from ctxtts.hsmm.stored_statistics import blocks_of, changed
from ctxtts.methods.base import Method, Predictor, StreamStatistics, Task
from ctxtts.methods.hard import method as hard
from ctxtts.methods.hard.trees import HardTrees
from ctxtts.methods.selection.candidates import Candidates, candidates_of
from ctxtts.methods.selection.design import drop_unused_questions
from ctxtts.methods.selection.growing import StoppingRule, grow_splits, mean_occupancy
from ctxtts.methods.selection.search import ExactSearch, QuickSearch, Search, SearchRules
from ctxtts.methods.soft.trees import SoftTrees
from ctxtts.methods.voicing import SeparateVoicing, value_statistics, voicing_statistics
from ctxtts.settings import Config

# A leaf pays for variances as well as means, as a hard one does, so that an MDL factor means the same in both.
_LEAF_COST = 2
# A hard split with n frames on each side has a squared length of n / 2. Many faint memberships can add up to n frames
# and still say next to nothing about a leaf's mean, so without a prior the length itself is held to that.
_LENGTH_OF_FRAME = 0.499


def check(questions: QuestionSet, contexts: Contexts, config: Config) -> None:
    """Raise CtxttsError if soft questions are wanted but the question set gives no numeric factor."""
    if config.soft.functions and not factors_of(questions, contexts):
        raise CtxttsError(
            "soft trees need a numeric factor, but no question reads a number that takes three values in these "
            'labels. Declare one in the question file with a line such as CQS "Position" {@(\\d+)_}, or with '
            'lines that differ only in a number, such as QS "Position==1" {*@1_*}. Or use --method hard.'
        )


def fit(task: Task, streams: Sequence[StreamStatistics]) -> list[Predictor]:
    """Grow soft trees for each stream's values, and hard trees for the voicing of an MSD stream."""
    shapes = [Shape.parse(text) for text in task.config.soft.functions]
    factors = factors_of(task.questions, task.contexts) if shapes else []
    scaled = (factor.scaled(task.contexts)[task.samples.contexts] for factor in factors)
    candidates = candidates_of(task.fields, scaled, shapes, task.config.soft.thresholds)
    soft = [SoftQuestion(factor, shape) for factor in factors for shape in shapes]
    predictors: list[Predictor] = []
    for stream_data in streams:
        values = _fit_soft_trees(task, value_statistics(stream_data), candidates, soft)
        if stream_data.has_voicing:
            predictors.append(SeparateVoicing(values, *hard.sized_trees(task, [voicing_statistics(stream_data)])))
        else:
            predictors.append(values)
    return predictors


def _fit_soft_trees(
    task: Task, stream_data: StreamStatistics, candidates: Candidates, soft: list[SoftQuestion]
) -> SoftTrees:
    """Grow one stream's variance trees, select the splits of its soft trees, and fit their coefficients."""
    settings = task.config.soft
    (spread,) = hard.trees_at_factors(task, [stream_data], [settings.variance_mdl_factor])
    weighted, typical_variance = _precision_weighted_statistics(
        task, hard.without_offsets(task, stream_data) if settings.offsets else stream_data, spread
    )
    penalty = settings.shrinkage * mean_occupancy(stream_data.statistics)
    least = task.min_occupancy(stream_data)
    min_length = 0.0 if penalty else _LENGTH_OF_FRAME * least
    rules = SearchRules(penalty, least, settings.resplit, min_length=min_length, speakers=stream_data.speakers)

    def start(state: int, samples: np.ndarray, statistics: Statistics, fitted: int) -> Search:
        search = ExactSearch if settings.search == "exact" else QuickSearch
        return search(candidates, samples, statistics, fitted, rules)

    factor = task.config.clustering.mdl_factor.get(stream_data.stream.name)
    size = StoppingRule(settings.max_splits, None, factor and _LEAF_COST * factor, settings.merged_searches)
    asked, splits = drop_unused_questions(grow_splits(task, weighted, start, size, "soft"))
    hard_count = len(task.asked)
    trees = SoftTrees(
        tuple(task.asked[number] for number in asked if number < hard_count),
        tuple(soft[number - hard_count] for number in asked if number >= hard_count),
        splits,
        tuple(np.zeros((len(state_splits), stream_data.stream.width)) for state_splits in splits),
        penalty / typical_variance,
        spread,
    )
    return trees.refit(task.contexts, task.by_context(stream_data), stream_data.floors, task.workers)


def _precision_weighted_statistics(
    task: Task, stream_data: StreamStatistics, spread: HardTrees
) -> tuple[StreamStatistics, np.ndarray]:
    """Return the statistics weighted by relative precision, and the typical variance [states, width].

    Contexts with a large variance in `spread` then count for less in the search.
    """
    table, statistics = spread.table(task.contexts), stream_data.statistics
    frames, precisions = np.zeros((2, len(stream_data.states), statistics.width))

    def variance_of(state: int, span: slice) -> np.ndarray:
        return table.gaussians.variance[table.rows[task.samples.contexts[span], state]]

    for state in stream_data.states:
        for span, block in blocks_of(statistics.of_state(state)):
            counts = block.counts + 1e-300
            frames[state] += counts.sum(axis=0)
            precisions[state] += (counts / variance_of(state, span)).sum(axis=0)
    typical_variance = frames / precisions

    def weighted(state: int, span: slice, block: Statistics) -> Statistics:
        relative = np.log(typical_variance[state] / variance_of(state, span)).reshape(*block.present.shape, -1)
        part_weights = np.exp(relative.mean(axis=-1))
        dimension_weights = np.repeat(part_weights, block.width // block.parts, axis=-1)
        weights = np.hstack([part_weights[:, :1], part_weights, dimension_weights, dimension_weights])
        return Statistics(block.values * weights, block.parts)

    return replace(stream_data, statistics=changed(statistics, weighted)), typical_variance


METHOD = Method(fit, ("lf0",), check, can_share=True)
