"""Distillation of a model of any method into hard decision trees, with a report of what is lost."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.recombination import recombine_contexts
from ctxtts.errors import CtxttsError
from ctxtts.methods.distillation import Loss, TreeLimits, distil, distillation_error, predictions
from ctxtts.methods.hard.trees import HardTrees
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import ExportSettings
from ctxtts.streams import CENTS, DECIBELS, DURATION, Stream
from ctxtts.voice.model import Model

log = logging.getLogger(__name__)

_HELD_OUT_FRACTION = 0.03
_WIDE_STREAM = 20  # Leaves of more values than this make large files, and their contexts fill memory.
_WIDE_FRACTION = 0.4
_CONTEXTS_FOR_EACH, _MOST_CONTEXTS = 100, 200_000
_FEWEST_LEAVES, _MOST_LEAVES = 500, 10_000
_SAMPLE_FOR_QUESTIONS = 5000


@dataclass(frozen=True)
class Anchors:
    """The training contexts, with their `counts` [contexts] and their `occupancy` [contexts, states] in frames.

    Every leaf of a tree that is anchored to them holds its stream's `min_occupancy` of them, as after HHEd's
    clustering. HTS drops a leaf that none of a recipe's models uses.
    """

    names: Sequence[str]
    counts: np.ndarray
    occupancy: np.ndarray
    min_occupancy: Mapping[str, float]


def as_hard_trees(
    model: Model, settings: ExportSettings, workers: Workers, names: Sequence[str] = (), anchors: Anchors | None = None
) -> Model:
    """Return the model with hard trees in place of every predictor that they cannot hold exactly.

    The trees are fitted over recombinations of the model's example contexts and the contexts in `names`. The loss is
    measured on held-out examples, and logged. Raises CtxttsError if there are no contexts.
    """
    streams = [stream for stream in model.streams if not HardTrees.can_hold(model.predictors[stream.name])]
    if not streams:
        return model
    known = list(dict.fromkeys([*model.examples, *names]))
    if not known:
        raise CtxttsError(
            "the model must be distilled into hard trees, but holds no contexts. Give some with --labels."
        )
    held_out = int(_HELD_OUT_FRACTION * len(model.examples))  # They are in corpus order, so these are whole sentences.
    unseen, predictors = Contexts(known[:held_out] or known), dict(model.predictors)
    count = settings.contexts or min(_CONTEXTS_FOR_EACH * len(known), _MOST_CONTEXTS)
    first = list(anchors.names) if anchors else []
    real = len(dict.fromkeys([*first, *known[held_out:]]))
    made = list(dict.fromkeys([*first, *recombine_contexts(known[held_out:], model.pauses, count)]))
    made[real:] = np.random.default_rng(0).permutation(np.array(made[real:], object)).tolist()
    narrow, wide = Contexts(made), Contexts(made[: max(real, round(_WIDE_FRACTION * len(made)))])
    for stream in streams:
        contexts, fraction = (wide, _WIDE_FRACTION) if stream.width > _WIDE_STREAM else (narrow, 1.0)
        original, weights = model.predictors[stream.name], _state_weights(model, stream, contexts)
        limits = TreeLimits(max(round(fraction * most_leaves(settings, len(known))), 1))
        if anchors:
            weights[: len(first)] = anchors.counts[:, None] if stream.name == DURATION else anchors.occupancy
            limits = replace(limits, min_occupancy=anchors.min_occupancy.get(stream.name, 10.0), anchors=len(first))
        questions = original.tree_questions(Contexts(made[: real + _SAMPLE_FOR_QUESTIONS]))
        predictors[stream.name] = distilled = distil(original, stream, questions, contexts, weights, limits, workers)
        loss = distillation_error(distilled, original, stream, unseen, _state_weights(model, stream, unseen))
        message = "%s: distilled into %s over %d contexts; on %d others it differs by %s"
        log.info(
            message, stream.name, distilled.summary, len(contexts), len(unseen), _describe_loss(loss, stream, model)
        )
    return replace(model, predictors=predictors, examples=(), example_lengths=())


def most_leaves(settings: ExportSettings, known: int) -> int:
    """Return the limit on one tree's leaves, for a model that has so many `known` contexts."""
    return settings.leaves or int(np.clip(2 * known, _FEWEST_LEAVES, _MOST_LEAVES))


def _state_weights(model: Model, stream: Stream, contexts: Contexts) -> np.ndarray:
    """Return each state's weight [contexts, states] in the fit: its mean duration in frames, or 1 for a duration pdf.

    Pauses, which are long and hardly heard, count little.
    """
    if stream.name == DURATION:
        return np.where(contexts.matching(model.pauses), 0.1, 1.0)[:, None]
    frames = np.maximum(predictions(model.predictors[DURATION], contexts)[0].mean.astype(np.float64), 1)
    return np.where(contexts.matching(model.pauses)[:, None], 0.1, frames)


def _describe_loss(loss: Loss, stream: Stream, model: Model) -> str:
    """Return the distillation loss as text in the stream's usual unit: cents, dB or milliseconds."""
    if stream.name == "lf0":
        return f"{CENTS * loss.distance[0]:.1f} cents, and in voicing by {100 * loss.voicing:.2f}%"
    if stream.name == "mgc" and not model.spec.gamma:
        return f"{DECIBELS * np.linalg.norm(loss.distance[1:]):.2f} dB"
    distance = np.sqrt(np.mean(loss.distance**2))
    return (
        f"{1000 * model.spec.frame_seconds * distance:.1f} ms a state" if stream.name == DURATION else f"{distance:.3g}"
    )
