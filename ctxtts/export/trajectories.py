"""A trajectory model of log F0 as hard trees, for the formats that hold nothing else."""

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
from ctxtts.methods.distillation import nearest_trees, predictions
from ctxtts.methods.trajectory import TrajectoryModel
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import ExportSettings, GenerationSettings
from ctxtts.streams import CENTS, PRESENT_ABOVE
from ctxtts.synthesis.durations import most_likely
from ctxtts.synthesis.generator import ParameterGenerator
from ctxtts.voice.model import Model

log = logging.getLogger(__name__)

_HELD_OUT_EVERY = 20
_LEAST_GAIN = 0.5
_PLAIN = GenerationSettings(gv=False)

Spoken = tuple[np.ndarray, np.ndarray, np.ndarray]
"""An utterance's contexts, the frames of its states, and its log F0."""


def with_distilled_trajectories(model: Model, settings: ExportSettings, workers: Workers) -> Model:
    """Return the model without trajectory models, and with trees of log F0 that imitate its example contours.

    Other streams fall back on their predictors.
    """
    for method, found in model.trajectory_models.items():
        if others := [name for name in found.streams if name != "lf0"]:
            log.warning(
                "HTS's formats cannot hold the %s model, so its trees stand in for %s", method, ", ".join(others)
            )
    if not model.intonation:
        return model.without_trajectories()
    if not model.example_lengths:
        raise CtxttsError("the voice holds no sentences to distil its intonation over. Pass --no-intonation.")
    log.warning(
        "HTS's formats hold no frame-level model, so F0 is distilled into trees of states: the contour is approximate, "
        "and has no commands to edit or scale. --no-intonation writes the voice's plain F0 model instead."
    )
    sentences = [model.examples[start:end] for start, end in pairwise(np.cumsum([0, *model.example_lengths]).tolist())]
    held = sentences[::_HELD_OUT_EVERY]
    kept = [own for place, own in enumerate(sentences) if place % _HELD_OUT_EVERY] or held
    contexts, stream = Contexts(name for own in kept for name in own), model.spec.stream("lf0")

    # With every frame voiced, so that each state has a target whatever the new trees say of its voicing.
    spoken = _spoken(model, contexts, kept, replace(_PLAIN, voicing_threshold=-1.0))
    rows = [
        np.repeat((own[:, None] + len(contexts) * np.arange(model.states)).ravel(), frames.ravel())
        for own, frames, _ in spoken
    ]
    each = Statistics.of_frames(observations([{"lf0": own[2]} for own in spoken], [stream]), stream.parts)
    statistics = each.pooled(np.concatenate(rows), model.states * len(contexts)).by_state(model.states)
    # One variance for all: the leaves then go to the means, and generation weighs deltas by their errors.
    means, plain = statistics.moments()[0], predictions(model.predictors["lf0"], contexts)
    spread = np.broadcast_to(0.25 * each.total().moments()[1][0] + 1e-10, means[0].shape)
    targets = [Gaussians(mean, spread, own.msd_weight) for mean, own in zip(means, plain, strict=True)]

    sources: list[Predictor | TrajectoryModel] = [*model.predictors.values(), model.intonation]
    questions = [*model.intonation.questions, *(own for source in sources for own in source.tree_questions(contexts))]
    trees = nearest_trees(questions, contexts, targets, statistics.occupancy.T, settings.leaves, workers, _LEAST_GAIN)
    result = replace(model.without_trajectories(), predictors=model.predictors | {"lf0": trees})

    unseen = Contexts(name for own in held for name in own)
    before, after = (_spoken(own, unseen, held, _PLAIN) for own in (model, result))
    pairs = np.concatenate([np.hstack([one[2], other[2]]) for one, other in zip(before, after, strict=True)])
    errors = np.diff(pairs[(pairs > PRESENT_ABOVE).all(axis=1)])
    distance = CENTS * np.sqrt(np.square(errors).sum() / max(len(errors), 1))
    message = "intonation: distilled into %s over %d sentences; on %d others it differs by %.1f cents"
    log.info(message, trees.summary, len(kept), len(held), distance)
    if "lf0" not in model.gv:
        return result
    # Players apply the GV, so it must ask for the variance of these contours, and not that of the recordings.
    heard = Statistics(np.vstack([Statistics.of_frames(own[2], 1).total().values for own in before]))
    return replace(
        result, gv=model.gv | {"lf0": global_variance.adapt_gv(model.gv["lf0"], heard, [own[0] for own in held], 0.0)}
    )


def _spoken(
    model: Model, contexts: Contexts, sentences: Sequence[Sequence[str]], settings: GenerationSettings
) -> list[Spoken]:
    only_f0 = replace(model, spec=replace(model.spec, streams=(model.spec.stream("lf0"),)))
    generator, spoken = ParameterGenerator(only_f0, contexts, settings), []
    for numbers in map(contexts.numbers, sentences):
        frames = most_likely(generator.duration_pdfs(numbers).mean)
        spoken.append((numbers, frames, generator.parameters(numbers, frames)["lf0"]))
    return spoken
