"""Conversion of HTS acoustic and duration model sets, with their trees, to a ctxtts model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ctxtts.context.questions import Question, phone_of
from ctxtts.errors import CtxttsError, FileError, excerpt
from ctxtts.formats.htk.labels import FIRST_STATE
from ctxtts.formats.htk.mmf import ModelSet
from ctxtts.formats.htk.trees import NamedTree, TreeFile, merge_state_trees
from ctxtts.hsmm.gaussians import Gaussians
from ctxtts.methods.base import Predictor
from ctxtts.methods.hard.trees import HardTrees
from ctxtts.methods.lookup import Lookup
from ctxtts.streams import DURATION, MAX_STATES, FeatureSpec, Stream
from ctxtts.voice.model import Model


@dataclass(frozen=True)
class HtsModels:
    """A model set read from `path`. `aliases` maps the logical names of a tied list to physical models."""

    path: Path
    models: ModelSet
    aliases: dict[str, str]


def gaussians_at(models: ModelSet, streams: Sequence[int], rows: np.ndarray) -> Gaussians:
    """Return the pdfs of HTS `streams` (numbered from 0), concatenated into one ctxtts stream.

    `rows` [Gaussians, streams] indexes the pools. Negative variances become 0, and MSD weights are clipped to [0, 1].
    Raises CtxttsError if a stream has mixtures or full covariances.
    """
    for stream in streams:
        if not models.pools[stream].plain:
            kind = "mixtures of several Gaussians" if models.pools[stream].precision is None else "full covariances"
            raise CtxttsError(
                f"stream {stream + 1} of the models has {kind}, but this step needs one diagonal Gaussian for each "
                "state. Give it the models from before MU or the semi-tied step."
            )
    pools = [(models.pools[stream], rows[:, place]) for place, stream in enumerate(streams)]
    mean = np.hstack([pool.mean[indices] for pool, indices in pools])
    variance = np.maximum(np.hstack([pool.variance[indices] for pool, indices in pools]), 0)
    weights = (
        [pool.weight[indices] for pool, indices in pools]
        if models.msd[streams[0]]
        else [np.ones(len(rows), np.float32)]
    )
    return Gaussians(mean, variance, np.clip(np.stack(weights, axis=1), 0, 1))


def variance_floor(models: ModelSet, streams: Sequence[int]) -> np.ndarray:
    """Return the `varFloorN` macros of HTS `streams` concatenated as float64 [width], with 0 for any missing."""
    floors = [models.variance_macros.get(f"varFloor{s + 1}", np.zeros(models.widths[s])) for s in streams]
    if [len(floor) for floor in floors] != [models.widths[stream] for stream in streams]:
        raise CtxttsError(f"the varFloor macros do not have the widths of their streams, {models.widths}.")
    return np.concatenate(floors).astype(np.float64)


def leaf_rows(models: ModelSet, named: NamedTree, streams: Sequence[int]) -> dict[str, list[int]]:
    """Return, for each of the tree's leaves that `models` defines, its row in the pool of each of `streams`."""
    if not named.streams:
        states = {name: state for state, name in models.state_macros.items()}
        return {leaf: models.state_rows[states[leaf], streams].tolist() for leaf in named.leaf_names if leaf in states}
    found: dict[str, list[int]] = {leaf: [] for leaf in named.leaf_names}
    for stream in streams:
        rows = {name: row for row, name in models.pools[stream].macros.items()}
        suffix = f"-{stream + 1}" if len(named.streams) > 1 else ""
        found = {leaf: [*earlier, rows[leaf + suffix]] for leaf, earlier in found.items() if leaf + suffix in rows}
    return found


