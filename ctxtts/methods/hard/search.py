"""Greedy growth of one decision tree by the greatest gain in log-likelihood.

A node keeps a histogram of statistics over the bins of each label field, from which every question is scored without
touching a context. Only the smaller child's histogram is accumulated; the larger child's is the parent's minus that. In
a shared decision tree, every speaker has a copy of each bin.

Shinoda and Watanabe, "MDL-based context-dependent subword modeling for speech recognition", 2000.
"""

import heapq
import math
from dataclasses import dataclass

import numpy as np

from ctxtts.context.fields import Fields
from ctxtts.context.tree import MAX_DEPTH, Tree
from ctxtts.hsmm.gaussians import Statistics
from ctxtts.runtime.jit import inline_kernel, kernel

_FORCED_GAIN = 1e30  # No threshold prunes it.
_BLOCK = 64  # Contexts whose statistics stay in cache while every field counts them.
_SAFE_PRODUCT = 32  # So many relative variances of at least _LEAST_RELATIVE_VARIANCE cannot underflow.
_LEAST_RELATIVE_VARIANCE = 1e-9
_NEGLIGIBLE_OCCUPANCY = 1e-8  # Subtracting histograms leaves rounding errors below this.


@dataclass(frozen=True)
class GrownTree:
    """A grown tree, with its inner nodes numbered best first, and their log-likelihood `gains` [inner nodes]."""

    tree: Tree
    gains: np.ndarray
    leaves: np.ndarray  # The leaf of each context; -1 for those that had no data.


def mdl_threshold(factor: float, width: int, msd_parts: int, occupancy: float) -> float:
    """Return the MDL threshold: the gain in log-likelihood that pays for one more leaf.

    It is `factor` times half the leaf's parameters (means, variances and MSD weights) times the log of the root's
    `occupancy`, as in Shinoda and Watanabe (2000).
    """
    return max(0.0, factor * 0.5 * (2 * width + msd_parts) * math.log(max(occupancy, 1.0)))


def grow_tree(
    statistics: Statistics,
    fields: Fields,
    variance_floor: np.ndarray,
    threshold: float,
    min_occupancy: float,
    weight: float = 1.0,
    speakers: np.ndarray | None = None,
    used: np.ndarray | None = None,
    first_question: int = -1,
) -> GrownTree:
    """Grow a decision tree over the rows of `statistics`, one for each context.

    A node is split while the gain in log-likelihood, times `weight`, is above `threshold` and both sides have
    `min_occupancy`. Of questions that divide a node alike, the first wins. With `speakers` [rows], the gain is summed
    over per-speaker Gaussians, and every speaker needs `min_occupancy` on both sides. If the mask `used` [rows] is
    given, only its rows count. Unless it is -1, `first_question` splits the root whatever its gain, if it can.
    """
    counted = (statistics.occupancy > 0) & (True if used is None else used)
    members = np.flatnonzero(counted)
    row_speakers = np.zeros(len(statistics.values), np.uint32)
    if speakers is not None:
        row_speakers[members] = np.unique(speakers[members], return_inverse=True)[1]
    _, root_variance = statistics.pooled(~counted, 2).moments()
    scale = 1 / np.maximum(np.maximum(root_variance[0], variance_floor), 1e-30)
    floor = np.maximum(variance_floor * scale, _LEAST_RELATIVE_VARIANCE)
    fingerprints = np.random.default_rng(0).integers(1 << 62, size=len(statistics.values))
    # Counts can meet the limit exactly. Summed posteriors that equal it pass or fail by rounding, so they fail.
    margin = 1 if (statistics.occupancy[members] % 1 == 0).all() else 1 + 1e-7
    nodes, gains, leaves = _grow(
        np.ascontiguousarray(statistics.values),
        members,
        fingerprints,
        row_speakers,
        int(row_speakers.max(initial=0)) + 1,
        fields,
        statistics.parts,
        scale,
        floor,
        threshold / weight if weight > 0 else np.inf,
        max(float(min_occupancy * margin), _NEGLIGIBLE_OCCUPANCY),
        first_question,
    )
    order = _best_first_order(nodes, gains)
    rank = np.argsort(order)
    nodes = nodes[order]
    children = nodes[:, 1:]
    children[children >= 0] = rank[children[children >= 0]]
    return GrownTree(Tree(nodes), weight * gains[order], leaves)


