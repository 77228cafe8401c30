"""Speaker adaptation of a voice from a little speech, by structural MAP linear regression and then MAP."""

import logging
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ctxtts.corpus.batches import Batch
from ctxtts.corpus.corpus import Corpus
from ctxtts.corpus.voice_fit import warn_if_unsuited
from ctxtts.errors import CtxttsError
from ctxtts.hsmm import transforms
from ctxtts.hsmm.gaussians import Gaussians, Statistics
from ctxtts.methods import global_variance
from ctxtts.methods.adaptation.interpolation import InterpolatedTrees
from ctxtts.methods.adaptation.structural import adapt_trees
from ctxtts.methods.hard.trees import HardTrees
from ctxtts.methods.trajectory import AdaptableIntonation
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config
from ctxtts.streams import DURATION, PRESENT_ABOVE, Stream
from ctxtts.training.adaptation.excitation import corpus_in_contexts_of, with_speaker_excitation
from ctxtts.training.adaptation.prosody import (
    is_near_median,
    with_speakers_pace,
    with_speakers_pitch,
    without_utterance_levels,
)
from ctxtts.training.alignment import Aligned, aligned_pdf_rows, viterbi_paths
from ctxtts.training.calibration import calibrate
from ctxtts.training.distillation import as_hard_trees
from ctxtts.voice.model import Model

log = logging.getLogger(__name__)

_MIN_STATE_DURATION = 1.0
_RATE_PRIOR = 1500.0  # In frames.


def adapt(
    voice: Model, corpus: Corpus, config: Config, workers: Workers, relabel: Callable[[Model], Corpus] | None = None
) -> Model:
    """Return `voice` adapted to the speaker of `corpus`, by CSMAPLR (or MLLR, as `config.adaptation` says) and MAP.

    Every iteration aligns with the latest model, and estimates the transforms afresh from the initial one. Last,
    the pace, the median F0 and its range are set to the speaker's. Any but hard trees are distilled first.
    A trajectory model is kept if it is an `AdaptableIntonation`, and otherwise left out with a warning.

    `relabel`, if given, is called with the latest model before each alignment. It returns the corpus to use, labelled
    with the pauses that this model detects.
    """
    warn_if_unsuited(voice, corpus)
    if len(corpus.speakers) > 1:
        log.warning(
            "these are %d speakers, and the voice will be their average. Pick one with --list.", len(corpus.speakers)
        )
    initial = model = _shift_static_means(
        with_speaker_excitation(_adaptable_model(voice, config, workers), corpus), corpus
    )
    for _ in range(config.adaptation.iterations):
        corpus = relabel(model) if relabel else corpus
        paths = viterbi_paths(_floor_msd_weights(model, config), corpus, config.training, workers)
        model, counts = _adapt_to_alignment(initial, corpus, paths, config, workers)
    with tempfile.TemporaryDirectory() as scratch:
        aligner = _floor_msd_weights(model, config)
        if encoded := corpus_in_contexts_of(voice.excitation, aligner, corpus, Path(scratch), config, workers):
            initial = with_speaker_excitation(initial, encoded)
            model, counts = _adapt_to_alignment(initial, encoded, paths, config, workers)
    model = with_speakers_pace(model, corpus, paths)
    model = with_speakers_pitch(model, voice, corpus, paths, config.adaptation.gv_prior)
    if model.trajectory_models:  # Export distils them over these.
        model = replace(model, examples=voice.examples, example_lengths=voice.example_lengths)
    seconds = sum(utterance.frame_count for utterance, _ in paths) * model.spec.frame_seconds
    log.info(
        "adapted to %.0f s of speech; transforms: %s",
        seconds,
        ", ".join(f"{n} of {name}" for name, n in counts.items()),
    )
    return calibrate(replace(model, phones=voice.phones), corpus, config.training, trees_are_new=False)


def _trees(model: Model, name: str) -> HardTrees:
    """Return a stream's predictor as hard trees."""
    return HardTrees.like(model.predictors[name])


def _adaptable_model(voice: Model, config: Config, workers: Workers) -> Model:
    """Return the voice as hard trees alone, without trajectory models or any record of its training speakers."""
    if any(isinstance(predictor, InterpolatedTrees) for predictor in voice.predictors.values()):
        raise CtxttsError("a mix of voices with different trees cannot be adapted. Adapt each voice, and mix those.")
    for method, trajectory_model in voice.trajectory_models.items():
        if not isinstance(trajectory_model, AdaptableIntonation):
            message = "the %s model is not adapted, and is left out. `cluster --method %s` learns the new speaker's."
            log.warning(message, method, method)
    voice = as_hard_trees(voice.without_trajectories(), config.export, workers)
    trees = {name: _trees(voice, name) for name in voice.predictors}
    return replace(voice, predictors=dict(trees), speakers={}, leaf_speakers={}, examples=(), example_lengths=())


def _with_gaussians(model: Model, name: str, gaussians: Gaussians) -> Model:
    """Return the model with new leaf pdfs in one stream's trees."""
    return replace(model, predictors=model.predictors | {name: replace(_trees(model, name), gaussians=gaussians)})


