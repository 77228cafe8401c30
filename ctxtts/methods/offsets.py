"""Removal of per-utterance offsets, such as a recording's pitch level or its microphone distance.

No label predicts them, but a search would try to: a few questions about the sentence single out one recording.
"""

from dataclasses import replace

import numpy as np

from ctxtts.hsmm.gaussians import pool_rows
from ctxtts.methods.base import StreamStatistics, Task
from ctxtts.methods.hard.trees import HardTrees


def subtract_offsets(task: Task, stream_data: StreamStatistics, trees: HardTrees) -> StreamStatistics:
    """Return the statistics with each utterance's offset subtracted from its static values.

    The offset is the precision-weighted mean of the utterance's residuals under `trees`.
    """
    table, statistics, static = trees.table(task.contexts), stream_data.statistics, slice(stream_data.stream.size)
    rows, utterances = table.rows[task.samples.contexts].T, task.samples.utterances
    mean, variance = table.gaussians.mean[:, static][rows], table.gaussians.variance[:, static][rows]
    counts, sums = statistics.present[..., :1], statistics.sums[..., static]

    def by_utterance(values: np.ndarray) -> np.ndarray:
        return pool_rows((values / variance).sum(axis=0), utterances, int(utterances.max()) + 1)

    offsets = (by_utterance(sums - counts * mean) / np.maximum(by_utterance(counts), 1e-300))[utterances]
    return replace(stream_data, statistics=statistics.minus(offsets))
