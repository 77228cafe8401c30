"""Re-estimation of a model of any method."""

import logging
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ctxtts.context.numeric import QuestionSet
from ctxtts.corpus.corpus import Corpus
from ctxtts.corpus.excitation import refuse_other_excitation
from ctxtts.hsmm.gaussians import Floors, Statistics
from ctxtts.methods import global_variance
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import TrainingSettings
from ctxtts.streams import DURATION, Stream
from ctxtts.training.e_step import PassStatistics, accumulate_statistics, embedded_e_step, tied_pooling
from ctxtts.training.speaker_adaptive import with_renewed_transforms, with_speakers
from ctxtts.voice.model import Model

log = logging.getLogger(__name__)

GV_STREAMS = ("mgc", "lf0")
_LEAST_VARIANCE = 1e-10


def floors_of(model: Model, stream: Stream, settings: TrainingSettings) -> Floors:
    return Floors(model.variance_floors[stream.name], settings.voicing_floor if stream.msd else 0.0)


def variance_floor_from(statistics: Statistics, share: float) -> np.ndarray:
    """A variance floor [width]: a share of the variance of all the data."""
    return np.maximum(share * statistics.total().moments()[1][0], _LEAST_VARIANCE)


def with_floors(model: Model, statistics: Mapping[str, Statistics], settings: TrainingSettings) -> Model:
    """Floors from the data for the streams whose floors the model does not know."""
    floors = dict(model.variance_floors)
    for name, own in statistics.items():
        if not floors[name].any():
            share = settings.duration_variance_floor if name == DURATION else settings.variance_floor
            floors[name] = variance_floor_from(own, share)
    return replace(model, variance_floors=floors)


def with_gv(model: Model, found: PassStatistics, questions: QuestionSet | None = None) -> Model:
    """The model with the global variances of this pass, which knows where the pauses are."""
    gv = dict(model.gv)
    for stream in model.spec.observed:
        if stream.name in GV_STREAMS or stream.name in gv:
            speech, previous = found.speech[stream.name], gv.get(stream.name)
            if fitted := global_variance.fit(speech, stream.size, found.first_contexts, previous, questions):
                gv[stream.name] = fitted
    return replace(model, gv=gv)


def m_step(model: Model, corpus: Corpus, found: PassStatistics, settings: TrainingSettings, workers: Workers) -> Model:
    """The M-step. As in HTS, the duration floor follows the data at every iteration."""
    duration_floor = variance_floor_from(found.statistics[DURATION], settings.duration_variance_floor)
    model = replace(model, variance_floors=model.variance_floors | {DURATION: duration_floor})
    model = with_floors(model, found.statistics, settings)
    predictors = dict(model.predictors)
    for stream in model.streams:
        if statistics := found.statistics.get(stream.name):
            floors = floors_of(model, stream, settings)
            predictors[stream.name] = predictors[stream.name].refit(corpus.contexts, statistics, floors, workers)
    return with_gv(replace(model, predictors=predictors), found)


def reestimate(model: Model, corpus: Corpus, settings: TrainingSettings, workers: Workers) -> tuple[Model, float]:
    """One iteration of embedded EM: the new model, and the log-likelihood a frame under the old one."""
    tables = model.tables(corpus.contexts)
    found = accumulate_statistics(
        model, corpus, embedded_e_step(model, tables, settings), tied_pooling(tables), settings, workers
    )
    return m_step(model, corpus, found, settings, workers), found.log_likelihood


def train(model: Model, corpus: Corpus, settings: TrainingSettings, workers: Workers) -> Model:
    refuse_other_excitation(model, corpus.features, corpus.ids)
    for iteration in range(1, settings.iterations + 1):
        model = iterate("iteration", iteration, corpus, settings, workers, model)
    if not settings.iterations:
        return model
    refitted = {name: old.refit(model, corpus, settings, workers) for name, old in model.trajectory_models.items()}
    return replace(model, trajectory_models=refitted)


def iterate(
    stage: str, iteration: int, corpus: Corpus, settings: TrainingSettings, workers: Workers, model: Model
) -> Model:
    """One reported iteration, counted from 1. Speakers' transforms change slowly, and are renewed at every third."""
    model = with_speakers(model, corpus, settings)
    if settings.speaker_adaptive and iteration % 3 == 1:
        model = with_renewed_transforms(model, corpus, settings, workers)
    model, log_likelihood = reestimate(model, corpus, settings, workers)
    report_iteration(stage, iteration, settings.iterations, log_likelihood)
    return model


def report_iteration(stage: str, iteration: int, count: int, log_likelihood: float) -> None:
    log.info("%s %d/%d: log-likelihood per frame %.5f", stage, iteration, count, log_likelihood)
