"""The pdfs, floors and leaves of an HTS model set, in the terms of a ctxtts model."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.errors import CtxttsError, FileError
from ctxtts.formats.htk.mmf import ModelSet
from ctxtts.formats.htk.trees import NamedTree
from ctxtts.hsmm.gaussians import Gaussians
from ctxtts.methods.lookup import Lookup
from ctxtts.streams import Stream
from ctxtts.voice.mmf_files import SPARE


@dataclass(frozen=True)
class HtsModels:
    """A model set read from `path`. `aliases` maps the logical names of a tied list to physical models."""

    path: Path
    models: ModelSet
    aliases: dict[str, str]

    @cached_property
    def contexts(self) -> Contexts:
        """The names of the physical models, in order."""
        return Contexts(self.models.names)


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


def lookup_by_name(source: HtsModels, streams: list[int]) -> Lookup:
    """Return the pdfs of some HTS streams for each model's name, tied as they are in the set."""
    models = source.models
    numbers = {name: number for number, name in enumerate(models.names)}
    for logical, physical in source.aliases.items():
        if physical not in numbers:
            raise FileError(source.path, f"has no model {physical}, which its tied list names.")
        numbers[logical] = numbers[physical]
    numbers = {name: number for name, number in numbers.items() if not SPARE.fullmatch(name)}
    states = models.model_states[list(numbers.values())].ravel()
    distinct, first, rows = np.unique(models.state_rows[states][:, streams], True, True, axis=0)
    suffix = f"-{streams[0] + 1}" if len(streams) > 1 else ""
    macros = tuple(
        models.pools[streams[0]].macros.get(row, "").removesuffix(suffix) or models.state_macros.get(state, "")
        for row, state in zip(distinct[:, 0].tolist(), states[first].tolist(), strict=True)
    )
    return Lookup(tuple(numbers), rows.reshape(len(numbers), -1), gaussians_at(models, streams, distinct), macros)
