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

from ctxtts.hsmm.vectors import BLOCK, exponentiate, masked_distance, take_logarithms
from ctxtts.runtime.jit import borrowing, kernel
from ctxtts.streams import PRESENT_ABOVE

MAX_CELLS = 40_000_000
"""The most cells that one search may visit (up to 24 bytes each)."""

_NEGLIGIBLE_SHARE = 1e-13
_OUTWEIGHS = -math.log(_NEGLIGIBLE_SHARE)
# Scaled entries and duration probabilities are cut off where their product would be subnormal.
_LOG_SMALLEST_ENTRY, _LOG_SMALLEST_STAY = -390.0, -300.0
_SMALLEST_ENTRY = math.exp(_LOG_SMALLEST_ENTRY)
_SMALLEST_EXACT_SUM = 1e-110

# What the search keeps of a state. Its `live` entries lie newest first from `newest`, and slide down a buffer of
# their own from 2 * `base`; `tabled` of its duration probabilities are known. `peak` is the best score of a stay, and
# `slack` its lead over one of a frame. The newest entry is `lead` above `scale`.
_BOOK = np.dtype(
    [(name, np.int64) for name in ("base", "longest", "newest", "live", "tabled")]
    + [(name, np.float64) for name in ("peak", "slack", "offset", "running", "scale", "reach", "lead")]
)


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
    reach: np.ndarray  # The best score of being in the state, its stay left out. Empty after a search for one path.


@borrowing
def duration_score(stay: np.ndarray, state: int, frames: int) -> float:
    return stay[state, 0] + frames * (stay[state, 1] + frames * stay[state, 2])


@borrowing
def peak_score(stay: np.ndarray, state: int, longest: int) -> float:
    """No stay scores more."""
    rising = stay[state, 1] > 0
    peak = -0.5 * stay[state, 1] / stay[state, 2] if stay[state, 2] < 0 else longest * rising
    return duration_score(stay, state, min(max(peak, 1), longest))


@borrowing
def _offset(offsets: np.ndarray, state: int, present: np.ndarray) -> float:
    total = 0.0
    for part in range(len(present)):
        total += offsets[state, part, present[part]]
    return total


@kernel
def _grown(values: np.ndarray, size: int) -> np.ndarray:
    larger = np.empty(size)
    for i in range(len(values)):
        larger[i] = values[i]
    return larger


@borrowing
def _exact_sum(
    entries: np.ndarray, scaled: np.ndarray, first: int, count: int, stay: np.ndarray, state: int
) -> tuple[float, float]:
    """The log sum over stays without scaling, and a fresh scale, to which `scaled` is set."""
    best = scale = -np.inf
    for age in range(count):
        best = max(best, entries[first + age] + duration_score(stay, state, age + 1))
        scale = max(scale, entries[first + age])
    if best == -np.inf:
        return best, scale
    total = 0.0
    for age in range(count):
        entry = entries[first + age]
        total += math.exp(max(entry + duration_score(stay, state, age + 1) - best, _LOG_SMALLEST_ENTRY))
        scaled[first + age] = math.exp(entry - scale) if entry - scale > _LOG_SMALLEST_ENTRY else 0.0
    return best + math.log(total), scale


@borrowing
def _opened(books: np.ndarray, j: int, entry: float, emitted: float, entries: np.ndarray, scaled: np.ndarray) -> None:
    """Begin a stay in state `j`, ahead of those that are live. With no way to be in it, it has none."""
    own = books[j]
    own.reach = max(own.reach, entry) + emitted
    if not emitted > -np.inf or (own.live == 0 and entry == -np.inf):
        own.live, own.lead = 0, 0.0
        return
    if own.live == 0:
        own.running, own.scale = 0.0, entry
    own.live = min(own.live + 1, own.longest)
    own.newest -= 1
    if own.newest < 2 * own.base:
        moved = 2 * (own.base + own.longest) - own.live
        for age in range(1, own.live):
            entries[moved + age], scaled[moved + age] = entries[own.newest + age], scaled[own.newest + age]
        own.newest = moved
    entries[np.uint64(own.newest)] = entry - own.running
    own.lead = entry - own.running - own.scale
    own.running += emitted


@borrowing
def _best_stay(books: np.ndarray, j: int, entries: np.ndarray, stay: np.ndarray) -> float:
    """Stays are log-concave, so an old entry that a newer one beats never counts again."""
    own, value, oldest = books[j], -np.inf, 0
    for age in range(own.live):
        candidate = entries[np.uint64(own.newest + age)] + duration_score(stay, j, age + 1)
        if candidate > value:
            value, oldest = candidate, age + 1
    own.live = oldest
    return value + own.running


