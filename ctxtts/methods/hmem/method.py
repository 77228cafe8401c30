"""`cluster --method hmem`: choose the regions, then fit the maximum entropy models over them."""

from collections.abc import Sequence

import numpy as np

from ctxtts.methods.base import Method, Predictor, StreamStatistics, Task
from ctxtts.methods.hmem.fitting import SolverSettings
from ctxtts.methods.hmem.gaussian import MaxEntropy, StateModel
from ctxtts.methods.hmem.logistic import LogisticVoicing
from ctxtts.methods.hmem.regions import Regions, listed_regions, search_regions, shrinkage_of
from ctxtts.methods.selection.answers import Answers
from ctxtts.methods.selection.candidates import candidates_of
from ctxtts.methods.selection.design import drop_unused_questions
from ctxtts.methods.voicing import SeparateVoicing, value_statistics, voicing_statistics

_LOG_ODDS_SHRINKAGE = 0.1  # A frame says much less about log odds than about a standardised mean.


def fit(task: Task, streams: Sequence[StreamStatistics]) -> list[Predictor]:
    """Choose each stream's regions as `hmem.regions` says, and return the HMEM fitted over them."""
    candidates = None if task.config.hmem.regions == "list" else candidates_of(task.fields)
    predictors: list[Predictor] = []
    for stream_data in streams:
        regions = (
            listed_regions(task, stream_data) if candidates is None else search_regions(task, stream_data, candidates)
        )
        predictors.append(fit_stream(task, stream_data, regions))
    return predictors


def fit_stream(task: Task, stream_data: StreamStatistics, regions: Regions) -> Predictor:
    """Fit one stream's Gaussians over the given regions, and for an MSD stream its logistic voicing too."""
    values = _fit_gaussian(task, value_statistics(stream_data), regions)
    return (
        SeparateVoicing(values, _fit_logistic(task, voicing_statistics(stream_data), regions))
        if stream_data.stream.msd
        else values
    )


def _solver_settings(task: Task, stream_data: StreamStatistics, shrinkage_scale: float = 1.0) -> SolverSettings:
    """Return the solver's settings for a stream, with its shrinkage multiplied by `shrinkage_scale`."""
    settings = task.config.hmem
    return SolverSettings(shrinkage_scale * shrinkage_of(task, stream_data), settings.tolerance, settings.iterations)


def _fit_gaussian(task: Task, stream_data: StreamStatistics, regions: Regions) -> MaxEntropy:
    """Choose each state's centre and scale, and fit the maximum entropy Gaussians."""
    asked, first = drop_unused_questions(regions.first, [tree.nodes[:, 0] for tree in regions.second or ()])
    numbers, states = np.searchsorted(asked, np.arange(len(task.asked))), []
    answers = Answers(task.contexts, [task.asked[number] for number in asked])
    for number, splits in enumerate(first):
        statistics = stream_data.statistics.of_state(number)
        second = regions.second[number].renumber_questions(numbers) if regions.second else None
        centre, variance = statistics.total().moments()
        if second:  # The variance within its leaves is nearer to what the model will have.
            leaves = statistics.pooled(answers.leaves(second, task.samples.contexts), second.leaf_count)
            variance = leaves.errors(leaves.moments()[0]).sum(axis=0) / np.maximum(leaves.counts.sum(axis=0), 1e-300)
        scale = np.sqrt(np.maximum(variance.ravel(), np.maximum(stream_data.floors.variance, 1e-12)))
        states.append(StateModel(splits, second, centre[0] * task.config.hmem.centre, scale, np.zeros(0), np.zeros(0)))
    questions = tuple(task.asked[number] for number in asked)
    model = MaxEntropy(stream_data.stream, questions, tuple(states), _solver_settings(task, stream_data))
    return model.refit(task.contexts, task.by_context(stream_data), stream_data.floors, task.workers)


def _fit_logistic(task: Task, stream_data: StreamStatistics, regions: Regions) -> LogisticVoicing:
    """Fit the logistic voicing model, starting from even odds."""
    asked, splits = drop_unused_questions(regions.voicing)
    questions = tuple(task.asked[number] for number in asked)
    odds = tuple(np.zeros((len(state_splits), stream_data.stream.parts)) for state_splits in splits)
    solver = _solver_settings(task, stream_data, _LOG_ODDS_SHRINKAGE)
    model = LogisticVoicing(stream_data.stream, questions, splits, odds, 0.0, solver)
    return model.refit(task.contexts, task.by_context(stream_data), stream_data.floors, task.workers)


METHOD = Method(fit, can_share=True)
