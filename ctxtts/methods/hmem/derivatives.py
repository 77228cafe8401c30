"""Kernels for the log-likelihood of additive natural parameters, and for its first and second derivatives."""

import math

import numpy as np

from ctxtts.methods.selection.design import Design
from ctxtts.runtime.jit import kernel

_CAP_PENALTY = 100.0  # Holds the precision of overlapping regions within half a percent of its cap.


@kernel
def _gather(design: Design, row: int, parameters: np.ndarray, out: np.ndarray) -> None:
    """Set `out` [width] to one row of the design matrix times `parameters` [columns, width]."""
    for k in range(len(out)):
        out[k] = 0.0
    for place in range(design.starts[row], design.starts[row + 1]):
        column, value = design.columns[place], design.values[place]
        for k in range(len(out)):
            out[k] += value * parameters[column, k]


@kernel
def _scatter(design: Design, row: int, values: np.ndarray, out: np.ndarray) -> None:
    """Add the outer product of one row of the design matrix and `values` [width] to `out` [columns, width]."""
    for place in range(design.starts[row], design.starts[row + 1]):
        column, value = design.columns[place], design.values[place]
        for k in range(len(values)):
            out[column, k] += value * values[k]


@kernel
def objective_and_gradient(
    first: Design,
    second: Design,
    parameters: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
    squares: np.ndarray,
    cap: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the log-likelihood [width], its gradient, and three arrays [rows, width] that define its Hessian.

    Those are each row's mean, its variance, and the curvature of the penalty on a precision above `cap`. With occupancy
    w, sum s and sum of squares q, a row adds eta s - (precision q + w eta mean - w log precision) / 2, less that
    penalty.
    """
    width = len(cap)
    value, gradient = np.zeros(width), np.zeros(parameters.shape)
    means, variances, cap_curvatures = np.empty(sums.shape), np.empty(sums.shape), np.empty(sums.shape)
    a, b = parameters[: first.width], parameters[first.width :]
    by_a, by_b = gradient[: first.width], gradient[first.width :]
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
            value[k] += fit + 0.5 * weight * (logs[k] - _CAP_PENALTY * excess * excess)
            by_eta[k] = sums[row, k] - weight * mean
            moment_error = 0.5 * (weight * (mean * mean + variance) - squares[row, k])
            by_precision[k] = moment_error - weight * _CAP_PENALTY * excess / cap[k]
            means[row, k], variances[row, k] = mean, variance
            cap_curvatures[row, k] = _CAP_PENALTY / (cap[k] * cap[k]) if excess > 0 else 0.0
        _scatter(first, row, by_eta, by_a)
        _scatter(second, row, by_precision, by_b)
    return value, gradient, means, variances, cap_curvatures


@kernel
def curvature_times(
    first: Design,
    second: Design,
    step: np.ndarray,
    weights: np.ndarray,
    means: np.ndarray,
    variances: np.ndarray,
    cap_curvatures: np.ndarray,
) -> np.ndarray:
    """Return the negative Hessian times `step` [parameters, width]."""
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
                weight * (0.5 * variance * variance + cap_curvatures[row, k]) * precision[k] - means[row, k] * eta[k]
            )
        _scatter(first, row, eta, by_a)
        _scatter(second, row, precision, by_b)
    return image


@kernel
def negative_hessians(
    design: Design, weights: np.ndarray, means: np.ndarray, variances: np.ndarray, cap_curvatures: np.ndarray
) -> np.ndarray:
    """Return the negative Hessians [width, parameters, parameters], where one binary design carries both moments."""
    size, width = design.width, means.shape[1]
    sums, terms = np.zeros((size, size, 3 * width)), np.empty(3 * width)
    for row, weight in enumerate(weights):
        for k in range(width):
            mean, variance = means[row, k], variances[row, k]
            terms[k], terms[width + k] = weight * variance, -weight * variance * mean
            terms[2 * width + k] = weight * (variance * (0.5 * variance + mean * mean) + cap_curvatures[row, k])
        for place in range(design.starts[row], design.starts[row + 1]):
            for other in range(design.starts[row], place + 1):
                target = sums[design.columns[place], design.columns[other]]
                sign = design.values[place] * design.values[other]
                for k in range(3 * width):
                    target[k] += sign * terms[k]
    result = np.empty((width, 2 * size, 2 * size))
    for k in range(width):
        for i in range(size):
            for j in range(size):
                source = sums[max(i, j), min(i, j)]
                result[k, i, j], result[k, size + i, size + j] = source[k], source[2 * width + k]
                result[k, i, size + j] = result[k, size + i, j] = source[width + k]
    return result


@kernel
def precision_curvature(
    second: Design, weights: np.ndarray, means: np.ndarray, variances: np.ndarray, centres: np.ndarray
) -> np.ndarray:
    """Return the curvature [regions, width] along each precision, if eta follows it about the region's centre."""
    total = np.zeros(centres.shape)
    for row, weight in enumerate(weights):
        for place in range(second.starts[row], second.starts[row + 1]):
            column = second.columns[place]
            for k in range(centres.shape[1]):
                variance, distance = variances[row, k], means[row, k] - centres[column, k]
                total[column, k] += weight * variance * (0.5 * variance + distance * distance)
    return total
