"""The Viterbi search of a network of HMM states, with a beam."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ctxtts.errors import FileError
from ctxtts.hts.recognition.network import NO_STATE, Network
from ctxtts.runtime.jit import inline_kernel, kernel

MAX_CELLS = 1 << 30
MAX_ARCS_INTO_A_NODE = 256


class Step(NamedTuple):
    """One node on a path, the frames that are used up after it, and the log probabilities of the arc and the frame."""

    node: int
    time: int
    transition: float
    output: float


@inline_kernel
def _best_arc(
    scores: np.ndarray, sources: np.ndarray, log_probabilities: np.ndarray, first: int, stop: int, threshold: float
) -> tuple[float, int]:
    """Return the best score above `threshold` over the arcs from `first` to `stop`, or -inf, and that arc's rank."""
    best, rank = -np.inf, 0
    for arc in range(first, stop):
        score = scores[sources[arc]] + log_probabilities[arc]
        if score > best and score > threshold:
            best, rank = score, arc - first
    return best, rank


@kernel
def _search(
    outputs: np.ndarray,
    columns: np.ndarray,
    first_arc: np.ndarray,
    sources: np.ndarray,
    log_probabilities: np.ndarray,
    reach: np.ndarray,
    recoil: np.ndarray,
    beam: float,
    choices: np.ndarray,
) -> float:
    """Fill `choices` [frames + 1, nodes] with the rank of the best arc into each node, and return the end's score."""
    before, now = np.full(len(columns), -np.inf), np.full(len(columns), -np.inf)
    now[0], low, high, threshold = 0.0, 0, 0, -np.inf  # Only the nodes from `low` to `high` have a score.
    for time in range(len(outputs) + 1):
        if time:
            before, now = now, before
            best, first, last = -np.inf, len(columns), 0
            for node in range(recoil[low], reach[high] + 1):
                if columns[node] != NO_STATE:
                    arcs = first_arc[node], first_arc[node + 1]
                    score, choices[time, node] = _best_arc(before, sources, log_probabilities, *arcs, threshold)
                    now[node] = score + outputs[time - 1, columns[node]]
                    if now[node] > -np.inf:
                        best, first, last = max(best, now[node]), min(first, node), node
            if best == -np.inf:
                return best
            for node in range(low, high + 1):
                before[node] = -np.inf
            low, high, threshold = first, last, best - beam
        node = low + 1
        while node <= reach[high]:
            if columns[node] == NO_STATE:
                arcs = first_arc[node], first_arc[node + 1]
                now[node], choices[time, node] = _best_arc(now, sources, log_probabilities, *arcs, threshold)
                if now[node] > -np.inf:
                    high = max(high, node)
            node += 1
    return now[-1]


def check_size(network: Network, frames: int, file: Path) -> None:
    """Raise FileError if searching this network over the `frames` of `file` would take too much memory."""
    if frames * len(network.states) > MAX_CELLS:
        size = f"{frames} frames and {len(network.states)} states"
        raise FileError(file, f"{size} are too many to align at once. Cut it into sentences with `ctxtts segment`.")
    if np.diff(network.first_arc).max() > MAX_ARCS_INTO_A_NODE:
        raise FileError(file, f"a word has over {MAX_ARCS_INTO_A_NODE} pronunciations, or a model as many states.")


def viterbi(network: Network, outputs: np.ndarray, columns: np.ndarray, beam: float = np.inf) -> list[Step] | None:
    """Return the best path through `network`, or None if no path within the beam reaches its end.

    `outputs` [frames, pdfs] are log-likelihoods, and `columns` [nodes] gives each node's pdf, or NO_STATE. As in HTK,
    an arc is taken only if the score after it is within `beam` of the best state at the last frame.
    """
    choices = np.zeros((len(outputs) + 1, len(columns)), np.uint8)
    arcs = network.first_arc, network.sources, network.log_probabilities
    if _search(outputs, columns, *arcs, network.reach, network.recoil, float(beam), choices) == -np.inf:
        return None
    path, node, time = [], len(columns) - 1, len(outputs)
    while node:
        arc, emits = network.first_arc[node] + int(choices[time, node]), bool(columns[node] != NO_STATE)
        output = float(outputs[time - 1, columns[node]]) if emits else 0.0
        path.append(Step(node, time, float(network.log_probabilities[arc]), output))
        node, time = int(network.sources[arc]), time - emits
    return path[::-1]
