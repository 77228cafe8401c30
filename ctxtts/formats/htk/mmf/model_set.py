"""A set of HTS models as a few arrays, because an untied set holds tens of thousands of models."""

from dataclasses import dataclass

import numpy as np


@dataclass
class StreamPool:
    """The output pdfs of one HTS stream, one in each row. Variances may be zero or negative, as in HTS."""

    mean: np.ndarray  # float32 [rows, width]
    variance: np.ndarray  # float32 [rows, width]
    weight: np.ndarray  # float32 [rows]: the voiced weight in an MSD stream, otherwise 1
    macros: dict[int, str]  # row -> ~p name


@dataclass
class ModelSet:
    """A set of HMMs, in which models index states and transition matrices, and states index the stream pools.

    Every model has the same number n of emitting states. Files with nothing but ~v macros give no streams.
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
