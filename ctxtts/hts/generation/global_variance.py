"""Generation with global variance (GV), with the steps and stopping rules that HMGenS's settings describe.

Toda and Tokuda, "A speech parameter generation algorithm considering global variance for HMM-based
speech synthesis", 2007.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ctxtts.hts.generation.joint_mlpg import JointEquations
from ctxtts.synthesis.mlpg import NormalEquations

_FLAT = 1e-12
_LBFGS_MEMORY = 7


@dataclass(frozen=True)
class GvSettings:
    """How the GV objective is weighted and maximised."""

    method: str
    iterations: int
    first_step: float
    faster: float
    slower: float
    least_change: float
    least_norm: float
    hmm_weight: float
    gv_weight: float

    @classmethod
    def of(cls, config: Mapping[str, Any]) -> "GvSettings":
        """Return the settings in an HTS configuration, with HMGenS's defaults."""
        defaults = {
            "OPTKIND": "NEWTON",
            "MAXGVITER": 50,
            "STEPINIT": 1.0,
            "STEPINC": 1.2,
            "STEPDEC": 0.5,
            "GVEPSILON": 1e-4,
            "MINEUCNORM": 0.01,
            "HMMWEIGHT": 1.0,
            "GVWEIGHT": 1.0,
        }
        return cls(*(config.get(key, default) for key, default in defaults.items()))


@dataclass(frozen=True)
class GvProblem:
    """The GV objective of one stream, whose GV over the `counted` frames has the pdf `mean`, `variance`."""

    equations: NormalEquations | JointEquations
    windows: int
    counted: np.ndarray  # bool [frames]
    mean: np.ndarray  # [size]
    variance: np.ndarray  # [size]
    settings: GvSettings

    def at(self, trajectory: np.ndarray, frames: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each dimension's objective [size], the gradient, and the diagonal of the negative Hessian.

        The last two are exact if `frames` is the number of counted frames. HMGenS puts in the number of all.
        """
        hmm_weight = self.settings.hmm_weight / (self.windows * len(trajectory))
        precision = self.settings.gv_weight / np.maximum(self.variance, 1e-30)
        deviation = trajectory - trajectory[self.counted].mean(axis=0)
        error = np.square(deviation[self.counted]).mean(axis=0) - self.mean
        residual = self.equations.target - self.equations.times(trajectory)
        fit = (trajectory * (residual + self.equations.target)).sum(axis=0)
        gradient = hmm_weight * residual - 2 / frames * precision * error * deviation * self.counted[:, None]
        gv_curvature = 2 / frames**2 * precision * ((frames - 1) * error + 2 * deviation * deviation)
        value = 0.5 * (hmm_weight * fit - precision * error * error)
        return value, gradient, hmm_weight * self.equations.band[:, 0] + gv_curvature

    def maximise(self, trajectory: np.ndarray) -> np.ndarray:
        """Return the maximum likelihood `trajectory` [frames, size], stretched to the GV mean and then improved."""
        if self.counted.sum() < 2:
            return trajectory
        centre, variance = trajectory[self.counted].mean(axis=0), trajectory[self.counted].var(axis=0)
        scale = np.where(variance > _FLAT, np.sqrt(np.maximum(self.mean, 0) / np.maximum(variance, _FLAT)), 1)
        start = np.where(self.counted[:, None], centre + scale * (trajectory - centre), trajectory)
        if not self.settings.iterations:
            return start
        return self._by_lbfgs(start) if self.settings.method == "LBFGS" else self._by_steps(start)

    def _by_steps(self, trajectory: np.ndarray) -> np.ndarray:
        """Take gradient or diagonal Newton steps, each dimension at its own pace unless covariances couple them."""
        settings, size = self.settings, trajectory.shape[1]
        coupled = size if isinstance(self.equations, JointEquations) else 1
        step, moving = np.full(size // coupled, settings.first_step), np.ones(size // coupled, bool)
        best, last_direction = np.full(len(step), np.nan), np.zeros_like(trajectory)
        for _ in range(settings.iterations):
            value, direction, curvature = self.at(trajectory, len(trajectory))
            if settings.method == "NEWTON":
                direction /= curvature
            value = value.reshape(-1, coupled).sum(axis=1)
            norm = np.sqrt(np.square(direction).sum(axis=0).reshape(-1, coupled).sum(axis=1))
            moving &= (norm >= coupled * settings.least_norm) & ~(abs(value - best) < coupled * settings.least_change)
            if not moving.any():
                break
            worse = value < best  # Then the last step is taken again, shorter.
            new_step = step * np.select([worse, value > best], [settings.slower, settings.faster], 1)
            last_direction, best = np.where(worse, last_direction, direction), np.where(worse, best, value)
            trajectory, step = trajectory + moving * (new_step - worse * step) * last_direction, new_step
        return trajectory

    def _by_lbfgs(self, start: np.ndarray) -> np.ndarray:
        """Run L-BFGS on all dimensions at once, each scaled by its curvature at the start."""
        from scipy.optimize import minimize

        frames = int(self.counted.sum())
        scale = 1 / np.sqrt(self.at(start, frames)[2].mean(axis=0))

        def loss(move: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient, _ = self.at(start + scale * move.reshape(start.shape), frames)
            return -float(value.sum()), -(scale * gradient).ravel()

        options = {"maxiter": self.settings.iterations, "maxcor": _LBFGS_MEMORY, "ftol": 0.0}
        found = minimize(loss, np.zeros(start.size), jac=True, method="L-BFGS-B", options=options)
        return start + scale * np.reshape(found.x, start.shape)
