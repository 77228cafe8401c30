"""Finding, among tree files, those by which a model set was tied.

Leaves are named alike in every clustering, so the names prove little. Trees belong to a set only if they lead each of
its models to the very pdfs that the model uses.
"""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ctxtts.errors import FileError, excerpt
from ctxtts.formats.htk.labels import FIRST_STATE
from ctxtts.formats.htk.trees import NamedTree, TreeFile, merge_state_trees
from ctxtts.methods.hard.trees import HardTrees
from ctxtts.voice.from_mmf import HtsModels, gaussians_at, leaf_rows
from ctxtts.voice.mmf_files import SPARE

log = logging.getLogger(__name__)

_ADVICE = "Give the trees that these models were clustered by, with --trees."

Group = tuple[HtsModels, list[int]]
"""A model set, and those of its HTS streams (from 0) that make one ctxtts stream."""


@dataclass(frozen=True)
class TreeSource:
    """A tree file, and the file or folder that the user named to get it. That is None if it only lay by the MMF."""

    path: Path
    file: TreeFile
    named_as: Path | None


def trees_of_groups(groups: Mapping[str, Group], sources: Sequence[TreeSource]) -> dict[str, HardTrees]:
    """Return the trees of each group that has any. Stale files of a folder are passed over, if it has the right ones.

    Raises FileError if a group has only trees that do not belong to it, if different trees fit it alike, or if a file
    or folder that the user named is of no use.
    """
    found: dict[str, HardTrees] = {}
    used: set[Path] = set()
    misfits: dict[Path, FileError] = {}
    for name, (models, streams) in groups.items():
        fitting: list[tuple[TreeSource, HardTrees]] = []
        faults = []
        for source in sources:
            try:
                if trees := _hard_trees(models, streams, source):
                    fitting.append((source, trees))
            except FileError as fault:
                faults.append(fault)
                misfits[source.path] = fault
        if faults and not fitting:
            raise faults[0]
        for other, _ in fitting[1:]:
            if other.path.read_bytes() != fitting[0][0].path.read_bytes():
                cause = f"has trees for the same stream as {fitting[0][0].path}. Choose with --trees."
                raise FileError(other.path, cause)
        if fitting:
            found[name] = fitting[0][1]
            used.update(source.path for source, _ in fitting)
        if faults:
            log.info("%s: the trees are %s; %s belongs to other models", name, fitting[0][0].path, faults[0].path)
    useful = {source.named_as for source in sources if source.path in used}
    for source in sources:
        if source.named_as and source.named_as not in useful:
            cause = f"its leaf {excerpt(source.file.trees[0].leaf_names[0])} is in none of the model sets."
            raise misfits.get(source.path, FileError(source.path, f"{cause} {_ADVICE}"))
    return found


def _hard_trees(owner: HtsModels, streams: list[int], source: TreeSource) -> HardTrees | None:
    """Return the file's trees for some HTS streams, or None if it has none whose leaves the set has any of.

    Raises FileError if it has such trees, but the models were not tied by them.
    """
    models, questions = owner.models, list(source.file.questions)
    serving = [named for named in source.file.trees if not named.streams or streams[0] + 1 in named.streams]
    # `leaf_rows` indexes all the macros, so it is called once for each way of naming leaves, not for each tree.
    every_leaf = tuple(leaf for named in serving for leaf in named.leaf_names)
    kinds = {_naming(named): replace(named, leaf_names=every_leaf) for named in serving}
    defined = {kind: leaf_rows(models, named, streams) for kind, named in kinds.items()}
    if not any(defined.values()):
        return None
    trees, rows, names = [], [], []
    for state in range(FIRST_STATE, FIRST_STATE + models.model_states.shape[1]):
        if not (state_trees := [named for named in serving if named.state == state]):
            raise FileError(source.path, f"has no tree for state {state}. Is it cut short?")
        tree, leaves = merge_state_trees(questions, state_trees)
        for named, leaf in leaves:
            if (row := defined[_naming(named)].get(leaf)) is None:
                raise FileError(source.path, f"its leaf {excerpt(leaf)} is not in {owner.path}. {_ADVICE}")
            rows.append(row)
            names.append(leaf)
        trees.append(tree)
    found = HardTrees.of(questions, trees, gaussians_at(models, streams, np.array(rows)))
    _check_tying(owner, streams, found, np.array(rows), source.path)
    return replace(found, leaf_names=tuple(names))


def _naming(named: NamedTree) -> int:
    """Return how a tree's leaves are macros: 0 for whole states, 1 for one stream, and 2 for several."""
    return min(len(named.streams), 2)


def _check_tying(owner: HtsModels, streams: list[int], trees: HardTrees, rows: np.ndarray, path: Path) -> None:
    """Raise FileError unless each model uses the pdfs of its leaves, which are in `rows` [leaves, streams]."""
    models = owner.models
    used = models.state_rows[models.model_states][:, :, streams]
    is_spare = np.array([bool(SPARE.fullmatch(name)) for name in models.names])
    wrong = (rows[trees.table(owner.contexts).rows] != used).any(axis=2)
    wrong[is_spare] = ~np.isin(used[is_spare, :, 0], rows[:, 0])
    if wrong.any():
        model, state = np.argwhere(wrong)[0]
        raise FileError(
            path,
            f"does not belong with {owner.path}: it leads {wrong.any(axis=1).sum()} of the {len(wrong)} models to "
            f"other leaves than they use, such as state {state + FIRST_STATE} of {excerpt(models.names[model])}. "
            f"{_ADVICE}",
        )
