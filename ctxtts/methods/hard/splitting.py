"""The question that best splits a node, found from its histogram, or in a shared tree from each speaker's."""

from typing import NamedTuple

import numpy as np

from ctxtts.context.fields import Fields
from ctxtts.hsmm.vectors import BLOCK, take_logarithms
from ctxtts.methods.hard.histograms import HASHES, MOST_BINS, OCCUPANCY
from ctxtts.methods.hard.vector_sums import LANES, bit_count, list_bins, sum_rows, variance_products
from ctxtts.runtime.jit import inline_kernel

NEGLIGIBLE_OCCUPANCY = 1e-8
"""Subtracting histograms leaves rounding errors below this."""

_LEAST_RELATIVE_VARIANCE = 1e-9
_SAFE_PRODUCT = 32 * LANES  # A lane's product of so few relative variances cannot underflow.
_HASH_MIXER = 0x2545F4914F6CDD1D


class Splitter(NamedTuple):
    """The questions and the rules of a search, with the arrays that it works in."""

    field: np.ndarray  # [questions]
    says_yes: np.ndarray  # int64 [questions, words]: a bit for each bin of the field
    first_bin: np.ndarray  # [fields + 1]
    parts: int
    size: int  # The dimensions of a part.
    limits: np.ndarray  # [2, parts * padded size]: each dimension's scale, and its floor at that scale
    min_occupancy: float
    weights: np.ndarray  # The log-likelihood is the sum of these times the logarithms of the `arguments`.
    arguments: np.ndarray
    rows: np.ndarray  # int32 [speakers * MOST_BINS]: the bins on the side of a question that has fewer
    counts: np.ndarray  # [speakers]: how many those are
    seen: np.ndarray  # A hash table of the divisions of a node.

    @classmethod
    def of(
        cls, fields: Fields, parts: int, variance: np.ndarray, floor: np.ndarray, min_occupancy: float, speakers: int
    ) -> "Splitter":
        """Return the search of a tree whose root has this `variance` [width], which keeps products within range."""
        questions, size = len(fields.field), len(variance) // parts
        says_yes = np.packbits(fields.says_yes(), axis=1, bitorder="little").view("<i8").astype(np.int64)
        words = -(-int(np.diff(fields.first_bin).max()) // 64)
        scale = 1 / np.maximum(np.maximum(variance, floor), 1e-30)
        limits = np.zeros((2, parts, -(-size // LANES) * LANES))
        limits[1] = 1.0  # The padding then multiplies by 1.
        limits[:, :, :size] = np.reshape([scale, np.maximum(floor * scale, _LEAST_RELATIVE_VARIANCE)], (2, parts, size))
        terms = parts * (4 + 2 * LANES * (size // _SAFE_PRODUCT + 1)) + BLOCK
        lists = np.zeros(speakers * MOST_BINS, np.int32), np.zeros(speakers, np.int64)
        seen = np.zeros(4 * questions + 16, np.int64)
        says_yes, flat = np.ascontiguousarray(says_yes[:, :words]), limits.reshape(2, -1)
        room = np.zeros(terms), np.ones(terms), *lists, seen
        return cls(fields.field, says_yes, fields.first_bin, parts, size, flat, min_occupancy, *room)


@inline_kernel
def _split_log_likelihood(sums: np.ndarray, side: int, splitter: Splitter) -> float:
    """Return the log-likelihood of row `side` of a histogram, plus that of the rest of its node, which is row 0.

    Each is under its own ML pdf, less the terms that no split changes. All logarithms are taken together at the end.
    """
    weights, arguments, limits = splitter.weights, splitter.arguments, splitter.limits
    parts, size, own, whole = splitter.parts, splitter.size, sums[np.uint64(side)], sums[0]
    occupancy = own[OCCUPANCY], whole[OCCUPANCY] - own[OCCUPANCY]
    terms = np.uint64(0)
    for part in range(parts):
        column, first = np.uint64(OCCUPANCY + 1 + part), OCCUPANCY + 1 + parts + part * size
        present, bounds = (own[column], whole[column] - own[column]), part * (limits.shape[1] // parts)
        inverse = 1 / max(present[0], NEGLIGIBLE_OCCUPANCY), 1 / max(present[1], NEGLIGIBLE_OCCUPANCY)
        weight = (
            -0.5 * present[0] * (present[0] > NEGLIGIBLE_OCCUPANCY),
            -0.5 * present[1] * (present[1] > NEGLIGIBLE_OCCUPANCY),
        )
        products = 1.0, 1.0
        if size < 2 * LANES:
            for k in range(size):
                at, squares_at = np.uint64(first + k), np.uint64(first + k + parts * size)
                total, squares = own[at], own[squares_at]
                rest, rest_squares = whole[at] - total, whole[squares_at] - squares
                scale, floor = limits[0, np.uint64(bounds + k)], limits[1, np.uint64(bounds + k)]
                products = (
                    products[0] * max((squares - total * total * inverse[0]) * inverse[0] * scale, floor),
                    products[1] * max((rest_squares - rest * rest * inverse[1]) * inverse[1] * scale, floor),
                )
        else:
            for start in range(0, size, _SAFE_PRODUCT):
                places = side * len(own) + first + start, first + start, parts * size
                span = bounds + start, min(size - start, _SAFE_PRODUCT)
                variance_products(sums, places, limits, span, inverse, arguments[terms:])
                for lane in range(np.uint64(2 * LANES)):
                    weights[terms + lane] = weight[0] if lane < LANES else weight[1]
                terms += np.uint64(2 * LANES)
        for half in range(2):
            absent = occupancy[half] - present[half]
            is_mixed = weight[half] != 0 and absent > NEGLIGIBLE_OCCUPANCY
            odds = occupancy[half] * inverse[half] if is_mixed else 1.0  # The voiced weight shares the variances' log.
            weights[terms], arguments[terms] = weight[half], products[half] * odds * odds
            terms += np.uint64(1)
            weights[terms] = absent if is_mixed else 0.0
            arguments[terms] = absent / occupancy[half] if is_mixed else 1.0
            terms += np.uint64(1)
    take_logarithms(arguments, int(terms))
    score = 0.0
    for term in range(terms):
        score += weights[term] * arguments[term]
    return score


@inline_kernel
def _division(sums: np.ndarray, occupied: np.ndarray, question: np.uint64, splitter: Splitter) -> int:
    """List each speaker's bins on one side of a question, and return a hash of how it divides the node's contexts.

    The hash is the same whichever side says yes. It is 0 if the question leaves any speaker too little on a side.
    """
    field, yes_hash, no_hash = np.uint64(splitter.field[question]), 0, 0
    for speaker in range(np.uint64(len(sums))):
        yes = no = 0
        for word in range(np.uint64(occupied.shape[2])):
            yes += bit_count(occupied[speaker, field, word] & splitter.says_yes[question, word])
            no += bit_count(occupied[speaker, field, word] & ~splitter.says_yes[question, word])
        if not (yes and no):
            return 0
        stop = first = int(np.int64(speaker)) * MOST_BINS
        for word in range(np.uint64(occupied.shape[2])):
            bits = occupied[speaker, field, word] & (splitter.says_yes[question, word] ^ -np.int64(no < yes))
            stop = list_bins(bits, splitter.first_bin[field] + 64 * np.int64(word), splitter.rows, stop)
        splitter.counts[speaker] = stop - first
        occupancy = low = high = 0.0
        for place in range(np.uint64(first), np.uint64(stop)):
            row = sums[speaker, np.uint64(splitter.rows[place])]
            occupancy, low, high = occupancy + row[OCCUPANCY], low + row[HASHES], high + row[HASHES + 1]
        whole = sums[speaker, 0]
        if not min(occupancy, whole[OCCUPANCY] - occupancy) >= splitter.min_occupancy:
            return 0
        listed = int(low) * _HASH_MIXER + int(high)
        others = int(whole[HASHES]) * _HASH_MIXER + int(whole[HASHES + 1]) - listed
        yes_hash, no_hash = yes_hash + (others if no < yes else listed), no_hash + (listed if no < yes else others)
    return min(yes_hash, no_hash) | 1


@inline_kernel
def best_question(
    sums: np.ndarray, occupied: np.ndarray, candidates: np.ndarray, forced: int, splitter: Splitter
) -> tuple[int, float, int]:
    """Return a node's best question, its gain, and the number of `candidates` that are still usable.

    Those are moved to the front. A question that leaves a side too small, or divides the node as an earlier one does,
    is of no use anywhere below it either. The question `forced`, if it is usable, wins with an infinite gain. `sums`
    [speakers, bins + 1, columns] has a spare last row.
    """
    seen, slots, spare = splitter.seen, 16, sums.shape[1] - 1
    while slots < 2 * len(candidates):
        slots *= 2
    for slot in range(slots):
        seen[slot] = 0
    best, best_score, whole, kept = -1, -np.inf, 0.0, 0
    for place in range(-1, len(candidates)):  # The first turn scores the node as it is.
        if place >= 0:
            question = candidates[place]
            division = _division(sums, occupied, np.uint64(question), splitter)
            if not division:
                continue
            if question == forced:
                best, best_score = question, np.inf
            slot = division >> 1 & slots - 1
            while seen[np.uint64(slot)] != 0 and seen[np.uint64(slot)] != division:
                slot = slot + 1 & slots - 1
            if seen[np.uint64(slot)]:
                continue
            seen[np.uint64(slot)], candidates[kept] = division, question
            kept += 1
        score = 0.0
        for speaker in range(len(sums)):
            own, side = sums[np.uint64(speaker)], splitter.rows[np.uint64(speaker * MOST_BINS)] if place >= 0 else 0
            if place >= 0 and splitter.counts[speaker] > 1:
                sum_rows(own, spare, own, splitter.rows, speaker * MOST_BINS, splitter.counts[speaker], False)
                side = spare
            score += _split_log_likelihood(own, side, splitter)
        if place < 0:
            whole = score
        elif score > best_score:
            best, best_score = question, score
    return best, best_score - whole, kept
