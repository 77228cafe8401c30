"""Newton's method with conjugate gradients, on many independent concave problems at once: one a column."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Operator = Callable[[np.ndarray], np.ndarray]

_MOST_GRADIENT_STEPS = 200
_MOST_HALVINGS = 40


def _dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", left, right)


def conjugate_gradients(matrix: Operator, precondition: Operator, target: np.ndarray, tolerance: float) -> np.ndarray:
    """Solve `matrix(x) = target` until the residual is `tolerance` times the first. Every step lowers the error."""
    solution, residual = np.zeros_like(target), target.copy()
    direction = precondition(residual)
    size = _dot(residual, direction)
    goal = tolerance**2 * size
    for _ in range(_MOST_GRADIENT_STEPS):
        if not (moving := size > goal).any():
            break
        image = matrix(direction)
        curvature = _dot(direction, image)
        moving &= curvature > 0
        step = np.divide(size, curvature, out=np.zeros_like(size), where=moving)
        solution += step * direction
        residual -= step * image
        preconditioned = precondition(residual)
        previous, size = size, _dot(residual, preconditioned) * moving
        direction = preconditioned + np.divide(size, previous, out=np.zeros_like(size), where=moving) * direction
    return solution


@dataclass(frozen=True)
class Point:
    """An objective [columns] around some parameters. `curvature` multiplies by the Hessian's negative.

    `moved` gives the parameters after a step, within any bounds.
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
    """The best parameters found, and whether no column can gain more than `tolerance`. None ends below its start."""
    point = evaluate(start)
    for iteration in range(iterations + 1):
        step = conjugate_gradients(point.curvature, point.precondition, point.gradient, 0.1)
        unsettled = ~(0.5 * _dot(step, point.gradient) <= tolerance)
        if not unsettled.any():
            return point.parameters, bool(np.isfinite(point.value).all())
        if iteration == iterations:
            break
        lengths = unsettled.astype(np.float64)
        for halving in range(_MOST_HALVINGS + 1):
            trial = evaluate(np.where(lengths > 0, point.moved(lengths * step), point.parameters))
            if not (worse := ~(trial.value >= point.value) & (lengths > 0)).any():
                break
            lengths[worse] *= 0.5 if halving < _MOST_HALVINGS - 1 else 0.0
        if not lengths.any():
            break
        point = trial
    return point.parameters, False
