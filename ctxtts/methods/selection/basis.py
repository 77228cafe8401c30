"""Ridge regression that grows a column at a time, by Gram-Schmidt steps on the columns' inner products.

A new column changes every sample's residual, but a search looks at few of them before the next. So a step updates only
the coefficients, and a residual is computed from those when it is asked for.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ctxtts.hsmm.gaussians import Statistics
from ctxtts.hsmm.stored_statistics import blocks_of
from ctxtts.methods.selection.row_sums import gather, padded, padded_zeros, prefetch, scatter
from ctxtts.runtime.jit import inline_kernel, kernel

DEPENDENT = 1e-7
"""A column with less than this fraction of its squared length outside the span adds nothing."""

_LEAST_ERROR = 1e-300
_NARROW = 4  # So many float64 fill one register, so float32 would gain nothing.
_SPARE_ENTRIES = 16
_LINE_BYTES = 64

AHEAD = 6
"""A node's members are scattered in memory, so each is fetched so many turns before it is needed."""


@dataclass(frozen=True)
class Direction:
    """The orthonormal direction that a new column added to the basis, and its regression `coefficients` [width].

    Its unit vector in each part is the columns times `mixture` [columns, parts].
    """

    mixture: np.ndarray
    coefficients: np.ndarray


class _Rows(NamedTuple):
    """The columns by sample. A sample's entries run from its start to its stop, with room up to the next start."""

    starts: np.ndarray
    stops: np.ndarray
    columns: np.ndarray
    values: np.ndarray


class Fit(NamedTuple):
    """All that a sample's residual follows from. The `coefficients` and the centred `sums` are padded past `width`."""

    starts: np.ndarray
    stops: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    coefficients: np.ndarray
    weights: np.ndarray
    sums: np.ndarray
    width: int


