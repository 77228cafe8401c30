"""Where an HMEM's regions come from: forward selection, several trees grown in turn, or a list of questions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ctxtts.context.tree import Tree
from ctxtts.errors import CtxttsError
from ctxtts.hsmm.gaussians import Statistics
from ctxtts.methods.base import StreamStatistics, Task
from ctxtts.methods.hard import method as hard
from ctxtts.methods.offsets import without_offsets
from ctxtts.methods.selection.candidates import Candidates
from ctxtts.methods.selection.design import Splits
from ctxtts.methods.selection.growing import Size, grow_splits, mean_occupancy
from ctxtts.methods.selection.search import QuickSearch, Search, SearchRules, TreesInTurn
from ctxtts.methods.voicing import value_statistics, voicing_statistics

MAX_LISTED = 500
"""The solver's time grows with the cube of a list."""


@dataclass(frozen=True)
class Regions:
    """For each state, over the task's questions. No `second` trees means the first regions again."""

    first: Sequence[Splits]
    second: Sequence[Tree] | None
    voicing: Sequence[Splits]


def shrinkage_of(task: Task, stream_data: StreamStatistics) -> float:
    """The prior's weight, in frames."""
    return task.config.hmem.shrinkage.get(stream_data.stream.name, 1.5) * mean_occupancy(stream_data.statistics)


def listed_regions(task: Task, stream_data: StreamStatistics) -> Regions:
    """Each question that tells the data apart gives a region; with the root, that gives its complement too."""
    answers = task.contexts.answers(task.asked)
    _, distinct = np.unique(np.packbits(answers ^ answers[:, :1], axis=1), axis=0, return_index=True)
    occupancy = task.by_context(voicing_statistics(stream_data)).by_state(len(stream_data.states)).present[..., 0]
    states = []
    for own in occupancy:
        yes = np.array([own[answers[question]].sum() for question in np.sort(distinct)])
        useful = np.minimum(yes, own.sum() - yes) >= max(task.min_occupancy(stream_data), 1e-8)
        asked = np.sort(distinct)[useful]
        if len(asked) > MAX_LISTED:
            cause = f"{len(asked)} questions would be regions, and the limit for a list is {MAX_LISTED}"
            raise CtxttsError(f'{cause}. Give fewer questions, or set hmem.regions = "selection".')
        nodes = np.column_stack([np.zeros_like(asked), asked]).astype(np.int32)
        states.append(Splits(nodes, (2 * yes[useful] > own.sum()).astype(np.float64), np.ones(len(asked))))
    return Regions(states, None, states)


def search_regions(task: Task, stream_data: StreamStatistics, candidates: Candidates) -> Regions:
    """Sizes are set against the baseline: the hard tree, with a mean and a variance at each leaf."""
    settings, values, name = task.config.hmem, value_statistics(stream_data), stream_data.stream.name
    factor = task.config.clustering.mdl_factor.get(name)
    factor, in_turn = 1.0 if factor is None else factor, settings.regions == "trees"
    size, variance_factor = settings.size.get(name), settings.variance_mdl_factor.get(name, 4.0)
    baseline = hard.grow_trees(task, [stream_data], [factor])[0][0] if in_turn or size is not None else []
    second = baseline if in_turn else hard.grow_trees(task, [values], [variance_factor])[0][0]

    def splits(own: StreamStatistics, regions: Sequence[float] | None, beginning: Sequence[Tree]) -> list[Splits]:
        penalty = 0.0 if in_turn else shrinkage_of(task, own)
        rules = SearchRules(penalty, task.min_occupancy(own), resplit=not in_turn, graded=not in_turn)

        def start(state: int, samples: np.ndarray, statistics: Statistics, fitted: int) -> Search:
            if in_turn:
                return TreesInTurn(candidates, samples, statistics, fitted, rules, settings.trees)
            # Eta must be free to follow each variance, or that would drag the mean.
            return QuickSearch(candidates, samples, statistics, fitted, rules, beginning[state] if beginning else None)

        counts = None if regions is None else [max(round(count) - 1, 0) for count in regions]
        return grow_splits(
            task,
            own,
            start,
            Size(settings.max_splits, counts, None, 1 if in_turn else settings.merged_searches),
            "hmem",
        )

    means = odds = None
    if size is not None:
        odds = [size * tree.leaf_count for tree in baseline]
        means = [2 * count - tree.leaf_count for count, tree in zip(odds, second, strict=True)]
    voicing = splits(_as_values(voicing_statistics(stream_data)), odds, ()) if stream_data.stream.msd else []
    values = without_offsets(task, values) if settings.offsets else values
    return Regions(splits(values, means, second), second, voicing)


def _as_values(voicing: StreamStatistics) -> StreamStatistics:
    """Voicing as values of 0 and 1, whose means the search can fit."""
    frames, voiced = voicing.statistics.occupancy[..., None], voicing.statistics.present
    statistics = Statistics(np.concatenate([frames, frames, voiced, voiced], axis=-1))
    return StreamStatistics(voicing.stream, statistics, voicing.floors)
