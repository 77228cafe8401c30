"""Distillation of any predictor into large hard trees, for the formats that hold nothing else."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.fields import group_by_field
from ctxtts.context.questions import Question
from ctxtts.context.tree import Tree
from ctxtts.hsmm.gaussians import Floors, Gaussians, Statistics, estimate
from ctxtts.methods.base import Predictor
from ctxtts.methods.hard.search import grow_tree
from ctxtts.methods.hard.trees import HardTrees
from ctxtts.runtime.parallel import Workers
from ctxtts.streams import Stream

_SECTION = re.compile(r"(?=/)")
_CHUNK = 20_000
_LEAST_GAIN = 1e-3


def recombine_contexts(names: Sequence[str], pauses: tuple[str, ...], count: int, seed: int = 0) -> list[str]:
    """Return the distinct `names`, followed by synthetic contexts, about `count` in all.

    A synthetic context joins the first sections of one label, such as its phones and syllables, to the last of another,
    such as its phrase. Unseen sentences are mostly such new combinations. Pauses mix only with pauses.
    """
    contexts, random = Contexts(names), np.random.default_rng(seed)
    sections = [_SECTION.split(name) for name in contexts.names]
    kinds = 2 * np.array([len(pieces) for pieces in sections]) + contexts.matching(pauses)
    made = []
    for kind in np.unique(kinds[kinds >= 4]).tolist():
        alike = np.flatnonzero(kinds == kind)
        wanted = max(count - len(contexts), 0) * len(alike) // len(contexts)
        parents, cuts = random.choice(alike, (wanted, 2)).tolist(), random.integers(1, kind // 2, wanted).tolist()
        made += [
            "".join(sections[one][:cut] + sections[other][cut:])
            for (one, other), cut in zip(parents, cuts, strict=True)
        ]
    return list(dict.fromkeys([*contexts.names, *made]))


def predictions(predictor: Predictor, contexts: Contexts) -> list[Gaussians]:
    """Return the predicted Gaussians [contexts] of each state, as float32 and made in chunks to save memory."""
    chunks = []
    for start in range(0, len(contexts), _CHUNK):
        table = predictor.table(Contexts(contexts.names[start : start + _CHUNK]))
        small = Gaussians(*(array.astype(np.float32) for array in vars(table.gaussians).values()))
        chunks.append([small.take(rows) for rows in table.rows.T])
    return [Gaussians.joined(list(state)) for state in zip(*chunks, strict=True)]


def distil(predictor: Predictor, contexts: Contexts, weights: np.ndarray, leaves: int, workers: Workers) -> HardTrees:
    """Return hard trees of at most `leaves` leaves each that approximate the predictor.

    Greedy splits minimise the KL divergence over the contexts, weighted by `weights` [contexts, states].
    """
    questions, targets = predictor.tree_questions(contexts), predictions(predictor, contexts)
    return nearest_trees(questions, contexts, targets, weights, leaves, workers, _LEAST_GAIN)


def nearest_trees(
    questions: Sequence[Question],
    contexts: Contexts,
    targets: Sequence[Gaussians],
    weights: np.ndarray,
    leaves: int,
    workers: Workers,
    least_gain: float,
) -> HardTrees:
    """Return hard trees of at most `leaves` leaves each that approximate each state's `targets` [contexts].

    Greedy splits minimise the KL divergence under `weights` [contexts, states], and must gain over `least_gain` nats.
    """
    questions = list(dict.fromkeys(questions))
    fields = group_by_field(questions, answers := contexts.answers(questions))

    def grow_one(state: int) -> tuple[Tree, Gaussians]:
        statistics = Statistics.of_gaussians(targets[state], weights[:, state])
        floors = Floors(targets[state].variance.min(axis=0).astype(np.float64))
        tree = grow_tree(statistics, fields, floors.variance, least_gain, 0.0).tree.prune(leaves)
        return tree, estimate(statistics.pooled(tree.leaves(answers), tree.leaf_count), floors)

    trees, gaussians = zip(*workers.map(grow_one, range(len(targets)), "distilling"), strict=True)
    return HardTrees.of(questions, trees, Gaussians.joined(list(gaussians)))


@dataclass(frozen=True)
class Loss:
    """The error of distillation.

    `distance` [size] is the RMS difference of each static mean. `voicing` is the fraction of states whose voicing
    decision differs.
    """

    distance: np.ndarray
    voicing: float


def distillation_error(
    copy: Predictor, original: Predictor, stream: Stream, contexts: Contexts, weights: np.ndarray
) -> Loss:
    """Return the error of `copy` against `original`, averaged with `weights` [contexts, states].

    In an MSD stream, the means are compared only where the original is voiced.
    """
    copied, reference = (Gaussians.joined(predictions(predictor, contexts)) for predictor in (copy, original))
    voiced, weights = reference.msd_weight[:, 0] > 0.5, weights.T.ravel()
    squares = np.square(copied.mean - reference.mean)[:, : stream.size]
    distance = np.sqrt((weights * voiced) @ squares / max((weights * voiced).sum(), 1e-300))
    return Loss(distance, float(weights @ (voiced != (copied.msd_weight[:, 0] > 0.5)) / weights.sum()))