class Basis:
    """A weighted ridge regression on the columns added so far, over the `samples` of `statistics`, or all of them.

    Samples from `fitted` on are held out: they are predicted, but never trained on. `counts` [2, width] is the number
    of training frames and of held-out frames. `cost` [width] is the training error plus the penalty. If `rough`, the
    sums and residuals of a wide stream are float32.
    """

    def __init__(
        self, statistics: Statistics, fitted: int, samples: np.ndarray | None = None, rough: bool = False
    ) -> None:
        samples = np.arange(statistics.shape[0]) if samples is None else samples
        count, width, parts = len(samples), statistics.width, statistics.parts
        kind = np.float32 if rough and width > _NARROW else np.float64
        self.fitted, self.size, self.width = fitted, 0, width
        self.weights, self._sums = np.zeros((count, parts)), padded_zeros(count, width, kind)
        self._load(statistics, samples)
        self.cost = np.maximum(self._scatter[0], _LEAST_ERROR)
        starts = np.zeros(count + 1, np.int64)
        self._rows = _Rows(starts, starts[:-1].copy(), np.zeros(0, np.uint16), np.zeros(0, np.float32))
        self._mixtures, self._penalties = np.zeros((parts, 0)), np.zeros(0)
        self._coefficients = np.zeros((0, width))
        self._padded_coefficients = padded_zeros(0, width, kind)
        self._set_fit()

    def _set_fit(self) -> None:
        starts, stops, columns, values = self._rows
        self.fit = Fit(starts, stops, columns, values, self._padded_coefficients, self.weights, self._sums, self.width)

    def _load(self, statistics: Statistics, samples: np.ndarray) -> None:
        """Read the samples' weights, and their sums and squared errors about the mean of the training samples."""
        places = np.full(statistics.shape[0], -1)
        places[samples] = np.arange(len(samples))
        totals = statistics.pooled(np.where(places < 0, 2, places >= self.fitted), 3).take(slice(2))
        centre = totals.moments()[0][0]
        for span, block in blocks_of(statistics):
            _centre(np.ascontiguousarray(block.values), places[span], centre, self.weights, self._sums)
        self.counts = totals.counts
        self._scatter = totals.squares - centre * (2 * totals.sums - self.counts * centre)
        # Rounding must not look like something left to explain.
        self._least_cost = 1e-10 * totals.squares[0] + _LEAST_ERROR

    @property
    def residual(self) -> np.ndarray:
        """The sum [samples, width] of the errors of each sample's frames."""
        return self.residual_at(np.arange(len(self.weights), dtype=np.uint32))[:, : self.width]

    def residual_at(self, members: np.ndarray) -> np.ndarray:
        """Return the residuals [samples, at least width], of which only the rows of `members` are filled."""
        return _residuals(self.fit, members)

    @property
    def errors(self) -> np.ndarray:
        """The squared error [2, width] of the training frames and of the held-out frames, which are predicted anew."""
        training = self.cost - self._penalties[: self.size] @ self._coefficients[: self.size] ** 2
        return np.array([training, self._scatter[1] - _explained(self.fit, self.fitted)])

    def weighted(self, direction: Direction) -> np.ndarray:
        """Return the unit vector [training samples, parts] of the latest direction, times the occupancy."""
        return self.weights[: self.fitted] * _combine(self._rows, direction.mixture, self.fitted)

    def add(self, members: np.ndarray, values: np.ndarray, penalty: float) -> Direction | None:
        """Add the column that is `values` at the sorted `members`, with a ridge `penalty`, and update the fit.

        Returns the new direction, or None if the column is linearly dependent on the earlier ones.
        """
        if self.size == len(self._coefficients):
            self._make_room(self.size + self.size // 2 + 32)
        if _is_full(self._rows, members):
            self._rows = _with_room(self._rows)
            self._set_fit()
        values, size = values.astype(np.float32), self.size
        products, targets = _products(self.fit, size, members, values, self.fitted)
        mixture = _orthonormalise(self._mixtures, products, size, float(penalty))
        if not mixture[size].any():
            return None
        coefficients = _update(mixture, products, targets, self._coefficients, self._padded_coefficients)
        _append(self._rows, size, members, values)
        self._penalties[size], self.size = penalty, size + 1
        self.cost = np.maximum(self.cost - coefficients**2, self._least_cost)
        return Direction(mixture, coefficients)

    def _make_room(self, columns: int) -> None:
        more = columns - self.size
        self._mixtures = np.pad(self._mixtures, ((0, 0), (0, columns * (columns + 1) // 2 - self._mixtures.shape[1])))
        self._penalties = np.pad(self._penalties, (0, more))
        self._coefficients = np.pad(self._coefficients, ((0, more), (0, 0)))
        self._padded_coefficients = padded(self._coefficients, self._sums.dtype.type)
        self._set_fit()


@inline_kernel
def fetch_ahead(fit: Fit, members: np.ndarray, number: int) -> None:
    """Ask the cache for what the members after this `number` will need."""
    if number + 2 * AHEAD < len(members):
        far, near = np.int64(members[number + 2 * AHEAD]), np.int64(members[number + AHEAD])
        prefetch(fit.starts, far)
        prefetch(fit.stops, far)
        prefetch(fit.weights, near * fit.weights.shape[1])
        for k in range(0, fit.sums.shape[1], _LINE_BYTES // fit.sums.itemsize):
            prefetch(fit.sums, near * fit.sums.shape[1] + k)
        start = fit.starts[np.uint64(near)]
        prefetch(fit.columns, start)
        prefetch(fit.values, start)
        prefetch(fit.values, start + _LINE_BYTES // 4)


@inline_kernel
def residual_of(fit: Fit, sample: int, factor: float, out: np.ndarray) -> None:
    """Set `out` to `factor` times the sum of the errors of a sample's frames."""
    gather(out, fit.coefficients, fit.columns, fit.values, fit.starts[sample], fit.stops[sample])
    parts, scale = fit.weights.shape[1], out.dtype.type(factor)
    if parts == 1:
        weight = out.dtype.type(fit.weights[sample, 0])
        for k in range(len(out)):
            out[k] = scale * (fit.sums[sample, k] - weight * out[k])
    elif parts == fit.width:  # Log F0. A loop for each part would cost more than its body.
        for k in range(parts):
            out[k] = scale * (fit.sums[sample, k] - fit.weights[sample, k] * out[k])
    else:
        size = fit.width // parts
        for part in range(parts):
            weight = out.dtype.type(fit.weights[sample, part])
            for k in range(np.uint64(part * size), np.uint64((part + 1) * size)):
                out[k] = scale * (fit.sums[sample, k] - weight * out[k])


@kernel
def _centre(values: np.ndarray, places: np.ndarray, centre: np.ndarray, weights: np.ndarray, sums: np.ndarray) -> None:
    """Write the weights and the centred sums of statistics' `values` to their `places`, except where those are -1."""
    parts = weights.shape[1]
    size = len(centre) // parts
    for row, place in enumerate(places):
        if place >= 0:
            for part in range(parts):
                weights[place, part] = weight = values[row, 1 + part]
                for k in range(np.uint64(part * size), np.uint64((part + 1) * size)):
                    sums[place, k] = values[row, np.uint64(1 + parts) + k] - weight * centre[k]


@kernel
def _is_full(rows: _Rows, members: np.ndarray) -> bool:
    """Return whether any of `members` has no room for another entry."""
    full = False
    for member in members:
        full |= rows.stops[member] == rows.starts[member + 1]
    return full


def _with_room(rows: _Rows) -> _Rows:
    """Return the same entries, laid out with room for more in every sample."""
    counts = rows.stops - rows.starts[:-1]
    starts = np.r_[0, np.cumsum(counts + counts // 3 + _SPARE_ENTRIES)]
    new = _Rows(starts, starts[:-1] + counts, np.empty(starts[-1], np.uint16), np.empty(starts[-1], np.float32))
    _copy_entries(rows, new)
    return new


@kernel
def _copy_entries(old: _Rows, new: _Rows) -> None:
    for sample in range(len(old.stops)):
        source, target = np.uint64(old.starts[sample]), np.uint64(new.starts[sample])
        for place in range(np.uint64(old.stops[sample] - old.starts[sample])):
            new.columns[target + place] = old.columns[source + place]
            new.values[target + place] = old.values[source + place]


@kernel
def _append(rows: _Rows, column: int, members: np.ndarray, values: np.ndarray) -> None:
    for number, member in enumerate(members):
        rows.columns[rows.stops[member]], rows.values[rows.stops[member]] = column, values[number]
        rows.stops[member] += 1


@kernel
def _products(
    fit: Fit, new: int, members: np.ndarray, values: np.ndarray, fitted: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return a new column's products with the others and then itself [new + 1, at least parts], and with the sums."""
    weights, sums = fit.weights, fit.sums
    parts = weights.shape[1]
    lanes = parts if parts == 1 else (parts + 3) // 4 * 4
    products, weighted, targets = np.zeros((new + 1, lanes)), np.zeros(lanes), np.zeros(sums.shape[1])
    for number, member in enumerate(members):
        if member >= fitted:
            break
        fetch_ahead(fit, members, number)
        value = np.float64(values[number])
        for part in range(parts):
            weighted[part] = value * weights[member, part]
            products[new, part] += value * weighted[part]
        for k in range(len(targets)):
            targets[k] += value * sums[member, k]
        scatter(weighted, products, fit.columns, fit.values, fit.starts[member], fit.stops[member])
    return products, targets


@kernel
def _orthonormalise(mixtures: np.ndarray, products: np.ndarray, new: int, penalty: float) -> np.ndarray:
    """Return the mixture of columns [new + 1, parts] that is the next unit vector, or zeros in a part that has none.

    `mixtures` [parts, room] holds those of the earlier unit vectors as a packed triangle, and gets this one too.
    """
    result, own = np.zeros((new + 1, len(mixtures))), np.empty(new + 1)
    for part in range(len(mixtures)):
        for column in range(new + 1):
            own[column] = products[column, part]
        triangle, mixture, length = mixtures[part], np.zeros(new + 1), own[new] + penalty
        first = np.uint64(0)
        for unit in range(new):
            count, overlap = np.uint64(unit + 1), 0.0
            for column in range(count):
                overlap += triangle[first + column] * own[column]
            for column in range(count):
                mixture[column] -= overlap * triangle[first + column]
            length -= overlap * overlap
            first += count
        scale = length**-0.5 if length > DEPENDENT * own[new] > 0 else 0.0
        mixture[new] = 1.0
        for column in range(np.uint64(new + 1)):
            result[column, part] = triangle[first + column] = scale * mixture[column]
    return result


@kernel
def _update(
    mixture: np.ndarray, products: np.ndarray, targets: np.ndarray, coefficients: np.ndarray, copy: np.ndarray
) -> np.ndarray:
    """Move the columns' `coefficients` and their `copy` along a new unit vector, and return how far [width]."""
    new, width = len(mixture) - 1, coefficients.shape[1]
    size, steps = width // mixture.shape[1], np.empty(width)
    for part in range(mixture.shape[1]):
        first, stop = np.uint64(part * size), np.uint64((part + 1) * size)
        for column in range(new):
            product = products[column, part]
            for k in range(first, stop):
                targets[k] -= product * coefficients[column, k]
        for k in range(first, stop):
            steps[k] = mixture[new, part] * targets[k]
        for column in range(new + 1):
            share = mixture[column, part]
            for k in range(first, stop):
                copy[column, k] = coefficients[column, k] = coefficients[column, k] + share * steps[k]
    return steps


@kernel
def _residuals(fit: Fit, members: np.ndarray) -> np.ndarray:
    result = np.zeros(fit.sums.shape, fit.sums.dtype)
    for member in members:
        residual_of(fit, member, 1.0, result[member])
    return result


@kernel
def _explained(fit: Fit, first: int) -> np.ndarray:
    """Return by how much [width] the fit lowers the squared error of the samples from `first` on."""
    sums, weights = fit.sums, fit.weights
    mean, total, size = np.empty(sums.shape[1], sums.dtype), np.zeros(fit.width), fit.width // weights.shape[1]
    for sample in range(first, len(sums)):
        gather(mean, fit.coefficients, fit.columns, fit.values, fit.starts[sample], fit.stops[sample])
        for part in range(weights.shape[1]):
            weight = weights[sample, part]
            for k in range(np.uint64(part * size), np.uint64((part + 1) * size)):
                total[k] += mean[k] * (2.0 * sums[sample, k] - weight * mean[k])
    return total


@kernel
def _combine(rows: _Rows, mixture: np.ndarray, count: int) -> np.ndarray:
    """Return the columns times `mixture` [columns, parts], at the first `count` samples."""
    result = np.empty((count, mixture.shape[1]))
    for sample in range(count):
        gather(result[sample], mixture, rows.columns, rows.values, rows.starts[sample], rows.stops[sample])
    return result
