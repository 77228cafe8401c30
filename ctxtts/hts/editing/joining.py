"""JM: taking states or streams from another copy of the set, so that its streams can be clustered apart."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ctxtts.errors import CtxttsError, FileError, excerpt
from ctxtts.formats.htk.mmf import ModelSet, read_mmf
from ctxtts.hts.editing.editor import Editor
from ctxtts.hts.modelset import tying
from ctxtts.hts.options.edit_script import Items

log = logging.getLogger(__name__)


def join_models(editor: Editor, path: Path, items: Items) -> None:
    """Replace `items` by those of the models of the same names in the MMF `path`, with their macros (JM)."""
    if items.part not in ("state", "stream"):
        raise CtxttsError("only states or streams can be joined, as in {*.state[2].stream[1]}.")
    members, positions, streams = editor.select(items)
    if editor.joined is None or editor.joined[0] != path:
        editor.joined = path, read_mmf([path])
    models, source = editor.models, editor.joined[1]
    layouts = {(each.widths, each.msd, each.kind, each.model_states.shape[1]) for each in (models, source)}
    if len(layouts) > 1:
        raise FileError(path, "has other streams or states than the models under edit. Is it the right file?")
    numbers = {name: number for number, name in enumerate(source.names)}
    names = [models.names[member] for member in members.tolist()]
    if missing := [name for name in names if name not in numbers]:
        raise FileError(path, f"has no model {excerpt(missing[0], 200)}. Both sets must be of one model list.")
    for position in positions if names else ():
        states = source.model_states[[numbers[name] for name in names], position]
        if streams and (len(streams) < len(models.pools) or not np.isin(states, list(source.state_macros)).any()):
            models, rows = _copy_pdfs(models, source, states, streams)
            models = tying.repoint_streams(models, members, position, streams, rows)
        else:
            models, copies = _copy_states(models, source, states)
            models = tying.repoint_states(models, members, position, copies)
    editor.models = models


def _destinations(
    wanted: np.ndarray, macros: dict[int, str], existing: dict[int, str], first: int
) -> tuple[np.ndarray, list[str], np.ndarray]:
    """Return which of the source's rows to copy, the names of the first of them, and where each of `wanted` then lies.

    The copies begin at row `first`. As in HTS, a macro whose name is among the `existing` ones is not copied.
    """
    known, distinct = {name: row for row, name in existing.items()}, np.unique(wanted).tolist()
    places = {row: known[macros[row]] for row in distinct if macros.get(row) in known}
    if places:
        log.warning("JM keeps %d macros that the set has already, such as %s", len(places), macros[min(places)])
    new = sorted((row for row in distinct if row not in places), key=lambda row: row not in macros)
    places |= {row: place for place, row in enumerate(new, first)}
    names = [macros[row] for row in new if row in macros]
    return np.array(new, np.int64), names, np.array([places[row] for row in wanted.tolist()], np.int32)


def _copy_pdfs(
    models: ModelSet, source: ModelSet, states: np.ndarray, streams: Sequence[int]
) -> tuple[ModelSet, np.ndarray]:
    """Return the set with the pdfs of the source's `states` added, and their rows [states, streams]."""
    rows = []
    for stream in streams:
        pool, own = source.pools[stream], models.pools[stream]
        new, names, places = _destinations(source.state_rows[states, stream], pool.macros, own.macros, len(own.mean))
        models, _ = tying.add_pdfs(models, stream, pool.mixtures.take(new), names)
        rows.append(places)
    return models, np.column_stack(rows)


def _copy_states(models: ModelSet, source: ModelSet, states: np.ndarray) -> tuple[ModelSet, np.ndarray]:
    """Return the set with the source's `states` added, and their numbers."""
    new, names, places = _destinations(states, source.state_macros, models.state_macros, len(models.state_rows))
    models, rows = _copy_pdfs(models, source, new, range(len(models.pools)))
    models, _ = tying.add_states(models, rows, source.state_weights[new], names)
    return replace(models, weight_macros=source.weight_macros | models.weight_macros), places
