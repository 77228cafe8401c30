"""Monophone initialisation: one HSMM a phone, from label times or from a flat start."""

import itertools
import logging
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ctxtts.context.questions import phone_patterns
from ctxtts.corpus.batches import Batch
from ctxtts.corpus.corpus import Corpus
from ctxtts.corpus.excitation import excitation_of
from ctxtts.errors import FileError
from ctxtts.hsmm import passes
from ctxtts.hsmm.gaussians import Gaussians, estimate
from ctxtts.hsmm.network import DurationScores, part_edges
from ctxtts.hsmm.passes import Expectation
from ctxtts.methods.base import Predictor
from ctxtts.methods.lookup import Lookup
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config
from ctxtts.streams import DURATION
from ctxtts.training.baum_welch import floors_of, m_step, reestimate, report_iteration, with_floors
from ctxtts.training.e_step import EStep, PassStatistics, accumulate_statistics, network_of, tied_pooling
from ctxtts.training.speaker_adaptive import with_speakers
from ctxtts.voice.model import Model

log = logging.getLogger(__name__)

_FIRST_DAEM_TEMPERATURE = 0.1
_SAMPLE_SECONDS, _SAMPLE_UTTERANCES_A_PHONE = 4 * 3600, 200


def monophone_sample(corpus: Corpus) -> Corpus:
    """Return the corpus, or if it is over four hours long, an even sample that is enough for its monophones.

    The sample has every speaker, and for each phone 200 utterances, or all that have it.
    """
    seconds = sum(utterance.frame_count for utterance in corpus.utterances) * corpus.features.spec.frame_seconds
    if (step := math.ceil(seconds / _SAMPLE_SECONDS)) == 1:
        return corpus
    turns = {speaker: itertools.count() for speaker in corpus.speakers}
    chosen = {utterance.id for utterance in corpus.utterances if next(turns[utterance.speaker]) % step == 0}
    phones, counts = corpus.contexts.phones, Counter[str]()
    for utterance in sorted(corpus.utterances, key=lambda utterance: utterance.id not in chosen):
        own = {phones[context] for context in utterance.contexts.tolist()}
        if utterance.id in chosen or min(counts[phone] for phone in own) < _SAMPLE_UTTERANCES_A_PHONE:
            chosen.add(utterance.id)
            counts.update(own)
    log.info("the monophones are trained on %d of the %d utterances", len(chosen), len(corpus.utterances))
    return corpus.part([name for name in corpus.ids if name in chosen])


def initial_monophones(corpus: Corpus, config: Config, workers: Workers) -> Model:
    """Return monophone HSMMs that are ready for embedded re-estimation by `train`.

    They are bootstrapped from the label times if all labels have them, and otherwise from a flat start;
    `config.training.start` can force either. The model takes the excitation of the features, if they have one.
    """
    corpus.warn_of_rare_phones()
    excitation = excitation_of(corpus.features, corpus.ids)
    model = (_bootstrap_from_label_times if _uses_label_times(corpus, config) else flat_start)(corpus, config, workers)
    return replace(model, excitation=excitation)


def _uses_label_times(corpus: Corpus, config: Config) -> bool:
    """Return whether to start from label times. Raises FileError if they are required and a label file has none."""
    untimed = [utterance for utterance in corpus.utterances if utterance.labels.times is None]
    if untimed and config.training.start == "labels":
        raise FileError(untimed[0].labels.path, 'has no times, but training.start is "labels". Set it to "auto".')
    if untimed and config.training.start == "auto" and len(untimed) < len(corpus.utterances):
        log.warning("starting flat, since these labels have no times: %s", ", ".join(u.id for u in untimed))
    return not untimed and config.training.start != "flat"


def _blank_model(corpus: Corpus, config: Config) -> Model:
    """Return monophones with standard normal pdfs and no variance floors."""
    spec = replace(corpus.features.spec, streams=corpus.features.spec.observed)
    weights = {stream.name: config.model.stream_weights.get(stream.name, 1.0) for stream in spec.streams}
    model = Model(spec, config.model.states, {}, {}, weights, phone_patterns(config.model.pauses))
    unit = {
        stream.name: Gaussians(np.zeros((1, stream.width)), np.ones((1, stream.width)), np.ones((1, stream.parts)))
        for stream in model.streams
    }
    floors = {stream.name: np.zeros(stream.width) for stream in model.streams}
    return _with_identical_phones(replace(model, variance_floors=floors), corpus, unit)


def _with_identical_phones(model: Model, corpus: Corpus, pdfs: dict[str, Gaussians]) -> Model:
    """Return the model with every state of every phone set to its stream's one pdf in `pdfs`."""
    phones = tuple(sorted(set(corpus.contexts.phones)))
    predictors: dict[str, Predictor] = {
        stream.name: Lookup.alike(phones, model.states_of(stream), pdfs[stream.name]) for stream in model.streams
    }
    return replace(model, predictors=predictors, phones=phones)


def _run_e_step(model: Model, corpus: Corpus, e_step: EStep, config: Config, workers: Workers) -> PassStatistics:
    """Run an E-step over the corpus and return the statistics of each monophone state."""
    return accumulate_statistics(
        model, corpus, e_step, tied_pooling(model.tables(corpus.contexts)), config.training, workers
    )


def _global_mean_model(corpus: Corpus, config: Config, workers: Workers) -> Model:
    """Return monophones that all have the global mean and variance, which set the variance floors too, as in HCompV."""
    model = with_speakers(_blank_model(corpus, config), corpus, config.training)
    statistics = _run_e_step(
        model, corpus, _uniform_e_step(model, lambda batch: batch.spans), config, workers
    ).statistics
    model = with_floors(model, statistics, config.training)
    global_pdfs = {
        stream.name: estimate(statistics[stream.name].total(), floors_of(model, stream, config.training))
        for stream in model.streams
    }
    return _with_identical_phones(model, corpus, global_pdfs)


