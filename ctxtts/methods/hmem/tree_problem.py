"""The objective where a tree's leaves carry the precisions: eta = F a, precision = b of the leaf, mean = their ratio.

F is the design matrix of the first-moment regions. The values must be centred and scaled to about unit variance. The
parameters are `a` stacked on `b`, with a column for each dimension.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ctxtts.hsmm.gaussians import Statistics, pool_rows
from ctxtts.methods.cholesky import GramInverse
from ctxtts.methods.newton import LEAST_PENALTY, Point
from ctxtts.methods.selection.design import Design, gram, sums_by_leaf, times, transposed_times
from ctxtts.methods.selection.row_sums import gather, padded, padded_zeros, scatter
from ctxtts.runtime.jit import kernel

_NARROW = 4  # So many float64 fill one register, so float32 would gain nothing.


@dataclass(frozen=True)
class TreeRegions:
    """The `design` of the mean regions, and the `leaves` [rows] of the variance tree.

    `prior` [parameters, 1] is the precision of each parameter's Gaussian prior, which is 0 for the leaves. `weights`
    [rows] is each row's occupancy times a typical variance: one approximation of the curvature serves all dimensions.
    """

    design: Design
    leaves: np.ndarray
    prior: np.ndarray
    weights: np.ndarray

    @property
    def leaf_count(self) -> int:
        """The number of the variance tree's leaves."""
        return len(self.prior) - self.design.width

    @cached_property
    def inverse(self) -> GramInverse:
        """The inverse of the approximate curvature along `a`."""
        return GramInverse(gram(self.design, self.weights), self.prior[: self.design.width, 0] + LEAST_PENALTY)

    @cached_property
    def following(self) -> tuple[np.ndarray, np.ndarray]:
        """The change of `a` [regions, leaves] that best raises eta in each leaf alone, and what it misses [leaves, 1].

        Raising a precision without moving the mean needs eta to rise too, as nearly as the mean regions can.
        """
        products = sums_by_leaf(self.design, self.leaves, self.leaf_count, self.weights).T
        projection, whole = self.inverse @ products, np.bincount(self.leaves, self.weights, self.leaf_count)
        return projection, np.maximum(whole - np.einsum("ij,ij->j", products, projection), 0)[:, None]


