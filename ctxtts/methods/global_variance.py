"""The global variance (GV) model: how much each static parameter varies within an utterance.

It is a one-state tree over the first context of each utterance, as in HTS; one leaf unless questions are given.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.fields import group_by_field
from ctxtts.context.numeric import QuestionSet
from ctxtts.context.tree import Tree
from ctxtts.hsmm.gaussians import Floors, Statistics, estimate, pool_rows
from ctxtts.methods.hard.search import grow_tree, mdl_threshold
from ctxtts.methods.hard.trees import HardTrees, leaf_gaussians

_FEWEST_FRAMES = 5
_FEWEST_UTTERANCES_IN_LEAF = 10


def fit(
    speech: Statistics,
    size: int,
    first_contexts: Sequence[str],
    previous: HardTrees | None = None,
    questions: QuestionSet | None = None,
) -> HardTrees | None:
    """Estimate the GV model of a stream's `size` static dimensions.

    `speech` has a row for each utterance: the statistics of its frames outside pauses. With `questions` a new tree is
    grown; otherwise that of `previous` is kept. If no utterance has enough frames, `previous` is returned, and may be
    None.
    """
    usable = np.flatnonzero(speech.present[:, 0] >= _FEWEST_FRAMES)
    if not len(usable):
        return previous
    samples = speech.moments()[1][usable, :size]
    # The second term serves a corpus of one utterance, or a stream that never moves.
    floors = Floors(np.maximum(0.01 * samples.var(axis=0), np.square(0.01 * samples.mean(axis=0)) + 1e-30))
    names = [first_contexts[number] for number in usable.tolist()]
    contexts = Contexts(names)
    by_context = Statistics(pool_rows(Statistics.of_samples(samples).values, contexts.numbers(names), len(contexts)))

    if questions is not None:
        asked = questions.for_trees(contexts.names)
        fields = group_by_field(asked, contexts.answers(asked))
        threshold = mdl_threshold(1.0, size, 0, len(samples))
        growth = grow_tree(by_context, fields, floors.variance, threshold, _FEWEST_UTTERANCES_IN_LEAF)
        return HardTrees.of(asked, [growth.tree], leaf_gaussians(by_context, growth, floors))
    if previous is None:
        return HardTrees((), (Tree.single_leaf(),), estimate(by_context.total(), floors))
    leaves = previous.table(contexts).rows[:, 0]
    by_leaf = Statistics(pool_rows(by_context.values, leaves, len(previous.gaussians)))
    return replace(previous, gaussians=estimate(by_leaf, floors, previous.gaussians))


def adapt_gv(previous: HardTrees, speech: Statistics, first_contexts: Sequence[str], prior: float) -> HardTrees:
    """Return the GV model scaled towards the variances of a target speaker's utterances.

    `speech` is as for `fit`. The old model counts as `prior` utterances against theirs, in the log domain.
    """
    usable = np.flatnonzero(speech.present[:, 0] >= _FEWEST_FRAMES)
    if not len(usable):
        return previous
    names = [first_contexts[number] for number in usable.tolist()]
    pdfs = previous.gaussians
    contexts = Contexts(names)
    expected = pdfs.mean[previous.table(contexts).rows[contexts.numbers(names), 0]].sum(axis=0)
    ratio = np.clip(speech.moments()[1][usable].sum(axis=0) / np.maximum(expected, 1e-30), 0.01, 100)
    scale = ratio ** (len(usable) / (len(usable) + prior))
    return replace(previous, gaussians=replace(pdfs, mean=pdfs.mean * scale, variance=pdfs.variance * scale**2))