def _best_first_order(nodes: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Return the inner nodes in the order in which a best-first search would have split them."""
    order: list[int] = []
    queue = [(0.0, 0)] if len(nodes) else []
    children, costs = nodes[:, 1:].tolist(), (-gains).tolist()
    while queue:
        order.append(heapq.heappop(queue)[1])
        for child in children[order[-1]]:
            if child >= 0:
                heapq.heappush(queue, (costs[child], child))
    return np.array(order, np.int64)


@inline_kernel
def _node_log_likelihood(row: np.ndarray, parts: int, scale: np.ndarray, floor: np.ndarray) -> float:
    """Return the log-likelihood of pooled statistics under their ML pdf, less the terms that no split changes."""
    width, occupancy, score = len(scale), row[0], 0.0
    size = width // parts
    for part in range(parts):
        present = row[1 + part]
        absent = occupancy - present
        if present <= _NEGLIGIBLE_OCCUPANCY:
            continue
        if absent > _NEGLIGIBLE_OCCUPANCY:
            score += present * math.log(present / occupancy) + absent * math.log(absent / occupancy)
        inverse_count = 1 / present
        sums, squares = np.uint64(1 + parts), np.uint64(1 + parts + width)
        for start in range(part * size, (part + 1) * size, _SAFE_PRODUCT):
            product = 1.0
            for k in range(np.uint64(start), np.uint64(min(start + _SAFE_PRODUCT, (part + 1) * size))):
                mean = row[sums + k] * inverse_count
                variance = (row[squares + k] * inverse_count - mean * mean) * scale[k]
                product *= variance if variance > floor[k] else floor[k]
            score -= 0.5 * present * math.log(product)
    return score


@kernel
def _accumulate_histogram(
    values: np.ndarray,
    members: np.ndarray,
    fingerprints: np.ndarray,
    row_speakers: np.ndarray,
    speakers: int,
    fields: Fields,
    wanted: np.ndarray,
    sums: np.ndarray,
    tallies: np.ndarray,
) -> None:
    """Fill the histogram of the `members` for the `wanted` fields.

    `sums` [bins * speakers, ...] gets each bin's statistics, and `tallies` [bins * speakers, 2] its number of contexts
    and the sum of their fingerprints. The sums of a bin with no contexts are left stale.
    """
    for place in range(len(tallies)):
        tallies[place, 0] = tallies[place, 1] = 0
    for block in range(0, len(members), _BLOCK):
        for field in range(len(wanted)):
            if not wanted[field]:
                continue
            for place in range(block, min(block + _BLOCK, len(members))):
                context = np.uint64(members[place])
                target = np.uint64(
                    (fields.first_bin[field] + fields.bins[field, context]) * speakers + row_speakers[context]
                )
                if tallies[target, 0]:
                    for k in range(values.shape[1]):
                        sums[target, k] += values[context, k]
                else:
                    for k in range(values.shape[1]):
                        sums[target, k] = values[context, k]
                tallies[target, 0] += 1
                tallies[target, 1] += fingerprints[context]


@kernel
def _best_question(
    sums: np.ndarray,
    tallies: np.ndarray,
    candidates: np.ndarray,
    speakers: int,
    fields: Fields,
    parts: int,
    scale: np.ndarray,
    floor: np.ndarray,
    min_occupancy: float,
) -> tuple[int, float, int]:
    """Return a node's best question, its gain, and the number of `candidates` that are still usable.

    Those are moved to the front. A question that leaves a side too small, or divides the node as an earlier one does,
    is of no use anywhere below it either.
    """
    side, rest = np.empty(sums.shape[1]), np.empty(sums.shape[1])
    slots = 16
    while slots < 2 * len(candidates):
        slots *= 2
    seen = np.zeros(slots, np.int64)
    whole, whole_fingerprint = 0.0, 0
    for speaker in range(speakers):
        whole += _node_log_likelihood(sums[speaker], parts, scale, floor)
        whole_fingerprint += tallies[speaker, 1]
    best, best_gain, kept = -1, -np.inf, 0
    for question in candidates:
        first, stop = fields.side_starts[question], fields.side_starts[question + 1]
        fingerprint, usable = 0, True
        for speaker in range(speakers):
            contexts, occupancy = 0, 0.0
            for place in range(first, stop):
                source = np.uint64(fields.side_bins[place] * speakers + speaker)
                if tallies[source, 0]:
                    contexts += tallies[source, 0]
                    fingerprint += tallies[source, 1]
                    occupancy += sums[source, 0]
            usable = (
                0 < contexts < tallies[speaker, 0] and min(occupancy, sums[speaker, 0] - occupancy) >= min_occupancy
            )
            if not usable:
                break
        if not usable:
            continue
        fingerprint = min(fingerprint, whole_fingerprint - fingerprint)
        slot = fingerprint & (slots - 1)
        while seen[slot] != 0 and seen[slot] != fingerprint:
            slot = (slot + 1) & (slots - 1)
        if seen[slot] != 0:
            continue
        seen[slot] = fingerprint
        candidates[kept] = question
        kept += 1

        divided = 0.0
        for speaker in range(speakers):
            for k in range(len(side)):
                side[k] = 0.0
            for place in range(first, stop):
                source = np.uint64(fields.side_bins[place] * speakers + speaker)
                if tallies[source, 0]:
                    for k in range(len(side)):
                        side[k] += sums[source, k]
            for k in range(len(side)):
                rest[k] = sums[speaker, k] - side[k]
            divided += _node_log_likelihood(side, parts, scale, floor) + _node_log_likelihood(rest, parts, scale, floor)
        gain = divided - whole
        if gain > best_gain:
            best, best_gain = question, gain
    return best, best_gain, kept


@kernel
def _partition(members: np.ndarray, fields: Fields, question: int) -> int:
    """Move the contexts that answer "no" to the front of `members`, keeping their order, and return their number."""
    field = fields.field[question]
    says_yes = np.full(256, not fields.side_is_yes[question])
    for place in range(fields.side_starts[question], fields.side_starts[question + 1]):
        says_yes[fields.side_bins[place] - fields.first_bin[field]] = fields.side_is_yes[question]
    yes_members = np.empty(len(members), np.int64)
    no_count = yes_count = 0
    for context in members:
        if says_yes[fields.bins[field, context]]:
            yes_members[yes_count] = context
            yes_count += 1
        else:
            members[no_count] = context
            no_count += 1
    for place in range(yes_count):
        members[no_count + place] = yes_members[place]
    return no_count


@kernel
def _grow(
    values: np.ndarray,
    members: np.ndarray,
    fingerprints: np.ndarray,
    row_speakers: np.ndarray,
    speakers: int,
    fields: Fields,
    parts: int,
    scale: np.ndarray,
    floor: np.ndarray,
    threshold: float,
    min_occupancy: float,
    first_question: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Grow the tree depth first, and return its nodes [inner nodes, 3], their gains, and each row's leaf."""
    nodes, gains = np.empty((len(members), 3), np.int32), np.empty(len(members))
    leaves = np.full(len(values), -1)
    node_count = leaf_count = 0

    # The smaller child goes on top of the stack, which keeps it within log2(contexts) levels.
    levels = int(math.log2(len(members) + 1)) + 2
    sums = np.empty((levels, fields.first_bin[-1] * speakers, values.shape[1]))
    tallies = np.empty((levels, fields.first_bin[-1] * speakers, 2), np.int64)
    candidates = np.empty((levels, len(fields.field)), np.int64)
    start, stop, candidate_count, parent, branch, depth = np.zeros((6, levels), np.int64)
    for question in range(len(fields.field)):
        candidates[0, question] = question
    stop[0], candidate_count[0], parent[0] = len(members), len(fields.field), -1
    wanted = np.ones(len(fields.bins), np.bool_)
    _accumulate_histogram(values, members, fingerprints, row_speakers, speakers, fields, wanted, sums[0], tallies[0])

    top = 0
    while top >= 0:
        node_members = members[start[top] : stop[top]]
        question, gain, kept = -1, -np.inf, 0
        if len(node_members) > 1 and sums[top, 0, 0] >= 2 * min_occupancy:
            open_questions = candidates[top, : candidate_count[top]]
            question, gain, kept = _best_question(
                sums[top], tallies[top], open_questions, speakers, fields, parts, scale, floor, min_occupancy
            )
            if node_count == 0 and first_question >= 0:
                only = np.full(1, first_question)
                if _best_question(sums[top], tallies[top], only, speakers, fields, parts, scale, floor, min_occupancy)[
                    2
                ]:
                    question, gain = first_question, _FORCED_GAIN
        splits = gain > threshold and depth[top] < MAX_DEPTH
        if parent[top] >= 0:
            nodes[parent[top], 1 + branch[top]] = node_count if splits else ~leaf_count
        if not splits:
            for context in node_members:
                leaves[context] = leaf_count
            leaf_count += 1
            top -= 1
            continue

        nodes[node_count, 0], gains[node_count] = question, gain
        middle = start[top] + _partition(node_members, fields, question)
        small = top + 1
        if 2 * (middle - start[top]) < len(node_members):
            start[small], stop[small], start[top], branch[small] = start[top], middle, middle, 0
        else:
            start[small], stop[small], stop[top], branch[small] = middle, stop[top], middle, 1
        branch[top] = 1 - branch[small]
        parent[top] = parent[small] = node_count
        depth[top] = depth[small] = depth[top] + 1
        candidate_count[top] = candidate_count[small] = kept
        for field in range(1, len(wanted)):
            wanted[field] = False
        for place in range(kept):
            candidates[small, place] = candidates[top, place]
            wanted[fields.field[candidates[top, place]]] = True
        _accumulate_histogram(
            values,
            members[start[small] : stop[small]],
            fingerprints,
            row_speakers,
            speakers,
            fields,
            wanted,
            sums[small],
            tallies[small],
        )
        for source in range(sums.shape[1]):
            if tallies[small, source, 0]:
                tallies[top, source, 0] -= tallies[small, source, 0]
                tallies[top, source, 1] -= tallies[small, source, 1]
                for k in range(values.shape[1]):
                    sums[top, source, k] -= sums[small, source, k]
        node_count += 1
        top = small
    return nodes[:node_count], gains[:node_count], leaves
