"""Accumulation of the sufficient statistics of utterances into tied states."""

from collections.abc import Sequence

import numpy as np

from ctxtts.hsmm.gaussians import Statistics
from ctxtts.hsmm.passes import Expectation
from ctxtts.runtime.jit import kernel


class Accumulator:
    """The sufficient statistics of each stream and of the state durations, tied as the caller asks.

    `shapes` are the streams' (width, parts). `rows` holds, for each stream [contexts, states] and then for durations
    [contexts, 1], the row that a context's state adds to; `sizes` holds the row counts.
    """

    def __init__(self, shapes: Sequence[tuple[int, int]], rows: Sequence[np.ndarray], sizes: Sequence[int]) -> None:
        self._rows = [np.ascontiguousarray(table, np.int64) for table in rows]
        shapes = [*shapes, (rows[0].shape[1], 1)]
        self.statistics = [Statistics.zeros((size,), *shape) for size, shape in zip(sizes, shapes, strict=True)]
        self.log_likelihood = 0.0
        self.frames = 0.0

    def add(self, contexts: np.ndarray, expectation: Expectation) -> None:
        """Add the `expectation` of an utterance whose phones have the context numbers `contexts`."""
        sums = expectation.sums
        part_count = sum(statistics.parts for statistics in self.statistics[:-1])
        part, column, width = 1, 1 + part_count, (sums.shape[1] - 1 - part_count) // 2
        for statistics, rows in zip(self.statistics[:-1], self._rows, strict=False):
            _add_stream(statistics.values, rows, contexts, sums, statistics.parts, part, column, column + width)
            part, column = part + statistics.parts, column + statistics.width
        durations = self.statistics[-1].values
        self.frames += _add_durations(durations, self._rows[-1], contexts, sums, expectation.squared_durations)
        self.log_likelihood += expectation.scores[np.isfinite(expectation.scores)].sum()


@kernel
def _add_stream(
    values: np.ndarray,
    rows: np.ndarray,
    contexts: np.ndarray,
    sums: np.ndarray,
    parts: int,
    part: int,
    first: int,
    second: int,
) -> None:
    """Add one stream's columns of `sums` to the rows of `values` that its states are tied to.

    `part`, `first` and `second` are the columns at which its MSD occupancies, sums and sums of squares begin.
    """
    width = (values.shape[1] - 1 - parts) // 2
    state = 0
    for context in contexts:
        for row in rows[context]:
            values[row, 0] += sums[state, 0]
            for to, start, count in (
                (1, part, parts),
                (1 + parts, first, width),
                (1 + parts + width, second, width),
            ):
                target, source = values[row, to:], sums[state, start:]
                for k in range(count):
                    target[k] += source[k]
            state += 1


@kernel
def _add_durations(
    values: np.ndarray, rows: np.ndarray, contexts: np.ndarray, sums: np.ndarray, squared_durations: np.ndarray
) -> float:
    """Add the expected state durations of each aligned phone to its row of `values`, and return the frames in all."""
    states, frames = len(sums) // len(contexts), 0.0
    for phone, context in enumerate(contexts):
        row, first = rows[context, 0], phone * states
        if sums[first, 0] > 0:
            values[row, 0] += 1
            values[row, 1] += 1
            for state in range(states):
                frames += sums[first + state, 0]
                values[row, 2 + state] += sums[first + state, 0]
                values[row, 2 + states + state] += squared_durations[first + state]
    return frames


def stream_statistics(sums: np.ndarray, shapes: Sequence[tuple[int, int]]) -> list[Statistics]:
    """Split `sums`, laid out over all streams as in `Expectation`, into one `Statistics` for each stream."""
    count = len(sums)
    rows = np.arange(count)[:, None]
    accumulator = Accumulator(shapes, [rows] * (len(shapes) + 1), [count] * (len(shapes) + 1))
    accumulator.add(rows[:, 0], Expectation(np.zeros(0), sums, np.zeros(count)))
    return accumulator.statistics[:-1]
