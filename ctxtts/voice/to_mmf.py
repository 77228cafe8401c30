"""Conversion of a ctxtts model to HTS model sets and tree files, laid out as HHEd's clustering leaves them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.formats.htk.mmf import ModelSet, StreamPool
from ctxtts.formats.htk.trees import TreeFile, named_trees
from ctxtts.methods.base import Predictor
from ctxtts.methods.hard.trees import HardTrees


@dataclass(frozen=True)
class MmfStream:
    """One ctxtts stream in an HTS model set, where it becomes `pieces` HTS streams of equal width.

    `prefix` begins the names of its macros, `weight` is its stream weight, and `floor` [width] its variance floor.
    """

    prefix: str
    predictor: Predictor
    pieces: int = 1
    msd: bool = False
    weight: float = 1.0
    floor: np.ndarray | None = None


def left_to_right(states: int) -> np.ndarray:
    """Return the transition matrix [1, states + 2, states + 2] of a left-to-right HSMM: no skips or self-loops."""
    return np.eye(states + 2, k=1, dtype=np.float32)[None]


def unreached_leaves(predictor: Predictor, contexts: Contexts) -> np.ndarray:
    """Return [n, states] table rows that include every leaf that none of the contexts reaches.

    A state with fewer than n such leaves is padded with other leaves. n is 0 unless the predictor is hard trees.
    """
    rows = predictor.table(contexts).rows
    if not isinstance(predictor, HardTrees):
        return rows[:0]
    missed = [np.setdiff1d(np.arange(start, stop), rows) for start, stop in pairwise(predictor.first_rows)]
    count = max(map(len, missed))
    padded = [np.resize(np.r_[leaves, first], count) for leaves, first in zip(missed, rows[0], strict=True)]
    return np.column_stack(padded)


def model_set(
    members: Sequence[MmfStream], contexts: Contexts, spares: int = 0
) -> tuple[ModelSet, Mapping[str, TreeFile]]:
    """Return a model set with a model for each context, and the tree file of each member that has hard trees.

    The models are exact for any method. `spares` more models use the leaves that no context reaches, because HHEd
    takes an unused macro for an untied one.
    """
    model_names = [*contexts.names, *(f"spare{number + 1}" for number in range(spares))]
    pools: list[StreamPool] = []
    rows, weights, msd, floors, files = [], [], [], {}, {}
    state_macros: dict[int, str] = {}
    for member in members:
        table, first = member.predictor.table(contexts), len(pools)
        leaves, numbers = table.gaussians, tuple(range(first + 1, first + member.pieces + 1))
        names = [f"{member.prefix}_{row + 1}" for row in range(len(leaves))]
        if isinstance(member.predictor, HardTrees):
            named = named_trees(member.predictor.trees, member.prefix, numbers if len(members) > 1 else ())
            files[member.prefix] = TreeFile(member.predictor.questions, tuple(named))
            names = [name for tree in named for name in tree.leaf_names]
        for piece, columns in enumerate(np.split(np.arange(leaves.mean.shape[1]), member.pieces)):
            suffix = f"-{numbers[piece]}" if member.pieces > 1 else ""
            macros = {row: name + suffix for row, name in enumerate(names) if len(members) > 1}
            arrays = leaves.mean[:, columns], leaves.variance[:, columns], leaves.msd_weight[:, piece * member.msd]
            mean, variance, weight = (np.ascontiguousarray(array, np.float32) for array in arrays)
            pools.append(StreamPool(mean, variance, weight, macros))
            if member.floor is not None and member.floor.any():
                floors[f"varFloor{numbers[piece]}"] = member.floor[columns].astype(np.float32)
        spare_rows = np.vstack([unreached_leaves(member.predictor, contexts), table.rows[:1]])
        rows += [np.vstack([table.rows, np.resize(spare_rows, (spares, table.rows.shape[1]))])] * member.pieces
        weights += [member.weight] * member.pieces
        msd += [member.msd] * member.pieces
        if len(members) == 1:  # A tree over every stream ties whole states.
            state_macros = dict(enumerate(names))

    if state_macros:
        state_rows, model_states = np.repeat(np.arange(len(state_macros))[:, None], len(pools), axis=1), rows[0]
    else:
        state_rows = np.stack(rows, axis=-1).reshape(-1, len(pools))
        model_states = np.arange(len(state_rows)).reshape(len(model_names), -1)
    state_weights = np.tile(np.array(weights, np.float32), (len(state_rows), 1))
    models = ModelSet(
        widths=tuple(pool.mean.shape[1] for pool in pools),
        msd=tuple(msd),
        kind="USER",
        pools=pools,
        state_rows=state_rows.astype(np.int32),
        state_weights=state_weights,
        state_macros=state_macros,
        weight_macros={"SW_all": state_weights[0]},
        transitions=left_to_right(model_states.shape[1]),
        transition_macros={0: "T_all"},
        names=model_names,
        model_states=model_states.astype(np.int32),
        model_transitions=np.zeros(len(model_names), np.int32),
        variance_macros=floors,
    )
    return models, files
