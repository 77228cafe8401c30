"""Between a pair of HTS model sets with their trees, and a model of ours."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ctxtts.context.questions import Question, phone_of
from ctxtts.errors import CtxttsError, FileError, excerpt
from ctxtts.formats.htk.labels import FIRST_STATE
from ctxtts.formats.htk.mmf import ModelSet
from ctxtts.formats.htk.trees import NamedTree, TreeFile, state_tree
from ctxtts.hsmm.gaussians import Gaussians
from ctxtts.methods.base import Predictor
from ctxtts.methods.hard.trees import HardTrees
from ctxtts.methods.lookup import Lookup
from ctxtts.streams import DURATION, MAX_STATES, FeatureSpec, Stream
from ctxtts.voice.model import Model


@dataclass(frozen=True)
class HtsModels:
    """One model set, from `path`. `aliases` maps the logical names of a tied list to stored models."""

    path: Path
    models: ModelSet
    aliases: dict[str, str]


def gaussians_at(models: ModelSet, streams: Sequence[int], rows: np.ndarray) -> Gaussians:
    """HTS streams (from 0) side by side as one stream of ours. `rows` is [Gaussians, streams] into the pools."""
    pools = [(models.pools[stream], rows[:, place]) for place, stream in enumerate(streams)]
    mean = np.hstack([pool.mean[own] for pool, own in pools])
    variance = np.maximum(np.hstack([pool.variance[own] for pool, own in pools]), 0)
    weights = [pool.weight[own] for pool, own in pools] if models.msd[streams[0]] else [np.ones(len(rows), np.float32)]
    return Gaussians(mean, variance, np.clip(np.stack(weights, axis=1), 0, 1))


def variance_floor(models: ModelSet, streams: Sequence[int]) -> np.ndarray:
    """The `varFloorN` macros side by side; zeros where there is none."""
    floors = [models.variance_macros.get(f"varFloor{s + 1}", np.zeros(models.widths[s])) for s in streams]
    if [len(floor) for floor in floors] != [models.widths[stream] for stream in streams]:
        raise CtxttsError(f"the varFloor macros do not have the widths of their streams, {models.widths}.")
    return np.concatenate(floors).astype(np.float64)


def leaf_rows(models: ModelSet, named: NamedTree, streams: Sequence[int]) -> dict[str, list[int]]:
    """For each leaf that `models` defines, its row in the pool of each of `streams`."""
    if not named.streams:
        states = {name: state for state, name in models.state_macros.items()}
        return {leaf: models.state_rows[states[leaf], streams].tolist() for leaf in named.leaf_names if leaf in states}
    found: dict[str, list[int]] = {leaf: [] for leaf in named.leaf_names}
    for stream in streams:
        rows = {name: row for row, name in models.pools[stream].macros.items()}
        suffix = f"-{stream + 1}" if len(named.streams) > 1 else ""
        found = {leaf: [*own, rows[leaf + suffix]] for leaf, own in found.items() if leaf + suffix in rows}
    return found


def hts_streams(streams: Sequence[Stream]) -> list[list[int]]:
    """The HTS streams (from 0) of each of ours: every part is one."""
    edges = np.cumsum([0, *(stream.parts for stream in streams)]).tolist()
    return [list(range(edges[place], edges[place + 1])) for place in range(len(streams))]


def model_from_hts(
    acoustic: HtsModels,
    durations: HtsModels,
    trees: Sequence[tuple[Path, TreeFile]],
    spec: FeatureSpec,
    pauses: tuple[str, ...],
    gv: HtsModels | None = None,
) -> Model:
    """A stream that has trees answers any context; one that has none, the names of its set alone."""
    for own in (acoustic, durations):
        if not own.models.names:
            raise FileError(own.path, "holds no models (~h).")
    states = acoustic.models.model_states.shape[1]
    if states > MAX_STATES:
        raise FileError(acoustic.path, f"has {states} emitting states, over the limit of {MAX_STATES}.")
    layout = [(stream.width // stream.parts, stream.msd) for stream in spec.observed for _ in range(stream.parts)]
    if list(zip(acoustic.models.widths, acoustic.models.msd, strict=True)) != layout:
        cause = (
            f"has streams of widths {acoustic.models.widths}, but {tuple(width for width, _ in layout)} are expected"
        )
        raise FileError(acoustic.path, f"{cause}. State its order, windows and vocoder in a --config file.")
    if sum(durations.models.widths) != states or durations.models.model_states.shape[1] != 1:
        raise FileError(durations.path, f"is not a duration model for the {states} states of {acoustic.path}.")

    groups = {
        stream.name: (acoustic, own) for stream, own in zip(spec.observed, hts_streams(spec.observed), strict=True)
    }
    groups[DURATION] = durations, list(range(len(durations.models.widths)))
    owners = [_owner(path, file, [own for own in (acoustic, durations, gv) if own]) for path, file in trees]

    def predictor(own: HtsModels, streams: list[int]) -> Predictor:
        return _predictor(own, streams, [pair for pair, owner in zip(trees, owners, strict=True) if owner is own])

    variances = {}
    if gv:
        if gv.models.widths != tuple(stream.size for stream in spec.observed) or gv.models.model_states.shape[1] != 1:
            raise FileError(gv.path, f"is not a GV model for the streams of {acoustic.path}.")
        variances = {stream.name: HardTrees.like(predictor(gv, [place])) for place, stream in enumerate(spec.observed)}
    first_state = acoustic.models.state_weights[acoustic.models.model_states[0, 0]]
    return Model(
        replace(spec, streams=spec.observed),
        states,
        {name: predictor(*group) for name, group in groups.items()},
        {name: variance_floor(own.models, streams) for name, (own, streams) in groups.items()},
        {stream.name: float(first_state[groups[stream.name][1][0]]) for stream in spec.observed},
        pauses,
        variances,
        phones=tuple(sorted({phone_of(name) for name in [*acoustic.models.names, *acoustic.aliases]})),
    )


def _owner(path: Path, file: TreeFile, candidates: Sequence[HtsModels]) -> HtsModels:
    first = file.trees[0]
    for own in candidates:
        streams = [stream - 1 for stream in set(first.streams)] or [0]
        if min(streams) >= 0 and max(streams) < len(own.models.pools) and leaf_rows(own.models, first, streams):
            return own
    raise FileError(
        path, f"its leaf {excerpt(first.leaf_names[0])} is in none of the model sets. Give the trees of these models."
    )


def _predictor(own: HtsModels, streams: list[int], files: Sequence[tuple[Path, TreeFile]]) -> Predictor:
    models = own.models
    found = [
        (path, list(file.questions), serving)
        for path, file in files
        if (serving := [named for named in file.trees if not named.streams or streams[0] + 1 in named.streams])
    ]
    if len(found) > 1:
        raise FileError(found[1][0], f"has trees for the same stream as {found[0][0]}. Choose with --trees.")
    if found:
        return _from_trees(models, streams, *found[0])
    numbers = {name: number for number, name in enumerate(models.names)}
    for logical, physical in own.aliases.items():
        if physical not in numbers:
            raise FileError(own.path, f"has no model {physical}, which its tied list names.")
        numbers[logical] = numbers[physical]
    states = models.model_states[list(numbers.values())]
    distinct, rows = np.unique(models.state_rows[states.ravel()][:, streams], axis=0, return_inverse=True)
    return Lookup(tuple(numbers), rows.reshape(states.shape), gaussians_at(models, streams, distinct))


def _from_trees(
    models: ModelSet, streams: list[int], path: Path, questions: list[Question], serving: Sequence[NamedTree]
) -> HardTrees:
    trees, rows = [], []
    # `leaf_rows` indexes all the macros, so it is called once for each way of naming leaves, not for each tree.
    names = tuple(leaf for named in serving for leaf in named.leaf_names)
    kinds = {min(len(named.streams), 2): named for named in serving}
    defined = {kind: leaf_rows(models, replace(named, leaf_names=names), streams) for kind, named in kinds.items()}
    for state in range(FIRST_STATE, FIRST_STATE + models.model_states.shape[1]):
        if not (own := [named for named in serving if named.state == state]):
            raise FileError(path, f"has no tree for state {state}. Is it cut short?")
        tree, leaves = state_tree(questions, own)
        for named, leaf in leaves:
            if (row := defined[min(len(named.streams), 2)].get(leaf)) is None:
                cause = f"its leaf {excerpt(leaf)} is not in the model set. Give the trees of these models."
                raise FileError(path, cause)
            rows.append(row)
        trees.append(tree)
    return HardTrees.of(questions, trees, gaussians_at(models, streams, np.array(rows)))
