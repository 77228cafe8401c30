"""Decision trees over an HTS model set: growing them, asking them, and converting them for hts_engine."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.questions import Question
from ctxtts.context.tree import Tree
from ctxtts.errors import CtxttsError, excerpt
from ctxtts.formats.htk.labels import FIRST_STATE
from ctxtts.formats.htk.mmf import ModelSet
from ctxtts.formats.htk.trees import NamedTree, format_trees
from ctxtts.hsmm.gaussians import Floors, Gaussians, Statistics, estimate
from ctxtts.hts.adaptation.shared_clustering import SpeakerSamples
from ctxtts.hts.estimation.m_step import Update
from ctxtts.hts.modelset import tying
from ctxtts.hts.modelset.tree_growth import QuestionBank, TreeGrower, in_order_of_creation
from ctxtts.methods.hard.search import mdl_threshold
from ctxtts.voice.from_mmf import gaussians_at, leaf_rows
from ctxtts.voice.htsvoice import LEAF_NUMBER, pdf_block


@dataclass(frozen=True)
class ClusteringRules:
    """The stopping rules and floors of tree clustering. With an `mdl_factor`, a TB command's threshold is not used.

    Leaves are merged only without MDL. `reference_mode` is the value of HHEd's -q. With `speakers`, trees are shared.
    """

    mdl_factor: float | None
    min_occupancy: float
    floors: Update
    use_stream_weights: bool
    merge_leaves: bool = False
    reference_mode: int = 0
    speakers: SpeakerSamples | None = None


@dataclass(frozen=True)
class TreeRequest:
    """One TB command: the `streams` (from 0) of the state at `position` (from 0) of the models in `members`."""

    prefix: str
    threshold: float
    patterns: tuple[str, ...]
    members: np.ndarray
    position: int
    streams: list[int]
    phone: str = ""
    reference: NamedTree | None = None


def cluster_states(
    models: ModelSet, request: TreeRequest, occupancy: np.ndarray, bank: QuestionBank, rules: ClusteringRules
) -> tuple[Tree, Gaussians]:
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
    grower = TreeGrower(statistics, bank, floor, threshold, rules.min_occupancy, weight)
    if rules.speakers:
        data = rules.speakers.statistics(models, request.members, request.position, streams)
        tree = rules.speakers.grow_tree(grower, data, rules.mdl_factor, msd_parts)
    elif request.reference:
        tree = grower.follow(request.reference.tree, rules.reference_mode in (1, 3), rules.reference_mode < 2)
    else:
        tree = grower.grow()
    tree = in_order_of_creation(tree)
    if rules.merge_leaves and rules.mdl_factor is None:
        tree = grower.merge_leaves(tree)
    return tree, estimate(statistics.pooled(tree.leaves(bank.answers), tree.leaf_count), Floors(floor))


def add_leaf_macros(
    models: ModelSet, request: TreeRequest, tree: Tree, leaves: Gaussians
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
    return models, NamedTree(request.position + FIRST_STATE, streams, tree, names, request.patterns, request.phone)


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


def tie_to_leaves(models: ModelSet, members: np.ndarray, named: NamedTree, leaves: np.ndarray) -> ModelSet:
    """Return the set with the models in `members` tied to the tree's `leaves` [members]."""
    position, streams = named.state - FIRST_STATE, streams_of(models, named)
    if named.streams:
        rows = leaf_rows(models, named, streams)
        table = np.array([rows[leaf] for leaf in named.leaf_names])
        return tying.repoint_streams(models, members, position, streams, table[leaves])
    states = {name: number for number, name in models.state_macros.items()}
    return tying.repoint_states(
        models, members, position, np.array([states[leaf] for leaf in named.leaf_names])[leaves]
    )


def assign_leaves(
    models: ModelSet, members: np.ndarray, contexts: Contexts, questions: Sequence[Question], trees: Sequence[NamedTree]
) -> ModelSet:
    """Return the set with the models in `members` tied to their leaves. `contexts` are the names of all models.

    Of the trees for one state and stream, a model takes the first that serves it. Raises CtxttsError if none does.
    """
    answers, waiting = contexts.answers(questions), {(named.state, named.streams): members for named in trees}
    for named in trees:
        left = waiting[named.state, named.streams]
        serves = (np.array(contexts.phones) == named.phone if named.phone else contexts.matching(named.patterns))[left]
        waiting[named.state, named.streams] = left[~serves]
        models = tie_to_leaves(models, left[serves], named, named.tree.leaves(answers, left[serves]))
    for (state, _), left in waiting.items():
        if len(left):
            name = excerpt(contexts.names[left[0]], 200)
            raise CtxttsError(f"no tree of state {state} serves {name}. Grow one for it, or take it off the list.")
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


def _old_pdf_block(leaves: Gaussians, counts: np.ndarray, msd: bool, streams: int) -> bytes:
    """Return a little-endian pdf file as HTS 2.2 writes it, for hts_engine up to 1.06.

    After a header, a leaf has for each stream a mean and a variance for each value, and with `msd` both weights.
    """
    records = np.stack([leaves.mean, leaves.variance], axis=2).reshape(len(leaves), streams, -1)
    if msd:
        records = np.dstack([records, leaves.msd_weight, 1 - leaves.msd_weight])
    return np.array([msd, streams, leaves.mean.shape[1], *counts], "<i4").tobytes() + records.astype("<f4").tobytes()


def engine_pdfs(models: ModelSet, trees: Sequence[NamedTree], byte_order: str, old: bool = False) -> dict[str, bytes]:
    """Return the hts_engine files that CM writes, by name: `pdf.N` for each group of streams, N being its first.

    Each tree's leaves are in the order of the numbers that end their names. With `old`, the layout is HTS 2.2's.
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
        leaves, msd = gaussians_at(models, streams, np.array(rows)), models.msd[streams[0]]
        block = _old_pdf_block(leaves, counts, msd, len(streams)) if old else pdf_block(leaves, counts, msd)
        files[f"pdf.{first}"] = np.frombuffer(block, "<u4").astype(f"{byte_order}u4").tobytes()
    return files
