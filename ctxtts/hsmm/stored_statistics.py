"""Untied statistics, which grow with the corpus, kept on disk and read one state at a time."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ctxtts.hsmm.gaussians import Statistics
from ctxtts.runtime import memory
from ctxtts.runtime.memory import loading_budget, stored_kind
from ctxtts.runtime.scratch import ScratchRows, scratch_folder

_ROWS_A_BLOCK = 1 << 14


def new_statistics(rows: int, width: int, parts: int, near: Path) -> Statistics:
    """Return `rows` of empty statistics: in memory if they are small, and otherwise in a scratch file `near` a path."""
    columns = 1 + parts + 2 * width
    if 8 * rows * columns <= memory.IN_MEMORY_BYTES:
        return Statistics.zeros((rows,), width, parts)
    return StoredStatistics(
        ScratchRows(scratch_folder(near), rows, columns, stored_kind(rows, columns)), (rows,), parts
    )


def blocks_of(statistics: Statistics) -> Iterator[tuple[slice, Statistics]]:
    """Yield statistics [rows], wherever they are kept, as blocks in memory with the span of each."""
    count = statistics.shape[0]
    for start, stop in pairwise([*range(0, max(count, 1), _ROWS_A_BLOCK), count]):
        yield slice(start, stop), statistics.take(slice(start, stop))


def changed(statistics: Statistics, change: Callable[[int, slice, Statistics], Statistics]) -> Statistics:
    """Return statistics [states, rows] in which each block is replaced by `change(state, span, block)`.

    The new blocks may have another width. They go to disk if they are large and the old ones are there.
    """
    (states, rows, _), result = statistics.shape, None
    for state in range(states):
        for span, block in blocks_of(statistics.of_state(state)):
            new = change(state, span, block)
            result = result or _zeros_beside(statistics, states * rows, new.width, new.parts)
            result.put(state * rows + np.arange(span.start, span.stop), new.values)
    assert result
    return result.by_state(states)


def regrouped(statistics: Statistics, rows: np.ndarray, size: int) -> Statistics:
    """Return `statistics.pooled(rows, size)` for a result that may be too large for memory, and must not be changed."""
    if size == len(rows) and (rows == np.arange(size)).all():
        return statistics
    total = _zeros_beside(statistics, size, statistics.width, statistics.parts)
    for span, block in blocks_of(statistics):
        distinct, places = np.unique(rows[span], return_inverse=True)
        total.add(distinct, block.pooled(places, len(distinct)).values)
    return total


def flattened(statistics: Statistics) -> Statistics:
    """Return statistics [states, rows] as the rows of one state after another, without reading or copying them."""
    return statistics.by_state(1).of_state(0)


def _zeros_beside(other: Statistics, rows: int, width: int, parts: int) -> Statistics:
    if isinstance(other, StoredStatistics):
        return new_statistics(rows, width, parts, other.folder)
    return Statistics.zeros((rows,), width, parts)


class StoredStatistics(Statistics):
    """Statistics [rows] or [states, rows] in a scratch file, from its row `first` on.

    They do all that `Statistics` do. But `values`, and whatever rests on it, reads every row anew at each use, so take
    one state at a time with `take`. Change them only with `add` and `put`.
    """

    def __init__(self, file: ScratchRows, shape: tuple[int, ...], parts: int, first: int = 0) -> None:
        self._file, self._shape, self._first = file, shape, first
        object.__setattr__(self, "parts", parts)

    def __reduce__(self) -> tuple[Any, ...]:
        return Statistics, (self.values, self.parts)  # Another machine cannot read our file.

    def _read(self, start: int, stop: int, kind: type | None = np.float64) -> np.ndarray:
        return self._file.read(self._first + start, self._first + stop, kind)

    def _blocks(self) -> Iterator[tuple[slice, Statistics]]:
        count = math.prod(self._shape)
        for start, stop in pairwise([*range(0, count, _ROWS_A_BLOCK), count]):
            yield slice(start, stop), Statistics(self._read(start, stop), self.parts)

    @property
    def folder(self) -> Path:
        """Return the folder of the scratch file."""
        return self._file.folder

    @property
    def values(self) -> np.ndarray:
        """Return a copy of all the statistics, as float64 [..., 1 + parts + 2 * width]."""
        return self._read(0, math.prod(self._shape)).reshape(self.shape)

    @property
    def shape(self) -> tuple[int, ...]:
        """Return the shape of `values`, without reading them."""
        return *self._shape, self._file.columns

    @property
    def occupancy(self) -> np.ndarray:
        """Return the occupancy [...], for which the rows are read a block at a time."""
        return np.concatenate([block.occupancy.copy() for _, block in self._blocks()]).reshape(self._shape)

    @property
    def present(self) -> np.ndarray:
        """Return the occupancy [..., parts] in which each part is present, read a block at a time."""
        return np.concatenate([block.present.copy() for _, block in self._blocks()]).reshape(*self._shape, -1)

    def by_state(self, states: int) -> "StoredStatistics":
        """Return the same rows as [states, contexts], still on disk."""
        return StoredStatistics(self._file, (states, math.prod(self._shape) // states), self.parts, self._first)

    def of_state(self, state: int) -> "StoredStatistics":
        """Return one state's rows, still on disk."""
        return StoredStatistics(self._file, self._shape[1:], self.parts, self._first + state * self._shape[1])

    def take(self, rows: np.ndarray | slice | int) -> Statistics:
        """Return the statistics in `rows` of the first axis, in memory. For one state or span, no others are read."""
        if isinstance(rows, slice) and len(self._shape) == 1 and (span := range(self._shape[0])[rows]).step == 1:
            return Statistics(self._read(span.start, span.start + len(span)), self.parts)
        if isinstance(rows, int | np.integer) and len(self._shape) == 2:
            return Statistics(self.of_state(range(self._shape[0])[rows]).values, self.parts)
        return super().take(rows)

    def total(self) -> Statistics:
        """Return all rows pooled into one."""
        return Statistics(np.sum([block.total().values for _, block in self._blocks()], axis=0), self.parts)

    def pooled(self, rows: np.ndarray, size: int) -> Statistics:
        """Return `size` rows of tied statistics in memory, where row i of these is added to row `rows[i]`."""
        total = Statistics.zeros((size,), self.width, self.parts)
        for span, block in self._blocks():
            total.add(rows[span], block.values)
        return total

    def add(self, rows: np.ndarray, values: np.ndarray) -> None:
        """Add each row of `values` to the row that `rows` names. It is quick where those follow one another."""
        for start, run in _runs(rows):
            self._file.write(self._first + start, self._read(start, start + run.stop - run.start) + values[run])

    def put(self, rows: np.ndarray, values: np.ndarray) -> None:
        """Replace the rows that `rows` names by those of `values`."""
        for start, run in _runs(rows):
            self._file.write(self._first + start, values[run])

    @contextmanager
    def loaded(self) -> Iterator[Statistics]:
        """Yield the rows in memory, in the precision in which they are stored, which may be float32.

        Threads that ask for the same rows share them. One that would pass the `loading_budget` waits for the others.
        """
        key = id(self._file), self._first, self._shape
        with _LOANS.of(key, math.prod(self._shape) * self._file.row_bytes) as loan:
            with loan.reading:
                if loan.values is None:
                    loan.values = self._read(0, math.prod(self._shape), None).reshape(self.shape)
            yield Statistics(loan.values, self.parts)


