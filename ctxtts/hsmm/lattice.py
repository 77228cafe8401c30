"""The beam-pruned forward pass of an HSMM over one utterance, for forward-backward or for Viterbi.

A cell (frame, state) holds the log probability that the state ends with that frame. A state keeps one entry for each
frame at which it may have begun: the score of entering then, less the state's running sum of output scores. So a frame
changes no entry, and the sum over durations is a dot product of scaled entries with duration probabilities. Every state
has a separate scale, so the search is exact for any beam.

Zen, Tokuda, Masuko, Kobayashi and Kitamura, "A hidden semi-Markov model-based speech synthesis system", 2007.
"""

import math
from typing import NamedTuple

import numpy as np

from ctxtts.hsmm.mixtures import MixturePools, score_states
from ctxtts.hsmm.vectors import BLOCK, exponentiate, masked_distance, take_logarithms
from ctxtts.runtime.jit import inline_kernel, kernel
from ctxtts.streams import PRESENT_ABOVE

MAX_CELLS = 40_000_000
"""The most cells that one search may visit (up to 24 bytes each)."""

_NEGLIGIBLE_FRACTION = 1e-13
_DECISIVE_LEAD = -math.log(_NEGLIGIBLE_FRACTION)
# Scaled entries and duration probabilities are cut off where their product would be subnormal.
_LOG_SMALLEST_ENTRY, _LOG_SMALLEST_PDF = -390.0, -300.0
_SMALLEST_ENTRY = math.exp(_LOG_SMALLEST_ENTRY)
_SMALLEST_EXACT_SUM = 1e-110

# What the search keeps of a state. Its `live` entries lie newest first from `newest`, and slide down the state's
# buffer, which begins at 2 * `base`; `tabled` of its duration probabilities are known. `peak` is its best duration
# score, and `slack` how far that exceeds the score of one frame. The newest entry is `lead` above `scale`.
_STATE_RECORD = np.dtype(
    [(name, np.int64) for name in ("base", "longest", "newest", "live", "tabled")]
    + [(name, np.float64) for name in ("peak", "slack", "offset", "running", "scale", "reach", "lead")]
)


class Chain(NamedTuple):
    """The sentence HSMM of an utterance: N states from left to right, over frames of `width` values in P parts.

    A chain of width 0 has no Gaussians. Unless `MixturePools` come with it, its frames [T, N] hold the log output
    probability of each state.
    """

    mean: np.ndarray  # float32 [N, width]
    precision: np.ndarray  # float32 [N, width]: half the stream weight over the variance
    offsets: np.ndarray  # [N, P, 2]: a part's constant log score when absent and when present
    part_edges: np.ndarray  # [P + 1]: the columns of each part
    duration_coefficients: np.ndarray  # [N, 3]: a duration of d frames has the log score a + b d + c d d, with c <= 0
    longest: np.ndarray  # [N]: the longest duration allowed, in frames


class Lattice(NamedTuple):
    """The cells that a forward pass visited. Those of frame t begin at index `starts[t]`, with state `lowest[t]`."""

    score: float  # the log-likelihood of all paths, or of the Viterbi path; -inf if none survived
    lowest: np.ndarray  # [T]
    starts: np.ndarray  # [T + 1]
    output: np.ndarray  # [cells]: the state's log output probability of the frame
    ending: np.ndarray  # [cells]: the log forward probability that the state ends with the frame
    reach: np.ndarray  # [cells]: the best score of being in the state, less its duration score; empty for Viterbi


@inline_kernel
def duration_score(coefficients: np.ndarray, state: int, frames: int) -> float:
    """Return the log score of `state` lasting `frames` frames, from a chain's duration `coefficients` [N, 3]."""
    return coefficients[state, 0] + frames * (coefficients[state, 1] + frames * coefficients[state, 2])


@inline_kernel
def peak_score(coefficients: np.ndarray, state: int, longest: int) -> float:
    """Return an upper bound on the duration score of `state`, over durations from 1 to `longest` frames."""
    rising = coefficients[state, 1] > 0
    peak = -0.5 * coefficients[state, 1] / coefficients[state, 2] if coefficients[state, 2] < 0 else longest * rising
    return duration_score(coefficients, state, min(max(peak, 1), longest))


@inline_kernel
def _offset(offsets: np.ndarray, state: int, present: np.ndarray) -> float:
    """Return the constant term of a state's log output probability, given which parts are `present` (0 or 1)."""
    total = 0.0
    for part in range(len(present)):
        total += offsets[state, part, present[part]]
    return total


@kernel
def _enlarge(values: np.ndarray, size: int) -> np.ndarray:
    """Return a copy of `values` with room for `size` elements."""
    larger = np.empty(size)
    for i in range(len(values)):
        larger[i] = values[i]
    return larger


