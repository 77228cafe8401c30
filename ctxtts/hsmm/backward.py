"""The backward pass over a lattice: the Viterbi backtrace, or the state posteriors and their sufficient statistics."""

import math
from typing import NamedTuple

import numpy as np

from ctxtts.hsmm.lattice import Chain, Lattice, duration_score, peak_score, widening_forward_pass
from ctxtts.hsmm.mixtures import MixturePools
from ctxtts.hsmm.vectors import BLOCK, exponentiate
from ctxtts.runtime.jit import inline_kernel, kernel
from ctxtts.streams import PRESENT_ABOVE


class Beams(NamedTuple):
    """The two pruning thresholds of forward-backward, in nats.

    `search` is how far a state may fall behind the best. A segment whose log posterior is below `-posterior` is left
    out.
    """

    search: float
    posterior: float


@inline_kernel
def _cell(values: np.ndarray, lattice: Lattice, t: int, state: int) -> float:
    """Return the element of `values` for frame `t` and `state`, or -inf if that cell was pruned."""
    first, stop = lattice.starts[np.uint64(t)], lattice.starts[np.uint64(t + 1)]
    index = first + state - lattice.lowest[np.uint64(t)]
    return values[np.uint64(index)] if first <= index < stop else -np.inf


@inline_kernel
def _entry(lattice: Lattice, t: int, state: int) -> float:
    """Return the log forward probability that `state` begins with frame `t`."""
    if t == 0:
        return 0.0 if state == 0 else -np.inf
    return _cell(lattice.ending, lattice, t - 1, state - 1)


@kernel
def _backtrace(lattice: Lattice, chain: Chain) -> np.ndarray:
    """Return the state durations [N], in frames, by backtracing a Viterbi lattice in which a path survived."""
    durations = np.zeros(len(chain.mean), np.int64)
    end = len(lattice.lowest)
    for state in range(len(durations) - 1, -1, -1):
        best, segment = -np.inf, 0.0
        for frames in range(1, min(chain.longest[state], end) + 1):
            segment += _cell(lattice.output, lattice, end - frames, state)
            if segment == -np.inf:
                break
            score = (
                _entry(lattice, end - frames, state)
                + segment
                + duration_score(chain.duration_coefficients, state, frames)
            )
            if score > best:
                best, durations[state] = score, frames
        end -= durations[state]
    return durations


@inline_kernel
def _add_frame(frames: np.ndarray, t: int, weight: float, edges: np.ndarray, sums: np.ndarray, state: int) -> None:
    """Add frame `t`, with occupancy `weight`, to the statistics of `state` in `sums`."""
    parts, width = len(edges) - 1, frames.shape[1]
    sums[state, 0] += weight
    for part in range(parts):
        if frames[t, edges[part]] > PRESENT_ABOVE:
            sums[state, 1 + part] += weight
    first, second = np.uint64(1 + parts), np.uint64(1 + parts + width)
    for k in range(np.uint64(width)):
        value = np.float64(frames[t, k]) if frames[t, k] > PRESENT_ABOVE else 0.0
        sums[state, first + k] += weight * value
        sums[state, second + k] += weight * value * value


@inline_kernel
def _update_top_states(top_states: np.ndarray, state: int, occupancy: float) -> None:
    """Put `state` among a frame's likeliest states `top_states` [K, 2] if its occupancy beats the weakest one's."""
    weakest = 0
    for place in range(1, len(top_states)):
        weakest = place if top_states[place, 1] < top_states[weakest, 1] else weakest
    if occupancy > top_states[weakest, 1]:
        top_states[weakest, 0], top_states[weakest, 1] = state, occupancy


@inline_kernel
def _copy_cell(lattice: Lattice, t: int, state: int, column: np.ndarray) -> None:
    """Copy the output, reach and entry scores of `state` at frame `t` into `column[t]`."""
    row = np.uint64(t)
    column[row, 0], column[row, 1] = _cell(lattice.output, lattice, t, state), _cell(lattice.reach, lattice, t, state)
    column[row, 2] = _entry(lattice, t, state)


