"""Decision trees over an HTS model set: growing them, asking them, and converting them for hts_engine."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.fields import Fields
from ctxtts.context.questions import Question
from ctxtts.errors import CtxttsError
from ctxtts.formats.htk.labels import FIRST_STATE
from ctxtts.formats.htk.mmf import ModelSet
from ctxtts.formats.htk.trees import NamedTree, format_trees, merge_state_trees
from ctxtts.hsmm.gaussians import Floors, Gaussians, Statistics
from ctxtts.hts.modelset import tying
from ctxtts.hts.modelset.bridge import Update
from ctxtts.methods.hard.search import GrownTree, grow_tree, mdl_threshold
from ctxtts.methods.hard.trees import leaf_gaussians
from ctxtts.voice.from_mmf import gaussians_at, leaf_rows
from ctxtts.voice.htsvoice import LEAF_NUMBER, pdf_block


@dataclass(frozen=True)
class ClusteringRules:
    """The stopping rules and floors of tree clustering. With an `mdl_factor`, a TB command's threshold is not used."""

    mdl_factor: float | None
    min_occupancy: float
    floors: Update
    use_stream_weights: bool


@dataclass(frozen=True)
class TreeRequest:
    """One TB command: the `streams` (from 0) of the state at `position` (from 0) of the models in `members`."""

    prefix: str
    threshold: float
    patterns: tuple[str, ...]
    members: np.ndarray
    position: int
    streams: list[int]


def cluster_states(
    models: ModelSet, request: TreeRequest, occupancy: np.ndarray, fields: Fields, rules: ClusteringRules
) -> tuple[GrownTree, Gaussians]:
    """Grow the decision tree of one TB command, and return it with the pdfs of its leaves.

    The statistics are recovered from the untied models and their `occupancy` [models], in frames. Raises CtxttsError if
    the states are tied already, or the streams differ in kind or weight.
    """
    streams, states = request.streams, models.model_states[:, request.position]
    kinds = {(models.msd[stream], models.msd[stream] and models.widths[stream]) for stream in streams}
    weights = set(models.state_weights[states[request.members[0]], streams].tolist())
    if len(kinds) > 1 or (rules.use_stream_weights and len(weights) > 1):
        raise CtxttsError("one tree for streams of different kinds or weights is not supported. Grow a tree for each.")
    rows = models.state_rows[states][:, streams]
    tied = np.isin(states[request.members], list(models.state_macros)).any()
    if tied or any(
        np.isin(rows[request.members, n], list(models.pools[s].macros)).any() for n, s in enumerate(streams)
    ):
        raise CtxttsError("these states are tied already. Untie them with UT and re-estimate before clustering.")

    member_occupancy = np.zeros(len(states))
    member_occupancy[request.members] = occupancy[request.members]
    statistics = Statistics.of_gaussians(gaussians_at(models, streams, rows), member_occupancy)
    floor = np.concatenate([rules.floors.floors(models, stream).variance for stream in streams])
    threshold, msd_parts = request.threshold, statistics.parts * models.msd[streams[0]]
    if rules.mdl_factor is not None:
        threshold = mdl_threshold(rules.mdl_factor, statistics.width, msd_parts, member_occupancy.sum())
    weight = weights.pop() if rules.use_stream_weights else 1.0
    growth = grow_tree(statistics, fields, floor, threshold, rules.min_occupancy, weight)
    return growth, leaf_gaussians(statistics, growth, Floors(floor))


def add_leaf_macros(
    models: ModelSet, request: TreeRequest, growth: GrownTree, leaves: Gaussians
) -> tuple[ModelSet, NamedTree]:
    """Return the set with a macro added for each leaf, which no model uses yet, and the tree that names the macros."""
    names = tuple(f"{request.prefix}{leaf + 1}" for leaf in range(len(leaves)))
    whole_state, rows = len(request.streams) == len(models.pools), []
    edges = np.cumsum([models.widths[stream] for stream in request.streams])[:-1]
    pieces = zip(request.streams, np.split(leaves.mean, edges, 1), np.split(leaves.variance, edges, 1), strict=True)
    for part, (stream, mean, variance) in enumerate(pieces):
        piece = Gaussians(mean, variance, leaves.msd_weight[:, [part * models.msd[stream]]])
        macros = [] if whole_state else [tying.stream_macro(name, stream, request.streams) for name in names]
        models, first = tying.add_pdfs(models, stream, piece, macros)
        rows.append(first + np.arange(len(leaves)))
    if whole_state:
        weights = models.state_weights[models.model_states[request.members[0], request.position]]
        models, _ = tying.add_states(models, np.column_stack(rows), np.tile(weights, (len(leaves), 1)), names)
    streams = () if whole_state else tuple(stream + 1 for stream in request.streams)
    return models, NamedTree(request.position + FIRST_STATE, streams, growth.tree, names, request.patterns)


