"""Fitting natural parameters that add over regions: eta = F a, precision = G b, mean = eta / precision.

The values must be centred and scaled to about unit variance. The parameters are `a` stacked on `b`, with a
column a dimension.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from ctxtts.hsmm.gaussians import Statistics
from ctxtts.methods.hmem.derivatives import curvature_times, curvatures, objective_and_gradient, stiffness
from ctxtts.methods.newton import Point
from ctxtts.methods.selection.design import Design, cross_gram, gram, times, transposed_times

_LEAST_PENALTY = 1e-8


class GaussianProblem:
    """The penalised log-likelihood of `statistics`, of one part, with no precision above `cap` [width].

    Where the second regions are `disjoint` the cap is a bound on `b`. Otherwise they must be the first
    regions, and the cap is a stiff spring.
    `prior` [parameters, 1] is the precision of each parameter's Gaussian prior.
    """

    def __init__(
        self, first: Design, second: Design, disjoint: bool, statistics: Statistics, cap: np.ndarray, prior: np.ndarray
    ) -> None:
        self.first, self.second, self.disjoint, self.cap = first, second, disjoint, cap
        self.weights = np.ascontiguousarray(statistics.present[:, 0])
        self.sums, self.squares = map(np.ascontiguousarray, (statistics.sums, statistics.squares))
        self.prior = prior
        self._region_weights = transposed_times(second, self.weights[:, None])
        self._prepare(self.weights)

    def _prepare(self, weights: np.ndarray) -> None:
        """With disjoint second regions, one approximation of the curvature serves every dimension."""
        first, second, size = self.first, self.second, self.first.width
        self._inverse = np.linalg.inv(gram(first, weights) + np.diag(self.prior[:size, 0] + _LEAST_PENALTY))
        if self.disjoint:
            # Raising a precision without moving the mean needs eta to rise too, as nearly as the first regions can.
            products = cross_gram(first, second, weights)
            self._imitation = self._inverse @ products
            own = transposed_times(second, weights[:, None])[:, 0]
            self._inimitable = np.maximum(own - np.einsum("ij,ij->j", products, self._imitation), 0)[:, None]

    def start(self) -> np.ndarray:
        """Additive means, and the precisions of what they leave, as nearly as natural parameters can say them."""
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
        """Tune the preconditioner to these parameters, and return them within the bounds."""
        parameters, size = parameters.copy(), self.first.width
        if self.disjoint:
            np.minimum(parameters[size:], self.cap, out=parameters[size:])
            self._prepare(self.weights * times(self.second, (1 / parameters[size:]).mean(axis=1)[:, None])[:, 0])
        return parameters

    def __call__(self, parameters: np.ndarray) -> Point:
        designs = self.first, self.second
        value, gradient, mean, variance, spring = objective_and_gradient(
            *designs, parameters, self.weights, self.sums, self.squares, self.cap
        )
        value -= 0.5 * (self.prior * parameters**2).sum(axis=0)
        gradient -= self.prior * parameters

        def curvature(step: np.ndarray) -> np.ndarray:
            image = curvature_times(*designs, step, self.weights, mean, variance, spring)
            return image + (self.prior + _LEAST_PENALTY) * step

        point = Point(parameters, value, gradient, curvature, np.copy, parameters.__add__)
        if self.disjoint:
            return self._bounded(point, mean, variance)

        @cache
        def exact() -> np.ndarray:  # Precisions that nearly cancel defeat any approximation.
            hessians = curvatures(self.first, self.weights, mean, variance, spring)
            diagonal = np.arange(len(parameters))
            hessians[:, diagonal, diagonal] *= 1 + 1e-10
            hessians[:, diagonal, diagonal] += self.prior[:, 0] + _LEAST_PENALTY
            return hessians

        return replace(point, precondition=lambda own: np.linalg.solve(exact(), own.T[..., None])[..., 0].T.copy())

    def _bounded(self, point: Point, mean: np.ndarray, variance: np.ndarray) -> Point:
        """The point with the precisions that press on their cap held still, and with its preconditioner."""
        size, parameters, weights = self.first.width, point.parameters, self.weights[:, None]
        centres = transposed_times(self.second, weights * mean) / np.maximum(self._region_weights, 1e-300)
        upward = point.gradient[size:] + centres * (self._imitation.T @ point.gradient[:size])
        free = np.ones(parameters.shape, np.bool_)
        free[size:] = (parameters[size:] < self.cap) | (upward < 0)
        along = stiffness(self.second, self.weights, mean, variance, centres) + centres**2 * self._inimitable + 1e-10

        def precondition(residual: np.ndarray) -> np.ndarray:
            b = free[size:] * (residual[size:] + centres * (self._imitation.T @ residual[:size])) / along
            return np.vstack([self._inverse @ residual[:size] + self._imitation @ (centres * b), b])

        def moved(step: np.ndarray) -> np.ndarray:
            result = parameters + step
            result[:size] -= self._imitation @ (centres * np.maximum(result[size:] - self.cap, 0))
            np.minimum(result[size:], self.cap, out=result[size:])
            return result

        gradient = free * point.gradient
        return Point(parameters, point.value, gradient, lambda own: free * point.curvature(own), precondition, moved)
