"""The truncated Newton method (Newton-CG), for many independent concave problems at once, one in each column."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Operator = Callable[[np.ndarray], np.ndarray]

LEAST_PENALTY = 1e-8
"""The smallest ridge penalty, which keeps the normal equations regular where a column has no data."""

_MOST_GRADIENT_STEPS = 200
_MOST_HALVINGS = 40


def _dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", left, right)


def conjugate_gradients(matrix: Operator, precondition: Operator, target: np.ndarray, tolerance: float) -> np.ndarray:
    """Solve `matrix(x) = target` [unknowns, columns] by preconditioned conjugate gradients, and return x.

    A column stops when its residual's norm has fallen to `tolerance` times the first. Every step lowers the error.
    """
    solution, residual = np.zeros_like(target), target.copy()
    direction = precondition(residual)
    squared_norm = _dot(residual, direction)
    goal = tolerance**2 * squared_norm
    for _ in range(_MOST_GRADIENT_STEPS):
        if not (active := squared_norm > goal).any():
            break
        image = matrix(direction)
        curvature = _dot(direction, image)
        active &= curvature > 0
        step = np.divide(squared_norm, curvature, out=np.zeros_like(squared_norm), where=active)
        solution += step * direction
        residual -= step * image
        preconditioned = precondition(residual)
        previous, squared_norm = squared_norm, _dot(residual, preconditioned) * active
        direction = (
            preconditioned
            + np.divide(squared_norm, previous, out=np.zeros_like(squared_norm), where=active) * direction
        )
    return solution


@dataclass(frozen=True)
class Point:
    """An objective's `value` [columns] and derivatives at `parameters` [unknowns, columns].

    `curvature` multiplies by the negative Hessian, and `precondition` by an approximation of its inverse. `moved`
    returns the parameters after a step, projected within any bounds.
    """

    parameters: np.ndarray
    value: np.ndarray
    gradient: np.ndarray
    curvature: Operator
    precondition: Operator
    moved: Operator


def maximise(
    evaluate: Callable[[np.ndarray], Point], start: np.ndarray, tolerance: float, iterations: int
) -> tuple[np.ndarray, bool]:
    """Maximise each column's objective by Newton steps with a backtracking line search.

    Returns the best parameters found, and whether they converged: whether the last step was predicted to gain no
    more than `tolerance` in any column. No column ends below its value at `start`.
    """
    point = evaluate(start)
    for iteration in range(iterations + 1):
        step = conjugate_gradients(point.curvature, point.precondition, point.gradient, 0.1)
        unconverged = ~(0.5 * _dot(step, point.gradient) <= tolerance)
        if not unconverged.any():
            last = evaluate(point.moved(step))
            best = np.where(last.value >= point.value, last.parameters, point.parameters)
            return best, bool(np.isfinite(point.value).all())
        if iteration == iterations:
            break
        lengths = np.ones(len(unconverged))
        for halving in range(_MOST_HALVINGS + 1):
            trial = evaluate(np.where(lengths > 0, point.moved(lengths * step), point.parameters))
            if not (worse := ~(trial.value >= point.value) & (lengths > 0)).any():
                break
            lengths[worse] *= 0.5 * unconverged[worse] if halving < _MOST_HALVINGS - 1 else 0.0
        if not lengths[unconverged].any():
            break
        point = trial
    return point.parameters, False
