"""The solver that fits both the Gaussian and the logistic model, and its messages when it fails."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ctxtts.errors import CtxttsError
from ctxtts.methods.newton import Point, maximise

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SolverSettings:
    """The settings of the Newton solver.

    `shrinkage` is the prior's weight in frames. The last step is the first that promises under `tolerance` nats per
    frame and dimension, and it leaves about a hundredth of that.
    """

    shrinkage: float
    tolerance: float = 1e-3
    iterations: int = 100

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "SolverSettings":
        """Rebuild the settings from a model file. Raises ValueError if one is out of range."""
        solver = cls(float(stored["shrinkage"]), float(stored["tolerance"]), int(stored["iterations"]))
        if not (0 <= solver.shrinkage < 1e15 and 0 <= solver.tolerance <= 1 and 0 <= solver.iterations <= 10_000):
            raise ValueError("a setting of its solver is out of range")
        return solver

    def solve(self, problem: Callable[[np.ndarray], Point], start: np.ndarray, frames: float, title: str) -> np.ndarray:
        """Maximise `problem` from `start`, and return the parameters.

        `frames` is the total occupancy, and `title` names the state in messages. Warns if the solver does not converge,
        and raises CtxttsError if the result is not finite.
        """
        with np.errstate(all="ignore"):  # A step that overflows is halved like any other that fails.
            parameters, converged = maximise(problem, start, self.tolerance * frames, self.iterations)
        if not np.isfinite(parameters).all():
            raise CtxttsError(f"{title}: the HMEM solver failed. Check the features, or raise hmem.shrinkage.")
        if not converged:
            message = "%s: the HMEM solver did not converge in %d iterations, so its best fit is kept. %s"
            log.warning(message, title, self.iterations, "Raise hmem.shrinkage or hmem.iterations, and cluster again.")
        return parameters
