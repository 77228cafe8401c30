"""`cluster --method hmem`: choose the regions, then fit the maximum entropy models over them."""

from collections.abc import Sequence

import numpy as np

from ctxtts.methods.base import Method, Predictor, StreamStatistics, Task
from ctxtts.methods.hmem.fitting import SolverSettings
from ctxtts.methods.hmem.gaussian import MaxEntropy, State
from ctxtts.methods.hmem.logistic import LogisticVoicing
from ctxtts.methods.hmem.regions import Regions, listed_regions, search_regions, shrinkage_of
from ctxtts.methods.selection.candidates import candidates_of
from ctxtts.methods.selection.design import only_asked
from ctxtts.methods.voicing import SeparateVoicing, value_statistics, voicing_statistics

_ODDS_SHARE = 0.1  # A frame says much less about log odds than about a standardised mean.


def fit(task: Task, streams: Sequence[StreamStatistics]) -> list[Predictor]:
    candidates = None if task.config.hmem.regions == "list" else candidates_of(task.fields)
    predictors: list[Predictor] = []
    for stream_data in streams:
        regions = (
            listed_regions(task, stream_data) if candidates is None else search_regions(task, stream_data, candidates)
        )
        predictors.append(fit_stream(task, stream_data, regions))
    return predictors


def fit_stream(task: Task, stream_data: StreamStatistics, regions: Regions) -> Predictor:
    values = _gaussian(task, value_statistics(stream_data), regions)
    return (
        SeparateVoicing(values, _logistic(task, voicing_statistics(stream_data), regions))
        if stream_data.stream.msd
        else values
    )


def _fitting(task: Task, stream_data: StreamStatistics, share: float = 1.0) -> SolverSettings:
    settings = task.config.hmem
    return SolverSettings(share * shrinkage_of(task, stream_data), settings.tolerance, settings.iterations)


def _gaussian(task: Task, stream_data: StreamStatistics, regions: Regions) -> MaxEntropy:
    asked, first = only_asked(regions.first, [tree.nodes[:, 0] for tree in regions.second or ()])
    numbers, states = np.searchsorted(asked, np.arange(len(task.asked))), []
    answers = task.contexts.answers([task.asked[number] for number in asked])
    for number, splits in enumerate(first):
        statistics = stream_data.statistics.take(number)
        second = regions.second[number].renumbered(numbers) if regions.second else None
        centre, variance = statistics.total().moments()
        if second:  # The variance within its leaves is nearer to what the model will have.
            leaves = statistics.pooled(second.leaves(answers, task.samples.contexts), second.leaf_count)
            variance = leaves.errors(leaves.moments()[0]).sum(axis=0) / np.maximum(leaves.counts.sum(axis=0), 1e-300)
        scale = np.sqrt(np.maximum(variance.ravel(), np.maximum(stream_data.floors.variance, 1e-12)))
        states.append(State(splits, second, centre[0], scale, np.zeros(0), np.zeros(0)))
    model = MaxEntropy(
        stream_data.stream, tuple(task.asked[own] for own in asked), tuple(states), _fitting(task, stream_data)
    )
    return model.refit(task.contexts, task.by_context(stream_data), stream_data.floors, task.workers)


def _logistic(task: Task, stream_data: StreamStatistics, regions: Regions) -> LogisticVoicing:
    asked, splits = only_asked(regions.voicing)
    questions, odds = (
        tuple(task.asked[own] for own in asked),
        tuple(np.zeros((len(own), stream_data.stream.parts)) for own in splits),
    )
    model = LogisticVoicing(stream_data.stream, questions, splits, odds, 0.0, _fitting(task, stream_data, _ODDS_SHARE))
    return model.refit(task.contexts, task.by_context(stream_data), stream_data.floors, task.workers)


METHOD = Method(fit)
