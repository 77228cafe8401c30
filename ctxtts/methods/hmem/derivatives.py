"""Kernels for the log-likelihood and its derivatives, where one design matrix carries both natural parameters."""

import math

import numpy as np

from ctxtts.methods.selection.design import Design
from ctxtts.methods.selection.row_sums import gather, scatter
from ctxtts.runtime.jit import kernel

_CAP_PENALTY = 100.0  # Holds the precision of overlapping regions within half a percent of its cap.


@kernel
def _gather(design: Design, row: int, parameters: np.ndarray, out: np.ndarray) -> None:
    """Set `out` [width] to one row of the design matrix times `parameters` [columns, width]."""
    gather(out, parameters, design.columns, design.values, design.starts[row], design.starts[row + 1])


@kernel
def _scatter(design: Design, row: int, values: np.ndarray, out: np.ndarray) -> None:
    """Add the outer product of one row of the design matrix and `values` [width] to `out` [columns, width]."""
    scatter(values, out, design.columns, design.values, design.starts[row], design.starts[row + 1])


@kernel
def objective_and_gradient(
    design: Design,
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
    a, b = parameters[: design.width], parameters[design.width :]
    by_a, by_b = gradient[: design.width], gradient[design.width :]
    eta, precision, logs = np.empty(width), np.empty(width), np.empty(width)
    by_eta, by_precision, last = np.empty(width), np.empty(width), np.zeros(width)
    for row, weight in enumerate(weights):
        _gather(design, row, a, eta)
        _gather(design, row, b, precision)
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
        _scatter(design, row, by_eta, by_a)
        _scatter(design, row, by_precision, by_b)
    return value, gradient, means, variances, cap_curvatures


@kernel
def curvature_times(
    design: Design,
    step: np.ndarray,
    weights: np.ndarray,
    means: np.ndarray,
    variances: np.ndarray,
    cap_curvatures: np.ndarray,
) -> np.ndarray:
    """Return the negative Hessian times `step` [parameters, width]."""
    image = np.zeros(step.shape)
    a, b, by_a, by_b = step[: design.width], step[design.width :], image[: design.width], image[design.width :]
    eta, precision = np.empty(step.shape[1]), np.empty(step.shape[1])
    for row, weight in enumerate(weights):
        _gather(design, row, a, eta)
        _gather(design, row, b, precision)
        for k in range(len(eta)):
            variance = variances[row, k]
            eta[k] = weight * variance * (eta[k] - means[row, k] * precision[k])
            precision[k] = (
                weight * (0.5 * variance * variance + cap_curvatures[row, k]) * precision[k] - means[row, k] * eta[k]
            )
        _scatter(design, row, eta, by_a)
        _scatter(design, row, precision, by_b)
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
