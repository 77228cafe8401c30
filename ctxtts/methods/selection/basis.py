"""Ridge regression that grows a column at a time, by Gram-Schmidt steps."""

from dataclasses import dataclass

import numpy as np

from ctxtts.hsmm.gaussians import Statistics
from ctxtts.runtime.jit import kernel

DEPENDENT = 1e-7
"""A column with less than this fraction of its squared length outside the span adds nothing."""

_LEAST_ERROR = 1e-300


@dataclass(frozen=True)
class Direction:
    """The orthonormal direction that a new column added to the basis, and its regression `coefficients`.

    `weighted` [samples, parts] is the unit vector times the occupancy.
    """

    weighted: np.ndarray
    coefficients: np.ndarray  # [width]


class Basis:
    """A weighted ridge regression on the columns added so far.

    Samples from `fitted` on are held out: they are predicted, but never trained on. `residual` [samples, width] is the
    sum of the errors of each sample's frames. `errors` [2, width] is the squared error of the training frames and of
    the held-out frames, and `counts` their number. `cost` [width] is the training error plus the penalty.
    """

    def __init__(self, statistics: Statistics, fitted: int) -> None:
        self.weights = np.ascontiguousarray(statistics.present)
        self.fitted, self.size = fitted, 0
        centre = statistics.take(slice(fitted)).total().moments()[0]
        counts = statistics.counts
        self.residual = statistics.sums - counts * centre
        squares = statistics.squares - centre * (statistics.sums + self.residual)
        self.errors = np.array([squares[:fitted].sum(axis=0), squares[fitted:].sum(axis=0)])
        self.counts = np.array([counts[:fitted].sum(axis=0), counts[fitted:].sum(axis=0)])
        self.cost = np.maximum(self.errors[0], _LEAST_ERROR)
        # Rounding must not look like something left to explain.
        self._least_cost = 1e-10 * statistics.squares[:fitted].sum(axis=0) + _LEAST_ERROR
        self._starts = np.zeros(1, np.int64)
        self._members, self._values = np.zeros(0, np.uint32), np.zeros(0)
        self._mixtures = np.zeros((0, statistics.parts, 0))

    def add(self, members: np.ndarray, values: np.ndarray, penalty: float) -> Direction | None:
        """Add the column that is `values` at the sorted `members`, with a ridge `penalty`, and update the fit.

        Returns the new direction, or None if the column is linearly dependent on the earlier ones.
        """
        self._store(members, values)
        weighted, coefficients, useful = _add_column(
            self._starts,
            self._members,
            self._values,
            self._mixtures,
            self.size,
            self.weights,
            self.fitted,
            float(penalty),
            self.residual,
            self.errors,
        )
        if not useful:
            return None
        self.size += 1
        self.cost = np.maximum(self.cost - coefficients**2, self._least_cost)
        return Direction(weighted, coefficients)

    def _store(self, members: np.ndarray, values: np.ndarray) -> None:
        """Write a sparse column after those accepted so far, enlarging the buffers if needed."""
        size, start = self.size, self._starts[self.size]
        if size == len(self._mixtures):
            room = size // 2 + 32
            self._starts = np.pad(self._starts, (0, room))
            self._mixtures = np.pad(self._mixtures, ((0, room), (0, 0), (0, room)))
        if start + len(members) > len(self._members):
            room = start // 2 + len(members)
            self._members, self._values = np.pad(self._members, (0, room)), np.pad(self._values, (0, room))
        self._starts[size + 1] = stop = start + len(members)
        self._members[start:stop], self._values[start:stop] = members, values


@kernel
def _add_column(
    starts: np.ndarray,
    members: np.ndarray,
    values: np.ndarray,
    mixtures: np.ndarray,
    new: int,
    weights: np.ndarray,
    fitted: int,
    penalty: float,
    residual: np.ndarray,
    errors: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Orthonormalise column `new` against the earlier ones, and update `residual` and `errors` in place.

    Returns the fields of its `Direction`, and whether it is independent in any MSD part. Unit vector i of a part is the
    sum over columns j <= i of `mixtures[i, part, j]` times column j.
    """
    count, parts = weights.shape
    size = residual.shape[1] // parts
    weighted, coefficients = np.zeros((count, parts)), np.zeros(residual.shape[1])
    useful = False
    for part in range(parts):
        mixture, dense, products = mixtures[new, part], np.zeros(count), np.empty(new + 1)
        for place in range(starts[new], starts[new + 1]):
            if members[place] < fitted:
                dense[members[place]] = values[place] * weights[members[place], part]
        for column in range(new + 1):
            product = 0.0
            for place in range(np.uint64(starts[column]), np.uint64(starts[column + 1])):
                product += values[place] * dense[members[place]]
            products[column] = product

        length = products[new] + penalty
        for column in range(new + 1):
            mixture[column] = 0.0
        for unit in range(new):
            earlier, overlap = mixtures[unit, part], 0.0
            for column in range(unit + 1):
                overlap += earlier[column] * products[column]
            for column in range(unit + 1):
                mixture[column] -= overlap * earlier[column]
            length -= overlap * overlap
        scale = length**-0.5 if length > DEPENDENT * products[new] > 0 else 0.0
        mixture[new] = 1.0
        for column in range(new + 1):
            mixture[column] *= scale
        if scale == 0:
            continue
        useful = True

        part_coefficients = coefficients[part * size : (part + 1) * size]
        for place in range(starts[new], starts[new + 1]):
            if members[place] < fitted:
                for k in range(size):
                    part_coefficients[k] += scale * values[place] * residual[members[place], part * size + k]
        unit_vector = np.zeros(count)
        for column in range(new + 1):
            column_weight = mixture[column]
            for place in range(np.uint64(starts[column]), np.uint64(starts[column + 1])):
                unit_vector[members[place]] += column_weight * values[place]
        for sample in range(count):
            value = unit_vector[sample]
            weighted[sample, part] = mass = value * weights[sample, part]
            left, error = residual[sample, part * size :], errors[int(sample >= fitted), part * size :]
            for k in range(size):
                error[k] += part_coefficients[k] * value * (part_coefficients[k] * mass - 2 * left[k])
                left[k] -= part_coefficients[k] * mass
    return weighted, coefficients, useful
