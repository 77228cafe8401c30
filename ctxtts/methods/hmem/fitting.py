"""What the Gaussian and the logistic model share: how they are fitted, and what is said if that fails."""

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
    """`shrinkage` is the prior's weight in frames. `tolerance` is in nats a frame and dimension."""

    shrinkage: float
    tolerance: float = 1e-6
    iterations: int = 100

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "SolverSettings":
        own = cls(float(stored["shrinkage"]), float(stored["tolerance"]), int(stored["iterations"]))
        if not (0 <= own.shrinkage < 1e15 and 0 <= own.tolerance <= 1 and 0 <= own.iterations <= 10_000):
            raise ValueError("a setting of its solver is out of range")
        return own

    def solve(self, problem: Callable[[np.ndarray], Point], start: np.ndarray, frames: float, title: str) -> np.ndarray:
        with np.errstate(all="ignore"):  # A step that overflows is halved like any other that fails.
            parameters, converged = maximise(problem, start, self.tolerance * frames, self.iterations)
        if not np.isfinite(parameters).all():
            raise CtxttsError(f"{title}: the HMEM solver failed. Check the features, or raise hmem.shrinkage.")
        if not converged:
            message = "%s: the HMEM solver did not converge in %d iterations, so its best fit is kept. %s"
            log.warning(message, title, self.iterations, "Raise hmem.shrinkage or hmem.iterations, and cluster again.")
        return parameters