@borrowing
def _all_stays(
    books: np.ndarray,
    j: int,
    ratio: float,
    entries: np.ndarray,
    scaled: np.ndarray,
    chances: np.ndarray,
    stay: np.ndarray,
) -> tuple[float, float]:
    """The sum over stays, as a log scale and a factor. `ratio` is exp(-|lead|). Outweighed entries are dropped."""
    own = books[j]
    first, table, count = np.uint64(own.newest), np.uint64(own.base), np.uint64(own.live)
    if own.live == 0:
        return -np.inf, 1.0
    if own.lead > own.slack + _OUTWEIGHS:
        own.scale, own.live, scaled[first] = entries[first], 1, 1.0
        return own.scale + own.peak - own.slack + own.running, 1.0
    if own.live > own.tabled:
        relative = duration_score(stay, j, own.live) - own.peak
        chances[own.base + own.live - 1] = math.exp(relative) if relative > _LOG_SMALLEST_STAY else 0.0
        own.tabled = own.live
    leads = own.lead > 0
    shrink, scaled[first] = ratio if leads else 1.0, 1.0 if leads else ratio
    own.scale = entries[first] if leads else own.scale
    total = scaled[first] * chances[table]
    for age in range(np.uint64(1), count):
        weight = scaled[first + age] * shrink
        scaled[first + age] = weight = weight if weight > _SMALLEST_ENTRY else 0.0
        total += weight * chances[table + age]
    if total > _SMALLEST_EXACT_SUM:
        last = count - np.uint64(1)
        while scaled[first + last] * chances[table + last] < _NEGLIGIBLE_SHARE * total:
            last -= np.uint64(1)
        own.live = last + np.uint64(1)
        return own.scale + own.peak + own.running, total
    value, own.scale = _exact_sum(entries, scaled, own.newest, own.live, stay, j)
    own.live = own.live if value > -np.inf else 0
    return value + own.running, 1.0


@kernel
def forward_pass(frames: np.ndarray, chain: Chain, beam: float, best_only: bool) -> Lattice:
    """The forward pass over float32 `frames` [T, width]. `beam` is in nats, and may be infinite.

    Each step of a frame is a loop of its own over the states: with no branch to wait for, their work overlaps.
    """
    frame_count, state_count, stay = len(frames), len(chain.mean), chain.stay
    lowest, starts = np.zeros(frame_count, np.int64), np.zeros(frame_count + 1, np.int64)
    output, ending, reach = (
        np.empty(32 * frame_count),
        np.empty(32 * frame_count),
        np.empty(0 if best_only else 32 * frame_count),
    )
    books, places = np.zeros(state_count, _BOOK), 0
    for state in range(state_count):
        own = books[state]
        own.longest, own.base = min(chain.longest[state], frame_count), places
        own.peak = peak_score(stay, state, own.longest)
        own.slack = own.peak - duration_score(stay, state, 1)
        places += own.longest
        own.newest = 2 * places
    if places > MAX_CELLS:
        return Lattice(-np.inf, lowest, starts, output, ending, reach)
    entries, scaled, chances = np.empty(2 * places), np.empty(2 * places), np.empty(places)

    present = np.full(len(chain.part_edges) - 1, -1)
    mask, row = np.zeros(frames.shape[1], np.float32), np.zeros(state_count + BLOCK)
    low = high = earlier_low = earlier_cells = 0
    earlier_high = -1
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
                return Lattice(-np.inf, lowest, starts, output, ending, reach)
            size = 2 * starts[t + 1]
            output, ending, reach = _grown(output, size), _grown(ending, size), _grown(reach, 0 if best_only else size)
        if high > earlier_high:
            books[high].live, books[high].reach = 0, -np.inf
        for state in range(low if changed else earlier_high + 1, high + 1):
            books[state].offset = _offset(chain.offsets, state, present)

        # Unsigned, so that no index is tested for being negative. `cells` may wrap, and its sums wrap back.
        first, stop, cells = np.uint64(low), np.uint64(high + 1), np.uint64(starts[t] - low)
        for j in range(first, stop):
            output[cells + j] = books[j].offset - masked_distance(frames, t, mask, chain.mean, chain.precision, j)
        for j in range(first, stop):
            entry = 0.0 if t == 0 else -np.inf
            if np.int64(j) > earlier_low:
                entry = ending[np.uint64(earlier_cells - 1) + j]
            _opened(books, j, entry, output[cells + j], entries, scaled)
            row[j - first] = -abs(books[j].lead)
        if best_only:
            for j in range(first, stop):
                ending[cells + j] = _best_stay(books, j, entries, stay)
        else:
            exponentiate(row, high + 1 - low, _LOG_SMALLEST_STAY)
            for j in range(first, stop):
                ending[cells + j], row[j - first] = _all_stays(books, j, row[j - first], entries, scaled, chances, stay)
                reach[cells + j] = books[j].reach
            take_logarithms(row, high + 1 - low)
            for j in range(first, stop):
                ending[cells + j] += row[j - first]
        best = -np.inf
        for j in range(first, stop):
            best = max(best, ending[cells + j])

        if best == -np.inf:
            return Lattice(best, lowest, starts, output, ending, reach)
        earlier_low, earlier_high, earlier_cells = low, high, starts[t] - low
        floor = max(best - beam, -1e300)
        while ending[earlier_cells + high] + books[high].slack < floor:
            high -= 1
        if ending[earlier_cells + high] >= floor and high + 1 < state_count:
            high += 1
        while ending[earlier_cells + low] + books[low].slack < floor:
            low += 1
    score = ending[earlier_cells + earlier_high] if earlier_high == state_count - 1 else -np.inf
    return Lattice(score, lowest, starts, output, ending, reach)


@kernel
def widening_forward_pass(frames: np.ndarray, chain: Chain, beam: float, best_only: bool) -> Lattice:
    """`forward_pass`, with wider beams and at last with none until a path survives."""
    most_frames = 0
    for longest in chain.longest:
        most_frames += longest
    widest = 16 * beam
    while True:
        found = forward_pass(frames, chain, beam, best_only)
        if found.score > -np.inf or beam == np.inf or not len(chain.longest) <= len(frames) <= most_frames:
            return found
        beam = 4 * beam if beam < widest else np.inf
