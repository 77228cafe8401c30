"""Mixtures of diagonal Gaussians, which the forward pass scores only in the cells of its beam."""

import math
from typing import NamedTuple

import numpy as np

from ctxtts.runtime.jit import inline_kernel, kernel
from ctxtts.streams import PRESENT_ABOVE

_NEGLIGIBLE_NATS = 30.0


class MixturePools(NamedTuple):
    """The pdfs of S streams end to end, and the N states of an utterance that use them.

    Component m of the pdf in row r of stream s is Gaussian r * `components[s]` + m of that stream.
    """

    mean: np.ndarray  # float32: each stream's [Gaussians, width], flat from `first_values[s]` on
    precision: np.ndarray  # float32, in the same places: half the inverse variance
    constants: np.ndarray  # From `first_gaussians[s]` on: the log of the weight and of the normalising factor
    unvoiced: np.ndarray  # In the same places, by a pdf's first Gaussian: the log of its unvoiced weight
    first_values: np.ndarray  # [S]
    first_gaussians: np.ndarray  # [S]
    components: np.ndarray  # [S]
    edges: np.ndarray  # [S + 1]: the columns of each stream in a frame
    temperature: float
    rows: np.ndarray  # [N, S]
    weights: np.ndarray  # [N, S]: the stream weights


@inline_kernel
def _score_components(pools: MixturePools, frame: np.ndarray, stream: int, row: int, scores: np.ndarray) -> float:
    """Put the tempered log joint probability of a voiced frame and each component in `scores`, and return the best."""
    column, count, best = np.uint64(pools.edges[stream]), pools.components[stream], -np.inf
    width = pools.edges[1:][stream] - pools.edges[stream]
    for component in range(count):
        gaussian = row * count + component
        first, distance = np.uint64(pools.first_values[stream] + gaussian * width), np.float32(0)
        if width == 1:  # Log F0, for which the vector loop would only add its set-up.
            distance = (frame[column] - pools.mean[first]) ** 2 * pools.precision[first]
        else:
            for k in range(np.uint64(width)):
                difference = frame[column + k] - pools.mean[first + k]
                distance += difference * difference * pools.precision[first + k]
        score = pools.temperature * (pools.constants[np.uint64(pools.first_gaussians[stream] + gaussian)] - distance)
        scores[np.uint64(component)], best = score, max(best, score)
    return best


@inline_kernel
def _score_state(pools: MixturePools, frame: np.ndarray, state: np.uint64, scores: np.ndarray) -> float:
    """Return a state's log output probability of a frame. `scores` is room for the components of any one pdf."""
    total, factor = 0.0, 1.0
    for stream in range(np.uint64(len(pools.components))):
        row, weight, count = pools.rows[state, stream], pools.weights[state, stream], pools.components[stream]
        if weight == 0:
            continue
        if frame[np.uint64(pools.edges[stream])] <= PRESENT_ABOVE:
            total += weight * pools.temperature * pools.unvoiced[pools.first_gaussians[stream] + row * count]
            continue
        best, ratio = _score_components(pools, frame, stream, row, scores), 0.0
        if best == -np.inf:
            return best
        for component in range(np.uint64(count)):
            behind = scores[component] - best
            ratio += 1.0 if behind == 0 else math.exp(behind) if behind > -_NEGLIGIBLE_NATS else 0.0
        total += weight * best
        if weight == 1 and factor < 1e200:  # One logarithm then serves all streams.
            factor *= ratio
        else:
            total += weight * math.log(ratio)
    return total + math.log(factor)


@inline_kernel
def score_states(
    pools: MixturePools,
    frames: np.ndarray,
    t: int,
    state: int,
    output: np.ndarray,
    first: int,
    stop: int,
    room: np.ndarray,
) -> None:
    """Fill `output[first:stop]` with the log output probabilities of frame `t`, in the states from `state` on."""
    for cell in range(first, stop):
        output[np.uint64(cell)] = _score_state(pools, frames[t], np.uint64(state + cell - first), room)


@kernel
def add_mixture_statistics(
    pools: MixturePools,
    stream: int,
    frames: np.ndarray,
    cells: np.ndarray,
    occupancies: np.ndarray,
    statistics: np.ndarray,
    products: np.ndarray,
) -> None:
    """Add the `cells` [n, 2], each a state and a frame, with their `occupancies` [n], to one stream's sums.

    `statistics` [Gaussians, 2 + 2 * width] gets the occupancy of each Gaussian's whole mixture, then its own, and its
    moments. Unless it is empty, `products` [Gaussians, width, width] gets the lower triangles of the outer products.
    """
    count, column, width = pools.components[stream], pools.edges[stream], (statistics.shape[1] - 2) // 2
    shares, values = np.empty(count), np.empty(width)
    for cell in range(len(cells)):
        row, frame = pools.rows[cells[cell, 0], stream], frames[cells[cell, 1]]
        for component in range(count):
            statistics[row * count + component, 0] += occupancies[cell]
        if frame[column] <= PRESENT_ABOVE:
            continue
        best, total = _score_components(pools, frame, stream, row, shares) if count > 1 else 0.0, 0.0
        if best == -np.inf:  # Only a stream of weight 0 lets such a frame through.
            continue
        for component in range(count):
            shares[component] = math.exp(shares[component] - best) if count > 1 else 1.0
            total += shares[component]
        for k in range(np.uint64(width)):
            values[k] = frame[np.uint64(column) + k]
        for component in range(count):
            gaussian, posterior = row * count + component, occupancies[cell] * shares[component] / total
            statistics[gaussian, 1] += posterior
            sums, squares = statistics[gaussian, 2:], statistics[gaussian, 2 + width :]
            for k in range(np.uint64(width)):
                sums[k] += posterior * values[k]
                squares[k] += posterior * values[k] * values[k]
            for line in range(np.uint64(width if len(products) else 0)):
                target, weighted = products[np.uint64(gaussian), line], posterior * values[line]
                for k in range(line + np.uint64(1)):
                    target[k] += weighted * values[k]
