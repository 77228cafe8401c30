"""The sufficient statistics of the Gaussians of one stream's mixtures."""

from dataclasses import dataclass

import numpy as np

from ctxtts.formats.htk.mmf import StreamPool
from ctxtts.hsmm.gaussians import Statistics
from ctxtts.hts.estimation.posteriors import StreamPosteriors
from ctxtts.hts.estimation.scoring import FeatureTransforms


@dataclass(frozen=True)
class GaussianSums:
    """The statistics of some Gaussians of a pool, each numbered by its row times M plus its component.

    In `statistics`, a Gaussian's occupancy is that of its whole mixture, and its own is the part that is present. So
    their ratio is its weight. `products` are the occupancy-weighted sums of the frames' outer products, if wanted.
    """

    gaussians: np.ndarray  # [G]
    statistics: Statistics  # [G]
    products: np.ndarray | None  # [G, width, width]

    @classmethod
    def zeros(cls, pool: StreamPool, full: bool) -> "GaussianSums":
        """Return empty statistics for all Gaussians of `pool`, with outer products if `full` is set."""
        count, width = pool.weight.size, pool.mean.shape[-1]
        return cls(
            np.arange(count), Statistics.zeros((count,), width), np.zeros((count, width, width)) if full else None
        )

    @classmethod
    def of(cls, stream: StreamPosteriors, transforms: FeatureTransforms | None, full: bool) -> "GaussianSums":
        """Return the statistics of one utterance, in which each Gaussian sees the frames through `transforms`."""
        count, width = len(stream.gaussians), stream.frames.shape[1]
        statistics, products = Statistics.zeros((count,), width), np.zeros((count, width, width)) if full else None
        statistics.occupancy[:] = np.repeat(stream.occupancy, count // len(stream.rows))
        for gaussians, posteriors, frames in stream.groups(transforms):
            places = np.searchsorted(stream.gaussians, gaussians)
            statistics.values[places, 1:] = posteriors @ np.hstack([np.ones((len(frames), 1)), frames, frames * frames])
            if products is not None and width == 1:
                products[places, 0] = statistics.squares[places]
            elif products is not None:
                for place, weights in zip(places, posteriors, strict=True):
                    seen = np.flatnonzero(weights)
                    products[place] = (frames[seen].T * weights[seen]) @ frames[seen]
        return cls(stream.gaussians, statistics, products)

    def add(self, part: "GaussianSums") -> None:
        """Add `part` to these statistics, which must be those of a whole pool."""
        self.statistics.values[part.gaussians] += part.statistics.values
        if self.products is not None:
            self.products[part.gaussians] += part.products

    def mirror_products(self) -> None:
        """Complete outer products of which only the lower triangles were added."""
        if self.products is not None:
            self.products[:] += np.tril(self.products, -1).swapaxes(1, 2)
