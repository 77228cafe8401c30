"""Forward-backward on a network of HMM states, without pruning."""

import math
from typing import NamedTuple

import numpy as np

from ctxtts.hts.recognition.network import NO_STATE, Network
from ctxtts.runtime.jit import inline_kernel, kernel

_NEGLIGIBLE_NATS = 36.0  # Such a term is lost in a double-precision sum.
_NEGLIGIBLE_POSTERIOR = 1e-10


class NetworkPosteriors(NamedTuple):
    """The result of forward-backward over T frames, on a network with N emitting nodes."""

    log_likelihood: float
    occupancy: np.ndarray  # [N, T]: the posterior probability of each emitting node in each frame
    arc_counts: np.ndarray  # [arcs]: how often each arc is expected to be taken


@inline_kernel
def _sum_over_arcs(
    scores: np.ndarray, sources: np.ndarray, log_probabilities: np.ndarray, first: int, stop: int
) -> float:
    """Return the log probability of arriving by any of the arcs from `first` to `stop`."""
    total = -np.inf
    for arc in range(first, stop):
        score = scores[sources[arc]] + log_probabilities[arc]
        low, total = min(score, total), max(score, total)
        if low > total - _NEGLIGIBLE_NATS:
            total += math.log1p(math.exp(low - total))
    return total


@kernel
def _forward(
    outputs: np.ndarray,
    columns: np.ndarray,
    first_arc: np.ndarray,
    sources: np.ndarray,
    log_probabilities: np.ndarray,
    alpha: np.ndarray,
) -> None:
    """Fill `alpha` [T + 1, nodes], which starts as -inf, with each node's log probability after so many frames."""
    alpha[0, 0] = 0.0
    for time in range(len(alpha)):
        before, now = alpha[time - 1], alpha[time]
        for node in range(1, len(columns)):
            first, stop = first_arc[node], first_arc[node + 1]
            if columns[node] == NO_STATE:
                alpha[time, node] = _sum_over_arcs(now, sources, log_probabilities, first, stop)
            elif time and outputs[time - 1, columns[node]] > -np.inf:
                arriving = _sum_over_arcs(before, sources, log_probabilities, first, stop)
                alpha[time, node] = arriving + outputs[time - 1, columns[node]]


@kernel
def _backward(
    outputs: np.ndarray,
    columns: np.ndarray,
    first_arc: np.ndarray,
    sources: np.ndarray,
    log_probabilities: np.ndarray,
    alpha: np.ndarray,
    occupancy: np.ndarray,
    arc_counts: np.ndarray,
) -> None:
    """Pass the end's posterior of 1 back: each node shares its own among its arcs, as they shared in its `alpha`."""
    now, before = np.zeros(len(columns)), np.zeros(len(columns))
    now[-1] = 1.0
    for time in range(len(outputs), -1, -1):
        for node in range(len(columns) - 1, 0, -1):
            posterior, now[node] = now[node], 0.0
            if posterior > _NEGLIGIBLE_POSTERIOR:
                emits, arriving = int(columns[node] != NO_STATE), alpha[time, node]
                if emits:
                    occupancy[columns[node], time - 1] = posterior
                    arriving -= outputs[time - 1, columns[node]]
                for arc in range(first_arc[node], first_arc[node + 1]):
                    share = posterior * math.exp(alpha[time - emits, sources[arc]] + log_probabilities[arc] - arriving)
                    arc_counts[arc] += share
                    (before if emits else now)[sources[arc]] += share
        now, before = before, now


def network_posteriors(network: Network, outputs: np.ndarray, temperature: float = 1.0) -> NetworkPosteriors | None:
    """Run forward-backward, or return None if there is no path.

    `outputs` [T, N] are the log-likelihoods of the emitting nodes, in order. Arcs are raised to `temperature`.
    """
    emits, outputs = network.states != NO_STATE, np.ascontiguousarray(outputs, np.float64)
    columns = np.where(emits, np.cumsum(emits) - 1, NO_STATE)
    graph = outputs, columns, network.first_arc, network.sources, temperature * network.log_probabilities
    alpha = np.full((len(outputs) + 1, len(columns)), -np.inf)
    _forward(*graph, alpha)
    if alpha[-1, -1] == -np.inf:
        return None
    found = NetworkPosteriors(float(alpha[-1, -1]), np.zeros(outputs.shape[::-1]), np.zeros(len(network.sources)))
    _backward(*graph, alpha, found.occupancy, found.arc_counts)
    return found
