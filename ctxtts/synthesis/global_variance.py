"""Generation with global variance (GV), which undoes the flattening of most likely trajectories.

Toda and Tokuda, "A speech parameter generation algorithm considering global variance for HMM-based
speech synthesis", 2007.
"""

from dataclasses import dataclass

import numpy as np

from ctxtts.synthesis.mlpg import NormalEquations

_FEWEST_FRAMES = 3
_MOST_STRETCH = 5.0  # Beyond this, a flat trajectory's ripple would be blown up into noise.


@dataclass(frozen=True)
class GvSchedule:
    """How to climb. A dimension stops once a step gains under `least_gain`, or would move it under `least_move`."""

    iterations: int
    first_step: float = 0.1
    faster: float = 1.2
    slower: float = 0.5
    least_gain: float = 0.0
    least_move: float = 0.0
    hmm_weight: float = 1.0  # Times the usual one: the inverse of the number of values that the HMM scores.


@dataclass(frozen=True)
class GvObjective:
    """Per dimension: `hmm_weight` times the trajectory's log-likelihood, plus that of its variance.

    The variance is over the frames in `counted`, and is Gaussian with `mean` and `precision` [size].
    """

    equations: NormalEquations
    hmm_weight: float
    counted: np.ndarray
    mean: np.ndarray
    precision: np.ndarray

    def at(self, trajectory: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The value [size], the gradient and a positive estimate of the curvature [frames, size]."""
        count = self.counted.sum()
        deviation = (trajectory - trajectory[self.counted].mean(axis=0)) * self.counted[:, None]
        miss = np.square(deviation).sum(axis=0) / count - self.mean
        pull = self.equations.target - self.equations.times(trajectory)
        value = 0.5 * self.hmm_weight * (trajectory * (pull + self.equations.target)).sum(axis=0)
        value -= 0.5 * self.precision * miss * miss
        slope = 2 / count * deviation
        gradient = self.hmm_weight * pull - self.precision * miss * slope
        return value, gradient, self.hmm_weight * self.equations.band[:, 0] + self.precision * slope * slope


def with_global_variance(trajectory: np.ndarray, objective: GvObjective, schedule: GvSchedule) -> np.ndarray:
    """Scale `trajectory` [frames, size] to the expected variance, then climb the objective.

    Few iterations sound best: the true optimum gets its variance from a few large excursions.
    """
    counted = objective.counted
    if counted.sum() < _FEWEST_FRAMES:
        return trajectory
    centre, variance = trajectory[counted].mean(axis=0), trajectory[counted].var(axis=0)
    stretch = np.minimum(np.sqrt(np.maximum(objective.mean, 0) / np.maximum(variance, 1e-30)), _MOST_STRETCH)
    trajectory = np.where(counted[:, None], centre + stretch * (trajectory - centre), trajectory)

    step = np.full(trajectory.shape[1], schedule.first_step)
    value, gradient, curvature = objective.at(trajectory)
    direction = gradient / curvature
    for _ in range(schedule.iterations):
        step *= np.linalg.norm(direction, axis=0) >= schedule.least_move
        if not step.any():
            break
        trial = trajectory + step * direction
        trial_value, gradient, curvature = objective.at(trial)
        better, settled = trial_value > value, np.abs(trial_value - value) < schedule.least_gain
        trajectory, value = np.where(better, trial, trajectory), np.where(better, trial_value, value)
        direction = np.where(better, gradient / curvature, direction)
        step *= np.where(better, schedule.faster, schedule.slower) * ~settled
    return trajectory
