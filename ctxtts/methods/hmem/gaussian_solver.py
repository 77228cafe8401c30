"""Fitting natural parameters that add over regions: eta = F a, precision = G b, mean = eta / precision.

The values must be centred and scaled to about unit variance. The parameters are `a` stacked on `b`, with a
column a dimension.
"""

import math

import numpy as np

from ctxtts.hsmm.gaussians import Statistics
from ctxtts.jit import kernel
from ctxtts.methods.newton import Point
from ctxtts.methods.selection.design import Design, cross_gram, gram, times, transposed_times

_STIFFNESS = 100.0  # Holds the precision of overlapping regions within half a percent of its cap.
_LEAST_PENALTY = 1e-8


class GaussianProblem:
    """The penalised log-likelihood of `statistics`, of one part, with no precision above `cap` [width].

    Where the second regions are `disjoint` the cap is a bound on `b`. Elsewhere it is a stiff spring.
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
        """One approximation of the curvature serves every dimension."""
        first, second, size = self.first, self.second, self.first.width
        self._inverse = np.linalg.inv(gram(first, weights) + np.diag(self.prior[:size, 0] + _LEAST_PENALTY))
        if self.disjoint:
            # Raising a precision without moving the mean needs eta to rise too, as nearly as the first regions can.
            products = cross_gram(first, second, weights)
            self._imitation = self._inverse @ products
            own = transposed_times(second, weights[:, None])[:, 0]
            self._inimitable = np.maximum(own - np.einsum("ij,ij->j", products, self._imitation), 0)[:, None]
        else:
            products = gram(second, weights) + np.diag(2 * self.prior[size:, 0] + _LEAST_PENALTY)
            scale = np.sqrt(np.diag(products))
            self._decorrelation = np.linalg.inv(products / np.outer(scale, scale))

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
        variance = 1 / np.maximum(times(self.second, parameters[size:]), 1e-6)
        self._prepare(self.weights * variance.mean(axis=1))
        return parameters

    def __call__(self, parameters: np.ndarray) -> Point:
        size, designs = self.first.width, (self.first, self.second)
        value, gradient, mean, variance, spring = _evaluate(
            *designs, parameters, self.weights, self.sums, self.squares, self.cap
        )
        value -= 0.5 * (self.prior * parameters**2).sum(axis=0)
        gradient -= self.prior * parameters
        weights, free = self.weights[:, None], np.ones(parameters.shape, np.bool_)
        centres = np.zeros_like(parameters[size:])
        if self.disjoint:
            centres = transposed_times(self.second, weights * mean) / np.maximum(self._region_weights, 1e-300)
            upward = gradient[size:] + centres * (self._imitation.T @ gradient[:size])
            free[size:] = (parameters[size:] < self.cap) | (upward < 0)
        gradient *= free
        stiffness = _stiffness(self.second, self.weights, mean, variance, spring, centres) + self.prior[size:] + 1e-10

        def curvature(step: np.ndarray) -> np.ndarray:
            image = _curvature(*designs, step, self.weights, mean, variance, spring)
            return free * (image + (self.prior + _LEAST_PENALTY) * step)

        def precondition(residual: np.ndarray) -> np.ndarray:
            a, b = self._inverse @ residual[:size], residual[size:]
            if not self.disjoint:
                return np.vstack([a, self._decorrelation @ (b / np.sqrt(stiffness)) / np.sqrt(stiffness)])
            b = free[size:] * (b + centres * (self._imitation.T @ residual[:size]))
            b /= stiffness + centres**2 * self._inimitable
            return np.vstack([a + self._imitation @ (centres * b), b])

        def moved(step: np.ndarray) -> np.ndarray:
            result = parameters + step
            if self.disjoint:
                result[:size] -= self._imitation @ (centres * np.maximum(result[size:] - self.cap, 0))
                np.minimum(result[size:], self.cap, out=result[size:])
            return result

        return Point(parameters, value, gradient, curvature, precondition, moved)


@kernel
def _gather(design: Design, row: int, parameters: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(out)):
        out[k] = 0.0
    for place in range(design.starts[row], design.starts[row + 1]):
        column, value = design.columns[place], design.values[place]
        for k in range(len(out)):
            out[k] += value * parameters[column, k]


@kernel
def _scatter(design: Design, row: int, values: np.ndarray, out: np.ndarray) -> None:
    for place in range(design.starts[row], design.starts[row + 1]):
        column, value = design.columns[place], design.values[place]
        for k in range(len(values)):
            out[column, k] += value * values[k]


@kernel
def _evaluate(
    first: Design,
    second: Design,
    parameters: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
    squares: np.ndarray,
    cap: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The value and the gradient; and each row's mean, variance, and curvature from the spring."""
    width = len(cap)
    value, gradient = np.zeros(width), np.zeros(parameters.shape)
    means, variances, springs = np.empty(sums.shape), np.empty(sums.shape), np.empty(sums.shape)
    a, b, by_a, by_b = (
        parameters[: first.width],
        parameters[first.width :],
        gradient[: first.width],
        gradient[first.width :],
    )
    eta, precision, logs = np.empty(width), np.empty(width), np.empty(width)
    by_eta, by_precision, last = np.empty(width), np.empty(width), np.zeros(width)
    for row, weight in enumerate(weights):
        _gather(first, row, a, eta)
        _gather(second, row, b, precision)
        for k in range(width):
            if precision[k] != last[k] or row == 0:
                last[k], logs[k] = precision[k], math.log(precision[k]) if precision[k] > 0 else -np.inf
        for k in range(width):
            variance, excess = 1 / max(precision[k], 1e-30), max(precision[k] / cap[k] - 1, 0.0)
            mean = eta[k] * variance
            fit = eta[k] * (sums[row, k] - 0.5 * weight * mean) - 0.5 * precision[k] * squares[row, k]
            value[k] += fit + 0.5 * weight * (logs[k] - _STIFFNESS * excess * excess)
            by_eta[k] = sums[row, k] - weight * mean
            pull = 0.5 * (weight * (mean * mean + variance) - squares[row, k])
            by_precision[k] = pull - weight * _STIFFNESS * excess / cap[k]
            means[row, k], variances[row, k] = mean, variance
            springs[row, k] = _STIFFNESS / (cap[k] * cap[k]) if excess > 0 else 0.0
        _scatter(first, row, by_eta, by_a)
        _scatter(second, row, by_precision, by_b)
    return value, gradient, means, variances, springs


