"""Diagonal Gaussians, their sufficient statistics, and their maximum-likelihood estimation."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

import numpy as np

from ctxtts.runtime.jit import kernel
from ctxtts.streams import PRESENT_ABOVE

NEGLIGIBLE_WEIGHT = 1e-5
"""A voiced or unvoiced weight below this counts as impossible, as in HTS."""

_NO_DATA = 1e-45
_ABSURD = 1e12


@dataclass(frozen=True)
class Gaussians:
    """Diagonal Gaussians: `mean` and `variance` are [rows, width], and `msd_weight` is [rows, parts].

    A multi-space (MSD) stream has one part for each window, which is present or absent as a whole; any other stream is
    one part. The MSD weight is the probability that a part is present (the voiced weight), and is 1 outside MSD
    streams.
    """

    mean: np.ndarray
    variance: np.ndarray
    msd_weight: np.ndarray

    def __len__(self) -> int:
        return len(self.mean)

    def take(self, rows: np.ndarray | slice) -> "Gaussians":
        """Return the Gaussians in `rows`."""
        return Gaussians(self.mean[rows], self.variance[rows], self.msd_weight[rows])

    @classmethod
    def joined(cls, pieces: "list[Gaussians]") -> "Gaussians":
        """Return the rows of all `pieces`, concatenated in order."""
        return cls(*(np.concatenate([vars(piece)[name] for piece in pieces]) for name in vars(pieces[0])))

    def stored(self) -> dict[str, np.ndarray]:
        """Return the arrays under the keys of the model file, which calls the MSD weights "presence"."""
        return {"mean": self.mean, "variance": self.variance, "presence": self.msd_weight}

    def check(self, width: int, parts: int, states: np.ndarray) -> None:
        """Raise ValueError unless these are finite Gaussians of this width and number of parts.

        `states` [rows] gives the state of each Gaussian, counted from 0, for the message.
        """
        shapes = (self.mean.shape, self.variance.shape, self.msd_weight.shape)
        if shapes != ((len(self), width), (len(self), width), (len(self), parts)):
            raise ValueError(f"the distributions have shapes {shapes}, not width {width} in {parts} parts")
        usable = ((np.abs(self.mean) < _ABSURD) & (self.variance < np.inf) & (self.variance >= 0)).all(axis=1)
        usable &= ((self.msd_weight >= 0) & (self.msd_weight <= 1)).all(axis=1)
        if not usable.all():
            row = int(np.argmin(usable))
            raise ValueError(f"distribution {row + 1}, of state {states[row] + 2}, holds a NaN or a value out of range")


@dataclass(frozen=True)
class Table:
    """The pdfs that every method gives the HSMM: `rows` [contexts, states] picks each state's Gaussian."""

    gaussians: Gaussians
    rows: np.ndarray