def _runs(rows: np.ndarray) -> Iterator[tuple[int, slice]]:
    """Yield the first row of each run of consecutive `rows`, and the run's place among them."""
    edges = [0, *(np.flatnonzero(np.diff(rows) != 1) + 1).tolist(), len(rows)] if len(rows) else []
    for start, stop in pairwise(edges):
        yield int(rows[start]), slice(start, stop)


class _Loan:
    """Rows that are in memory for some `users`."""

    def __init__(self, size: int) -> None:
        self.size, self.users, self.reading = size, 0, threading.Lock()
        self.values: np.ndarray | None = None


class _Loans:
    """All the rows that this process has loaded."""

    def __init__(self) -> None:
        self._open: dict[object, _Loan] = {}
        self._changed = threading.Condition()

    @contextmanager
    def of(self, key: object, size: int) -> Iterator[_Loan]:
        """Yield the loan of this `key`, as soon as there is room for its `size` in bytes or it is the only one."""
        budget = loading_budget()

        def has_room() -> bool:
            return key in self._open or not self._open or size + sum(own.size for own in self._open.values()) <= budget

        with self._changed:
            self._changed.wait_for(has_room)
            loan = self._open.setdefault(key, _Loan(size))
            loan.users += 1
            self._changed.notify_all()
        try:
            yield loan
        finally:
            with self._changed:
                loan.users -= 1
                if not loan.users:
                    del self._open[key]
                    loan.values = None
                    self._changed.notify_all()


_LOANS = _Loans()
