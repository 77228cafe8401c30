"""The best path through a plain HMM in which some runs of states may be passed by."""

from typing import NamedTuple

import numpy as np

from ctxtts.runtime.jit import kernel

MAX_CELLS = 400_000_000
"""Of frames times states: each takes a byte."""

_IMPOSSIBLE = -1e30


class Graph(NamedTuple):
    """Arrays over the states, in order. A path begins in the first and ends in the last.

    A state emits by its column in `columns`, and scores `stay` for each frame after its first. It is entered from the
    state before it for `enter`, or for nothing from state `bypass` if that is not -1.
    """

    columns: np.ndarray
    stay: np.ndarray
    enter: np.ndarray
    bypass: np.ndarray


@kernel
def viterbi_states(scores: np.ndarray, graph: Graph) -> np.ndarray:
    """The state of each frame of `scores` [frames, columns]; or nothing, if the frames are too few."""
    frames, count = len(scores), len(graph.columns)
    steps = np.zeros((frames, count), np.uint8)
    old, new = np.full(count, _IMPOSSIBLE), np.full(count, _IMPOSSIBLE)
    old[0] = scores[0, graph.columns[0]]
    for t in range(1, frames):
        new[0] = old[0] + graph.stay[0] + scores[t, graph.columns[0]]
        for state in range(1, count):
            staying, entering = old[state] + graph.stay[state], old[state - 1] + graph.enter[state]
            best, step = max(staying, entering), np.uint8(entering > staying)
            if graph.bypass[state] >= 0 and old[graph.bypass[state]] > best:
                best, step = old[graph.bypass[state]], np.uint8(2)
            new[state], steps[t, state] = best + scores[t, graph.columns[state]], step
        old, new = new, old
    path, state = np.empty(frames if old[count - 1] > _IMPOSSIBLE / 2 else 0, np.int64), count - 1
    for t in range(len(path) - 1, -1, -1):
        path[t] = state
        state = graph.bypass[state] if steps[t, state] == 2 else state - int(steps[t, state] == 1)
    return path
