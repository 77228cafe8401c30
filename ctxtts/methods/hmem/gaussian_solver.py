"""The objective for natural parameters that add over regions: eta = F a, precision = G b, mean = eta / precision.

F and G are the design matrices of the first-moment and second-moment regions. The values must be centred and scaled to
about unit variance. The parameters are `a` stacked on `b`, with a column for each dimension.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from ctxtts.hsmm.gaussians import Statistics
from ctxtts.methods.hmem.derivatives import (
    curvature_times,
    negative_hessians,
    objective_and_gradient,
    precision_curvature,
)
from ctxtts.methods.newton import Point
from ctxtts.methods.selection.design import Design, cross_gram, gram, times, transposed_times

_LEAST_PENALTY = 1e-8


class GaussianProblem:
    """The penalised log-likelihood of one MSD part's `statistics`, with no precision above `cap` [width].

    If the second-moment regions are `disjoint`, the cap is a bound on `b`. Otherwise they must be the first-moment
    regions, and the cap is a steep quadratic penalty. `prior` [parameters, 1] is the precision of each parameter's
    Gaussian prior.
    """

    def __init__(
        self, first: Design, second: Design, disjoint: bool, statistics: Statistics, cap: np.ndarray, prior: np.ndarray
    ) -> None:
        self.first, self.second, self.disjoint, self.cap = first, second, disjoint, cap
        self.weights = np.ascontiguousarray(statistics.present[:, 0])
        self.sums, self.squares = map(np.ascontiguousarray, (statistics.sums, statistics.squares))
        self.prior = prior
        self._region_weights = transposed_times(second, self.weights[:, None])
        self._update_preconditioner(self.weights)

    def _update_preconditioner(self, weights: np.ndarray) -> None:
        """Compute one approximation of the curvature, which serves every dimension if the regions are disjoint."""
        first, second, size = self.first, self.second, self.first.width
        self._inverse = np.linalg.inv(gram(first, weights) + np.diag(self.prior[:size, 0] + _LEAST_PENALTY))
        if self.disjoint:
            # Raising a precision without moving the mean needs eta to rise too, as nearly as the first regions can.
            products = cross_gram(first, second, weights)
            self._projection = self._inverse @ products
            region_weights = transposed_times(second, weights[:, None])[:, 0]
            self._unspanned = np.maximum(region_weights - np.einsum("ij,ij->j", products, self._projection), 0)[:, None]

    def start(self) -> np.ndarray:
        """Return initial parameters that approximate an additive-mean fit and the precisions of its residuals."""
        weights, additive = self.weights[:, None], self._inverse @ transposed_times(self.first, self.sums)
        mean = times(self.first, additive)
        errors = np.maximum(self.squares - mean * (2 * self.sums - weights * mean), 0)
        if not self.disjoint:
            precision = np.zeros((self.second.width, len(self.cap)))
            precision[0] = np.minimum(weights.sum() / np.maximum(errors.sum(axis=0), 1e-300), self.cap)
            return np.vstack([additive * precision[0], precision])
        precision = (self._region_weights + 1e-10) / (transposed_times(self.second, errors) + 1e-10)
        precision = np.minimum(precision, self.cap)
        eta = weights * mean * times(self.second, precision)
        return np.vstack([self._inverse @ transposed_times(self.first, eta), precision])

    def settle(self, parameters: np.ndarray) -> np.ndarray:
        """Return the parameters clipped to their bounds, and tune the preconditioner to them."""
        parameters, size = parameters.copy(), self.first.width
        if self.disjoint:
            np.minimum(parameters[size:], self.cap, out=parameters[size:])
            self._update_preconditioner(
                self.weights * times(self.second, (1 / parameters[size:]).mean(axis=1)[:, None])[:, 0]
            )
        return parameters

    def __call__(self, parameters: np.ndarray) -> Point:
        """Return the objective [width] and its derivatives at these parameters."""
        designs = self.first, self.second
        value, gradient, mean, variance, cap_curvature = objective_and_gradient(
            *designs, parameters, self.weights, self.sums, self.squares, self.cap
        )
        value -= 0.5 * (self.prior * parameters**2).sum(axis=0)
        gradient -= self.prior * parameters

        def curvature(step: np.ndarray) -> np.ndarray:
            image = curvature_times(*designs, step, self.weights, mean, variance, cap_curvature)
            return image + (self.prior + _LEAST_PENALTY) * step

        point = Point(parameters, value, gradient, curvature, np.copy, parameters.__add__)
        if self.disjoint:
            return self._apply_bounds(point, mean, variance)

        @cache
        def exact() -> np.ndarray:  # Precisions that nearly cancel defeat any approximation.
            hessians = negative_hessians(self.first, self.weights, mean, variance, cap_curvature)
            diagonal = np.arange(len(parameters))
            hessians[:, diagonal, diagonal] *= 1 + 1e-10
            hessians[:, diagonal, diagonal] += self.prior[:, 0] + _LEAST_PENALTY
            return hessians

        return replace(
            point, precondition=lambda residual: np.linalg.solve(exact(), residual.T[..., None])[..., 0].T.copy()
        )

    def _apply_bounds(self, point: Point, mean: np.ndarray, variance: np.ndarray) -> Point:
        """Return the point with its preconditioner, and with the precisions that press on their cap held fixed."""
        size, parameters, weights = self.first.width, point.parameters, self.weights[:, None]
        centres = transposed_times(self.second, weights * mean) / np.maximum(self._region_weights, 1e-300)
        upward = point.gradient[size:] + centres * (self._projection.T @ point.gradient[:size])
        free = np.ones(parameters.shape, np.bool_)
        free[size:] = (parameters[size:] < self.cap) | (upward < 0)
        precision_diagonal = (
            precision_curvature(self.second, self.weights, mean, variance, centres)
            + centres**2 * self._unspanned
            + 1e-10
        )

        def precondition(residual: np.ndarray) -> np.ndarray:
            b = free[size:] * (residual[size:] + centres * (self._projection.T @ residual[:size])) / precision_diagonal
            return np.vstack([self._inverse @ residual[:size] + self._projection @ (centres * b), b])

        def moved(step: np.ndarray) -> np.ndarray:
            result = parameters + step
            result[:size] -= self._projection @ (centres * np.maximum(result[size:] - self.cap, 0))
            np.minimum(result[size:], self.cap, out=result[size:])
            return result

        gradient = free * point.gradient
        return Point(
            parameters, point.value, gradient, lambda direction: free * point.curvature(direction), precondition, moved
        )
