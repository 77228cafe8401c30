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
from ctxtts.methods.base import Method, Predictor, StreamStatistics, Task
from ctxtts.methods.hard import method as hard
from ctxtts.methods.hard.trees import HardTrees
from ctxtts.methods.offsets import without_offsets
from ctxtts.methods.selection.candidates import Candidates, candidates_of
from ctxtts.methods.selection.design import only_asked
from ctxtts.methods.selection.growing import Size, grow_splits, mean_occupancy
from ctxtts.methods.selection.search import ExactSearch, QuickSearch, Search, SearchRules
from ctxtts.methods.soft.trees import SoftTrees
from ctxtts.methods.voicing import SeparateVoicing, value_statistics, voicing_statistics
from ctxtts.settings import Config


def check(questions: QuestionSet, contexts: Contexts, config: Config) -> None:
    if config.soft.functions and not factors_of(questions, contexts):
        raise CtxttsError(
            "soft trees need a numeric factor, but no question reads a number that takes three values in these "
            'labels. Declare one in the question file with a line such as CQS "Position" {@(\\d+)_}, or with '
            'lines that differ only in a number, such as QS "Position==1" {*@1_*}. Or use --method hard.'
        )


def fit(task: Task, streams: Sequence[StreamStatistics]) -> list[Predictor]:
    shapes = [Shape.parse(text) for text in task.config.soft.functions]
    factors = factors_of(task.questions, task.contexts) if shapes else []
    scaled = [factor.scaled(task.contexts)[task.samples.contexts] for factor in factors]
    candidates = candidates_of(task.fields, scaled, shapes)
    soft = [SoftQuestion(factor, shape) for factor in factors for shape in shapes]
    predictors: list[Predictor] = []
    for stream_data in streams:
        values = _soft_trees(task, value_statistics(stream_data), candidates, soft)
        if stream_data.has_voicing:
            predictors.append(SeparateVoicing(values, *hard.sized_trees(task, [voicing_statistics(stream_data)])))
        else:
            predictors.append(values)
    return predictors


def _soft_trees(
    task: Task, stream_data: StreamStatistics, candidates: Candidates, soft: list[SoftQuestion]
) -> SoftTrees:
    settings = task.config.soft
    (spread,) = hard.trees_at(task, [stream_data], [settings.variance_mdl_factor])
    weighted, typical = _weighted(task, without_offsets(task, stream_data) if settings.offsets else stream_data, spread)
    penalty = settings.shrinkage * mean_occupancy(stream_data.statistics)
    rules = SearchRules(penalty, task.min_occupancy(stream_data), settings.resplit)

    def start(state: int, samples: np.ndarray, statistics: Statistics, fitted: int) -> Search:
        search = ExactSearch if settings.search == "exact" else QuickSearch
        return search(candidates, samples, statistics, fitted, rules)

    size = Size(
        settings.max_splits,
        None,
        task.config.clustering.mdl_factor.get(stream_data.stream.name),
        settings.merged_searches,
    )
    asked, splits = only_asked(grow_splits(task, weighted, start, size, "soft"))
    hard_count = len(task.asked)
    trees = SoftTrees(
        tuple(task.asked[number] for number in asked if number < hard_count),
        tuple(soft[number - hard_count] for number in asked if number >= hard_count),
        splits,
        tuple(np.zeros((len(own), stream_data.stream.width)) for own in splits),
        penalty / typical,
        spread,
    )
    return trees.refit(task.contexts, task.by_context(stream_data), stream_data.floors, task.workers)


def _weighted(task: Task, stream_data: StreamStatistics, spread: HardTrees) -> tuple[StreamStatistics, np.ndarray]:
    """The evidence with noisy contexts counting for less, and the typical variance [states, width]."""
    table, statistics = spread.table(task.contexts), stream_data.statistics
    variance = table.gaussians.variance[table.rows[task.samples.contexts].T]
    counts = statistics.counts + 1e-300
    typical = counts.sum(axis=1) / (counts / variance).sum(axis=1)
    relative = np.log(typical[:, None] / variance).reshape(*statistics.present.shape, -1)
    parts = np.exp(relative.mean(axis=-1))
    each = np.repeat(parts, stream_data.stream.width // statistics.parts, axis=-1)
    values = statistics.values * np.concatenate([parts[..., :1], parts, each, each], axis=-1)
    return replace(stream_data, statistics=Statistics(values, statistics.parts)), typical


METHOD = Method(fit, ("lf0",), check)
