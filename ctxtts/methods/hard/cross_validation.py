"""How well a hard tree would predict held-out utterances, at every MDL factor from one growth."""

from dataclasses import dataclass

import numpy as np

from ctxtts.hsmm.gaussians import Floors, Statistics, estimate, pool_rows
from ctxtts.methods.hard.search import Growth
from ctxtts.methods.validation import error_score, log_likelihood

FACTORS = 2.0 ** np.arange(-2, 6.1, 0.25)
_LEAST_CHANCE = 0.01


@dataclass(frozen=True)
class Trial:
    """Sums over a tree's leaves, with a row for each of `FACTORS`. They add up over folds."""

    leaves: np.ndarray
    training: np.ndarray  # Log-likelihoods.
    held_out: np.ndarray
    voicing: np.ndarray  # The held-out log-likelihood of voicing alone.
    errors: np.ndarray  # [factors, width]: held-out squared errors.
    counts: np.ndarray  # [width]
    frames: np.ndarray  # Training and held-out.

    def __add__(self, other: "Trial") -> "Trial":
        return Trial(*(own + vars(other)[name] for name, own in vars(self).items()))

    @property
    def score(self) -> np.ndarray:
        return error_score(self.errors, self.counts) + self.voicing


def trial_of(growth: Growth, unit: float, statistics: Statistics, held_leaves: np.ndarray, floors: Floors) -> Trial:
    """`growth` went down to the least factor, and `unit` is the threshold of a factor of 1.

    Of `statistics`, the rows that it did not grow on have leaf -1 in it, and those not held out in `held_leaves`.
    """
    tree, inner = growth.tree, len(growth.tree.nodes)
    children = np.where(tree.nodes[:, 1:] < 0, inner + ~tree.nodes[:, 1:], tree.nodes[:, 1:])
    seen = _by_node(children, statistics, growth.leaves)
    unseen = _by_node(children, statistics, held_leaves)
    model = estimate(seen, Floors(floors.variance, max(floors.msd_weight, _LEAST_CHANCE)))

    # A node is a leaf from the threshold at which it stops splitting, up to that at which its parent does.
    stops, parent_stops = np.r_[growth.gains, np.full(inner + 1, -np.inf)], np.full(2 * inner + 1, np.inf)
    for node, own in enumerate(children.tolist()):
        parent_stops[own] = stops[node] = min(stops[node], parent_stops[node])
    thresholds = unit * FACTORS[:, None]
    is_leaf = ((stops <= thresholds) & (thresholds < parent_stops)).astype(np.float64)

    def sums(own: Statistics) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        errors = own.errors(model.mean)
        absent = np.maximum(own.occupancy[:, None] - own.present, 0)
        voicing = (own.present * np.log(model.msd_weight) + absent * np.log1p(-model.msd_weight)).sum(axis=1)
        voicing *= absent[0].any()
        whole = log_likelihood(errors, own.counts, model.variance) + voicing
        return is_leaf @ whole, is_leaf @ voicing, is_leaf @ errors

    frames = np.array([seen.occupancy[0], unseen.occupancy[0]])
    return Trial(is_leaf.sum(axis=1), sums(seen)[0], *sums(unseen), unseen.counts[0], frames)


def _by_node(children: np.ndarray, statistics: Statistics, leaves: np.ndarray) -> Statistics:
    """A row for each inner node, then for each leaf. Samples of leaf -1 are left out."""
    inner = len(children)
    values = pool_rows(statistics.values, np.where(leaves < 0, -1, leaves + inner), 2 * inner + 2)[:-1]
    for node, (no, yes) in reversed(list(enumerate(children.tolist()))):
        values[node] = values[no] + values[yes]
    return Statistics(values, statistics.parts)
