"""The search over the state boundaries of one utterance: all paths for training, or the best one.

Time runs forward under a beam. A cell (frame, state) holds the log probability that the state ends
with that frame. A state keeps its entry scores less its running sum of output scores, so a frame changes
no entry, and the sum over stays is a dot product of scaled entries with duration probabilities.
Every state has its own scale, so the search is exact for any beam.

Zen, Tokuda, Masuko, Kobayashi and Kitamura, "A hidden semi-Markov model-based speech synthesis system", 2007.
"""

import math
from typing import NamedTuple

import numpy as np

from ctxtts.jit import inline, kernel
from ctxtts.streams import PRESENT_ABOVE

MAX_CELLS = 40_000_000
"""The most cells that one search may visit (16 bytes each)."""

_NEGLIGIBLE_SHARE = 1e-13
_OUTWEIGHS = -math.log(_NEGLIGIBLE_SHARE)
# Scaled entries and duration probabilities are cut off where their product would be subnormal.
_LOG_SMALLEST_ENTRY, _LOG_SMALLEST_STAY = -390.0, -300.0
_SMALLEST_ENTRY = math.exp(_LOG_SMALLEST_ENTRY)
_SMALLEST_EXACT_SUM = 1e-110


class Chain(NamedTuple):
    """The N states of an utterance, in order, over frames of `width` values in P parts."""

    mean: np.ndarray  # float32 [N, width]
    precision: np.ndarray  # float32 [N, width]: half the stream weight over the variance
    offsets: np.ndarray  # [N, P, 2]: a part's constant log score when absent and when present
    part_edges: np.ndarray  # [P + 1]: the columns of each part
    stay: np.ndarray  # [N, 3]: a stay of d frames has the log score a + b d + c d d, with c <= 0
    longest: np.ndarray  # [N]: the longest stay allowed


class Lattice(NamedTuple):
    """The visited cells. Those of frame t start at `starts[t]`, with state `lowest[t]`."""

    score: float  # of all paths, or of the best; -inf if none survived
    lowest: np.ndarray
    starts: np.ndarray
    output: np.ndarray
    ending: np.ndarray


@inline
def stay_score(stay: np.ndarray, state: int, frames: int) -> float:
    return stay[state, 0] + frames * (stay[state, 1] + frames * stay[state, 2])


@inline
def _slack(stay: np.ndarray, state: int, longest: int) -> float:
    """How much better than a stay of one frame any stay can score."""
    rising = stay[state, 1] > 0
    peak = -0.5 * stay[state, 1] / stay[state, 2] if stay[state, 2] < 0 else longest * rising
    return stay_score(stay, state, min(max(peak, 1), longest)) - stay_score(stay, state, 1)


@inline
def _offset(offsets: np.ndarray, state: int, present: np.ndarray) -> float:
    total = 0.0
    for part in range(len(present)):
        total += offsets[state, part, present[part]]
    return total


@inline
def _distance(frames: np.ndarray, t: int, mask: np.ndarray, chain: Chain, state: int) -> float:
    total, frame, row = np.float32(0.0), np.uint64(t), np.uint64(state)
    for k in range(len(mask)):
        difference = (frames[frame, k] - chain.mean[row, k]) * mask[k]
        total += difference * difference * chain.precision[row, k]
    return total  # type: ignore[return-value]


@kernel
def _grown(values: np.ndarray, size: int) -> np.ndarray:
    larger = np.empty(size)
    for i in range(len(values)):
        larger[i] = values[i]
    return larger


@kernel
def _exact_sum(entries: np.ndarray, scaled: np.ndarray, stay: np.ndarray, state: int) -> tuple[float, float]:
    """The log sum over stays without scaling, and a fresh scale, to which `scaled` is set."""
    best = scale = -np.inf
    for age in range(len(entries)):
        best = max(best, entries[age] + stay_score(stay, state, age + 1))
        scale = max(scale, entries[age])
    if best == -np.inf:
        return best, scale
    total = 0.0
    for age in range(len(entries)):
        total += math.exp(max(entries[age] + stay_score(stay, state, age + 1) - best, _LOG_SMALLEST_ENTRY))
        scaled[age] = math.exp(entries[age] - scale) if entries[age] - scale > _LOG_SMALLEST_ENTRY else 0.0
    return best + math.log(total), scale


