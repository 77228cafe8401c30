"""Held-out scores of a hard tree at every MDL factor, found by pruning one large tree."""

from dataclasses import dataclass

import numpy as np

from ctxtts.hsmm.gaussians import Floors, Gaussians, Statistics, estimate, pool_rows
from ctxtts.hsmm.stored_statistics import blocks_of
from ctxtts.methods.hard.search import GrownTree
from ctxtts.methods.validation import error_score, log_likelihood

MDL_FACTORS = 2.0 ** np.arange(-2, 6.1, 0.25)
_MSD_WEIGHT_FLOOR = 0.01


@dataclass(frozen=True)
class HeldOutScores:
    """A tree's scores, summed over its leaves, with a row for each of `MDL_FACTORS`. Adding two pools their folds."""

    leaves: np.ndarray
    training: np.ndarray  # Log-likelihoods.
    held_out: np.ndarray
    voicing: np.ndarray  # The held-out log-likelihood of voicing alone.
    errors: np.ndarray  # [factors, width]: held-out squared errors.
    counts: np.ndarray  # [width]
    frames: np.ndarray  # Training and held-out.

    def __add__(self, other: "HeldOutScores") -> "HeldOutScores":
        return HeldOutScores(*(array + vars(other)[name] for name, array in vars(self).items()))

    @property
    def score(self) -> np.ndarray:
        """The criterion [factors] to maximise: the held-out `error_score` plus the log-likelihood of voicing."""
        return error_score(self.errors, self.counts) + self.voicing


def score_held_out(
    growth: GrownTree, unit_threshold: float, statistics: Statistics, held_leaves: np.ndarray, floors: Floors
) -> HeldOutScores:
    """Return the training and held-out scores of a tree, pruned to each of `MDL_FACTORS`.

    `growth` was grown at the smallest factor, and `unit_threshold` is the MDL threshold at a factor of 1.
    `growth.leaves` gives the leaf of each training row of `statistics`, and `held_leaves` that of each held-out row.
    Both are -1 at the other rows.
    """
    tree, inner = growth.tree, len(growth.tree.nodes)
    children = np.where(tree.nodes[:, 1:] < 0, inner + ~tree.nodes[:, 1:], tree.nodes[:, 1:])
    training = _node_statistics(children, statistics, growth.leaves)
    held_out = _node_statistics(children, statistics, held_leaves)
    floors = Floors(floors.variance, max(floors.msd_weight, _MSD_WEIGHT_FLOOR))
    fallback = estimate(training.total(), floors)

    # A node is a leaf from the threshold at which it stops splitting, up to that at which its parent does.
    stops, parent_stops = np.r_[growth.gains, np.full(inner + 1, -np.inf)], np.full(2 * inner + 1, np.inf)
    for node, pair in enumerate(children.tolist()):
        parent_stops[pair] = stops[node] = min(stops[node], parent_stops[node])
    thresholds = unit_threshold * MDL_FACTORS[:, None]
    is_leaf = ((stops <= thresholds) & (thresholds < parent_stops)).astype(np.float64)

    def sums(pooled: Statistics, nodes: slice, model: Gaussians) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        own, leaves = pooled.take(nodes), is_leaf[:, nodes]
        errors = own.errors(model.mean)
        absent = np.maximum(own.occupancy[:, None] - own.present, 0)
        voicing = (own.present * np.log(model.msd_weight) + absent * np.log1p(-model.msd_weight)).sum(axis=1)
        voicing *= (pooled.occupancy[0] > pooled.present[0]).any()
        whole = log_likelihood(errors, own.counts, model.variance) + voicing
        return leaves @ whole, leaves @ voicing, leaves @ errors

    by_block = []
    for nodes, block in blocks_of(training):  # Scoring a node takes several times the memory of its statistics.
        model = estimate(block, floors, fallback)
        by_block.append((sums(training, nodes, model)[0], *sums(held_out, nodes, model)))
    fitted, held, voicing, errors = (np.sum(column, axis=0) for column in zip(*by_block, strict=True))
    frames = np.array([training.occupancy[0], held_out.occupancy[0]])
    return HeldOutScores(is_leaf.sum(axis=1), fitted, held, voicing, errors, held_out.take(0).counts, frames)


def _node_statistics(children: np.ndarray, statistics: Statistics, leaves: np.ndarray) -> Statistics:
    """Return the statistics pooled at each inner node, then at each leaf. Samples of leaf -1 are left out."""
    inner = len(children)
    values = pool_rows(statistics.values, np.where(leaves < 0, -1, leaves + inner), 2 * inner + 2)[:-1]
    for node, (no, yes) in reversed(list(enumerate(children.tolist()))):
        values[node] = values[no] + values[yes]
    return Statistics(values, statistics.parts)
