"""A set of HTS models as a few arrays, because an untied set holds tens of thousands of models."""

from dataclasses import dataclass

import numpy as np

from ctxtts.formats.htk.mmf.mixtures import Mixtures


@dataclass
class StreamPool:
    """The output pdfs of one HTS stream, one in each row. Variances may be zero or negative, as in HTS.

    A plain pool has one diagonal Gaussian in each row, and the shapes below. Any other has the arrays of `Mixtures`,
    with an axis of components after the rows. Code that serves both kinds reads `mixtures`, and builds pools with `of`.
    """

    mean: np.ndarray  # float32 [rows, width]
    variance: np.ndarray  # float32 [rows, width]
    weight: np.ndarray  # float32 [rows]: the voiced weight in an MSD stream, otherwise 1
    macros: dict[int, str]  # row -> ~p name
    counts: np.ndarray | None = None
    precision: np.ndarray | None = None

    @property
    def plain(self) -> bool:
        """Return whether every pdf is one Gaussian with a diagonal covariance."""
        return self.counts is None

    @property
    def mixtures(self) -> Mixtures:
        """Return the pdfs as mixtures, which share the pool's memory."""
        if self.counts is not None:
            return Mixtures(self.mean, self.variance, self.weight, self.counts, self.precision)
        counts = np.ones(len(self.mean), np.int32)
        return Mixtures(self.mean[:, None], self.variance[:, None], self.weight[:, None], counts)

    @classmethod
    def of(cls, mixtures: Mixtures, macros: dict[int, str]) -> "StreamPool":
        """Return a float32 pool of `mixtures`, which is plain if they allow it."""
        mean, variance, weight = (
            np.asarray(a, np.float32) for a in (mixtures.mean, mixtures.variance, mixtures.weight)
        )
        if mixtures.precision is None and weight.shape[1] == 1:
            return cls(mean[:, 0], variance[:, 0], weight[:, 0], macros)
        precision = None if mixtures.precision is None else np.asarray(mixtures.precision, np.float32)
        return cls(mean, variance, weight, macros, mixtures.counts, precision)


@dataclass
class ModelSet:
    """A set of HMMs, in which models index states and transition matrices, and states index the stream pools.

    Every model has the same number n of emitting states, unless the set was read with `mixed_sizes`. Then a shorter
    one repeats its last state, and its matrix is padded with zeros. Files with nothing but ~v macros give no streams.
    """

    widths: tuple[int, ...]
    msd: tuple[bool, ...]
    kind: str  # HTK's parameter kind, such as "USER"
    pools: list[StreamPool]  # one a stream
    state_rows: np.ndarray  # int32 [states, streams]: each state's row in each pool
    state_weights: np.ndarray  # float32 [states, streams]: stream weights
    state_macros: dict[int, str]  # state -> ~s name
    weight_macros: dict[str, np.ndarray]  # ~w name -> float32 [streams]
    transitions: np.ndarray  # float32 [matrices, n + 2, n + 2]: probabilities
    transition_macros: dict[int, str]  # matrix -> ~t name
    names: list[str]  # ~h names
    model_states: np.ndarray  # int32 [models, n]
    model_transitions: np.ndarray  # int32 [models]
    variance_macros: dict[str, np.ndarray]  # ~v name, such as varFloor1 -> float32 [width]

    @property
    def plain(self) -> bool:
        """Return whether every pdf of every stream is one Gaussian with a diagonal covariance."""
        return all(pool.plain for pool in self.pools)

    @property
    def emitting_counts(self) -> np.ndarray:
        """Return the number of emitting states [matrices] in the models of each transition matrix."""
        return self.transitions[:, 1:-1].any(axis=2).sum(axis=1)

    def topology(self, model: int) -> tuple[np.ndarray, np.ndarray]:
        """Return one model's emitting states [k] and transition probabilities [k + 2, k + 2], without padding."""
        matrix = self.transitions[self.model_transitions[model]]
        count = int(matrix[1:-1].any(axis=1).sum())
        return self.model_states[model, :count], matrix[: count + 2, : count + 2]
