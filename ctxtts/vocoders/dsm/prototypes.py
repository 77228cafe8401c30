"""PCA of pulses from sufficient statistics, about their mean or about the prototypes of trees (CD-PCA)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ctxtts.context.questions import Question
from ctxtts.context.tree import Tree
from ctxtts.hsmm.gaussians import Floors, Statistics
from ctxtts.methods.base import StreamStatistics, Task
from ctxtts.methods.hard import method as hard
from ctxtts.streams import Stream
from ctxtts.vocoders.dsm.excitation import COMPONENTS, Blend

_MIN_PULSES = 20.0
_VARIANCE_INFLATION = 100.0
_NAME = "prototypes"


def blend_matrix(blend: Blend, columns: int) -> sparse.csr_array:
    """Return a blend's occupancies as a sparse matrix [frames, columns]."""
    starts = blend.numbers.shape[1] * np.arange(len(blend.numbers) + 1)
    return sparse.csr_array(
        (blend.shares.ravel().astype(np.float64), blend.numbers.ravel(), starts), (len(blend.numbers), columns)
    )


@dataclass(frozen=True)
class PulseSums:
    """The sufficient statistics of pulses, which add across utterances.

    With X the pulses and S their occupancies of the prototypes, `scatter` is X'X, `weighted_sums` is S'X and `overlaps`
    is S'S.
    """

    count: float
    scatter: np.ndarray
    weighted_sums: np.ndarray
    overlaps: np.ndarray | sparse.csr_array

    @classmethod
    def of(cls, pulses: np.ndarray, blend: Blend | None = None, prototypes: int = 1) -> "PulseSums":
        """Accumulate `pulses` [pulses, 2 * bins]. With no `blend`, all belong to one prototype."""
        pulses, count = pulses.astype(np.float64), len(pulses)
        if blend is None:
            return cls(count, pulses.T @ pulses, pulses.sum(axis=0)[None], np.full((1, 1), float(count)))
        occupancies = blend_matrix(blend, prototypes)
        return cls(count, pulses.T @ pulses, occupancies.T @ pulses, occupancies.T @ occupancies)

    def __add__(self, other: "PulseSums") -> "PulseSums":
        return PulseSums(*(value + vars(other)[name] for name, value in vars(self).items()))

    def solved(self, shrinkage: float = 20.0) -> tuple[np.ndarray, np.ndarray]:
        """Return the prototypes, and the first `COMPONENTS` principal components of the pulses about them.

        Both have rows of 2 * bins values. Prototype 0 is the global mean, and the others are shrunk towards it as if by
        `shrinkage` pulses. With 0 they are those of the paper's equation 2.
        """
        weighted_sums, occupancy = self.weighted_sums, self.overlaps.sum(axis=1)[:, None]
        mean = weighted_sums.sum(axis=0) / max(self.count, 1)
        prior = max(shrinkage, 1e-9)  # A prototype with no pulses is the mean.
        prototypes = (weighted_sums + prior * mean) / (occupancy + prior)
        prototypes[0] = mean
        cross = prototypes.T @ weighted_sums
        residual_scatter = self.scatter - cross - cross.T + prototypes.T @ (self.overlaps @ prototypes)
        components = np.linalg.eigh(residual_scatter)[1].T[::-1][:COMPONENTS]
        signs = np.sign(components[np.arange(len(components)), np.abs(components).argmax(axis=1)])
        return prototypes.astype(np.float32), np.ascontiguousarray(components * signs[:, None], np.float32)


def grow_prototype_trees(task: Task, statistics: Statistics) -> tuple[tuple[Question, ...], tuple[Tree, ...]]:
    """Grow a tree of least squared error for each state, sized by held-out error. Return the questions and the trees.

    `statistics` is [states, samples, ...]. The hard method grows the trees: under a variance that swamps the data's,
    its gain is the drop in squared error.
    """
    mean_variance = float(statistics.total().moments()[1].mean()) + 1e-12
    values = statistics.values.copy()
    values[..., -statistics.width :] += _VARIANCE_INFLATION * mean_variance * statistics.counts
    inflated = Statistics(_VARIANCE_INFLATION * values)
    sizes = replace(task.config.clustering, mdl_factor={}, min_occupancy={_NAME: _VARIANCE_INFLATION * _MIN_PULSES})
    stream_data = StreamStatistics(
        Stream(_NAME, statistics.width), inflated, Floors(np.full(statistics.width, mean_variance))
    )
    (trees,) = hard.sized_trees(replace(task, config=replace(task.config, clustering=sizes)), [stream_data])
    return trees.questions, trees.trees
