"""The choice of HMEM regions: by forward selection, by several trees grown in turn, or from a list of questions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ctxtts.context.tree import Tree
from ctxtts.errors import CtxttsError
from ctxtts.hsmm.gaussians import Statistics
from ctxtts.hsmm.stored_statistics import changed
from ctxtts.methods.base import StreamStatistics, Task
from ctxtts.methods.hard import method as hard
from ctxtts.methods.selection.candidates import Candidates
from ctxtts.methods.selection.design import Splits
from ctxtts.methods.selection.growing import StoppingRule, grow_splits, mean_occupancy
from ctxtts.methods.selection.search import QuickSearch, Search, SearchRules, TreesInTurn
from ctxtts.methods.voicing import value_statistics, voicing_statistics

MAX_LISTED = 500
"""The most questions that a list may turn into regions. The solver's time grows with the cube of their number."""


@dataclass(frozen=True)
class Regions:
    """Each state's regions for first moments, second moments and voicing, over the questions of `Task.asked`.

    If `second` is None, the first-moment regions serve for the second moments too.
    """

    first: Sequence[Splits]
    second: Sequence[Tree] | None
    voicing: Sequence[Splits]


def shrinkage_of(task: Task, stream_data: StreamStatistics) -> float:
    """Return the weight of the stream's Gaussian prior, in frames."""
    return task.config.hmem.shrinkage.get(stream_data.stream.name, 1.5) * mean_occupancy(stream_data.statistics)


def listed_regions(task: Task, stream_data: StreamStatistics) -> Regions:
    """Return a region for each distinct question that leaves enough data on both sides (section 4.1 of the paper).

    With the root, a region spans its complement too. Raises CtxttsError if a state would have more than `MAX_LISTED`.
    """
    answers = task.contexts.answers(task.asked)
    _, distinct = np.unique(np.packbits(answers ^ answers[:, :1], axis=1), axis=0, return_index=True)
    occupancy = task.by_context(voicing_statistics(stream_data)).by_state(len(stream_data.states)).present[..., 0]
    states, is_shared = [], _shared_questions(task, stream_data, answers[np.sort(distinct)])
    for state_occupancy, useful in zip(occupancy, is_shared, strict=True):
        yes = np.array([state_occupancy[answers[question]].sum() for question in np.sort(distinct)])
        useful &= np.minimum(yes, state_occupancy.sum() - yes) >= max(task.min_occupancy(stream_data), 1e-8)
        asked = np.sort(distinct)[useful]
        if len(asked) > MAX_LISTED:
            cause = f"{len(asked)} questions would be regions, and the limit for a list is {MAX_LISTED}"
            raise CtxttsError(f'{cause}. Give fewer questions, or set hmem.regions = "selection".')
        nodes = np.column_stack([np.zeros_like(asked), asked]).astype(np.int32)
        states.append(Splits(nodes, (2 * yes[useful] > state_occupancy.sum()).astype(np.float64), np.ones(len(asked))))
    return Regions(states, None, states)


def _shared_questions(task: Task, stream_data: StreamStatistics, answers: np.ndarray) -> np.ndarray:
    """Return bool [states, questions]: whether each leaves every speaker, if any are given, enough on both sides."""
    is_shared = np.ones((len(stream_data.states), len(answers)), np.bool_)
    for speaker in () if stream_data.speakers is None else np.unique(stream_data.speakers):
        own = stream_data.speakers == speaker
        occupancy = stream_data.statistics.present[:, own, 0]
        yes = occupancy @ answers[:, task.samples.contexts[own]].T
        is_shared &= np.minimum(yes, occupancy.sum(axis=1, keepdims=True) - yes) >= task.min_occupancy(stream_data)
    return is_shared


def search_regions(task: Task, stream_data: StreamStatistics, candidates: Candidates) -> Regions:
    """Return regions found by forward selection, or by growing several trees in turn (section 3.3 of the paper).

    `hmem.size` is relative to the baseline: the hard tree, with a mean and a variance at each leaf.
    """
    settings, values, name = task.config.hmem, value_statistics(stream_data), stream_data.stream.name
    factor = task.config.clustering.mdl_factor.get(name)
    factor = 1.0 if factor is None else factor
    in_turn = settings.regions == "trees"
    size, variance_factor = settings.size.get(name), settings.variance_mdl_factor.get(name, 4.0)
    baseline = hard.grow_trees(task, [stream_data], [factor])[0][0] if in_turn or size is not None else []
    second = baseline if in_turn else hard.grow_trees(task, [values], [variance_factor])[0][0]

    def splits(target: StreamStatistics, regions: Sequence[float] | None, beginning: Sequence[Tree]) -> list[Splits]:
        penalty = 0.0 if in_turn else shrinkage_of(task, target)
        rules = SearchRules(
            penalty, task.min_occupancy(target), resplit=not in_turn, graded=not in_turn, speakers=target.speakers
        )

        def start(state: int, samples: np.ndarray, statistics: Statistics, fitted: int) -> Search:
            if in_turn:
                return TreesInTurn(candidates, samples, statistics, fitted, rules, settings.trees)
            # Eta must be free to follow each variance, or that would drag the mean.
            return QuickSearch(candidates, samples, statistics, fitted, rules, beginning[state] if beginning else None)

        counts = None if regions is None else [max(round(count) - 1, 0) for count in regions]
        return grow_splits(
            task,
            target,
            start,
            StoppingRule(settings.max_splits, counts, None, 1 if in_turn else settings.merged_searches),
            "hmem",
        )

    mean_counts = voicing_counts = None
    if size is not None:
        voicing_counts = [size * tree.leaf_count for tree in baseline]
        mean_counts = [2 * count - tree.leaf_count for count, tree in zip(voicing_counts, second, strict=True)]
    voicing = (
        splits(_voicing_as_values(voicing_statistics(stream_data)), voicing_counts, ())
        if stream_data.stream.msd
        else []
    )
    values = hard.without_offsets(task, values) if settings.offsets else values
    return Regions(splits(values, mean_counts, second), second, voicing)


def _voicing_as_values(voicing: StreamStatistics) -> StreamStatistics:
    """Return voicing statistics recast as values of 0 and 1, whose means the search can fit."""

    def recast(state: int, span: slice, block: Statistics) -> Statistics:
        return Statistics(np.column_stack([block.occupancy, block.occupancy, block.present, block.present]))

    return StreamStatistics(
        voicing.stream, changed(voicing.statistics, recast), voicing.floors, speakers=voicing.speakers
    )