def _widen_duration_pdfs(model: Model) -> Model:
    """Raise each duration pdf's standard deviation to its mean, since a uniform segmentation says nothing of it."""
    durations = model.predictors[DURATION]
    assert isinstance(durations, Lookup)
    pdfs = durations.gaussians
    variance = np.maximum(pdfs.variance, np.square(pdfs.mean))
    widened = replace(durations, gaussians=replace(pdfs, variance=variance))
    return replace(model, predictors=model.predictors | {DURATION: widened})


def _uniform_e_step(model: Model, spans_of: Callable[[Batch], np.ndarray]) -> EStep:
    """Return an E-step that segments uniformly: the frames up to the end of each span are split among its states."""
    edges, states = part_edges([(stream.width, stream.parts) for stream in model.spec.observed]), model.states

    def expect(batch: Batch, frames: np.ndarray) -> Expectation:
        spans = spans_of(batch)
        places = np.arange(len(batch.contexts) * states + 1) / states
        ends = np.interp(places, np.r_[0, spans[:, 3]], np.r_[0, spans[:, 1]])
        return passes.path_statistics(frames, np.diff(np.rint(ends)), edges)

    return expect


def _phone_spans(frame_ticks: float, batch: Batch) -> np.ndarray:
    """Return each phone's span [phones, 4] from its label times: first and end frame, and first and end phone."""
    frames = [
        start + np.minimum(utterance.label_frames(frame_ticks)[:, [0, -1], [0, 1]], utterance.frame_count)
        for utterance, start in zip(batch.utterances, batch.spans[:, 0], strict=True)
    ]
    phones = np.arange(len(batch.contexts))
    return np.column_stack([np.concatenate(frames), phones, phones + 1])


def _bootstrap_from_label_times(corpus: Corpus, config: Config, workers: Workers) -> Model:
    """Segment each phone uniformly, and then run Baum-Welch within the label times, as HInit and HRest would."""
    model, settings = _global_mean_model(corpus, config, workers), config.training
    _report_label_times(corpus, model)
    statistics = _run_e_step(
        model, corpus, _uniform_e_step(model, partial(_phone_spans, model.spec.frame_ticks)), config, workers
    )
    model = _widen_duration_pdfs(m_step(model, corpus, statistics, settings, workers))
    for iteration in range(1, settings.segment_iterations + 1):
        statistics = _run_e_step(model, corpus, _segmental_e_step(model, corpus, config), config, workers)
        model = m_step(model, corpus, statistics, settings, workers)
        report_iteration("within label times", iteration, settings.segment_iterations, statistics.log_likelihood)
    return model


def _segmental_e_step(model: Model, corpus: Corpus, config: Config) -> EStep:
    """Return an E-step that runs forward-backward on each phone within its label times."""
    tables = model.tables(corpus.contexts)
    network = network_of(model, tables, DurationScores.gaussian(tables[DURATION]))
    ticks, beams = model.spec.frame_ticks, (config.training.beam, config.training.posterior_beam)
    return lambda batch, frames: passes.forward_backward(
        frames, batch.contexts, _phone_spans(ticks, batch), network, *beams
    )


def _report_label_times(corpus: Corpus, model: Model) -> None:
    """Log the label times that are rounded, that miss the end of the audio, or that leave a phone too few frames."""
    short, rounded, gaps = [], 0, []
    for utterance in corpus.utterances:
        labels = utterance.labels
        frames = labels.frames(model.spec.frame_ticks)
        rounded += int((np.abs(frames * model.spec.frame_ticks - labels.times)[:, :, 1] > 1).sum())
        gaps.append(abs(frames[-1, -1, 1] - utterance.recorded_frames))
        for phone in np.flatnonzero(frames[:, -1, 1] - frames[:, 0, 0] < model.states).tolist():
            line = f", line {labels.lines[phone]}" if labels.lines else ""
            short.append(f"{labels.path}{line} ({corpus.contexts.phones[utterance.contexts[phone]]})")
    if rounded:
        log.info("%d label boundaries were rounded to the nearest frame", rounded)
    if any(gaps):
        message = "%d labels end up to %d frames from the end of their audio, which training absorbs"
        log.info(message, np.count_nonzero(gaps), max(gaps))
    if short:
        message = "%d phones are shorter than their %d states; their times are not used, and training realigns them: %s"
        log.warning(message, len(short), model.states, "; ".join(short[:3]) + ("; ..." if len(short) > 3 else ""))


def flat_start(corpus: Corpus, config: Config, workers: Workers, seed: Callable[[Model], Model] | None = None) -> Model:
    """Train monophones from the global mean by deterministic annealing EM (DAEM), without label times.

    The DAEM temperature scales the stream weights, and rises geometrically from 0.1 to 1. So the observations count
    for little at first, and no early alignment is final. `seed` may improve on the global mean before that.
    """
    model, settings = _widen_duration_pdfs(_global_mean_model(corpus, config, workers)), config.training
    model = seed(model) if seed else model
    weights, count = model.weights, settings.flat_start_iterations
    for iteration, temperature in enumerate(np.geomspace(_FIRST_DAEM_TEMPERATURE, 1, count).tolist(), 1):
        tempered = replace(model, weights={name: temperature * weight for name, weight in weights.items()})
        narrower = replace(settings, beam=settings.beam * math.sqrt(temperature))
        model, log_likelihood = reestimate(tempered, corpus, narrower, workers)
        report_iteration(f"flat start (DAEM temperature {temperature:.2f})", iteration, count, log_likelihood)
    return replace(model, weights=weights)
