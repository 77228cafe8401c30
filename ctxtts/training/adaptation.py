"""A voice made to sound like another speaker, from a little of their speech."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ctxtts.corpus.batches import Batch
from ctxtts.corpus.corpus import Corpus
from ctxtts.corpus.excitation import excitation_of
from ctxtts.hsmm import transforms
from ctxtts.hsmm.gaussians import Gaussians, Statistics
from ctxtts.methods import global_variance
from ctxtts.methods.adaptation.structural import adapt_trees
from ctxtts.methods.hard.trees import HardTrees
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config
from ctxtts.streams import DURATION, PRESENT_ABOVE, Stream
from ctxtts.training.alignment import Aligned, rows_on_path, viterbi_paths
from ctxtts.training.distillation import as_hard_trees
from ctxtts.vocoders.specs import excitation_streams
from ctxtts.voice.model import Model

log = logging.getLogger(__name__)

_SHORTEST_STAY = 1.0
_PACE_PRIOR = 1500.0  # In frames.


def adapt(
    voice: Model, corpus: Corpus, config: Config, workers: Workers, relabel: Callable[[Model], Corpus] | None = None
) -> Model:
    """Every iteration aligns with the latest model, and estimates afresh from the first.

    `relabel` gives the corpus with the pauses that a model hears.
    """
    if len(corpus.speakers) > 1:
        log.warning(
            "these are %d speakers, and the voice will be their average. Pick one with --list.", len(corpus.speakers)
        )
    start = model = _levelled(_with_own_excitation(_plain(voice, config, workers), corpus), corpus)
    for _ in range(config.adaptation.iterations):
        corpus = relabel(model) if relabel else corpus
        paths = viterbi_paths(_tolerant(model, config), corpus, config.training, workers)
        model, counts = _estimated(start, corpus, paths, config, workers)
    seconds = sum(own.frame_count for own, _ in paths) * model.spec.frame_seconds
    log.info(
        "adapted to %.0f s of speech; transforms: %s", seconds, ", ".join(f"{n} of {own}" for own, n in counts.items())
    )
    return replace(model, phones=voice.phones)


def _trees(model: Model, name: str) -> HardTrees:
    return HardTrees.like(model.predictors[name])


def _plain(voice: Model, config: Config, workers: Workers) -> Model:
    """Hard trees alone, and nothing about the speakers that it was trained on."""
    for method in voice.trajectory_models:
        message = "the %s model is not adapted, and is left out. `cluster --method %s` learns the new speaker's."
        log.warning(message, method, method)
    voice = as_hard_trees(voice.without_trajectories(), config.export, workers)
    trees = {name: _trees(voice, name) for name in voice.predictors}
    return replace(voice, predictors=dict(trees), speakers={}, leaf_speakers={}, examples=(), example_lengths=())


def _with_gaussians(model: Model, name: str, gaussians: Gaussians) -> Model:
    return replace(model, predictors=model.predictors | {name: replace(_trees(model, name), gaussians=gaussians)})


def _with_own_excitation(model: Model, corpus: Corpus) -> Model:
    """Take the new speaker's excitation. The old streams under it mean nothing now, so they start from 0."""
    if not (excitation := excitation_of(corpus.features, corpus.ids)):
        return model
    if model.excitation and model.excitation.depends_on_context and not excitation.depends_on_context:
        log.info("the new voice gets one excitation for all contexts. `excite` would make it context-dependent.")
    for name in excitation_streams(model.spec):
        stream, old = model.spec.stream(name), _trees(model, name).gaussians
        frames = transforms.columns_of(corpus.frames.read(corpus.batches[0]), model.spec.observed)[name]
        variance = Statistics.of_frames(frames, stream.parts).total().moments()[1] + 1e-10
        model = _with_gaussians(model, name, Gaussians(0 * old.mean, 0 * old.mean + variance, old.msd_weight))
        model = replace(model, variance_floors=model.variance_floors | {name: 0.01 * variance[0]})
    return replace(model, excitation=excitation)


def _levelled(model: Model, corpus: Corpus) -> Model:
    """Static means moved by what the recordings differ on the whole, which needs no alignment."""
    tables, streams = model.tables(corpus.contexts), model.spec.observed
    contexts = np.concatenate([own.contexts for own in corpus.utterances])
    state_frames = np.maximum(tables[DURATION].gaussians.mean[tables[DURATION].rows[contexts, 0]], 1).ravel()
    parameters = [corpus.features.read(own.id) for own in corpus.utterances]
    for stream in streams:
        table, values = tables[stream.name], np.concatenate([own[stream.name] for own in parameters])
        expected = table.gaussians.take(table.rows[contexts].ravel())
        weights, values = state_frames * np.square(expected.msd_weight[:, 0]), values[values[:, 0] > PRESENT_ABOVE]
        if len(values) and weights.any():
            gap = values.mean(axis=0, dtype=float) - np.average(expected.mean[:, : stream.size], 0, weights)
            model = _with_gaussians(
                model, stream.name, transforms.transform_gaussians(transforms.shift(stream, gap), table.gaussians)
            )
    return model