@kernel
def search(frames: np.ndarray, chain: Chain, beam: float, best_only: bool) -> Lattice:
    """The forward pass over float32 `frames` [T, width]. `beam` is in nats, and may be infinite."""
    frame_count, state_count, stay = len(frames), len(chain.mean), chain.stay
    lowest = np.zeros(frame_count, np.int64)
    starts = np.zeros(frame_count + 1, np.int64)
    output, ending = np.empty(32 * frame_count), np.empty(32 * frame_count)

    # A state's live entries lie newest first from `newest`, and slide down a buffer of their own.
    longest = np.empty(state_count, np.int64)
    base = np.zeros(state_count + 1, np.int64)
    for j in range(state_count):
        longest[j] = min(chain.longest[j], frame_count)
        base[j + 1] = base[j] + longest[j]
    if base[-1] > MAX_CELLS:
        return Lattice(-np.inf, lowest, starts, output, ending)
    entries, scaled, chances = np.empty(2 * base[-1]), np.empty(2 * base[-1]), np.empty(base[-1])
    newest, live, tabled = np.zeros((3, state_count), np.int64)
    running, scale, slack, offset = np.zeros((4, state_count))
    for j in range(state_count):
        slack[j] = _slack(stay, j, longest[j])
        newest[j] = 2 * base[j + 1]

    present = np.full(len(chain.part_edges) - 1, -1)
    mask = np.zeros(frames.shape[1], np.float32)
    low = high = 0
    earlier_high, earlier_cells = -1, 0
    for t in range(frame_count):
        changed = False
        for part in range(len(present)):
            here = 1 if frames[t, chain.part_edges[part]] > PRESENT_ABOVE else 0
            if here != present[part]:
                changed, present[part] = True, here
                for k in range(chain.part_edges[part], chain.part_edges[part + 1]):
                    mask[k] = here
        lowest[t], starts[t + 1] = low, starts[t] + high + 1 - low
        if starts[t + 1] > len(output):
            if starts[t + 1] > MAX_CELLS:
                return Lattice(-np.inf, lowest, starts, output, ending)
            output, ending = _grown(output, 2 * starts[t + 1]), _grown(ending, 2 * starts[t + 1])
        cells = starts[t] - low
        for j in range(low, high + 1):  # A loop of its own: with no branch to wait for, the states overlap.
            if changed or j > earlier_high:
                offset[j] = _offset(chain.offsets, j, present)
            output[cells + j] = offset[j] - _distance(frames, t, mask, chain, j)
        best = -np.inf
        for j in range(low, high + 1):
            if j > earlier_high:
                live[j] = 0
            emitted = output[cells + j]
            ending[cells + j] = -np.inf
            entry = 0.0 if t == 0 else -np.inf
            if t > 0 and j > lowest[t - 1]:
                entry = ending[earlier_cells + j - 1]
            if not emitted > -np.inf or (live[j] == 0 and entry == -np.inf):
                live[j] = 0
                continue
            if live[j] == 0:
                running[j], scale[j] = 0.0, entry
            entry -= running[j]
            running[j] += emitted

            count = min(live[j] + 1, longest[j])
            at = newest[j] - 1
            if at < 2 * base[j]:
                moved = 2 * base[j + 1] - count
                for age in range(1, count):
                    entries[moved + age], scaled[moved + age] = entries[at + age], scaled[at + age]
                at = moved
            entries[at], newest[j] = entry, at

            # Stays are log-concave, so an old entry that newer ones outweigh never counts again.
            if best_only:
                value, oldest = -np.inf, 0
                for age in range(count):
                    candidate = entries[at + age] + stay_score(stay, j, age + 1)
                    if candidate > value:
                        value, oldest = candidate, age + 1
                count = oldest
            elif entry - scale[j] > slack[j] + _OUTWEIGHS:
                value, scale[j], scaled[at], count = entry + stay_score(stay, j, 1), entry, 1.0, 1
            else:
                peak = stay_score(stay, j, 1) + slack[j]
                if count > tabled[j]:
                    relative = stay_score(stay, j, count) - peak
                    chances[base[j] + count - 1] = math.exp(relative) if relative > _LOG_SMALLEST_STAY else 0.0
                    tabled[j] = count
                shrink, fresh, lead = 1.0, 1.0, entry - scale[j]
                ratio = math.exp(-abs(lead)) if -abs(lead) > _LOG_SMALLEST_STAY else 0.0
                if lead > 0:
                    shrink, scale[j] = ratio, entry
                else:
                    fresh = ratio
                scaled[at] = fresh
                total = fresh * chances[base[j]]
                first, table = np.uint64(at), np.uint64(base[j])  # Unsigned: no test for a negative index.
                for step in range(np.uint64(1), np.uint64(count)):
                    weight = scaled[first + step] * shrink
                    weight = weight if weight > _SMALLEST_ENTRY else 0.0
                    scaled[first + step] = weight
                    total += weight * chances[table + step]
                if total > _SMALLEST_EXACT_SUM:
                    value = scale[j] + peak + math.log(total)
                    while scaled[at + count - 1] * chances[base[j] + count - 1] < _NEGLIGIBLE_SHARE * total:
                        count -= 1
                else:
                    value, scale[j] = _exact_sum(entries[at : at + count], scaled[at : at + count], stay, j)
                    count = count if value > -np.inf else 0
            live[j] = count
            ending[cells + j] = value + running[j]
            best = max(best, ending[cells + j])

        if best == -np.inf:
            return Lattice(best, lowest, starts, output, ending)
        earlier_high, earlier_cells = high, cells
        floor = max(best - beam, -1e300)
        while ending[cells + high] + slack[high] < floor:
            high -= 1
        if ending[cells + high] >= floor and high + 1 < state_count:
            high += 1
        while ending[cells + low] + slack[low] < floor:
            low += 1
    score = ending[earlier_cells + earlier_high] if earlier_high == state_count - 1 else -np.inf
    return Lattice(score, lowest, starts, output, ending)


@kernel
def widening_search(frames: np.ndarray, chain: Chain, beam: float, best_only: bool) -> Lattice:
    """`search`, with wider beams and at last with none until a path survives."""
    most_frames = 0
    for longest in chain.longest:
        most_frames += longest
    widest = 16 * beam
    while True:
        found = search(frames, chain, beam, best_only)
        if found.score > -np.inf or beam == np.inf or not len(chain.longest) <= len(frames) <= most_frames:
            return found
        beam = 4 * beam if beam < widest else np.inf
