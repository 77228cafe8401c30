"""Baum-Welch re-estimation (embedded training) of a model of any method."""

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
from ctxtts.training.calibration import calibrate
from ctxtts.training.e_step import PassStatistics, accumulate_statistics, embedded_e_step, tied_pooling
from ctxtts.training.speaker_adaptive import reestimate_speaker_transforms, with_speakers
from ctxtts.voice.model import Model

log = logging.getLogger(__name__)

GV_STREAMS = ("mgc", "lf0")
_MIN_VARIANCE = 1e-10


def floors_of(model: Model, stream: Stream, settings: TrainingSettings) -> Floors:
    """Return the floors on a stream's variances and, for an MSD stream, on its MSD weights."""
    return Floors(model.variance_floors[stream.name], settings.voicing_floor if stream.msd else 0.0)


def variance_floor_from(statistics: Statistics, fraction: float) -> np.ndarray:
    """Return a variance floor [width] that is a `fraction` of the variance of all the data."""
    return np.maximum(fraction * statistics.total().moments()[1][0], _MIN_VARIANCE)


def with_floors(model: Model, statistics: Mapping[str, Statistics], settings: TrainingSettings) -> Model:
    """Return the model with variance floors from the data for the streams that have none yet."""
    floors = dict(model.variance_floors)
    for name, stream_statistics in statistics.items():
        if not floors[name].any():
            fraction = settings.duration_variance_floor if name == DURATION else settings.variance_floor
            floors[name] = variance_floor_from(stream_statistics, fraction)
    return replace(model, variance_floors=floors)


def with_gv(model: Model, statistics: PassStatistics, questions: QuestionSet | None = None) -> Model:
    """Return the model with its global variance (GV) pdfs fitted to the speech frames of an E-step, without pauses.

    `questions` makes the GV depend on context.
    """
    gv = dict(model.gv)
    for stream in model.spec.observed:
        if stream.name in GV_STREAMS or stream.name in gv:
            speech, previous = statistics.speech[stream.name], gv.get(stream.name)
            if fitted := global_variance.fit(speech, stream.size, statistics.first_contexts, previous, questions):
                gv[stream.name] = fitted
    return replace(model, gv=gv)


def m_step(
    model: Model, corpus: Corpus, statistics: PassStatistics, settings: TrainingSettings, workers: Workers
) -> Model:
    """Run the M-step: return the model with its pdfs and its GV re-estimated from an E-step's statistics.

    As in HTS, the floor on duration variances follows the data at every iteration.
    """
    duration_floor = variance_floor_from(statistics.statistics[DURATION], settings.duration_variance_floor)
    model = replace(model, variance_floors=model.variance_floors | {DURATION: duration_floor})
    model = with_floors(model, statistics.statistics, settings)
    predictors = dict(model.predictors)
    for stream in model.streams:
        if stream_statistics := statistics.statistics.get(stream.name):
            floors = floors_of(model, stream, settings)
            predictors[stream.name] = predictors[stream.name].refit(corpus.contexts, stream_statistics, floors, workers)
    return with_gv(replace(model, predictors=predictors), statistics)


def reestimate(model: Model, corpus: Corpus, settings: TrainingSettings, workers: Workers) -> tuple[Model, float]:
    """Run one Baum-Welch iteration. Returns the new model, and the log-likelihood per frame under the old one."""
    tables = model.tables(corpus.contexts)
    statistics = accumulate_statistics(
        model, corpus, embedded_e_step(model, tables, settings), tied_pooling(tables), settings, workers
    )
    return m_step(model, corpus, statistics, settings, workers), statistics.log_likelihood


def train(model: Model, corpus: Corpus, settings: TrainingSettings, workers: Workers) -> Model:
    """Run `settings.iterations` iterations of embedded Baum-Welch training, as HERest does, and return the new model.

    The tying of states is kept. Trajectory models are refitted once, on the final alignment. Utterances that cannot be
    aligned are recorded in `corpus.tally`. Raises CtxttsError if they are over `settings.max_skipped_fraction`.
    """
    refuse_other_excitation(model, corpus.features, corpus.ids)
    model = run_iterations("iteration", corpus, settings, workers, model)
    if not settings.iterations:
        return model
    refitted = {name: old.refit(model, corpus, settings, workers) for name, old in model.trajectory_models.items()}
    model = replace(model, trajectory_models=refitted)
    return calibrate(model, corpus, settings, model.calibration.smoothing > 0) if model.calibration else model


def run_iterations(stage: str, corpus: Corpus, settings: TrainingSettings, workers: Workers, model: Model) -> Model:
    """Run and log a stage's iterations. With `settings.min_gain`, they end once one has gained less than that."""
    previous = -np.inf
    for iteration in range(1, settings.iterations + 1):
        model, log_likelihood = _iterate(stage, iteration, corpus, settings, workers, model)
        if settings.min_gain and log_likelihood - previous < settings.min_gain:
            break
        previous = log_likelihood
    return model


def run_iteration(
    stage: str, iteration: int, corpus: Corpus, settings: TrainingSettings, workers: Workers, model: Model
) -> Model:
    """Run and log one training iteration of a `stage`, counted from 1."""
    return _iterate(stage, iteration, corpus, settings, workers, model)[0]


def _iterate(
    stage: str, iteration: int, corpus: Corpus, settings: TrainingSettings, workers: Workers, model: Model
) -> tuple[Model, float]:
    """Run and log one iteration, and return what `reestimate` does.

    In speaker-adaptive training the speakers' transforms change slowly, so they are re-estimated at every third.
    """
    model = with_speakers(model, corpus, settings)
    if settings.speaker_adaptive and iteration % 3 == 1:
        model = reestimate_speaker_transforms(model, corpus, settings, workers)
    model, log_likelihood = reestimate(model, corpus, settings, workers)
    report_iteration(stage, iteration, settings.iterations, log_likelihood)
    return model, log_likelihood


def report_iteration(stage: str, iteration: int, count: int, log_likelihood: float) -> None:
    """Log the log-likelihood per frame at one of a stage's `count` iterations."""
    log.info("%s %d/%d: log-likelihood per frame %.5f", stage, iteration, count, log_likelihood)