def _tolerant(model: Model, config: Config) -> Model:
    """For aligning: another speaker may voice what this one never did."""
    floor = max(config.training.voicing_floor, 1e-3)
    for stream in model.spec.observed:
        if stream.msd:
            own = _trees(model, stream.name).gaussians
            model = _with_gaussians(
                model, stream.name, replace(own, msd_weight=np.clip(own.msd_weight, floor, 1 - floor))
            )
    return model


def _estimated(
    model: Model, corpus: Corpus, paths: Sequence[Aligned], config: Config, workers: Workers
) -> tuple[Model, dict[str, int]]:
    """The model, and the number of transforms of each stream."""
    tables, batch = model.tables(corpus.contexts), Batch.of([own for own, _ in paths])
    columns = transforms.columns_of(corpus.frames.read(batch), model.spec.observed)
    state_frames = np.concatenate([path for _, path in paths])
    speech = ~corpus.contexts.matching(model.pauses)[batch.contexts]

    def work(stream: Stream) -> tuple[HardTrees, int]:
        name = stream.name
        if name != DURATION:
            return adapt_trees(
                _trees(model, name), stream, columns[name], rows_on_path(tables[name], paths), config.adaptation
            )
        # How long a recording's silences are says nothing of its speaker's phones, so pauses keep their lengths.
        before, rows = _trees(model, name), tables[name].rows[batch.contexts, 0]
        paced = _at_pace(before, rows[speech], state_frames[speech])
        trees, count = adapt_trees(
            paced, stream, state_frames[speech], rows[speech], replace(config.adaptation, transform="mllr")
        )
        pdfs, is_pause = trees.gaussians, np.isin(np.arange(len(trees.gaussians)), np.setdiff1d(rows, rows[speech]))
        mean = np.where(is_pause[:, None], before.gaussians.mean, np.maximum(pdfs.mean, _SHORTEST_STAY))
        variance = np.where(is_pause[:, None], before.gaussians.variance, pdfs.variance)
        return replace(trees, gaussians=Gaussians(mean, variance, pdfs.msd_weight)), count

    streams = [*model.spec.observed, model.streams[-1]]
    predictors, counts, gv = dict(model.predictors), {}, dict(model.gv)
    for stream, (trees, count) in zip(streams, workers.map(work, streams), strict=True):
        floored = np.maximum(
            trees.gaussians.variance, np.minimum(model.variance_floors[stream.name], _least(model, stream))
        )
        predictors[stream.name] = replace(trees, gaussians=replace(trees.gaussians, variance=floored))
        counts[stream.name] = count
        if stream.name in gv:
            spoken = np.repeat(speech, state_frames.sum(axis=1))
            heard = _by_utterance(columns[stream.name][:, : stream.size], spoken, batch)
            firsts = [own.labels.names[0] for own in batch.utterances]
            gv[stream.name] = global_variance.adapt_gv(gv[stream.name], heard, firsts, config.adaptation.gv_prior)
    return replace(model, predictors=predictors, gv=gv), counts


def _at_pace(trees: HardTrees, rows: np.ndarray, state_frames: np.ndarray) -> HardTrees:
    """Every stay scaled alike, which a transform that is held near the identity could not do."""
    pdfs = trees.gaussians
    ratio = (state_frames.sum() + _PACE_PRIOR) / (pdfs.mean[rows].sum() + _PACE_PRIOR)
    return replace(trees, gaussians=replace(pdfs, mean=ratio * pdfs.mean, variance=ratio**2 * pdfs.variance))


def _least(model: Model, stream: Stream) -> np.ndarray:
    return _trees(model, stream.name).gaussians.variance.min(axis=0)


def _by_utterance(values: np.ndarray, spoken: np.ndarray, batch: Batch) -> Statistics:
    utterances = np.repeat(np.arange(len(batch.spans)), batch.spans[:, 1] - batch.spans[:, 0])
    kept = spoken & (values[:, 0] > PRESENT_ABOVE)
    return Statistics.of_samples(values[kept].astype(np.float64)).pooled(utterances[kept], len(batch.spans))
