"""Diagonal Gaussians, their sufficient statistics, and the estimate of the one from the other."""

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
    """`mean` and `variance` are [rows, width]; `presence` is [rows, parts].

    Presence is the probability that a part of an MSD stream has a value (the voiced weight), else 1.
    """

    mean: np.ndarray
    variance: np.ndarray
    msd_weight: np.ndarray

    def __len__(self) -> int:
        return len(self.mean)

    def take(self, rows: np.ndarray | slice) -> "Gaussians":
        return Gaussians(self.mean[rows], self.variance[rows], self.msd_weight[rows])

    @classmethod
    def joined(cls, pieces: "list[Gaussians]") -> "Gaussians":
        return cls(*(np.concatenate([vars(piece)[name] for piece in pieces]) for name in vars(pieces[0])))

    def stored(self) -> dict[str, np.ndarray]:
        """Return the arrays under the keys of the model file, which calls the MSD weights "presence"."""
        return {"mean": self.mean, "variance": self.variance, "presence": self.msd_weight}

    def check(self, width: int, parts: int, states: np.ndarray) -> None:
        """Raise ValueError unless these are finite Gaussians of this shape. `states` is that of each, from 0."""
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
    """What every method tells the HSMM: `rows` [contexts, states] picks each state's Gaussian."""

    gaussians: Gaussians
    rows: np.ndarray


@dataclass(frozen=True)
class Statistics:
    """Sums that add up. `values` is float64 [..., 1 + parts + 2 * width].

    Along the last axis: the occupancy, the occupancy in which each part is present, the sum of the
    present values and the sum of their squares.
    """

    values: np.ndarray
    parts: int = 1

    @classmethod
    def zeros(cls, shape: tuple[int, ...], width: int, parts: int = 1) -> "Statistics":
        return cls(np.zeros((*shape, 1 + parts + 2 * width)), parts)

    @classmethod
    def of_samples(cls, samples: np.ndarray) -> "Statistics":
        """One row for each row of `samples` [rows, width]."""
        return cls(np.hstack([np.ones((len(samples), 2)), samples, np.square(samples)]))

    @classmethod
    def of_frames(cls, frames: np.ndarray, parts: int) -> "Statistics":
        """The same, where values may be absent."""
        present = frames > PRESENT_ABOVE
        values = np.where(present, frames, 0).astype(np.float64)
        return cls(
            np.hstack([np.ones((len(frames), 1)), present[:, :: frames.shape[1] // parts], values, values**2]), parts
        )

    @classmethod
    def of_gaussians(cls, gaussians: Gaussians, occupancy: np.ndarray) -> "Statistics":
        """The statistics from which `gaussians` would be estimated, given `occupancy` [rows]."""
        present = occupancy[:, None] * gaussians.msd_weight
        parts = present.shape[1]
        count = np.repeat(present, gaussians.mean.shape[1] // parts, axis=1)
        mean = gaussians.mean.astype(np.float64)
        moments = [count * mean, count * (gaussians.variance + mean * mean)]
        return cls(np.hstack([occupancy[:, None], present, *moments]), parts)

    @property
    def width(self) -> int:
        return (self.values.shape[-1] - 1 - self.parts) // 2

    @property
    def occupancy(self) -> np.ndarray:
        return self.values[..., 0]

    @property
    def present(self) -> np.ndarray:
        return self.values[..., 1 : 1 + self.parts]

    @property
    def counts(self) -> np.ndarray:
        """The occupancy behind each dimension: [..., width]."""
        return np.repeat(self.present, self.width // self.parts, axis=-1)

    @property
    def sums(self) -> np.ndarray:
        return self.values[..., 1 + self.parts : 1 + self.parts + self.width]

    @property
    def squares(self) -> np.ndarray:
        return self.values[..., 1 + self.parts + self.width :]

    def take(self, rows: np.ndarray | slice | int) -> "Statistics":
        return Statistics(self.values[rows], self.parts)

    def columns(self, columns: np.ndarray) -> "Statistics":
        """Some dimensions of one part, as if no frame lacked them."""
        present = self.present[..., columns[:1] * self.parts // self.width]
        return Statistics(np.concatenate([present, present, self.sums[..., columns], self.squares[..., columns]], -1))

    def pooled(self, rows: np.ndarray, size: int) -> "Statistics":
        """`size` rows: each of these added to the one that `rows` names."""
        return Statistics(pool_rows(np.ascontiguousarray(self.values), np.asarray(rows, np.int64), size), self.parts)

    def by_state(self, states: int) -> "Statistics":
        """[states, contexts, ...], from the rows of a table that has a Gaussian for each state and context."""
        return Statistics(self.values.reshape(states, -1, self.values.shape[-1]), self.parts)

    def errors(self, mean: np.ndarray) -> np.ndarray:
        """The squared distances of the values from `mean`, summed: [..., width]."""
        return np.maximum(self.squares - mean * (2 * self.sums - self.counts * mean), 0.0)

    def total(self) -> "Statistics":
        """Everything pooled into one row."""
        return Statistics(self.values.reshape(-1, self.values.shape[-1]).sum(axis=0)[None], self.parts)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The plain means and variances; zero where there is no data."""
        counts = np.maximum(self.counts, _NO_DATA)
        mean = self.sums / counts
        return mean, np.maximum(self.squares / counts - mean * mean, 0.0)


@kernel
def add_rows(total: np.ndarray, rows: np.ndarray, values: np.ndarray) -> None:
    """Add each row of `values` to the row of `total` that `rows` names."""
    for source, target in enumerate(rows):
        for k in range(values.shape[1]):
            total[target, k] += values[source, k]


def pool_rows(values: np.ndarray, rows: np.ndarray, size: int) -> np.ndarray:
    """[size, width]: each row of `values` added to the row that `rows` names."""
    total = np.zeros((size, values.shape[1]))
    add_rows(total, rows, values)
    return total


@dataclass(frozen=True)
class Floors:
    """The least variance of each dimension [width], and the least voiced or unvoiced weight."""

    variance: np.ndarray
    msd_weight: float = 0.0


def estimate(statistics: Statistics, floors: Floors, fallback: Gaussians | None = None) -> Gaussians:
    """The most likely Gaussians within the floors, one for each row of `statistics`.

    Whatever saw no data is taken from `fallback` (as many rows, or one), or else from all rows pooled.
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
    variance = np.maximum(np.where(seen, variance, fallback.variance), floors.variance)
    return Gaussians(np.where(seen, mean, fallback.mean), variance, msd_weight)