def hts_streams(streams: Sequence[Stream]) -> list[list[int]]:
    """Return the HTS stream numbers (from 0) of each ctxtts stream, which has one for each of its parts."""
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
    """Return the model that HTS acoustic, duration and optional GV model sets define with their tree files.

    A stream with trees has a pdf for any context, and one without only for the names in its model set.
    Raises FileError if the sets do not fit `spec`, each other or the trees.
    """
    for source in (acoustic, durations):
        if not source.models.names:
            raise FileError(source.path, "holds no models (~h).")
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
        stream.name: (acoustic, numbers)
        for stream, numbers in zip(spec.observed, hts_streams(spec.observed), strict=True)
    }
    groups[DURATION] = durations, list(range(len(durations.models.widths)))
    owners = [
        _model_set_of_trees(path, file, [source for source in (acoustic, durations, gv) if source])
        for path, file in trees
    ]

    def predictor(source: HtsModels, streams: list[int]) -> Predictor:
        return _predictor(source, streams, [pair for pair, owner in zip(trees, owners, strict=True) if owner is source])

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
        {name: variance_floor(source.models, streams) for name, (source, streams) in groups.items()},
        {stream.name: float(first_state[groups[stream.name][1][0]]) for stream in spec.observed},
        pauses,
        variances,
        phones=tuple(sorted({phone_of(name) for name in [*acoustic.models.names, *acoustic.aliases]})),
    )


def _model_set_of_trees(path: Path, file: TreeFile, candidates: Sequence[HtsModels]) -> HtsModels:
    """Return the first model set that defines leaves of the file's first tree. Raises FileError if none does."""
    first = file.trees[0]
    for source in candidates:
        streams = [stream - 1 for stream in set(first.streams)] or [0]
        if min(streams) >= 0 and max(streams) < len(source.models.pools) and leaf_rows(source.models, first, streams):
            return source
    raise FileError(
        path, f"its leaf {excerpt(first.leaf_names[0])} is in none of the model sets. Give the trees of these models."
    )


def _predictor(source: HtsModels, streams: list[int], files: Sequence[tuple[Path, TreeFile]]) -> Predictor:
    """Return the predictor of some HTS streams: hard trees if a file has them, or else a lookup by model name."""
    models = source.models
    found = [
        (path, list(file.questions), serving)
        for path, file in files
        if (serving := [named for named in file.trees if not named.streams or streams[0] + 1 in named.streams])
    ]
    if len(found) > 1:
        raise FileError(found[1][0], f"has trees for the same stream as {found[0][0]}. Choose with --trees.")
    if found:
        return _hard_trees(models, streams, *found[0])
    numbers = {name: number for number, name in enumerate(models.names)}
    for logical, physical in source.aliases.items():
        if physical not in numbers:
            raise FileError(source.path, f"has no model {physical}, which its tied list names.")
        numbers[logical] = numbers[physical]
    states = models.model_states[list(numbers.values())]
    distinct, rows = np.unique(models.state_rows[states.ravel()][:, streams], axis=0, return_inverse=True)
    return Lookup(tuple(numbers), rows.reshape(states.shape), gaussians_at(models, streams, distinct))


def _hard_trees(
    models: ModelSet, streams: list[int], path: Path, questions: list[Question], serving: Sequence[NamedTree]
) -> HardTrees:
    """Return the hard trees of some HTS streams, with each leaf's pdf taken from the macro of its name."""
    trees, rows = [], []
    # `leaf_rows` indexes all the macros, so it is called once for each way of naming leaves, not for each tree.
    names = tuple(leaf for named in serving for leaf in named.leaf_names)
    kinds = {min(len(named.streams), 2): named for named in serving}
    defined = {kind: leaf_rows(models, replace(named, leaf_names=names), streams) for kind, named in kinds.items()}
    for state in range(FIRST_STATE, FIRST_STATE + models.model_states.shape[1]):
        if not (state_trees := [named for named in serving if named.state == state]):
            raise FileError(path, f"has no tree for state {state}. Is it cut short?")
        tree, leaves = merge_state_trees(questions, state_trees)
        for named, leaf in leaves:
            if (row := defined[min(len(named.streams), 2)].get(leaf)) is None:
                cause = f"its leaf {excerpt(leaf)} is not in the model set. Give the trees of these models."
                raise FileError(path, cause)
            rows.append(row)
        trees.append(tree)
    return HardTrees.of(questions, trees, gaussians_at(models, streams, np.array(rows)))
