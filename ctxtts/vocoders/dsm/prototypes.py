"""Learning pulses from sums that add up: PCA about their mean, or about the prototypes of trees (CD-PCA)."""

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

_FEWEST_PULSES = 20.0
_PRIOR_PULSES = 20.0
_SWAMPING = 100.0
_NAME = "prototypes"


def blend_matrix(blend: Blend, columns: int) -> sparse.csr_array:
    starts = blend.numbers.shape[1] * np.arange(len(blend.numbers) + 1)
    return sparse.csr_array(
        (blend.shares.ravel().astype(np.float64), blend.numbers.ravel(), starts), (len(blend.numbers), columns)
    )


@dataclass(frozen=True)
class PulseSums:
    """With X the pulses and S their shares of the prototypes: X'X, S'X and S'S."""

    count: float
    scatter: np.ndarray
    pulls: np.ndarray
    overlaps: np.ndarray | sparse.csr_array

    @classmethod
    def of(cls, pulses: np.ndarray, blend: Blend | None = None, prototypes: int = 1) -> "PulseSums":
        pulses, count = pulses.astype(np.float64), len(pulses)
        if blend is None:
            return cls(count, pulses.T @ pulses, pulses.sum(axis=0)[None], np.full((1, 1), float(count)))
        shares = blend_matrix(blend, prototypes)
        return cls(count, pulses.T @ pulses, shares.T @ pulses, shares.T @ shares)

    def __add__(self, other: "PulseSums") -> "PulseSums":
        return PulseSums(*(own + vars(other)[name] for name, own in vars(self).items()))

    def solved(self) -> tuple[np.ndarray, np.ndarray]:
        """The prototypes, which lean towards the mean in row 0; and the components of what they leave."""
        pulls, occupancy = self.pulls, self.overlaps.sum(axis=1)[:, None]
        mean = pulls.sum(axis=0) / max(self.count, 1)
        prototypes = (pulls + _PRIOR_PULSES * mean) / (occupancy + _PRIOR_PULSES)
        prototypes[0] = mean
        cross = prototypes.T @ pulls
        left = self.scatter - cross - cross.T + prototypes.T @ (self.overlaps @ prototypes)
        components = np.linalg.eigh(left)[1].T[::-1][:COMPONENTS]
        signs = np.sign(components[np.arange(len(components)), np.abs(components).argmax(axis=1)])
        return prototypes.astype(np.float32), np.ascontiguousarray(components * signs[:, None], np.float32)


def grow_prototype_trees(task: Task, statistics: Statistics) -> tuple[tuple[Question, ...], tuple[Tree, ...]]:
    """Trees of least squared error, sized by held-out error. `statistics` is [states, samples, ...].

    The hard method grows them: under a variance that swamps the data's, its gain is the drop in squared error.
    """
    typical = float(statistics.total().moments()[1].mean()) + 1e-12
    values = statistics.values.copy()
    values[..., -statistics.width :] += _SWAMPING * typical * statistics.counts
    swamped = Statistics(_SWAMPING * values)
    sizes = replace(task.config.clustering, mdl_factor={}, min_occupancy={_NAME: _SWAMPING * _FEWEST_PULSES})
    stream_data = StreamStatistics(Stream(_NAME, statistics.width), swamped, Floors(np.full(statistics.width, typical)))
    (trees,) = hard.sized_trees(replace(task, config=replace(task.config, clustering=sizes)), [stream_data])
    return trees.questions, trees.trees
