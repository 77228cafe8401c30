"""A Viterbi beam search through a whole text, which may skip passages and pass over speech that is in none.

Between every two passages lie a silence and a filler, which fits any frame at a fixed cost. At the end of each pause a
path may jump ahead. A path remembers only where its passages began and ended, so memory does not grow with the product
of the frames and the states. Costs are in units of what one frame costs under a wrong text.
"""

import math
from typing import NamedTuple

import numpy as np

from ctxtts.runtime.jit import inline_kernel, kernel

LONGEST_JUMP = 300
"""The most passages in a row that can have been left unread, except at the start of the text."""

_BEAM = 75.0
_NEAR_BEAM = 300.0  # Beside the best passage, where a path must outlive a first take to match the second.
_SKIP_COST, _COST_OF_CHOICE = 14.0, 7.0  # The more passages a path can choose from, the better a wrong one fits.
_FILLER_ENTRY_COST = 8.0
_RUN_ON_COST = 4.0  # For a sentence that begins with no pause before it.
_PAUSE_COST = 2.0
_HINT_COST, _HINT_SLACK, _HINT_RANGE = 10.0, 100.0, 400.0  # The last two are in frames.
_DEAD = 1e30


class TextGraph(NamedTuple):
    """The HMM states of all passages, end to end.

    `columns` [states] is each one's model state, and a state may be passed over where `optional`. Passage p has the
    states from `edges[p]` to `edges[p + 1]`. `hints` [passages] are expected first frames or -1, and `follows_stop`
    says that the passage begins a sentence.
    """

    columns: np.ndarray
    optional: np.ndarray
    edges: np.ndarray
    hints: np.ndarray
    follows_stop: np.ndarray


class Paths(NamedTuple):
    """The state of the search between two blocks of frames.

    Each HMM state has a cost, the frame at which its passage began, and the record of the passage before. Each gap has
    a cost and a record for its silence and for its filler. `active` [passages, 2] is each passage's range of live
    states, and `window` the range of passages with anything alive.
    """

    costs: np.ndarray
    starts: np.ndarray
    histories: np.ndarray
    gap_costs: np.ndarray
    gap_histories: np.ndarray
    active: np.ndarray
    window: np.ndarray


class TextSearch:
    """The search of one recording, which is given its frames block by block."""

    def __init__(self, graph: TextGraph, filler_cost: float) -> None:
        states, gaps = len(graph.columns), len(graph.edges)
        self._graph, self._filler_cost, self._frame = graph, float(filler_cost), 0
        self._records, self._record_count = np.zeros((1024, 4), np.int32), 0
        self._paths = Paths(
            np.full(states, _DEAD),
            np.zeros(states, np.int32),
            np.zeros(states, np.int32),
            np.full((gaps, 2), _DEAD),
            np.full((gaps, 2), -1, np.int32),
            np.zeros((gaps, 2), np.int64),
            np.array([0, 1]),
        )
        self._paths.gap_costs[0, 0] = 0.0

    def advance(self, costs: np.ndarray, may_jump: np.ndarray) -> None:
        """Take the next frames' `costs` [frames, model states], with silence first. Paths jump where `may_jump`."""
        self._records, self._record_count = _advance(
            costs, may_jump, self._frame, self._graph, self._paths, self._filler_cost, self._records, self._record_count
        )
        self._frame += len(costs)

    def matches(self) -> list[tuple[int, int, int]]:
        """Return the passages on the best path so far, each with its first and its end frame."""
        paths, found = self._paths, []
        # The recording may end in the middle of a passage.
        costs, histories = (
            np.r_[paths.gap_costs.ravel(), paths.costs],
            np.r_[paths.gap_histories.ravel(), paths.histories],
        )
        record = histories[costs.argmin()]
        while record >= 0:
            passage, first, end, record = self._records[record].tolist()
            found.append((passage, first, end))
        return found[::-1]