@kernel
def _curvature(
    first: Design,
    second: Design,
    step: np.ndarray,
    weights: np.ndarray,
    means: np.ndarray,
    variances: np.ndarray,
    springs: np.ndarray,
) -> np.ndarray:
    image = np.zeros(step.shape)
    a, b, by_a, by_b = step[: first.width], step[first.width :], image[: first.width], image[first.width :]
    eta, precision = np.empty(step.shape[1]), np.empty(step.shape[1])
    for row, weight in enumerate(weights):
        _gather(first, row, a, eta)
        _gather(second, row, b, precision)
        for k in range(len(eta)):
            variance = variances[row, k]
            eta[k] = weight * variance * (eta[k] - means[row, k] * precision[k])
            precision[k] = (
                weight * (0.5 * variance * variance + springs[row, k]) * precision[k] - means[row, k] * eta[k]
            )
        _scatter(first, row, eta, by_a)
        _scatter(second, row, precision, by_b)
    return image


@kernel
def _stiffness(
    second: Design,
    weights: np.ndarray,
    means: np.ndarray,
    variances: np.ndarray,
    springs: np.ndarray,
    centres: np.ndarray,
) -> np.ndarray:
    """The curvature along each precision, were eta to follow it about the region's centre."""
    total = np.zeros(centres.shape)
    for row, weight in enumerate(weights):
        for place in range(second.starts[row], second.starts[row + 1]):
            column = second.columns[place]
            for k in range(centres.shape[1]):
                variance, distance = variances[row, k], means[row, k] - centres[column, k]
                total[column, k] += weight * (variance * (0.5 * variance + distance * distance) + springs[row, k])
    return total