class TreeProblem:
    """The penalised log-likelihood of one MSD part's `statistics`, with no precision above `cap` [width].

    The objective and its gradient are exact. The curvature only steers the steps, so for a wide stream it is float32.
    """

    def __init__(self, regions: TreeRegions, statistics: Statistics, cap: np.ndarray) -> None:
        self.regions, self.cap = regions, cap
        self.weights, self.sums = np.ascontiguousarray(statistics.present[:, 0]), np.ascontiguousarray(statistics.sums)
        self._by_leaf = statistics.pooled(regions.leaves, regions.leaf_count)
        self._kind = np.float32 if len(cap) > _NARROW else np.float64

    def start(self, old: np.ndarray | None = None) -> np.ndarray:
        """Return `old` within its bounds, or else about an additive-mean fit and the precisions of its residuals."""
        regions, design = self.regions, self.regions.design
        if old is not None and (old[design.width :] > 0).all():
            return np.vstack([old[: design.width], np.minimum(old[design.width :], self.cap)])
        scale = np.divide(regions.weights, self.weights, out=np.zeros(len(self.weights)), where=self.weights > 0)
        mean = times(design, regions.inverse @ transposed_times(design, scale[:, None] * self.sums))
        explained = pool_rows(mean * (2 * self.sums - self.weights[:, None] * mean), regions.leaves, regions.leaf_count)
        errors = np.maximum(self._by_leaf.squares - explained, 0)
        precision = np.minimum((self._by_leaf.present + 1e-10) / (errors + 1e-10), self.cap)
        mean *= regions.weights[:, None] * precision[regions.leaves]
        return np.vstack([regions.inverse @ transposed_times(design, mean), precision])

    def __call__(self, parameters: np.ndarray) -> Point:
        """Return the objective [width] and its derivatives, with the precisions that press on their cap held fixed."""
        regions, size, width = self.regions, self.regions.design.width, len(self.cap)
        rows, prior = (regions.design, regions.leaves, self.weights), regions.prior
        frames, squares, (a, b) = self._by_leaf.present, self._by_leaf.squares, np.split(parameters, [size])
        variance, means = 1 / np.maximum(b, 1e-30), padded_zeros(len(self.weights), width, self._kind)
        by_a = padded_zeros(size, width, np.float64)
        value, first, second = _fit(*rows, self.sums, padded(a, np.float64), variance, means, by_a)
        logs = np.where(b > 0, -np.log(variance), -np.inf)
        value += 0.5 * (np.where(frames > 0, frames * logs, 0) - b * squares).sum(axis=0)
        value -= 0.5 * (prior * parameters**2).sum(axis=0)
        gradient = np.vstack([by_a[:, :width], 0.5 * (second + frames * variance - squares)]) - prior * parameters

        (projection, unspanned), centres = regions.following, first / np.maximum(frames, 1e-300)
        free = np.ones(parameters.shape, np.bool_)
        free[size:] = (b < self.cap) | (gradient[size:] + centres * (projection.T @ gradient[:size]) < 0)
        own_curvature = 0.5 * frames * variance**2
        diagonal = own_curvature + variance * np.maximum(second - centres * first, 0) + centres**2 * unspanned + 1e-10

        def curvature(step: np.ndarray) -> np.ndarray:
            rough, image = padded(step, self._kind), padded_zeros(len(step), width, self._kind)
            _curvature_times(*rows, means, padded(variance, self._kind), rough, image)
            result = image[:, :width] + (prior + LEAST_PENALTY) * step
            result[size:] += own_curvature * step[size:]
            return free * result

        def precondition(residual: np.ndarray) -> np.ndarray:
            by_b = free[size:] * (residual[size:] + centres * (projection.T @ residual[:size])) / diagonal
            return np.vstack([regions.inverse @ residual[:size] + projection @ (centres * by_b), by_b])

        def moved(step: np.ndarray) -> np.ndarray:
            result = parameters + step
            result[:size] -= projection @ (centres * np.maximum(result[size:] - self.cap, 0))
            np.minimum(result[size:], self.cap, out=result[size:])
            return result

        return Point(parameters, value, free * gradient, curvature, precondition, moved)


@kernel
def _fit(
    design: Design,
    leaves: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
    a: np.ndarray,
    variances: np.ndarray,
    means: np.ndarray,
    gradient: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Write each row's `means` and the `gradient` by `a`. With occupancy w and sum s, a row adds eta (s - w mean / 2).

    Returns the total of that [width], and each leaf's sums [leaves, width] of w mean and of w mean mean.
    """
    value, first, second = np.zeros(sums.shape[1]), np.zeros(variances.shape), np.zeros(variances.shape)
    eta, errors = np.empty(a.shape[1]), np.zeros(a.shape[1])
    for row, weight in enumerate(weights):
        leaf, start, stop = np.uint64(leaves[row]), design.starts[row], design.starts[row + 1]
        gather(eta, a, design.columns, design.values, start, stop)
        for k in range(len(value)):
            means[row, k] = mean = eta[k] * variances[leaf, k]
            errors[k] = sums[row, k] - weight * mean
            value[k] += eta[k] * (sums[row, k] - 0.5 * weight * mean)
        for k in range(len(value)):
            mean = eta[k] * variances[leaf, k]
            first[leaf, k] += weight * mean
            second[leaf, k] += weight * mean * mean
        scatter(errors, gradient, design.columns, design.values, start, stop)
    return value, first, second


@kernel
def _curvature_times(
    design: Design,
    leaves: np.ndarray,
    weights: np.ndarray,
    means: np.ndarray,
    variances: np.ndarray,
    step: np.ndarray,
    image: np.ndarray,
) -> None:
    """Add to `image` the negative Hessian times `step`, less the term of each precision with itself alone."""
    change = np.empty(step.shape[1], step.dtype)
    for row in range(len(weights)):
        leaf, start, stop = np.uint64(leaves[row]), design.starts[row], design.starts[row + 1]
        own, weight = np.uint64(design.width) + leaf, step.dtype.type(weights[row])
        gather(change, step, design.columns, design.values, start, stop)
        for k in range(len(change)):
            change[k] = weight * variances[leaf, k] * (change[k] - means[row, k] * step[own, k])
        for k in range(len(change)):
            image[own, k] -= means[row, k] * change[k]
        scatter(change, image, design.columns, design.values, start, stop)
