"""Commands for speaker adaptation: regression trees (RC, DR), and transforms for the voice that CM writes (AX)."""

import logging
from functools import partial
from pathlib import Path

from ctxtts.errors import CtxttsError
from ctxtts.formats.htk.transforms import MacroLibrary, RegressionTree, write_base_classes, write_regression_tree
from ctxtts.hts.adaptation.classes import TiedOccupancy, from_decision_trees, split_by_means
from ctxtts.hts.adaptation.speakers import macro_files
from ctxtts.hts.editing.editor import Editor

log = logging.getLogger(__name__)


def regression_classes(editor: Editor, count: int, name: Path) -> None:
    """Queue a regression tree with up to `count` classes in each stream, made by splitting the means (RC)."""
    occupancy = TiedOccupancy.of(editor.models, editor.numbers(), editor.occupancy)
    _queue(editor, name, split_by_means(name.stem, editor.models, occupancy, count))
    editor.converted = True  # As in HTS, the models are then left unsaved.


def regression_tree(editor: Editor, name: Path) -> None:
    """Queue the regression tree that the decision trees make, cut back by SHRINKOCCTHRESH if that is set (DR)."""
    models, trees, limits = editor.models, editor.checked_trees(), editor.call.config.get("SHRINKOCCTHRESH", [])
    if 0 < len(limits) < len(models.pools):
        raise CtxttsError(f"SHRINKOCCTHRESH needs a value for each of the {len(models.pools)} streams.")
    occupancy = TiedOccupancy.of(models, editor.numbers(), editor.occupancy) if limits else None
    _queue(editor, name, from_decision_trees(name.stem, models, trees, occupancy, limits))


def _queue(editor: Editor, name: Path, tree: RegressionTree) -> None:
    folder = editor.call.get("M", name.parent)
    editor.outputs.append(partial(write_base_classes, folder / tree.base.name, tree.base))
    editor.outputs.append(partial(write_regression_tree, folder / tree.name, tree))
    log.info("%s: %d classes", tree.name, len(tree.base.classes))


def adapt(editor: Editor, path: Path) -> None:
    """Load the transforms that a later CM applies to the pdfs that it writes (AX)."""
    editor.transforms = MacroLibrary(macro_files(editor.call)).transforms(path)

    def warn_if_unused() -> None:
        if not editor.converted:
            log.warning("AX changes only what CM writes, as in HTS: the saved models are not adapted")

    editor.outputs.append(warn_if_unused)
