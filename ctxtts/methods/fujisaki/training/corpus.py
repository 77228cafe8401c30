"""Training of a voice's Fujisaki intonation on the voice's Viterbi alignment of a corpus."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ctxtts.analysis.deltas import observations
from ctxtts.context.questions import Question
from ctxtts.corpus.corpus import Corpus
from ctxtts.errors import CtxttsError
from ctxtts.hsmm.gaussians import Floors, Statistics
from ctxtts.hsmm.stored_statistics import flattened, new_statistics, regrouped
from ctxtts.methods.base import StreamStatistics, Task
from ctxtts.methods.fujisaki.estimation.cleaning import clean_contour
from ctxtts.methods.fujisaki.intonation import CommandPredictor, Intonation
from ctxtts.methods.fujisaki.timing import Anchors, Scheme
from ctxtts.methods.fujisaki.timing_rules import training_scheme
from ctxtts.methods.fujisaki.training import trainers
from ctxtts.methods.fujisaki.training.fitting import TrainingData
from ctxtts.methods.fujisaki.training.likelihood import Contours
from ctxtts.methods.voicing import value_statistics
from ctxtts.registry import METHODS
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import TrainingSettings
from ctxtts.streams import PRESENT_ABOVE, UNVOICED
from ctxtts.training.alignment import Aligned, viterbi_paths
from ctxtts.voice.model import Model

log = logging.getLogger(__name__)

_MIN_VOICED_FRAMES = 20


def fit_intonation(model: Model, corpus: Corpus, task: Task) -> Intonation:
    """Align the corpus with the model, and train the commands and any residual on that alignment."""
    config = task.config
    scheme = training_scheme(corpus.contexts, config.fujisaki)
    paths = viterbi_paths(model, corpus, config.training, task.workers)
    data, names = training_data(model, corpus, paths, scheme, task.asked)
    counts = [(len(rows), rule.name) for rows, rule in zip(data.roots, scheme.rules, strict=True)]
    log.info("fujisaki: the rules %s give %s commands", scheme.name, ", ".join(f"{n} {name}" for n, name in counts))
    if unused := [name for count, name in counts if not count]:
        log.warning("no label has a command of these rules, which will do nothing: %s", ", ".join(unused))
    intonation = trainers.fit(task, data, names)
    if config.fujisaki.residual != "none":
        # An MDL factor that suits the commands would be far too low for trees of frames.
        residual_task = replace(task, config=replace(config, clustering=replace(config.clustering, mdl_factor={})))
        (residual,) = METHODS.find(config.fujisaki.residual).fit(
            residual_task, [_residual_statistics(model, intonation, corpus, paths)]
        )
        intonation = replace(intonation, residual=residual)
    log.info("intonation: %s", intonation.summary)
    return intonation


def refit_intonation(
    old: Intonation, model: Model, corpus: Corpus, settings: TrainingSettings, workers: Workers
) -> Intonation:
    """Fit an intonation's amplitudes and its residual to the model's present alignment."""
    old.scheme.check_contexts(corpus.contexts)
    paths = viterbi_paths(model, corpus, settings, workers)
    intonation = trainers.refit(old, *training_data(model, corpus, paths, old.scheme, old.questions))
    if old.residual:
        stream_data, table = _residual_statistics(model, intonation, corpus, paths), old.residual.table(corpus.contexts)
        rows = table.rows[corpus.samples[0].contexts].T.ravel()
        tied = regrouped(flattened(stream_data.statistics), rows, len(table.gaussians))
        residual = old.residual.refit(corpus.contexts, tied, stream_data.floors, workers)
        intonation = replace(intonation, residual=residual)
    return intonation


def training_data(
    model: Model, corpus: Corpus, paths: Sequence[Aligned], scheme: Scheme, questions: Sequence[Question]
) -> tuple[TrainingData, list[str]]:
    """Return the training data of the aligned utterances that are voiced, and the names of their speakers.

    Raises CtxttsError if no utterance is voiced.
    """
    step = model.spec.frame_seconds
    every = ((utterance, path, clean_contour(corpus.parameters(utterance)["lf0"], step)) for utterance, path in paths)
    kept = [item for item in every if (item[2] > PRESENT_ABOVE).sum() >= _MIN_VOICED_FRAMES]
    if not kept:
        raise CtxttsError("no utterance is voiced, so there is no intonation to learn. Check the F0 range of extract.")
    if len(kept) < len(paths):
        log.info("fujisaki: %d utterances with hardly a voiced frame teach it nothing", len(paths) - len(kept))
    names, speakers = np.unique([utterance.speaker for utterance, _, _ in kept], return_inverse=True)
    timed = [(utterance.contexts, step * path.sum(axis=1)) for utterance, path, _ in kept]
    anchors = Anchors.of(scheme.marks(corpus.contexts, model.pauses), timed)
    answers = np.ascontiguousarray(corpus.contexts.answers(questions)[:, anchors.contexts].T)
    return TrainingData(
        scheme, Contours.of([item[2] for item in kept], step), anchors, speakers, answers
    ), names.tolist()


def _residual_statistics(
    model: Model, intonation: Intonation, corpus: Corpus, paths: Sequence[Aligned]
) -> StreamStatistics:
    """Return the statistics, by state and sample, of log F0 minus its speaker's Fujisaki contour, with its deltas."""
    stream, step, (samples, of_phones) = model.spec.stream("lf0"), model.spec.frame_seconds, corpus.samples
    firsts = dict(
        zip(
            corpus.ids,
            np.cumsum([0, *(len(utterance.contexts) for utterance in corpus.utterances)]).tolist(),
            strict=False,
        )
    )
    predictor = CommandPredictor(intonation, corpus.contexts, model.pauses)
    statistics = new_statistics(model.states * len(samples), stream.width, stream.parts, corpus.features.path)
    for utterance, path in paths:
        natural = corpus.parameters(utterance)["lf0"]
        contour = predictor.commands(utterance.contexts, step * path.sum(axis=1), utterance.speaker).contour(
            len(natural), step
        )
        residual = {"lf0": np.where(natural > PRESENT_ABOVE, natural - contour[:, None], UNVOICED)}
        state_rows = of_phones[firsts[utterance.id] :][: len(path), None] + len(samples) * np.arange(model.states)
        rows, places = np.unique(np.repeat(state_rows.ravel(), path.ravel()), return_inverse=True)
        by_frame = Statistics.of_frames(observations([residual], [stream]), stream.parts)
        statistics.add(rows, by_frame.pooled(places, len(rows)).values)
    floors = Floors(0.01 * statistics.total().moments()[1][0] + 1e-10)
    return value_statistics(StreamStatistics(stream, statistics.by_state(model.states), floors))
