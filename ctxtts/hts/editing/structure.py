"""Commands that copy, tie, untie and floor the models."""

import logging
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.questions import phone_of
from ctxtts.errors import CtxttsError, FileError, excerpt
from ctxtts.formats.htk.lists import write_model_list
from ctxtts.formats.htk.mmf import StreamPool, read_mmf
from ctxtts.hts.editing.editor import Editor
from ctxtts.hts.modelset import trees as set_trees
from ctxtts.hts.modelset import tying
from ctxtts.hts.modelset.model_files import choose_models
from ctxtts.hts.options.edit_script import Items
from ctxtts.voice.from_mmf import variance_floor

log = logging.getLogger(__name__)


def floor_variances(editor: Editor, path: Path) -> None:
    """Load the varFloor macros in `path`, and floor every variance by them (FV)."""
    models = replace(editor.models, variance_macros=editor.models.variance_macros | read_mmf([path]).variance_macros)
    floors = [variance_floor(models, [stream]).astype(np.float32) for stream in range(len(models.pools))]
    pairs = zip(models.pools, floors, strict=True)
    editor.models = replace(
        models, pools=[StreamPool.of(pool.mixtures.floored(floor), pool.macros) for pool, floor in pairs]
    )


def clone(editor: Editor, path: Path) -> None:
    """Replace the set by the models listed in `path`, each copied from its namesake or else its monophone (CL)."""
    numbers = editor.numbers()

    def source(name: str) -> int:
        if name not in numbers and phone_of(name) not in numbers:
            raise FileError(path, f"there is no model of the phone {phone_of(name)} to copy for {excerpt(name)}.")
        return numbers[name if name in numbers else phone_of(name)]

    editor.relist(path, source)


def tie(editor: Editor, name: str | None, items: Items) -> None:
    """Tie `items` as the macro `name` (TI), or untie them if it is None."""
    if items.part == "mix":
        raise CtxttsError("tying mixture components is not supported. Tie whole streams, as in {*.state[2].stream[1]}.")
    members, positions, streams = editor.select(items)
    if not len(members):
        return
    models = editor.models
    if items.part == "transP":
        editor.models = tying.tie_transitions(models, members, name)
    elif items.part == "stream" and len(streams) < len(models.pools):
        editor.models = tying.tie_streams(models, members, positions, streams, name)
    elif items.part != "weights":
        editor.models = tying.tie_states(models, members, positions, name)
    else:
        weights = models.state_weights[models.model_states[members][:, positions].ravel()]
        if (weights != weights[0]).any():
            raise CtxttsError("tying stream weights that differ is not supported. Make them equal first.")
        editor.models = replace(models, weight_macros=models.weight_macros | {name: weights[0]} if name else {})


def untie(editor: Editor, items: Items) -> None:
    """Untie `items`, and drop the macros that are left unused (UT)."""
    tie(editor, None, items)
    members, positions, streams = editor.select(items) if items.streams else (np.zeros(0), [], [])
    if len(members) and len(streams) == len(editor.models.pools):  # So far only the states are untied.
        editor.models = tying.tie_streams(editor.models, members, positions, streams, None)
    editor.models = tying.without_unused_macros(editor.models)


def make_macros(editor: Editor, prefix: str, items: Items) -> None:
    """Make each of `items` that is not yet tied a macro of its own, so that its later copies share it (MM)."""
    members, positions, _ = editor.select(items)
    if items.part == "transP":
        editor.models = tying.name_transitions(editor.models, members, prefix)
    elif items.part == "state":
        editor.models = tying.name_states(editor.models, members, positions, prefix)
    else:
        raise CtxttsError("only transition matrices and whole states can be made macros, as in {*.transP}.")


def add_unseen(editor: Editor, path: Path) -> None:
    """Replace the set by the models listed in `path`, making the unseen ones from the trees (AU).

    What no tree decides is taken from a model of the same phone, or else from any model.
    """
    trees, numbers = editor.checked_trees(), editor.numbers()
    by_phone = {phone_of(name): number for name, number in numbers.items()}
    editor.relist(path, lambda name: numbers.get(name, by_phone.get(phone_of(name), 0)))
    unseen = np.flatnonzero([name not in numbers for name in editor.models.names])
    if editor.single_tree:
        if len({(named.state, named.streams) for named in trees}) < len(trees):
            raise CtxttsError("-s asks for one tree for each state and stream, but there are several. Drop -s.")
        trees = [replace(named, patterns=("*",), phone="") for named in trees]
    editor.models = set_trees.assign_leaves(editor.models, unseen, editor.contexts, editor.questions, trees)
    log.info("added %d unseen models", len(unseen))


def compact(editor: Editor, path: Path) -> None:
    """Merge identical models into one physical model, and queue the tied list to be written to `path` (CO)."""
    first, names = tying.equivalents(editor.models), editor.models.names
    editor.aliases = {logical: names[first[number]] for logical, number in editor.numbers().items()}
    editor.models = choose_models(editor.models, np.unique(first))
    editor.contexts = Contexts(editor.models.names)
    editor.outputs.append(partial(write_model_list, path, editor.aliases))
