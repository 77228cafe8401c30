"""The state of a training run, and the checkpoint file from which an interrupted run resumes."""

import logging
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ctxtts.errors import FileError
from ctxtts.formats.native.archive import ArchiveKind, read_archive, write_archive
from ctxtts.methods.neural.network import Network

log = logging.getLogger(__name__)

_KIND = ArchiveKind("ctxtts-neural-checkpoint", 1, "a checkpoint", "Delete it.")
_GROUPS = ("weights", "first_moments", "second_moments", "average", "best")

Arrays = dict[str, np.ndarray]


@dataclass
class Progress:
    """All that the next update depends on: the weights, Adam's moments, the weights' moving average and its best yet.

    `step` counts the updates made. `best_loss` is the held-out loss of `best`, which was the average at `best_step`.
    """

    weights: Arrays
    first_moments: Arrays
    second_moments: Arrays
    average: Arrays
    best: Arrays
    step: int = 0
    best_step: int = 0
    best_loss: float = math.inf

    @classmethod
    def at_start(cls, network: Network) -> "Progress":
        """Return the state before the first update of this network."""

        def times(factor: float) -> Arrays:
            return {name: factor * array for name, array in network.weights.items()}

        return cls(times(1), times(0), times(0), times(1), times(1))


@dataclass(frozen=True)
class Checkpoint:
    """The file that holds a run's progress. `key` is a hash of all that the run depends on."""

    path: Path
    key: str

    def save(self, progress: Progress) -> None:
        """Write the progress atomically."""
        arrays = {f"{group}/{name}": array for group in _GROUPS for name, array in getattr(progress, group).items()}
        counters = {"step": progress.step, "best_step": progress.best_step, "best_loss": progress.best_loss}
        write_archive(self.path, _KIND, {"key": self.key, **counters}, arrays)

    def load(self, network: Network) -> Progress | None:
        """Return the progress of this network, or None if the file is absent, damaged or from another run."""

        def assemble(manifest: dict[str, Any], arrays: Arrays) -> Progress | None:
            if manifest["key"] != self.key:
                log.info("%s is from other data or settings, so the network starts afresh", self.path)
                return None
            shapes = network.architecture.shapes
            groups = {
                group: {name: arrays[f"{group}/{name}"].astype(np.float32).reshape(shapes[name]) for name in shapes}
                for group in _GROUPS
            }
            step, best_step, loss = int(manifest["step"]), int(manifest["best_step"]), float(manifest["best_loss"])
            if not (0 <= best_step <= step and all(np.isfinite(array).all() for array in arrays.values())):
                raise ValueError("a value is out of range")
            return Progress(**groups, step=step, best_step=best_step, best_loss=loss)

        try:
            return read_archive(self.path, _KIND, assemble) if self.path.exists() else None
        except FileError:
            log.warning("%s is damaged, so the network starts afresh", self.path)
            return None
