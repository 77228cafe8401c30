"""Interpolation between the predictors of several voices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import ClassVar, Self

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.questions import Question
from ctxtts.context.tree import Tree
from ctxtts.errors import CtxttsError
from ctxtts.hsmm.gaussians import Floors, Gaussians, Statistics, Table
from ctxtts.methods.base import Predictor, Stored, store_predictors, stored_member
from ctxtts.methods.hard.trees import HardTrees
from ctxtts.methods.predictors import predictor_kind
from ctxtts.runtime.parallel import Workers
from ctxtts.streams import DURATION, Stream

MAX_CROSSED_LEAVES = 100_000


def same_shape(one: HardTrees, other: HardTrees) -> bool:
    """Return whether two sets of trees ask the same patterns at every node, and lead to the same leaves."""

    def shape(voice: HardTrees) -> list[list[tuple[tuple[str, ...], int, int]]]:
        return [[(voice.questions[asked].patterns, *to) for asked, *to in tree.nodes.tolist()] for tree in voice.trees]

    return shape(one) == shape(other)


def interpolate_pdfs(
    pdfs: Sequence[Gaussians], weights: np.ndarray, positive_means: bool, geometric: bool = False
) -> Gaussians:
    """Return the weighted sums of the voices' means, variances and MSD weights, as hts_engine mixes them.

    Variances, and means if `positive_means`, are mixed in the log domain instead if `geometric`, or if a weight is
    negative, so that they stay positive.
    """

    def mixed(name: str, stays_positive: bool) -> np.ndarray:
        values = np.array([getattr(voice, name) for voice in pdfs], np.float64)
        if stays_positive and (geometric or weights.min() < 0):
            return np.exp(np.tensordot(weights, np.log(np.maximum(values, 1e-30)), 1))
        return np.tensordot(weights, values, 1)

    return Gaussians(mixed("mean", positive_means), mixed("variance", True), np.clip(mixed("msd_weight", False), 0, 1))


def interpolate_trees(
    voices: Sequence[HardTrees], weights: np.ndarray, positive_means: bool = False, geometric: bool = True
) -> HardTrees:
    """Return trees whose leaves interpolate those of `voices`, of one shape, by `weights` [voices] that sum to 1."""
    pdfs = interpolate_pdfs([voice.gaussians for voice in voices], weights, positive_means, geometric)
    return replace(voices[0], gaussians=pdfs)


def interpolate_predictors(
    predictors: Sequence[Predictor], weights: np.ndarray, positive_means: bool = False, geometric: bool = False
) -> Predictor:
    """Return the mix of one stream's predictors: plain trees if all have the same ones.

    `geometric` is as for `interpolate_pdfs`, and applies to plain trees alone.
    """
    voices, fractions = list[Predictor](), list[float]()
    for predictor, weight in zip(predictors, weights, strict=True):
        if isinstance(predictor, InterpolatedTrees) and weight:
            voices, fractions = [*voices, *predictor.voices], [*fractions, *weight * predictor.weights]
        elif weight:
            voices.append(HardTrees.like(predictor) if HardTrees.can_hold(predictor) else predictor)
            fractions.append(weight)
    trees = [voice for voice in voices if isinstance(voice, HardTrees)]
    if len(trees) == len(voices) and all(same_shape(other, trees[0]) for other in trees[1:]):
        return interpolate_trees(trees, np.array(fractions), positive_means, geometric)
    if all(_same_predictor(other, voices[0]) for other in voices[1:]):
        return voices[0]
    return InterpolatedTrees(tuple(voices), np.array(fractions), positive_means)


def _same_predictor(one: Predictor, other: Predictor) -> bool:
    (values, arrays), (other_values, other_arrays) = one.stored(), other.stored()
    if (one.kind, values, arrays.keys()) != (other.kind, other_values, other_arrays.keys()):
        return False
    return all(np.array_equal(array, other_arrays[name]) for name, array in arrays.items())


def with_one_shape(voices: Sequence[HardTrees]) -> list[HardTrees]:
    """Return each voice's single tree as one that all share, with a leaf for every combination of their leaves.

    It suits small trees, such as those of GV. Raises CtxttsError if there would be over `MAX_CROSSED_LEAVES`.
    """
    counts = [len(voice.gaussians) for voice in voices]
    if np.prod(counts, dtype=float) > MAX_CROSSED_LEAVES:
        raise CtxttsError(f"mixing these voices' GV trees would take over {MAX_CROSSED_LEAVES:,} leaves. Mix fewer.")
    questions: list[Question] = []
    nodes, leaves = np.zeros((0, 3), np.int64), 1
    for voice, count in zip(voices, counts, strict=True):
        if len(own := voice.trees[0].nodes):  # A copy of this tree takes the place of each leaf so far.
            numbers = np.arange(leaves)[:, None, None]
            copies = np.where(own < 0, own - count * numbers, own + len(nodes) + len(own) * numbers)
            copies[..., 0] = own[:, 0] + len(questions)
            nodes = np.vstack([np.where(nodes < 0, len(nodes) + len(own) * ~nodes, nodes), copies.reshape(-1, 3)])
            questions, leaves = [*questions, *voice.questions], leaves * count
    tree, rows = Tree(nodes.astype(np.int32)), np.array(list(product(*map(range, counts)))).T
    named = tuple(Question(f"{question.name}-{number}", question.patterns) for number, question in enumerate(questions))
    return [HardTrees(named, (tree,), voice.gaussians.take(own)) for voice, own in zip(voices, rows, strict=True)]


@dataclass(frozen=True)
class InterpolatedTrees:
    """A predictor that asks each voice's own predictor, of any method, and interpolates the pdfs that they give."""

    kind: ClassVar[str] = "interpolated"
    voices: tuple[Predictor, ...]
    weights: np.ndarray
    positive_means: bool

    @property
    def questions(self) -> Sequence[Question]:
        """The questions that any of the voices asks."""
        return list({question.patterns: question for voice in self.voices for question in voice.questions}.values())

    @property
    def summary(self) -> str:
        """The size of each voice, in words."""
        return f"a mix of {' and of '.join(voice.summary for voice in self.voices)}"

    def table(self, contexts: Contexts) -> Table:
        """Return a Gaussian for each combination of leaves that these contexts reach."""
        tables = [voice.table(contexts) for voice in self.voices]
        reached = np.stack([table.rows for table in tables], axis=-1)
        combinations, rows = np.unique(reached.reshape(-1, len(self.voices)), axis=0, return_inverse=True)
        pdfs = [table.gaussians.take(own) for table, own in zip(tables, combinations.T, strict=True)]
        return Table(interpolate_pdfs(pdfs, self.weights, self.positive_means), rows.reshape(reached.shape[:2]))

    def tree_questions(self, contexts: Contexts) -> Sequence[Question]:
        """Return the yes-or-no questions that any of the voices needs to separate these contexts."""
        asked = (question for voice in self.voices for question in voice.tree_questions(contexts))
        return list({question.patterns: question for question in asked}.values())

    def refit(self, contexts: Contexts, statistics: Statistics, floors: Floors, workers: Workers) -> Self:
        """Raise CtxttsError, since the mix has no leaves of its own to re-estimate."""
        raise CtxttsError("a mix of voices with different trees cannot be trained. Give it trees with `cluster` first.")

    def stored(self) -> Stored:
        """Return the weights and each voice's trees for the model file."""
        values, arrays = store_predictors({str(number): voice for number, voice in enumerate(self.voices)})
        return {"weights": self.weights.tolist(), **values}, arrays

    @classmethod
    def restored(cls, stored: Stored, stream: Stream, states: int) -> Self:
        """Rebuild the mix from the output of `stored`. Raises ValueError if the weights or the trees are invalid."""
        weights = np.array(stored[0]["weights"], np.float64).ravel()
        if not abs(weights.sum() - 1) < 1e-6:
            raise ValueError("the weights of its voices do not sum to 1")
        members = [stored_member(stored, str(number)) for number in range(len(weights))]
        if any(values["kind"] == cls.kind for values, _ in members):
            raise ValueError("one of its voices is itself a mix")
        voices = (predictor_kind(member[0]["kind"]).restored(member, stream, states) for member in members)
        return cls(tuple(voices), weights, stream.name == DURATION)