@inline_kernel
def _exact_sum(
    entries: np.ndarray, scaled: np.ndarray, first: int, count: int, coefficients: np.ndarray, state: int
) -> tuple[float, float]:
    """Return the log sum over durations, computed in the log domain, and a new scale, to which `scaled` is reset."""
    best = scale = -np.inf
    for age in range(count):
        best = max(best, entries[first + age] + duration_score(coefficients, state, age + 1))
        scale = max(scale, entries[first + age])
    if best == -np.inf:
        return best, scale
    total = 0.0
    for age in range(count):
        entry = entries[first + age]
        total += math.exp(max(entry + duration_score(coefficients, state, age + 1) - best, _LOG_SMALLEST_ENTRY))
        scaled[first + age] = math.exp(entry - scale) if entry - scale > _LOG_SMALLEST_ENTRY else 0.0
    return best + math.log(total), scale


@inline_kernel
def _enter_state(
    records: np.ndarray, j: int, entry: float, emitted: float, entries: np.ndarray, scaled: np.ndarray
) -> None:
    """Add the entry of state `j` at this frame ahead of its live ones, or drop them all if the state is impossible."""
    record = records[j]
    record.reach = max(record.reach, entry) + emitted
    if not emitted > -np.inf or (record.live == 0 and entry == -np.inf):
        record.live, record.lead = 0, 0.0
        return
    if record.live == 0:
        record.running, record.scale = 0.0, entry
    record.live = min(record.live + 1, record.longest)
    record.newest -= 1
    if record.newest < 2 * record.base:
        moved = 2 * (record.base + record.longest) - record.live
        for age in range(1, record.live):
            entries[moved + age], scaled[moved + age] = entries[record.newest + age], scaled[record.newest + age]
        record.newest = moved
    entries[np.uint64(record.newest)] = entry - record.running
    record.lead = entry - record.running - record.scale
    record.running += emitted


@inline_kernel
def _max_over_durations(records: np.ndarray, j: int, entries: np.ndarray, coefficients: np.ndarray) -> float:
    """Return the Viterbi score of state `j` ending with this frame: the maximum over its durations.

    Duration pdfs are log-concave, so an old entry that a newer one beats never counts again, and is dropped.
    """
    record, value, oldest = records[j], -np.inf, 0
    for age in range(record.live):
        candidate = entries[np.uint64(record.newest + age)] + duration_score(coefficients, j, age + 1)
        if candidate > value:
            value, oldest = candidate, age + 1
    record.live = oldest
    return value + record.running


@inline_kernel
def _sum_over_durations(
    records: np.ndarray,
    j: int,
    ratio: float,
    entries: np.ndarray,
    scaled: np.ndarray,
    duration_pdfs: np.ndarray,
    coefficients: np.ndarray,
) -> tuple[float, float]:
    """Return the forward probability of state `j` ending with this frame, as a log scale and a factor.

    `ratio` is exp(-|lead|). Entries that add a negligible fraction to the sum are dropped.
    """
    record = records[j]
    first, table, count = np.uint64(record.newest), np.uint64(record.base), np.uint64(record.live)
    if record.live == 0:
        return -np.inf, 1.0
    if record.lead > record.slack + _DECISIVE_LEAD:
        record.scale, record.live, scaled[first] = entries[first], 1, 1.0
        return record.scale + record.peak - record.slack + record.running, 1.0
    if record.live > record.tabled:
        relative = duration_score(coefficients, j, record.live) - record.peak
        duration_pdfs[record.base + record.live - 1] = math.exp(relative) if relative > _LOG_SMALLEST_PDF else 0.0
        record.tabled = record.live
    leads = record.lead > 0
    shrink, scaled[first] = ratio if leads else 1.0, 1.0 if leads else ratio
    record.scale = entries[first] if leads else record.scale
    total = scaled[first] * duration_pdfs[table]
    for age in range(np.uint64(1), count):
        weight = scaled[first + age] * shrink
        scaled[first + age] = weight = weight if weight > _SMALLEST_ENTRY else 0.0
        total += weight * duration_pdfs[table + age]
    if total > _SMALLEST_EXACT_SUM:
        last = count - np.uint64(1)
        while scaled[first + last] * duration_pdfs[table + last] < _NEGLIGIBLE_FRACTION * total:
            last -= np.uint64(1)
        record.live = last + np.uint64(1)
        return record.scale + record.peak + record.running, total
    value, record.scale = _exact_sum(entries, scaled, record.newest, record.live, coefficients, j)
    record.live = record.live if value > -np.inf else 0
    return value + record.running, 1.0