def _shift_static_means(model: Model, corpus: Corpus) -> Model:
    """Shift the static means by the overall bias between the recordings and the model, which needs no alignment."""
    tables, streams = model.tables(corpus.contexts), model.spec.observed
    contexts = np.concatenate([utterance.contexts for utterance in corpus.utterances])
    state_frames = np.maximum(tables[DURATION].gaussians.mean[tables[DURATION].rows[contexts, 0]], 1).ravel()
    parameters = [corpus.parameters(utterance) for utterance in corpus.utterances]
    for stream in streams:
        table, values = tables[stream.name], np.concatenate([features[stream.name] for features in parameters])
        expected = table.gaussians.take(table.rows[contexts].ravel())
        weights, values = state_frames * np.square(expected.msd_weight[:, 0]), values[values[:, 0] > PRESENT_ABOVE]
        if len(values) and weights.any():
            bias = values.mean(axis=0, dtype=float) - np.average(expected.mean[:, : stream.size], 0, weights)
            model = _with_gaussians(
                model, stream.name, transforms.transform_gaussians(transforms.shift(stream, bias), table.gaussians)
            )
    return model


def _floor_msd_weights(model: Model, config: Config) -> Model:
    """Keep the MSD weights away from 0 and 1 for alignment, since the new speaker may voice other sounds."""
    floor = max(config.training.voicing_floor, 1e-3)
    for stream in model.spec.observed:
        if stream.msd:
            pdfs = _trees(model, stream.name).gaussians
            model = _with_gaussians(
                model, stream.name, replace(pdfs, msd_weight=np.clip(pdfs.msd_weight, floor, 1 - floor))
            )
    return model


def _adapt_to_alignment(
    model: Model, corpus: Corpus, paths: Sequence[Aligned], config: Config, workers: Workers
) -> tuple[Model, dict[str, int]]:
    """Adapt every stream and the GV to an alignment. Returns the model, and the number of transforms of each stream."""
    tables, batch = model.tables(corpus.contexts), Batch.of([utterance for utterance, _ in paths])
    columns = transforms.columns_of(corpus.frames.read(batch), model.spec.observed)
    state_frames = np.concatenate([path for _, path in paths])
    is_speech = ~corpus.contexts.matching(model.pauses)[batch.contexts]

    def work(stream: Stream) -> tuple[HardTrees, int]:
        name = stream.name
        if name != DURATION:
            frames, rows = columns[name], aligned_pdf_rows(tables[name], paths)
            if name == "lf0":
                frames = without_utterance_levels(frames, tables[name].gaussians.mean[rows, 0], batch.spans[:, :2])
            return adapt_trees(_trees(model, name), stream, frames, rows, config.adaptation)
        # How long a recording's silences are says nothing of its speaker's phones, so pauses keep their lengths.
        before, rows = _trees(model, name), tables[name].rows[batch.contexts, 0]
        scaled = _match_speaking_rate(before, rows[is_speech], state_frames[is_speech])
        trees, count = adapt_trees(
            scaled, stream, state_frames[is_speech], rows[is_speech], replace(config.adaptation, transform="mllr")
        )
        pdfs, is_pause = trees.gaussians, np.isin(np.arange(len(trees.gaussians)), np.setdiff1d(rows, rows[is_speech]))
        mean = np.where(is_pause[:, None], before.gaussians.mean, np.maximum(pdfs.mean, _MIN_STATE_DURATION))
        variance = np.where(is_pause[:, None], before.gaussians.variance, pdfs.variance)
        return replace(trees, gaussians=Gaussians(mean, variance, pdfs.msd_weight)), count

    streams = [*model.spec.observed, model.streams[-1]]
    predictors, counts, gv = dict(model.predictors), {}, dict(model.gv)
    for stream, (trees, count) in zip(streams, workers.map(work, streams), strict=True):
        floored = np.maximum(
            trees.gaussians.variance, np.minimum(model.variance_floors[stream.name], _smallest_variance(model, stream))
        )
        predictors[stream.name] = replace(trees, gaussians=replace(trees.gaussians, variance=floored))
        counts[stream.name] = count
        if stream.name in gv:
            is_speech_frame = np.repeat(is_speech, state_frames.sum(axis=1))
            if stream.name == "lf0":
                is_speech_frame &= is_near_median(columns["lf0"][:, 0], batch.spans[:, :2])
            speech_statistics = _utterance_statistics(columns[stream.name][:, : stream.size], is_speech_frame, batch)
            first_contexts = [utterance.labels.names[0] for utterance in batch.utterances]
            gv[stream.name] = global_variance.adapt_gv(
                gv[stream.name], speech_statistics, first_contexts, config.adaptation.gv_prior
            )
    return replace(model, predictors=predictors, gv=gv), counts


def _match_speaking_rate(trees: HardTrees, rows: np.ndarray, state_frames: np.ndarray) -> HardTrees:
    """Scale all state durations to the speaker's rate, which a transform held near the identity could not do."""
    pdfs = trees.gaussians
    ratio = (state_frames.sum() + _RATE_PRIOR) / (pdfs.mean[rows].sum() + _RATE_PRIOR)
    return replace(trees, gaussians=replace(pdfs, mean=ratio * pdfs.mean, variance=ratio**2 * pdfs.variance))


def _smallest_variance(model: Model, stream: Stream) -> np.ndarray:
    """Return the smallest variance [width] among a stream's leaves."""
    return _trees(model, stream.name).gaussians.variance.min(axis=0)


def _utterance_statistics(values: np.ndarray, is_speech: np.ndarray, batch: Batch) -> Statistics:
    """Return the statistics of `values` [frames, size], one row an utterance, without pauses or unvoiced MSD frames."""
    utterances = np.repeat(np.arange(len(batch.spans)), batch.spans[:, 1] - batch.spans[:, 0])
    kept = is_speech & (values[:, 0] > PRESENT_ABOVE)
    return Statistics.of_samples(values[kept].astype(np.float64)).pooled(utterances[kept], len(batch.spans))