@kernel
def _add_expectations(
    frames: np.ndarray,
    lattice: Lattice,
    chain: Chain,
    posterior_beam: float,
    sums: np.ndarray,
    squared_durations: np.ndarray,
    top_states: np.ndarray,
) -> None:
    """Add each state's expected statistics and squared duration, from a forward lattice in which a path survived.

    `sums` is [N, 1 + P + 2 * width], laid out as `Statistics`. No backward probability is needed: the posterior of a
    state's end is divided among its possible starts, which are the ends of the state before. Segments whose log
    posterior is below `-posterior_beam` are left out. `top_states` is as in `forward_backward_sums`.
    """
    state_count = len(chain.mean)
    ends, begins = np.zeros(len(frames) + 1), np.zeros(len(frames) + 1)
    occupancy = np.zeros(len(frames))
    posteriors = np.zeros(len(frames) + BLOCK)  # Of the segments with one end, shortest first.
    column = np.empty((len(frames), 3))  # A state's output, reach and entry, copied as far back as they are needed.
    earliest = latest = len(frames)
    ends[latest] = 1.0
    for state in range(state_count - 1, -1, -1):
        first, last, squares = latest, 0, 0.0
        copied, peak = latest, peak_score(chain.duration_coefficients, state, chain.longest[state])
        constant = chain.duration_coefficients[state, 0]
        slope = chain.duration_coefficients[state, 1]
        curve = chain.duration_coefficients[state, 2]
        for end in range(earliest, latest + 1):
            if ends[end] == 0:
                continue
            segment = math.log(ends[end]) - _cell(lattice.ending, lattice, end - 1, state)
            oldest = end
            for duration in range(1, min(chain.longest[state], end) + 1):
                start, duration_term = np.uint64(end - duration), constant + duration * (slope + duration * curve)
                while copied > end - duration:
                    copied -= 1
                    _copy_cell(lattice, copied, state, column)
                if (
                    segment + column[start, 1] + (peak if slope + 2 * curve * duration > 0 else duration_term)
                    <= -posterior_beam
                ):
                    break  # No longer duration can count.
                segment += column[start, 0]
                posteriors[np.uint64(duration - 1)] = score = segment + column[start, 2] + duration_term
                if score > -posterior_beam:
                    oldest, last = end - duration, max(last, end - duration)
            exponentiate(posteriors, end - oldest, -posterior_beam)
            ends[end], inside, first = 0.0, 0.0, min(first, oldest)
            for t in range(np.uint64(oldest), np.uint64(end)):
                length = end - np.int64(t)
                posterior = posteriors[np.uint64(length - 1)]
                inside, squares = inside + posterior, squares + posterior * (length * length)
                begins[t] += posterior
                occupancy[t] += inside
        squared_durations[state] += squares
        for t in range(first, latest):
            if occupancy[t] > 0:
                if chain.mean.shape[1]:
                    _add_frame(frames, t, occupancy[t], chain.part_edges, sums, state)
                else:
                    sums[state, t] = occupancy[t]
                if len(top_states):
                    _update_top_states(top_states[t], state, occupancy[t])
                occupancy[t] = 0.0
        ends, begins, earliest, latest = begins, ends, first, last


@kernel
def path_sums(frames: np.ndarray, durations: np.ndarray, part_edges: np.ndarray) -> np.ndarray:
    """Return the statistics [N, 1 + P + 2 * width] of an alignment: state `durations` [N] in frames, which may be 0."""
    sums = np.zeros((len(durations), len(part_edges) + 2 * frames.shape[1]))
    t = 0
    for state in range(len(durations)):
        for _ in range(min(durations[state], len(frames) - t)):
            _add_frame(frames, t, 1.0, part_edges, sums, state)
            t += 1
    return sums


@kernel
def _subchain(chain: Chain, states: slice) -> Chain:
    """Return the chain of a slice of `states`, as views."""
    return Chain(
        chain.mean[states],
        chain.precision[states],
        chain.offsets[states],
        chain.part_edges,
        chain.duration_coefficients[states],
        chain.longest[states],
    )


@kernel
def viterbi_durations(
    frames: np.ndarray, chain: Chain, spans: np.ndarray, beam: float
) -> tuple[np.ndarray, np.ndarray]:
    """Run Viterbi alignment on each of `spans`, and return their scores [n] and the state durations [N] in frames.

    `spans` is as in `forward_backward_sums`. A span with no path scores -inf, and its states last 0 frames.
    """
    durations, scores = np.zeros(len(chain.mean), np.int64), np.full(len(spans), -np.inf)
    viterbi = len(spans) >= 0  # True, but not the literal, for which numba would compile the search again.
    for span in range(len(spans)):
        segment, subchain = (
            frames[spans[span, 0] : spans[span, 1]],
            _subchain(chain, slice(spans[span, 2], spans[span, 3])),
        )
        if len(segment) >= len(subchain.mean):
            lattice = widening_forward_pass(segment, subchain, beam, viterbi, None)
            scores[span] = lattice.score
            if lattice.score > -np.inf:
                for state, length in enumerate(_backtrace(lattice, subchain)):
                    durations[spans[span, 2] + state] = length
    return scores, durations


@kernel
def forward_backward_sums(
    frames: np.ndarray,
    chain: Chain,
    spans: np.ndarray,
    beams: Beams,
    top_states: np.ndarray,
    mixtures: MixturePools | None = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Run forward-backward on each of `spans` [n, 4]: a first and an end frame, and a first and an end state.

    Returns the spans' log-likelihoods [n], and the states' statistics [N, 1 + P + 2 * width] and expected squared
    durations [N]. A span with no path scores -inf and adds nothing. Unless it is empty, `top_states` [T, K, 2] receives
    the K likeliest states of each frame, numbered within its span, and their occupancies. A chain without Gaussians
    gets, in place of statistics, the occupancy [N, T] of each state in each frame of its span.
    If `mixtures` score its states, it must be one span.
    """
    columns = len(chain.part_edges) + 2 * frames.shape[1] if chain.mean.shape[1] else len(frames)
    sums = np.zeros((len(chain.mean), columns))
    squared_durations, scores = np.zeros(len(sums)), np.full(len(spans), -np.inf)
    viterbi = len(spans) < 0  # False, but not the literal, for which numba would compile the search again.
    for span in range(len(spans)):
        segment, states = frames[spans[span, 0] : spans[span, 1]], slice(spans[span, 2], spans[span, 3])
        subchain = _subchain(chain, states)
        if len(segment) >= len(subchain.mean):
            lattice = widening_forward_pass(segment, subchain, beams.search, viterbi, mixtures)
            scores[span] = lattice.score
            if lattice.score > -np.inf:
                span_top_states = top_states[spans[span, 0] : spans[span, 1]]
                _add_expectations(
                    segment,
                    lattice,
                    subchain,
                    beams.posterior,
                    sums[states],
                    squared_durations[states],
                    span_top_states,
                )
    return scores, sums, squared_durations
