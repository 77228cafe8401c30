"""The objective where one list of regions carries both moments: eta = F a, precision = F b, mean = eta / precision.

F is the regions' design matrix. The values must be centred and scaled to about unit variance. The parameters are `a`
stacked on `b`, with a column for each dimension.
"""

from functools import cache

import numpy as np

from ctxtts.hsmm.gaussians import Statistics
from ctxtts.methods.hmem.derivatives import curvature_times, negative_hessians, objective_and_gradient
from ctxtts.methods.newton import LEAST_PENALTY, Point
from ctxtts.methods.selection.design import Design, gram, times, transposed_times


class ListProblem:
    """The penalised log-likelihood of one MSD part's `statistics`, with a steep penalty on precisions above `cap`.

    `cap` is [width], and `prior` [parameters, 1] is the precision of each parameter's Gaussian prior.
    """

    def __init__(self, design: Design, statistics: Statistics, cap: np.ndarray, prior: np.ndarray) -> None:
        self.design, self.cap, self.prior = design, cap, prior
        self.weights = np.ascontiguousarray(statistics.present[:, 0])
        self.sums, self.squares = map(np.ascontiguousarray, (statistics.sums, statistics.squares))

    def start(self, old: np.ndarray | None = None) -> np.ndarray:
        """Return `old` if its precisions are positive, or else an additive-mean fit with its residuals' precision."""
        design, weights = self.design, self.weights[:, None]
        if old is not None and (times(design, old[design.width :]) > 0).all():
            return old
        normal = gram(design, self.weights) + np.diag(self.prior[: design.width, 0] + LEAST_PENALTY)
        additive = np.linalg.solve(normal, transposed_times(design, self.sums))
        mean = times(design, additive)
        errors = np.maximum(self.squares - mean * (2 * self.sums - weights * mean), 0)
        precision = np.zeros(additive.shape)
        precision[0] = np.minimum(weights.sum() / np.maximum(errors.sum(axis=0), 1e-300), self.cap)
        return np.vstack([additive * precision[0], precision])

    def __call__(self, parameters: np.ndarray) -> Point:
        """Return the objective [width] and its derivatives at these parameters."""
        value, gradient, mean, variance, cap_curvature = objective_and_gradient(
            self.design, np.ascontiguousarray(parameters), self.weights, self.sums, self.squares, self.cap
        )
        value -= 0.5 * (self.prior * parameters**2).sum(axis=0)
        gradient -= self.prior * parameters

        def curvature(step: np.ndarray) -> np.ndarray:
            image = curvature_times(self.design, step, self.weights, mean, variance, cap_curvature)
            return image + (self.prior + LEAST_PENALTY) * step

        @cache
        def exact() -> np.ndarray:  # Precisions that nearly cancel defeat any approximation.
            hessians = negative_hessians(self.design, self.weights, mean, variance, cap_curvature)
            diagonal = np.arange(len(parameters))
            hessians[:, diagonal, diagonal] *= 1 + 1e-10
            hessians[:, diagonal, diagonal] += self.prior[:, 0] + LEAST_PENALTY
            return hessians

        def precondition(residual: np.ndarray) -> np.ndarray:
            return np.linalg.solve(exact(), residual.T[..., None])[..., 0].T.copy()

        return Point(parameters, value, gradient, curvature, precondition, parameters.__add__)
