"""Commands that write trees and leaves to files."""

import logging
from functools import partial
from pathlib import Path

from ctxtts.formats.htk.trees import write_trees
from ctxtts.formats.io.files import write_bytes
from ctxtts.hts.adaptation.applying import Adapter
from ctxtts.hts.editing.editor import Editor
from ctxtts.hts.modelset import trees as set_trees
from ctxtts.hts.modelset.model_files import LoadedModelSet

log = logging.getLogger(__name__)


def save_trees(editor: Editor, path: Path) -> None:
    """Queue the questions and trees, as they are now, to be written to `path` (ST)."""
    editor.outputs.append(partial(write_trees, path, list(editor.questions), editor.checked_trees()))


def convert_trees(editor: Editor, folder: Path) -> None:
    """Queue the trees to be written to `folder` in hts_engine's format (CT)."""
    _convert(editor, folder, set_trees.engine_trees(editor.models, editor.questions, editor.checked_trees()))


def convert_models(editor: Editor, folder: Path) -> None:
    """Queue the pdfs of the leaves to be written to `folder` in hts_engine's format (CM), under any transforms (AX)."""
    byte_order, layout = editor.call.byte_order, editor.call.config.get("PDFLAYOUT")
    if byte_order == ">" and not layout:
        log.warning(
            "CM writes the big-endian layout of HTS 2.3, which no hts_engine reads. Set NATURALWRITEORDER = T, "
            "or for hts_engine up to 1.06 PDFLAYOUT = 2.2."
        )
    adapted = Adapter(LoadedModelSet(editor.models, editor.aliases, (), {})).apply(editor.transforms)
    models = adapted.in_model_space(diagonal=True).models
    _convert(editor, folder, set_trees.engine_pdfs(models, editor.checked_trees(), byte_order, layout == "2.2"))


def _convert(editor: Editor, folder: Path, files: dict[str, bytes]) -> None:
    editor.outputs += [partial(write_bytes, folder / name, data) for name, data in files.items()]
    editor.converted = True