@kernel
def _advance(
    costs: np.ndarray,
    may_jump: np.ndarray,
    first_frame: int,
    graph: TextGraph,
    paths: Paths,
    filler_cost: float,
    records: np.ndarray,
    count: int,
) -> tuple[np.ndarray, int]:
    """Update `paths` in place. A row of `records` is a passage, its first and end frame, and the record before it."""
    gaps, passages = paths.gap_costs, len(graph.edges) - 1
    for t in range(len(costs)):
        frame, low, high = first_frame + t, paths.window[0], paths.window[1]
        if count + high - low + 1 > len(records):
            larger = np.zeros((2 * len(records) + high - low, 4), np.int32)
            for row in range(count):
                for k in range(4):
                    larger[row, k] = records[row, k]
            records = larger
        best, leader, source, source_cost = _DEAD, low, -1, _DEAD
        source_history, ended, ended_history, passage = -1, _DEAD, -1, low
        while passage <= passages:
            reach = passages if source == 0 else LONGEST_JUMP
            may_land = may_jump[t] and source >= 0 and passage - source <= reach
            if passage > high and not may_land:
                break
            silence, filler = gaps[passage, 0], gaps[passage, 1]
            silence_history, filler_history = paths.gap_histories[passage, 0], paths.gap_histories[passage, 1]

            if passage < passages:
                entry, entry_history = silence, silence_history
                if ended + _RUN_ON_COST * graph.follows_stop[passage] < entry:
                    entry, entry_history = ended + _RUN_ON_COST * graph.follows_stop[passage], ended_history
                if filler + _FILLER_ENTRY_COST < entry and may_jump[t]:
                    entry, entry_history = filler + _FILLER_ENTRY_COST, filler_history
                if may_land:
                    jump = source_cost + _SKIP_COST + _COST_OF_CHOICE * math.log(min(passage - source, LONGEST_JUMP))
                    if jump < entry:
                        entry, entry_history = jump, source_history
                if graph.hints[passage] >= 0:
                    entry += _HINT_COST * min(max(abs(frame - graph.hints[passage]) - _HINT_SLACK, 0) / _HINT_RANGE, 1)
            if silence < source_cost:
                source, source_cost, source_history = passage, silence, silence_history

            to_silence, history = (silence, silence_history) if silence <= filler else (filler, filler_history)
            if ended < to_silence:
                to_silence, history = ended, ended_history
            gaps[passage, 0], paths.gap_histories[passage, 0] = to_silence + costs[t, 0], history
            if silence + _FILLER_ENTRY_COST < filler:
                filler, paths.gap_histories[passage, 1] = silence + _FILLER_ENTRY_COST, silence_history
            gaps[passage, 1] = filler + filler_cost
            least, ended = min(gaps[passage, 0], gaps[passage, 1]), _DEAD

            if passage < passages:
                last = graph.edges[passage + 1] - 1
                if paths.costs[last] < min(gaps[passage + 1, 0] + _RUN_ON_COST, _DEAD / 2):
                    records[count, 0], records[count, 1], records[count, 2] = passage, paths.starts[last], frame
                    records[count, 3] = paths.histories[last]
                    ended, ended_history, count = paths.costs[last], count, count + 1
                least = min(least, _step_passage(costs[t], frame, graph, paths, passage, entry, entry_history))
            if least < best:
                best, leader = least, passage
            passage += 1
        _prune(graph, paths, low, passage, best, leader, frame)
    return records, count


@inline_kernel
def _step_passage(
    costs: np.ndarray, frame: int, graph: TextGraph, paths: Paths, passage: int, entry: float, history: int
) -> float:
    """Move a passage's paths on by a frame, let in one that costs `entry`, and return the least cost."""
    first, end, entered = graph.edges[passage], graph.edges[passage + 1], entry < _DEAD / 2
    low, high = paths.active[passage, 0], paths.active[passage, 1]
    if low == high and not entered:
        return _DEAD
    low, high = (first if entered else low), (min(high + 2, end) if low < high else first + 1)
    best = _DEAD
    for state in range(high - 1, low - 1, -1):
        cost, source = paths.costs[state], state
        if state > first and paths.costs[state - 1] + _PAUSE_COST * graph.optional[state] < cost:
            cost, source = paths.costs[state - 1] + _PAUSE_COST * graph.optional[state], state - 1
        if state > first + 1 and graph.optional[state - 1] and paths.costs[state - 2] < cost:
            cost, source = paths.costs[state - 2], state - 2
        paths.starts[state], paths.histories[state] = paths.starts[source], paths.histories[source]
        if state == first and entry < cost:
            cost, paths.starts[state], paths.histories[state] = entry, frame, history
        paths.costs[state] = cost + costs[graph.columns[state]]
        best = min(best, paths.costs[state])
    paths.active[passage, 0], paths.active[passage, 1] = low, high
    return best


@inline_kernel
def _prune(graph: TextGraph, paths: Paths, first: int, end: int, best: float, leader: int, frame: int) -> None:
    """End the paths of these passages and gaps that are outside the beam, and narrow the window to the rest."""
    lowest, highest = end, first
    for passage in range(first, end):
        limit = best + (_NEAR_BEAM if leader - 1 <= passage <= leader + 1 else _BEAM)
        before, after = graph.hints[max(passage - 1, 0)], graph.hints[min(passage + 1, len(graph.hints) - 1)]
        if 0 <= before <= frame <= after + _HINT_RANGE:  # The transcript expects it now, whatever was heard before.
            limit = _DEAD / 2
        low, high = paths.active[passage, 0], paths.active[passage, 1]
        while low < high and paths.costs[low] > limit:
            paths.costs[low], low = _DEAD, low + 1
        while low < high and paths.costs[high - 1] > limit:
            paths.costs[high - 1], high = _DEAD, high - 1
        paths.active[passage, 0], paths.active[passage, 1] = low, high
        alive = low < high
        for kind in range(2):
            if paths.gap_costs[passage, kind] > limit:
                paths.gap_costs[passage, kind] = _DEAD
            else:
                alive = True
        if alive:
            lowest, highest = min(lowest, passage), passage + 1
    paths.window[0], paths.window[1] = lowest, highest
