"""Commands that load what later ones need, or set the trace."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from ctxtts.context.questions import Question
from ctxtts.errors import FileError
from ctxtts.formats.htk.statistics import read_occupancies
from ctxtts.formats.htk.trees import read_trees
from ctxtts.hts.editing.editor import Editor
from ctxtts.hts.modelset import trees as set_trees


def trace(editor: Editor, level: int) -> None:
    """Turn progress messages on, or off for level 0 (TR)."""
    logging.getLogger("ctxtts").setLevel(logging.INFO if level else logging.WARNING)


def set_outlier_threshold(editor: Editor, occupancy: float, statistics: Path | None = None) -> None:
    """Set the outlier threshold, the least occupancy of a leaf, and load `statistics` if given (RO)."""
    editor.outlier_occupancy = occupancy
    if statistics:
        load_statistics(editor, statistics)


def load_statistics(editor: Editor, path: Path) -> None:
    """Load the state occupancies that HERest -s wrote (LS)."""
    found = read_occupancies(path)
    if found.occupancy.shape[1] != editor.models.model_states.shape[1]:
        raise FileError(path, f"is for models of {found.occupancy.shape[1]} states, which these models are not.")
    editor.occupancy = dict(zip(found.names, found.occupancy, strict=True))


def add_question(editor: Editor, question: Question) -> None:
    """Add a question for the trees to ask (QS)."""
    editor.questions.append(question)


def load_trees(editor: Editor, path: Path) -> None:
    """Load questions, and trees whose leaves are macros of the set, or with -q trees for TB to follow (LT)."""
    file, for_reference = read_trees(path), editor.call.has("q")
    known = {question.name: number for number, question in enumerate(editor.questions)} if for_reference else {}
    numbers = []
    for question in file.questions:  # As in HTS, a reference tree asks the script's own question of the same name.
        numbers.append(known.get(question.name, len(editor.questions)))
        editor.questions += [] if question.name in known else [question]
    for named in file.trees:
        editor.trees.append(replace(named, tree=named.tree.renumber_questions(np.array(numbers, np.int32))))
        if for_reference:
            editor.references.append(editor.trees[-1])
        else:
            set_trees.check_tree(editor.models, named)
