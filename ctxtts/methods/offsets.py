"""Taking out what a whole utterance has in common, such as its pitch level or its microphone distance.

No label predicts that, but a search would try to: a few questions about the sentence single out one recording.
"""

from dataclasses import replace

import numpy as np

from ctxtts.hsmm.gaussians import Statistics, pooled
from ctxtts.methods.base import Evidence, Task
from ctxtts.methods.hard import method as hard

# The tree that offsets are measured from must know the phones, but must not have learnt the offsets itself.
_FACTOR, _PITCH_FACTOR = 4.0, 40.0


def without_offsets(task: Task, evidence: Evidence) -> Evidence:
    """The evidence with each utterance's static values moved to where, on average, a small tree expects them."""
    (trees,) = hard.trees_at(task, [evidence], [_PITCH_FACTOR if evidence.stream.name == "lf0" else _FACTOR])
    table, statistics, static = trees.table(task.contexts), evidence.statistics, slice(evidence.stream.size)
    rows, utterances = table.rows[task.samples.contexts].T, task.samples.utterances
    mean, variance = table.gaussians.mean[:, static][rows], table.gaussians.variance[:, static][rows]
    counts, sums = statistics.present[..., :1], statistics.sums[..., static]

    def by_utterance(values: np.ndarray) -> np.ndarray:
        return pooled((values / variance).sum(axis=0), utterances, int(utterances.max()) + 1)

    offsets = (by_utterance(sums - counts * mean) / np.maximum(by_utterance(counts), 1e-300))[utterances]
    moved = Statistics(statistics.values.copy(), statistics.parts)
    moved.squares[..., static] += offsets * (counts * offsets - 2 * sums)
    moved.sums[..., static] -= counts * offsets
    return replace(evidence, statistics=moved)
