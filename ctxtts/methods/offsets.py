"""Removal of per-utterance offsets, such as a recording's pitch level or its microphone distance.

No label predicts them, but a search would try to: a few questions about the sentence single out one recording.
"""

from dataclasses import replace

import numpy as np

from ctxtts.hsmm.gaussians import Statistics, add_rows
from ctxtts.hsmm.stored_statistics import blocks_of, changed
from ctxtts.methods.base import StreamStatistics, Task
from ctxtts.methods.hard.trees import HardTrees


def subtract_offsets(task: Task, stream_data: StreamStatistics, trees: HardTrees) -> StreamStatistics:
    """Return the statistics with each utterance's offset subtracted from its static values.

    The offset is the precision-weighted mean of the utterance's residuals under `trees`.
    """
    table, statistics, static = trees.table(task.contexts), stream_data.statistics, slice(stream_data.stream.size)
    utterances, pdfs = task.samples.utterances, table.gaussians
    residuals, precisions = np.zeros((2, int(utterances.max()) + 1, stream_data.stream.size))
    for state in stream_data.states:
        for span, block in blocks_of(statistics.of_state(state)):
            rows, counts = table.rows[task.samples.contexts[span], state], block.present[:, :1]
            mean, variance = pdfs.mean[rows, static], pdfs.variance[rows, static]
            add_rows(residuals, utterances[span], (block.sums[:, static] - counts * mean) / variance)
            add_rows(precisions, utterances[span], counts / variance)
    offsets = residuals / np.maximum(precisions, 1e-300)

    def subtract(state: int, span: slice, block: Statistics) -> Statistics:
        return block.minus(offsets[utterances[span]])

    return replace(stream_data, statistics=changed(statistics, subtract))