@kernel
def forward_pass(
    frames: np.ndarray, chain: Chain, beam: float, viterbi: bool, mixtures: MixturePools | None = None
) -> Lattice:
    """Run the forward algorithm, or with `viterbi` the Viterbi recursion, over float32 `frames` [T, width].

    `beam` is in nats, and may be infinite. The lattice's score is -inf if no path survives or `MAX_CELLS` is exceeded.
    Each step of a frame is a separate loop over the states: with no branch to wait for, their work overlaps.
    """
    frame_count, state_count, coefficients = len(frames), len(chain.mean), chain.duration_coefficients
    lowest, starts = np.zeros(frame_count, np.int64), np.zeros(frame_count + 1, np.int64)
    output = np.empty(32 * frame_count)
    ending = np.empty(32 * frame_count)
    reach = np.empty(0 if viterbi else 32 * frame_count)
    records, entry_count = np.zeros(state_count, _STATE_RECORD), 0
    for state in range(state_count):
        record = records[state]
        record.longest, record.base = min(chain.longest[state], frame_count), entry_count
        record.peak = peak_score(coefficients, state, record.longest)
        record.slack = record.peak - duration_score(coefficients, state, 1)
        entry_count += record.longest
        record.newest = 2 * entry_count
    if entry_count > MAX_CELLS:
        return Lattice(-np.inf, lowest, starts, output, ending, reach)
    entries, scaled, duration_pdfs = np.empty(2 * entry_count), np.empty(2 * entry_count), np.empty(entry_count)

    present = np.full(len(chain.part_edges) - 1, -1)
    room = state_count
    if mixtures is not None:
        for components in mixtures.components:
            room = max(room, components)
    mask, scratch = np.zeros(frames.shape[1], np.float32), np.zeros(room + BLOCK)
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
            output = _enlarge(output, size)
            ending = _enlarge(ending, size)
            reach = _enlarge(reach, 0 if viterbi else size)
        if high > earlier_high:
            records[high].live, records[high].reach = 0, -np.inf
        for state in range(low if changed else earlier_high + 1, high + 1):
            records[state].offset = _offset(chain.offsets, state, present)

        # Unsigned, so that no index is tested for being negative. `cells` may wrap, and its sums wrap back.
        first, stop, cells = np.uint64(low), np.uint64(high + 1), np.uint64(starts[t] - low)
        if mixtures is not None:  # Where it is None, numba compiles none of this.
            score_states(mixtures, frames, t, low, output, starts[t], starts[t + 1], scratch)
        elif chain.mean.shape[1]:
            for j in range(first, stop):
                output[cells + j] = records[j].offset - masked_distance(frames, t, mask, chain.mean, chain.precision, j)
        else:
            for j in range(first, stop):
                output[cells + j] = frames[t, j]
        for j in range(first, stop):
            entry = 0.0 if t == 0 else -np.inf
            if np.int64(j) > earlier_low:
                entry = ending[np.uint64(earlier_cells - 1) + j]
            _enter_state(records, j, entry, output[cells + j], entries, scaled)
            scratch[j - first] = -abs(records[j].lead)
        if viterbi:
            for j in range(first, stop):
                ending[cells + j] = _max_over_durations(records, j, entries, coefficients)
        else:
            exponentiate(scratch, high + 1 - low, _LOG_SMALLEST_PDF)
            for j in range(first, stop):
                ending[cells + j], scratch[j - first] = _sum_over_durations(
                    records, j, scratch[j - first], entries, scaled, duration_pdfs, coefficients
                )
                reach[cells + j] = records[j].reach
            take_logarithms(scratch, high + 1 - low)
            for j in range(first, stop):
                ending[cells + j] += scratch[j - first]
        best = -np.inf
        for j in range(first, stop):
            best = max(best, ending[cells + j])

        if best == -np.inf:
            return Lattice(best, lowest, starts, output, ending, reach)
        earlier_low, earlier_high, earlier_cells = low, high, starts[t] - low
        floor = max(best - beam, -1e300)
        while ending[earlier_cells + high] + records[high].slack < floor:
            high -= 1
        if ending[earlier_cells + high] >= floor and high + 1 < state_count:
            high += 1
        while ending[earlier_cells + low] + records[low].slack < floor:
            low += 1
    score = ending[earlier_cells + earlier_high] if earlier_high == state_count - 1 else -np.inf
    return Lattice(score, lowest, starts, output, ending, reach)


@kernel
def widening_forward_pass(
    frames: np.ndarray, chain: Chain, beam: float, viterbi: bool, mixtures: MixturePools | None = None
) -> Lattice:
    """Run `forward_pass` until a path survives: with `beam`, 4 and 16 times `beam`, and at last with no pruning."""
    most_frames = 0
    for longest in chain.longest:
        most_frames += longest
    widest = 16 * beam
    while True:
        lattice = forward_pass(frames, chain, beam, viterbi, mixtures)
        if lattice.score > -np.inf or beam == np.inf or not len(chain.longest) <= len(frames) <= most_frames:
            return lattice
        beam = 4 * beam if beam < widest else np.inf
