"""Conversion of a ctxtts model to HTS model sets and tree files, laid out as HHEd's clustering leaves them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import count, pairwise

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.formats.htk.labels import FIRST_STATE
from ctxtts.formats.htk.mmf import ModelSet, StreamPool
from ctxtts.formats.htk.trees import NamedTree, TreeFile, named_trees
from ctxtts.hsmm.gaussians import Table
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
    most = max(map(len, missed))
    padded = [np.resize(np.r_[leaves, first], most) for leaves, first in zip(missed, rows[0], strict=True)]
    return np.column_stack(padded)


def _macro_names(member: MmfStream, table: Table, taken: set[str]) -> list[str]:
    """Return the macro name of each of the table's Gaussians, or "" for one that is untied, as HHEd's TB needs them.

    Names that came from an MMF are kept, because the tree files of its recipe refer to them.
    """
    predictor = member.predictor
    kept = predictor.leaf_names if isinstance(predictor, HardTrees) else getattr(predictor, "macros", ())
    given = [name for name in kept if name]
    if len(set(given) - taken) < len(given) or len(kept) != len(table.gaussians):
        kept = ()
    if isinstance(predictor, HardTrees):
        return list(kept) or [name for tree in named_trees(predictor.trees, member.prefix) for name in tree.leaf_names]
    uses = np.bincount(table.rows.ravel(), minlength=len(table.gaussians)).tolist()
    return [(kept[row] if kept else "") or f"{member.prefix}_{row + 1}" * (used > 1) for row, used in enumerate(uses)]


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
    taken: set[str] = set()
    for member in members:
        table, first = member.predictor.table(contexts), len(pools)
        leaves, numbers = table.gaussians, tuple(range(first + 1, first + member.pieces + 1))
        names = _macro_names(member, table, taken)
        taken.update(names)
        if isinstance(trees := member.predictor, HardTrees):
            named = [
                NamedTree(state, numbers if len(members) > 1 else (), tree, tuple(names[start:stop]))
                for state, tree, (start, stop) in zip(count(FIRST_STATE), trees.trees, pairwise(trees.first_rows))
            ]
            files[member.prefix] = TreeFile(trees.questions, tuple(named))
        for piece, columns in enumerate(np.split(np.arange(leaves.mean.shape[1]), member.pieces)):
            suffix = f"-{numbers[piece]}" if member.pieces > 1 else ""
            macros = {row: name + suffix for row, name in enumerate(names) if name and len(members) > 1}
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
            state_macros = {row: name for row, name in enumerate(names) if name}

    if len(members) == 1:
        state_rows, model_states = np.repeat(np.arange(len(pools[0].mean))[:, None], len(pools), axis=1), rows[0]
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
