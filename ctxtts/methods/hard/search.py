"""Greedy growth of one decision tree by the greatest gain in log-likelihood.

A node keeps a histogram of statistics over the bins of each label field, from which every question is scored without
touching a context. Only the smaller child's histogram is accumulated; the larger child's is the parent's minus that. In
a shared decision tree, every speaker has a histogram of their own.

Shinoda and Watanabe, "MDL-based context-dependent subword modeling for speech recognition", 2000.
"""

import heapq
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ctxtts.context.fields import Fields
from ctxtts.context.tree import MAX_DEPTH, Tree
from ctxtts.hsmm.gaussians import Statistics
from ctxtts.methods.hard.histograms import (
    OCCUPANCY,
    Workspace,
    accumulate_histogram,
    aligned_rows,
    subtract_histogram,
)
from ctxtts.methods.hard.splitting import NEGLIGIBLE_OCCUPANCY, Splitter, best_question
from ctxtts.methods.hard.vector_sums import padded_columns
from ctxtts.runtime.jit import inline_kernel, kernel

_FORCED_GAIN = 1e30  # No threshold prunes it.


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
    row_speakers = np.zeros(len(counted), np.int32)
    if speakers is not None:
        row_speakers[members] = np.unique(speakers[members], return_inverse=True)[1]
        members = members[np.argsort(row_speakers[members], kind="stable")]
    speaker_count = int(row_speakers.max(initial=0)) + 1
    _, (root_variance, _) = statistics.pooled(~counted, 2).moments()
    # Counts can meet the limit exactly. Summed posteriors that equal it pass or fail by rounding, so they fail.
    margin = 1 if (statistics.occupancy[members] % 1 == 0).all() else 1 + 1e-7
    least = max(float(min_occupancy * margin), NEGLIGIBLE_OCCUPANCY)
    # The smaller child goes on top of the stack, which keeps it within log2(contexts) levels.
    stack = int(math.log2(len(members) + 1)) + 2, speaker_count, int(fields.first_bin[-1]) + 1
    columns = padded_columns(OCCUPANCY + statistics.shape[-1])
    splitter = Splitter.of(fields, statistics.parts, root_variance, variance_floor, least, speaker_count)
    nodes, gains, leaves = np.empty((len(members), 3), np.int32), np.empty(len(members)), np.full(len(counted), -1)
    count = _grow(
        (np.ascontiguousarray(statistics.values), np.ascontiguousarray(fields.bins.T), row_speakers),
        (members, np.empty_like(members)),
        _Stack(
            aligned_rows(math.prod(stack), columns).reshape(*stack, columns),
            np.zeros((*stack[:2], len(fields.bins), splitter.says_yes.shape[1]), np.int64),
            np.tile(np.arange(len(fields.field)), (stack[0], 1)),
            *np.zeros((6, stack[0]), np.int64),
        ),
        splitter,
        Workspace.of(len(fields.bins), columns),
        np.ones(len(fields.bins), np.bool_),
        float(threshold / weight) if weight > 0 else np.inf,
        first_question,
        (nodes, gains, leaves),
    )
    nodes, gains = nodes[:count], gains[:count]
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


class _Stack(NamedTuple):
    """The nodes that wait to be split, each with its histograms, its usable questions and its stretch of members."""

    sums: np.ndarray  # [levels, speakers, bins + 1, columns]
    occupied: np.ndarray  # [levels, speakers, fields, words]
    candidates: np.ndarray  # [levels, questions]
    candidate_count: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    parent: np.ndarray
    branch: np.ndarray
    depth: np.ndarray


@inline_kernel
def _partition(members: np.ndarray, spare: np.ndarray, bins: np.ndarray, field: int, says_yes: np.ndarray) -> int:
    """Move the contexts that answer "no" to the front of `members`, keeping their order, and return their number."""
    no_count = yes_count = 0
    for context in members:
        own = np.int64(bins[np.uint64(context), field])
        answer = says_yes[own >> 6] >> (own & 63) & 1
        members[np.uint64(no_count)] = spare[np.uint64(yes_count)] = context
        no_count, yes_count = no_count + 1 - answer, yes_count + answer
    for place in range(yes_count):
        members[no_count + place] = spare[place]
    return no_count


@kernel
def _grow(
    rows: tuple[np.ndarray, np.ndarray, np.ndarray],
    lists: tuple[np.ndarray, np.ndarray],
    stack: _Stack,
    splitter: Splitter,
    work: Workspace,
    wanted: np.ndarray,
    threshold: float,
    first_question: int,
    tree: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> int:
    """Grow the tree depth first, and return its number of inner nodes.

    `rows` has each context's statistics, bins and speaker, and `lists` the members, sorted by speaker, and room for as
    many. `tree` gets the nodes [inner nodes, 3], their gains, and each context's leaf.
    """
    (values, bins, speakers), (members, spare), (nodes, gains, leaves) = rows, lists, tree
    sums, occupied, candidates, candidate_count, start, stop, parent, branch, depth = stack
    stop[0], candidate_count[0], parent[0] = len(members), candidates.shape[1], -1
    top = node_count = leaf_count = 0
    is_new = True
    while top >= 0:
        node_members = members[start[top] : stop[top]]
        end = 0
        for speaker in range(sums.shape[1] if is_new else 0):
            first = end
            while end < len(node_members) and (sums.shape[1] == 1 or speakers[node_members[end]] == speaker):
                end += 1
            own = sums[top, speaker], occupied[top, speaker]
            accumulate_histogram(
                values, bins, splitter.first_bin, node_members[first:end], wanted, own[0], own[1], work
            )
            if top:
                subtract_histogram(
                    sums[top - 1, speaker], occupied[top - 1, speaker], own[0], own[1], splitter.first_bin
                )

        question, gain, kept = -1, -np.inf, 0
        if len(node_members) > 1 and sums[top, 0, 0, OCCUPANCY] >= 2 * splitter.min_occupancy:
            forced, open_questions = -1 if node_count else first_question, candidates[top, : candidate_count[top]]
            question, gain, kept = best_question(sums[top], occupied[top], open_questions, forced, splitter)
            gain = min(gain, _FORCED_GAIN)
        is_new = gain > threshold and depth[top] < MAX_DEPTH
        if parent[top] >= 0:
            nodes[parent[top], 1 + branch[top]] = node_count if is_new else ~leaf_count
        if not is_new:
            for context in node_members:
                leaves[context] = leaf_count
            leaf_count += 1
            top -= 1
            continue

        nodes[node_count, 0], gains[node_count] = question, gain
        middle = start[top] + _partition(
            node_members, spare, bins, splitter.field[question], splitter.says_yes[question]
        )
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
            wanted[splitter.field[candidates[top, place]]] = True
        node_count += 1
        top = small
    return node_count