@dataclass(frozen=True)
class Statistics:
    """The sufficient statistics of diagonal Gaussians. `values` is float64 [..., 1 + parts + 2 * width].

    Along the last axis lie the occupancy, the occupancy in which each part is present, the sum of the present values
    and the sum of their squares. Statistics are pooled by adding their values.
    """

    values: np.ndarray
    parts: int = 1

    @classmethod
    def zeros(cls, shape: tuple[int, ...], width: int, parts: int = 1) -> "Statistics":
        """Return empty statistics whose leading axes are `shape`."""
        return cls(np.zeros((*shape, 1 + parts + 2 * width)), parts)

    @classmethod
    def of_samples(cls, samples: np.ndarray) -> "Statistics":
        """Return a row of statistics, with occupancy 1, for each row of `samples` [rows, width]."""
        return cls(np.hstack([np.ones((len(samples), 2)), samples, np.square(samples)]))

    @classmethod
    def of_frames(cls, frames: np.ndarray, parts: int) -> "Statistics":
        """Return a row of statistics, with occupancy 1, for each of `frames` [T, width], whose parts may be absent."""
        present = frames > PRESENT_ABOVE
        values = np.where(present, frames, 0).astype(np.float64)
        return cls(
            np.hstack([np.ones((len(frames), 1)), present[:, :: frames.shape[1] // parts], values, values**2]), parts
        )

    @classmethod
    def of_gaussians(cls, gaussians: Gaussians, occupancy: np.ndarray) -> "Statistics":
        """Return the statistics from which `gaussians` would be estimated, given their `occupancy` [rows]."""
        present = occupancy[:, None] * gaussians.msd_weight
        parts = present.shape[1]
        count = np.repeat(present, gaussians.mean.shape[1] // parts, axis=1)
        mean = gaussians.mean.astype(np.float64)
        moments = [count * mean, count * (gaussians.variance + mean * mean)]
        return cls(np.hstack([occupancy[:, None], present, *moments]), parts)

    @property
    def shape(self) -> tuple[int, ...]:
        """Return the shape of `values`."""
        return self.values.shape

    @property
    def width(self) -> int:
        """Return the number of feature dimensions."""
        return (self.shape[-1] - 1 - self.parts) // 2

    @property
    def occupancy(self) -> np.ndarray:
        """Return the zeroth-order statistics [...]: the occupancy in frames, or for durations in phones."""
        return self.values[..., 0]

    @property
    def present(self) -> np.ndarray:
        """Return the occupancy in which each part is present (voiced): [..., parts]."""
        return self.values[..., 1 : 1 + self.parts]

    @property
    def counts(self) -> np.ndarray:
        """Return the occupancy in which each dimension is present: [..., width]."""
        return np.repeat(self.present, self.width // self.parts, axis=-1)

    @property
    def sums(self) -> np.ndarray:
        """Return the first-order statistics [..., width]: the occupancy-weighted sums of the present values."""
        return self.values[..., 1 + self.parts : 1 + self.parts + self.width]

    @property
    def squares(self) -> np.ndarray:
        """Return the second-order statistics [..., width]: the occupancy-weighted sums of the squared values."""
        return self.values[..., 1 + self.parts + self.width :]

    def take(self, rows: np.ndarray | slice | int) -> "Statistics":
        """Return the statistics in `rows` of the first axis."""
        return Statistics(self.values[rows], self.parts)

    def of_state(self, state: int) -> "Statistics":
        """Return one state's statistics as `take` does, except that those on disk stay there."""
        return self.take(state)

    def loaded(self) -> AbstractContextManager["Statistics"]:
        """Return a context that holds these statistics in memory, wherever they are kept."""
        return nullcontext(self)

    def add(self, rows: np.ndarray, values: np.ndarray) -> None:
        """Add each row of `values` to the row that `rows` names."""
        add_rows(self.values, np.asarray(rows, np.int64), values)

    def put(self, rows: np.ndarray, values: np.ndarray) -> None:
        """Replace the rows that `rows` names by those of `values`."""
        self.values[rows] = values

    def columns(self, columns: np.ndarray) -> "Statistics":
        """Return the statistics of some dimensions of one part, over only the frames in which it is present."""
        present = self.present[..., columns[:1] * self.parts // self.width]
        return Statistics(np.concatenate([present, present, self.sums[..., columns], self.squares[..., columns]], -1))

    def minus(self, offsets: np.ndarray) -> "Statistics":
        """Return the statistics of the same frames with `offsets` [..., n] subtracted from their first n values."""
        first, shifted = slice(offsets.shape[-1]), Statistics(self.values.copy(), self.parts)
        totals = self.counts[..., first] * offsets
        shifted.squares[..., first] += offsets * (totals - 2 * self.sums[..., first])
        shifted.sums[..., first] -= totals
        return shifted

    def pooled(self, rows: np.ndarray, size: int) -> "Statistics":
        """Return `size` rows of tied statistics, where row i of these is added to row `rows[i]`."""
        return Statistics(pool_rows(np.ascontiguousarray(self.values), np.asarray(rows, np.int64), size), self.parts)

    def by_state(self, states: int) -> "Statistics":
        """Return these statistics as [states, contexts, ...], from an untied table's row for each state and context."""
        return Statistics(self.values.reshape(states, -1, self.values.shape[-1]), self.parts)

    def errors(self, mean: np.ndarray) -> np.ndarray:
        """Return the occupancy-weighted sums of squared deviations from `mean`: [..., width]."""
        return np.maximum(self.squares - mean * (2 * self.sums - self.counts * mean), 0.0)

    def total(self) -> "Statistics":
        """Return all rows pooled into one."""
        return Statistics(
            self.values.reshape(-1, self.values.shape[-1]).sum(axis=0, dtype=np.float64)[None], self.parts
        )

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the sample means and variances [..., width], with no floor, and zero where there is no data."""
        counts = np.maximum(self.counts, _NO_DATA)
        mean, variance = self.sums / counts, self.squares / counts
        variance -= np.square(mean, out=counts)
        return mean, np.maximum(variance, 0.0, out=variance)


@kernel
def add_rows(total: np.ndarray, rows: np.ndarray, values: np.ndarray) -> None:
    """Add each row of `values` to the row of `total` that `rows` names."""
    for source, target in enumerate(rows):
        for k in range(values.shape[1]):
            total[target, k] += values[source, k]


def pool_rows(values: np.ndarray, rows: np.ndarray, size: int) -> np.ndarray:
    """Return [size, width] sums, where row i of `values` is added to row `rows[i]`."""
    total = np.zeros((size, values.shape[1]))
    add_rows(total, rows, values)
    return total


@dataclass(frozen=True)
class Floors:
    """The variance floor of each dimension [width], and the floor on the voiced and unvoiced MSD weights."""

    variance: np.ndarray
    msd_weight: float = 0.0


def estimate(statistics: Statistics, floors: Floors, fallback: Gaussians | None = None) -> Gaussians:
    """Return the maximum-likelihood Gaussians within `floors`, one for each row of `statistics` (the M-step).

    A parameter that saw no data is taken from `fallback` (as many rows, or one), or else from all rows pooled.
    """
    if fallback is None:
        total = statistics.total()
        fallback = Gaussians(*total.moments(), total.present / np.maximum(total.occupancy[:, None], 1e-300))
    occupancy = statistics.occupancy[:, None]
    msd_weight = statistics.present / np.maximum(occupancy, _NO_DATA)
    msd_weight = np.where(occupancy > _NO_DATA, msd_weight, fallback.msd_weight)
    msd_weight[msd_weight <= NEGLIGIBLE_WEIGHT] = 0.0
    msd_weight[msd_weight >= 1 - NEGLIGIBLE_WEIGHT] = 1.0
    msd_weight = np.clip(msd_weight, floors.msd_weight, 1 - floors.msd_weight)

    mean, variance = statistics.moments()
    seen = statistics.counts > _NO_DATA
    seen &= np.repeat(msd_weight > 0, statistics.width // statistics.parts, axis=1)
    np.copyto(mean, fallback.mean, where=~seen)
    np.copyto(variance, fallback.variance, where=~seen)
    return Gaussians(mean, np.maximum(variance, floors.variance, out=variance), msd_weight)
