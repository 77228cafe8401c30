"""The Gaussians of a model that gives every context its own, computed a few rows at a time in place of being held."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ctxtts.hsmm.gaussians import Gaussians
from ctxtts.runtime import memory

# A pass of training reads each row about once, and its M-step reads none, so holding a table saves little time.
_HELD_FRACTION = 1 / 32

RowFunction = Callable[[np.ndarray], Gaussians]
"""A function from row numbers [n] to their Gaussians. A row's result must not depend on the other rows."""


def gaussians_of(count: int, width: int, compute: RowFunction) -> Gaussians:
    """Return `count` Gaussians of this width: as arrays if they are small, and otherwise as `ComputedGaussians`."""
    if 16 * count * max(width, 1) <= _HELD_FRACTION * memory.IN_MEMORY_BYTES:
        return compute(np.arange(count))
    return ComputedGaussians(count, compute)


class ComputedGaussians(Gaussians):
    """Gaussians that `take` computes when it is asked. Reading `mean` or another field computes and keeps them all."""

    def __init__(self, count: int, compute: RowFunction) -> None:
        self._count, self._compute = count, compute

    def __reduce__(self) -> tuple[Any, ...]:
        return ComputedGaussians, (self._count, self._compute)

    def __len__(self) -> int:
        return self._count

    def take(self, rows: np.ndarray | slice) -> Gaussians:
        """Compute the Gaussians in `rows`."""
        if isinstance(rows, slice) or rows.ndim != 1 or rows.dtype == np.bool_:
            rows = np.arange(*rows.indices(self._count)) if isinstance(rows, slice) else np.arange(self._count)[rows]
            arrays = vars(self._compute(rows.ravel())).values()
            return Gaussians(*(array.reshape(*rows.shape, array.shape[1]) for array in arrays))
        return self._compute(rows)

    @cached_property
    def _whole(self) -> Gaussians:
        return self.take(slice(None))

    @property
    def mean(self) -> np.ndarray:
        """Return the means [rows, width] of all rows."""
        return self._whole.mean

    @property
    def variance(self) -> np.ndarray:
        """Return the variances [rows, width] of all rows."""
        return self._whole.variance

    @property
    def msd_weight(self) -> np.ndarray:
        """Return the MSD weights [rows, parts] of all rows."""
        return self._whole.msd_weight
