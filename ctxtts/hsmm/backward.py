"""Walking a searched lattice backward: for the best path, or for each state's statistics over all paths."""

import math
from typing import NamedTuple

import numpy as np

from ctxtts.hsmm.lattice import Chain, Lattice, duration_score, peak_score, widening_forward_pass
from ctxtts.hsmm.vectors import BLOCK, exponentiate
from ctxtts.runtime.jit import borrowing, kernel
from ctxtts.streams import PRESENT_ABOVE


class Beams(NamedTuple):
    """In nats: how far behind the best a state may fall, and how improbable a stay may be and still count."""

    search: float
    posterior: float


@borrowing
def _cell(values: np.ndarray, lattice: Lattice, t: int, state: int) -> float:
    first, stop = lattice.starts[np.uint64(t)], lattice.starts[np.uint64(t + 1)]
    index = first + state - lattice.lowest[np.uint64(t)]
    return values[np.uint64(index)] if first <= index < stop else -np.inf


@borrowing
def _entry(lattice: Lattice, t: int, state: int) -> float:
    """The log probability that `state` begins with frame t."""
    if t == 0:
        return 0.0 if state == 0 else -np.inf
    return _cell(lattice.ending, lattice, t - 1, state - 1)


@kernel
def _best_durations(lattice: Lattice, chain: Chain) -> np.ndarray:
    """The frames of each state on the best path of a `best_only` search that succeeded."""
    durations = np.zeros(len(chain.mean), np.int64)
    end = len(lattice.lowest)
    for state in range(len(durations) - 1, -1, -1):
        best, segment = -np.inf, 0.0
        for frames in range(1, min(chain.longest[state], end) + 1):
            segment += _cell(lattice.output, lattice, end - frames, state)
            if segment == -np.inf:
                break
            score = _entry(lattice, end - frames, state) + segment + duration_score(chain.stay, state, frames)
            if score > best:
                best, durations[state] = score, frames
        end -= durations[state]
    return durations


@borrowing
def _add_frame(frames: np.ndarray, t: int, weight: float, edges: np.ndarray, sums: np.ndarray, state: int) -> None:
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


@borrowing
def _enter(leaders: np.ndarray, state: int, occupancy: float) -> None:
    weakest = 0
    for place in range(1, len(leaders)):
        weakest = place if leaders[place, 1] < leaders[weakest, 1] else weakest
    if occupancy > leaders[weakest, 1]:
        leaders[weakest, 0], leaders[weakest, 1] = state, occupancy


@borrowing
def _copy_cell(lattice: Lattice, t: int, state: int, column: np.ndarray) -> None:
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
    leaders: np.ndarray,
) -> None:
    """Each state's statistics over all paths of a search that succeeded, and its expected squared stay.

    `sums` is [N, 1 + P + 2 * width], laid out as `Statistics`. There is no backward probability:
    the posterior of where a state ends is shared out among its starts, which end the state before.
    Stays whose log posterior is below `-posterior_beam` are left out. `leaders` is as for `span_sums`.
    """
    state_count = len(chain.mean)
    ends, begins = np.zeros(len(frames) + 1), np.zeros(len(frames) + 1)
    occupancy = np.zeros(len(frames))
    posteriors = np.zeros(len(frames) + BLOCK)  # Of the stays that share an end, shortest first.
    column = np.empty((len(frames), 3))  # A state's output, reach and entry, copied as far back as they are needed.
    earliest = latest = len(frames)
    ends[latest] = 1.0
    for state in range(state_count - 1, -1, -1):
        first, last, squares = latest, 0, 0.0
        copied, peak = latest, peak_score(chain.stay, state, chain.longest[state])
        constant, slope, curve = chain.stay[state, 0], chain.stay[state, 1], chain.stay[state, 2]
        for end in range(earliest, latest + 1):
            if ends[end] == 0:
                continue
            segment = math.log(ends[end]) - _cell(lattice.ending, lattice, end - 1, state)
            oldest = end
            for stay in range(1, min(chain.longest[state], end) + 1):
                start, own = np.uint64(end - stay), constant + stay * (slope + stay * curve)
                while copied > end - stay:
                    copied -= 1
                    _copy_cell(lattice, copied, state, column)
                if segment + column[start, 1] + (peak if slope + 2 * curve * stay > 0 else own) <= -posterior_beam:
                    break  # No longer stay can count.
                segment += column[start, 0]
                posteriors[np.uint64(stay - 1)] = score = segment + column[start, 2] + own
                if score > -posterior_beam:
                    oldest, last = end - stay, max(last, end - stay)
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
                _add_frame(frames, t, occupancy[t], chain.part_edges, sums, state)
                if len(leaders):
                    _enter(leaders[t], state, occupancy[t])
                occupancy[t] = 0.0
        ends, begins, earliest, latest = begins, ends, first, last