def streams_of(models: ModelSet, named: NamedTree) -> list[int]:
    """Return the streams that a tree clusters, counted from 0: all of them for a tree of whole states."""
    return [stream - 1 for stream in named.streams] or list(range(len(models.pools)))


def check_tree(models: ModelSet, named: NamedTree) -> None:
    """Raise CtxttsError unless every leaf of the tree is a macro of `models`."""
    streams = streams_of(models, named)
    inside = 0 <= named.state - FIRST_STATE < models.model_states.shape[1]
    inside &= min(streams) >= 0 and max(streams) < len(models.pools)
    defined = leaf_rows(models, named, streams) if inside else {}
    if missing := [leaf for leaf in named.leaf_names if leaf not in defined]:
        raise CtxttsError(f"the leaf {missing[0]} is not in the models. Load the trees that they were clustered by.")


def assign_leaves(
    models: ModelSet, members: np.ndarray, contexts: Contexts, questions: Sequence[Question], trees: Sequence[NamedTree]
) -> ModelSet:
    """Return the set with the models in `members` tied to their leaves. `contexts` are the names of all models."""
    for state, numbers in dict.fromkeys((named.state, named.streams) for named in trees):
        group = [named for named in trees if (named.state, named.streams) == (state, numbers)]
        asked, streams = list(questions), streams_of(models, group[0])
        tree, leaves = merge_state_trees(asked, group)
        served = members[contexts.matching(tuple(pattern for named in group for pattern in named.patterns))[members]]
        used, nodes = np.unique(tree.nodes[:, 0], return_inverse=True)
        answers = contexts.answers([asked[number] for number in used])
        found = replace(tree, nodes=np.column_stack([nodes, tree.nodes[:, 1:]])).leaves(answers)[served]
        if numbers:
            rows = {leaf: row for named in group for leaf, row in leaf_rows(models, named, streams).items()}
            table = np.array([rows[leaf] for _, leaf in leaves])
            models = tying.repoint_streams(models, served, state - FIRST_STATE, streams, table[found])
        else:
            states = {name: number for number, name in models.state_macros.items()}
            table = np.array([states[leaf] for _, leaf in leaves])
            models = tying.repoint_states(models, served, state - FIRST_STATE, table[found])
    return models


def _by_first_stream(models: ModelSet, trees: Sequence[NamedTree]) -> Iterator[tuple[int, list[NamedTree]]]:
    """Yield the first stream, counted from 1, of each group of streams, and the group's trees in order of state."""
    for first in sorted({streams_of(models, named)[0] for named in trees}):
        group = [named for named in trees if streams_of(models, named)[0] == first]
        yield first + 1, sorted(group, key=lambda named: named.state)


def engine_trees(models: ModelSet, questions: Sequence[Question], trees: Sequence[NamedTree]) -> dict[str, bytes]:
    """Return the hts_engine files that CT writes, by name: `trees.N` for each group of streams, N being its first."""
    return {
        f"trees.{first}": format_trees(questions, [replace(named, streams=()) for named in group]).encode()
        for first, group in _by_first_stream(models, trees)
    }


def engine_pdfs(models: ModelSet, trees: Sequence[NamedTree], byte_order: str) -> dict[str, bytes]:
    """Return the hts_engine files that CM writes, by name: `pdf.N` for each group of streams, N being its first.

    Each tree's leaves are in the order of the numbers that end their names.
    """
    files = {}
    for first, group in _by_first_stream(models, trees):
        streams, rows = streams_of(models, group[0]), []
        for named in group:
            numbered = {int(match[0]): leaf for leaf in named.leaf_names if (match := LEAF_NUMBER.search(leaf))}
            if sorted(numbered) != list(range(1, len(named.leaf_names) + 1)):
                raise CtxttsError(f"the leaves of the tree of {named.leaf_names[0]} are not numbered from 1 up.")
            defined = leaf_rows(models, named, streams)
            rows += [defined[numbered[number]] for number in sorted(numbered)]
        counts = np.array([len(named.leaf_names) for named in group])
        block = pdf_block(gaussians_at(models, streams, np.array(rows)), counts, models.msd[streams[0]])
        files[f"pdf.{first}"] = np.frombuffer(block, "<u4").astype(f"{byte_order}u4").tobytes()
    return files
