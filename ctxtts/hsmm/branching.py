"""Viterbi alignment for a plain left-to-right HMM in which some runs of states may be skipped."""

from typing import NamedTuple

import numpy as np

from ctxtts.runtime.jit import kernel

MAX_CELLS = 400_000_000
"""The limit on frames times states. Each cell takes a byte for its backpointer."""

_IMPOSSIBLE = -1e30


class Graph(NamedTuple):
    """The states of an HMM, as arrays [states]. A path begins in the first state and ends in the last.

    `columns` picks each state's column of output scores, and `self_loop` is its log self-loop score. A state is entered
    from the one before it with the log score `enter`, or at no cost from state `bypass` if that is not -1.
    """

    columns: np.ndarray
    self_loop: np.ndarray
    enter: np.ndarray
    bypass: np.ndarray


@kernel
def viterbi_states(scores: np.ndarray, graph: Graph) -> np.ndarray:
    """Return the Viterbi state of each frame, from log output `scores` [frames, columns].

    The result is empty if the frames are too few for any path.
    """
    frames, count = len(scores), len(graph.columns)
    backpointers = np.zeros((frames, count), np.uint8)
    old, new = np.full(count, _IMPOSSIBLE), np.full(count, _IMPOSSIBLE)
    old[0] = scores[0, graph.columns[0]]
    for t in range(1, frames):
        new[0] = old[0] + graph.self_loop[0] + scores[t, graph.columns[0]]
        for state in range(1, count):
            staying, entering = old[state] + graph.self_loop[state], old[state - 1] + graph.enter[state]
            best, step = max(staying, entering), np.uint8(entering > staying)
            if graph.bypass[state] >= 0 and old[graph.bypass[state]] > best:
                best, step = old[graph.bypass[state]], np.uint8(2)
            new[state], backpointers[t, state] = best + scores[t, graph.columns[state]], step
        old, new = new, old
    path, state = np.empty(frames if old[count - 1] > _IMPOSSIBLE / 2 else 0, np.int64), count - 1
    for t in range(len(path) - 1, -1, -1):
        path[t] = state
        state = graph.bypass[state] if backpointers[t, state] == 2 else state - int(backpointers[t, state] == 1)
    return path
