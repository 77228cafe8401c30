"""`cluster --method hmem`: choose the regions, then fit the maximum entropy models over them."""

from collections.abc import Sequence

import numpy as np

from ctxtts.methods.base import Evidence, Method, Predictor, Task
from ctxtts.methods.hmem.fitting import Fitting
from ctxtts.methods.hmem.gaussian import MaxEntropy, State
from ctxtts.methods.hmem.logistic import LogisticVoicing
from ctxtts.methods.hmem.regions import Regions, listed, searched, shrinkage_of
from ctxtts.methods.selection.candidates import candidates_of
from ctxtts.methods.selection.design import only_asked
from ctxtts.methods.voicing import SeparateVoicing, value_evidence, voicing_evidence

_ODDS_SHARE = 0.1  # A frame says much less about log odds than about a standardised mean.


def fit(task: Task, streams: Sequence[Evidence]) -> list[Predictor]:
    candidates = None if task.config.hmem.regions == "list" else candidates_of(task.fields)
    predictors: list[Predictor] = []
    for evidence in streams:
        regions = listed(task, evidence) if candidates is None else searched(task, evidence, candidates)
        predictors.append(fitted(task, evidence, regions))
    return predictors


def fitted(task: Task, evidence: Evidence, regions: Regions) -> Predictor:
    values = _gaussian(task, value_evidence(evidence), regions)
    return (
        SeparateVoicing(values, _logistic(task, voicing_evidence(evidence), regions)) if evidence.stream.msd else values
    )


def _fitting(task: Task, evidence: Evidence, share: float = 1.0) -> Fitting:
    settings = task.config.hmem
    return Fitting(share * shrinkage_of(task, evidence), settings.tolerance, settings.iterations)


def _gaussian(task: Task, evidence: Evidence, regions: Regions) -> MaxEntropy:
    asked, first = only_asked(regions.first, [tree.nodes[:, 0] for tree in regions.second or ()])
    numbers, states = np.searchsorted(asked, np.arange(len(task.asked))), []
    answers = task.contexts.answers([task.asked[number] for number in asked])
    for number, splits in enumerate(first):
        statistics = evidence.statistics.take(number)
        second = regions.second[number].renumbered(numbers) if regions.second else None
        centre, variance = statistics.total().moments()
        if second:  # The variance within its leaves is nearer to what the model will have.
            leaves = statistics.pooled(second.leaves(answers, task.samples.contexts), second.leaf_count)
            variance = leaves.errors(leaves.moments()[0]).sum(axis=0) / np.maximum(leaves.counts.sum(axis=0), 1e-300)
        scale = np.sqrt(np.maximum(variance.ravel(), np.maximum(evidence.floors.variance, 1e-12)))
        states.append(State(splits, second, centre[0], scale, np.zeros(0), np.zeros(0)))
    model = MaxEntropy(
        evidence.stream, tuple(task.asked[own] for own in asked), tuple(states), _fitting(task, evidence)
    )
    return model.refit(task.contexts, task.by_context(evidence), evidence.floors, task.workers)


def _logistic(task: Task, evidence: Evidence, regions: Regions) -> LogisticVoicing:
    asked, splits = only_asked(regions.voicing)
    questions, odds = (
        tuple(task.asked[own] for own in asked),
        tuple(np.zeros((len(own), evidence.stream.parts)) for own in splits),
    )
    model = LogisticVoicing(evidence.stream, questions, splits, odds, 0.0, _fitting(task, evidence, _ODDS_SHARE))
    return model.refit(task.contexts, task.by_context(evidence), evidence.floors, task.workers)


METHOD = Method(fit)
