"""Distillation of a trajectory model of log F0 into hard trees, for the formats that hold nothing else."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ctxtts.analysis.deltas import observations
from ctxtts.context.contexts import Contexts
from ctxtts.errors import CtxttsError
from ctxtts.hsmm.gaussians import Gaussians, Statistics
from ctxtts.methods import global_variance
from ctxtts.methods.base import Predictor
from ctxtts.methods.distillation import TreeLimits, nearest_trees, predictions
from ctxtts.methods.trajectory import TrajectoryModel
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import ExportSettings, GenerationSettings
from ctxtts.streams import CENTS, PRESENT_ABOVE
from ctxtts.synthesis.durations import rounded_means
from ctxtts.synthesis.generator import ParameterGenerator
from ctxtts.training.distillation import most_leaves
from ctxtts.voice.model import Model

log = logging.getLogger(__name__)

_HELD_OUT_EVERY = 20
_MIN_GAIN = 0.3
_DELTA_TOLERANCE = 4.0
_WITHOUT_GV = GenerationSettings(gv=False)

Contour = tuple[np.ndarray, np.ndarray, np.ndarray]
"""An utterance's context numbers [phones], its state durations in frames [phones, states] and log F0 [frames, 1]."""


def with_distilled_trajectories(
    model: Model, settings: ExportSettings, workers: Workers, min_occupancy: float = 0.0
) -> Model:
    """Return the model without trajectory models, and with trees of log F0 that imitate its example contours.

    Each leaf has `min_occupancy` frames of those. Other streams fall back on their predictors.
    """
    for method, trajectory_model in model.trajectory_models.items():
        if others := [name for name in trajectory_model.streams if name != "lf0"]:
            log.warning(
                "HTS's formats cannot hold the %s model, so its trees stand in for %s", method, ", ".join(others)
            )
    if not model.intonation:
        return model.without_trajectories()
    if not model.example_lengths:
        raise CtxttsError("the voice holds no sentences to distil its intonation over. Pass --no-intonation.")
    log.warning(
        "HTS's formats hold no frame-level model, so F0 is distilled into trees of states: the contour is approximate, "
        "and has no commands to edit or scale. `export --no-intonation` writes the plain F0 model instead."
    )
    sentences = [model.examples[start:end] for start, end in pairwise(np.cumsum([0, *model.example_lengths]).tolist())]
    held_out = sentences[::_HELD_OUT_EVERY]
    training = [sentence for place, sentence in enumerate(sentences) if place % _HELD_OUT_EVERY] or held_out
    contexts = Contexts(name for sentence in training for name in sentence)
    stream = model.spec.stream("lf0")

    # With every frame voiced, so that each state has a target whatever the new trees say of its voicing.
    contours = _generate_contours(model, contexts, training, replace(_WITHOUT_GV, voicing_threshold=-1.0))
    rows = [
        np.repeat((numbers[:, None] + len(contexts) * np.arange(model.states)).ravel(), frames.ravel())
        for numbers, frames, _ in contours
    ]
    per_frame = Statistics.of_frames(observations([{"lf0": lf0} for _, _, lf0 in contours], [stream]), stream.parts)
    statistics = per_frame.pooled(np.concatenate(rows), model.states * len(contexts)).by_state(model.states)
    # With one variance for all contexts, the splits go to fitting the means.
    means, original_pdfs = statistics.moments()[0], predictions(model.predictors["lf0"], contexts)
    tolerance = np.where(np.arange(stream.width) < stream.size, 1.0, _DELTA_TOLERANCE)
    tied_variance = np.broadcast_to(tolerance * per_frame.total().moments()[1][0] + 1e-10, means[0].shape)
    pairs_by_state = list(zip(means, original_pdfs, strict=True))
    guides = [Gaussians(mean, tied_variance, pdfs.msd_weight) for mean, pdfs in pairs_by_state]
    # The leaves must align recordings too, so their variances are those of natural F0 about the new means.
    targets = [
        Gaussians(mean, pdfs.variance + np.square(pdfs.mean - mean), pdfs.msd_weight) for mean, pdfs in pairs_by_state
    ]

    sources: list[Predictor | TrajectoryModel] = [*model.predictors.values(), model.intonation]
    questions = [
        *model.intonation.questions,
        *(question for source in sources for question in source.tree_questions(contexts)),
    ]
    limits = TreeLimits(most_leaves(settings, len(contexts)), _MIN_GAIN, min_occupancy)
    trees = nearest_trees(questions, contexts, targets, guides, statistics.occupancy.T, limits, workers)
    result = replace(model.without_trajectories(), predictors=model.predictors | {"lf0": trees})

    unseen = Contexts(name for sentence in held_out for name in sentence)
    before, after = _generate_contours(model, unseen, held_out, _WITHOUT_GV), _f0_generator(result, unseen, _WITHOUT_GV)
    pairs = np.vstack([np.hstack([lf0, after.parameters(numbers, frames)["lf0"]]) for numbers, frames, lf0 in before])
    errors = np.diff(pairs[(pairs > PRESENT_ABOVE).all(axis=1)])
    distance = CENTS * np.sqrt(np.square(errors).sum() / max(len(errors), 1))
    message = "intonation: distilled into %s over %d sentences; on %d others it differs by %.1f cents"
    log.info(message, trees.summary, len(training), len(held_out), distance)
    if "lf0" not in model.gv:
        return result
    # Synthesis engines apply the GV, so it must ask for the variance of these contours, and not that of the recordings.
    contour_statistics = Statistics(np.vstack([Statistics.of_frames(lf0, 1).total().values for _, _, lf0 in before]))
    first_contexts = [sentence[0] for sentence in held_out]
    lf0_gv = global_variance.adapt_gv(model.gv["lf0"], contour_statistics, first_contexts, 0.0)
    return replace(result, gv=model.gv | {"lf0": lf0_gv})


def _f0_generator(model: Model, contexts: Contexts, settings: GenerationSettings) -> ParameterGenerator:
    """Return a generator of log F0 alone."""
    only_f0 = replace(model, spec=replace(model.spec, streams=(model.spec.stream("lf0"),)))
    return ParameterGenerator(only_f0, contexts, settings)


def _generate_contours(
    model: Model, contexts: Contexts, sentences: Sequence[Sequence[str]], settings: GenerationSettings
) -> list[Contour]:
    """Generate each sentence's log F0, with the state durations that the model predicts."""
    generator, contours = _f0_generator(model, contexts, settings), []
    for numbers in map(contexts.numbers, sentences):
        frames = rounded_means(generator.duration_pdfs(numbers).mean)
        contours.append((numbers, frames, generator.parameters(numbers, frames)["lf0"]))
    return contours
