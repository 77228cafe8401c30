"""Generation with global variance (GV), which undoes the oversmoothing of maximum likelihood trajectories.

Toda and Tokuda, "A speech parameter generation algorithm considering global variance for HMM-based
speech synthesis", 2007.
"""

from dataclasses import dataclass

import numpy as np

from ctxtts.analysis.speech_detection import spectrum_levels
from ctxtts.synthesis.mlpg import NormalEquations

_POWER_BINS = 257
_MIN_FRAMES = 3
_MAX_SCALE = 5.0  # Beyond this, a flat trajectory's ripple would be blown up into noise.


@dataclass(frozen=True)
class GvSchedule:
    """The step sizes of the GV optimisation: a step is multiplied by `faster` after a gain, and else by `slower`."""

    iterations: int
    first_step: float = 0.1
    faster: float = 1.2
    slower: float = 0.5


@dataclass(frozen=True)
class GvObjective:
    """The objective of each dimension: `hmm_weight` times the trajectory's log-likelihood, plus that of its GV.

    The GV is the variance over the frames marked in `counted`. Its pdf is Gaussian, with `mean` and `precision` [size].
    """

    equations: NormalEquations
    hmm_weight: float
    counted: np.ndarray
    mean: np.ndarray
    precision: np.ndarray

    def at(self, trajectory: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the objective [size], its gradient and a positive estimate of the diagonal of its negative Hessian.

        The last two are [frames, size], as `trajectory` is.
        """
        count = self.counted.sum()
        deviation = (trajectory - trajectory[self.counted].mean(axis=0)) * self.counted[:, None]
        gv_error = np.square(deviation).sum(axis=0) / count - self.mean
        residual = self.equations.target - self.equations.times(trajectory)
        value = 0.5 * self.hmm_weight * (trajectory * (residual + self.equations.target)).sum(axis=0)
        value -= 0.5 * self.precision * gv_error * gv_error
        gv_gradient = 2 / count * deviation
        gradient = self.hmm_weight * residual - self.precision * gv_error * gv_gradient
        return value, gradient, self.hmm_weight * self.equations.band[:, 0] + self.precision * gv_gradient * gv_gradient


def with_global_variance(trajectory: np.ndarray, objective: GvObjective, schedule: GvSchedule) -> np.ndarray:
    """Return `trajectory` [frames, size] scaled to the GV mean, and then improved by diagonal Newton steps.

    Few iterations sound best: the true optimum gets its variance from a few large excursions.
    """
    counted = objective.counted
    if counted.sum() < _MIN_FRAMES:
        return trajectory
    centre, variance = trajectory[counted].mean(axis=0), trajectory[counted].var(axis=0)
    scale = np.minimum(np.sqrt(np.maximum(objective.mean, 0) / np.maximum(variance, 1e-30)), _MAX_SCALE)
    trajectory = np.where(counted[:, None], centre + scale * (trajectory - centre), trajectory)

    step = np.full(trajectory.shape[1], schedule.first_step)
    value, gradient, curvature = objective.at(trajectory)
    direction = gradient / curvature
    for _ in range(schedule.iterations):
        trial = trajectory + step * direction
        trial_value, gradient, curvature = objective.at(trial)
        better = trial_value > value
        trajectory, value = np.where(better, trial, trajectory), np.where(better, trial_value, value)
        direction = np.where(better, gradient / curvature, direction)
        step *= np.where(better, schedule.faster, schedule.slower)
    return trajectory


def with_power_of(cepstra: np.ndarray, smooth: np.ndarray, alpha: float) -> np.ndarray:
    """Return mel-cepstra [frames, order + 1] with c0 set so that each frame has the power that it has in `smooth`.

    GV stretches a log spectrum, whose peaks then grow exponentially, and most of all where a small corpus gives flat
    trajectories. That makes bursts. GV is there to sharpen the spectrum's shape, and so gets no say in its power.
    """
    excess = spectrum_levels(cepstra, alpha, _POWER_BINS, 0) - spectrum_levels(smooth, alpha, _POWER_BINS, 0)
    return np.column_stack([cepstra[:, 0] - excess * np.log(10) / 20, cepstra[:, 1:]])