@kernel
def path_sums(frames: np.ndarray, durations: np.ndarray, part_edges: np.ndarray) -> np.ndarray:
    """The statistics of `forward_backward_sums` for one given path, whose states may last no frames."""
    sums = np.zeros((len(durations), len(part_edges) + 2 * frames.shape[1]))
    t = 0
    for state in range(len(durations)):
        for _ in range(min(durations[state], len(frames) - t)):
            _add_frame(frames, t, 1.0, part_edges, sums, state)
            t += 1
    return sums


@kernel
def _piece(chain: Chain, own: slice) -> Chain:
    return Chain(
        chain.mean[own], chain.precision[own], chain.offsets[own], chain.part_edges, chain.stay[own], chain.longest[own]
    )


@kernel
def viterbi_durations(
    frames: np.ndarray, chain: Chain, spans: np.ndarray, beam: float
) -> tuple[np.ndarray, np.ndarray]:
    """The score of the best path of each of `spans`, as in `forward_backward_sums`, and each state's frames on it."""
    durations, scores = np.zeros(len(chain.mean), np.int64), np.full(len(spans), -np.inf)
    best_only = len(spans) >= 0  # True, but not the literal, for which numba would compile the search again.
    for span in range(len(spans)):
        segment, piece = frames[spans[span, 0] : spans[span, 1]], _piece(chain, slice(spans[span, 2], spans[span, 3]))
        if len(segment) >= len(piece.mean):
            found = widening_forward_pass(segment, piece, beam, best_only)
            scores[span] = found.score
            if found.score > -np.inf:
                for state, length in enumerate(_best_durations(found, piece)):
                    durations[spans[span, 2] + state] = length
    return scores, durations


@kernel
def forward_backward_sums(
    frames: np.ndarray, chain: Chain, spans: np.ndarray, beams: Beams, leaders: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Forward-backward over each of `spans` [n, 4]: a first and an end frame, a first and an end state.

    Returns each span's score, and each state's statistics and expected squared stay. A span with no
    path scores -inf and adds nothing. Unless it is empty, `leaders` [frames, few, 2] gets the likeliest states of
    each frame, counted within its span, and their occupancies.
    """
    sums = np.zeros((len(chain.mean), len(chain.part_edges) + 2 * frames.shape[1]))
    squared_durations, scores = np.zeros(len(sums)), np.full(len(spans), -np.inf)
    best_only = len(spans) < 0  # False, and likewise no literal.
    for span in range(len(spans)):
        segment, own = frames[spans[span, 0] : spans[span, 1]], slice(spans[span, 2], spans[span, 3])
        piece = _piece(chain, own)
        if len(segment) >= len(piece.mean):
            found = widening_forward_pass(segment, piece, beams.search, best_only)
            scores[span] = found.score
            if found.score > -np.inf:
                of_frames = leaders[spans[span, 0] : spans[span, 1]]
                _add_expectations(segment, found, piece, beams.posterior, sums[own], squared_durations[own], of_frames)
    return scores, sums, squared_durations
