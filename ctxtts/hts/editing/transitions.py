"""The commands AT and RT, which add a transition to models and remove one."""

from dataclasses import replace

import numpy as np

from ctxtts.errors import CtxttsError
from ctxtts.hts.editing.editor import Editor
from ctxtts.hts.options.edit_script import Items


def add_transition(editor: Editor, source: int, target: int, probability: float, items: Items) -> None:
    """Set the `probability` of going from state `source` to `target`, and scale its other ways out to fit (AT)."""
    if items.part != "transP":
        raise CtxttsError("its items must be transition matrices, as in {sil.transP}.")
    members, models = editor.select(items)[0], editor.models
    if not len(members):
        return
    if max(source + 1, target) > (size := models.emitting_counts[models.model_transitions[members]].min() + 2):
        raise CtxttsError(f"a model of {size} states has no transition from {source} to {target}.")
    # Untied models may share a matrix in memory, so each gets a copy first.
    untied = members[~np.isin(models.model_transitions[members], list(models.transition_macros))]
    transitions, numbers = models.transitions, models.model_transitions.copy()
    numbers[untied] = len(transitions) + np.arange(len(untied))
    transitions = np.concatenate([transitions, transitions[models.model_transitions[untied]]])
    rows = transitions[numbers[members], source - 1]
    rows[:, target - 1] = 0
    if not rows.any(axis=1).all():
        raise CtxttsError(f"state {source} has no other way out than to {target}. Add one first.")
    rows *= (1 - probability) / rows.sum(axis=1, keepdims=True)
    rows[:, target - 1] = probability
    transitions[numbers[members], source - 1] = rows
    editor.models = replace(models, transitions=transitions, model_transitions=numbers)


def remove_transition(editor: Editor, source: int, target: int, items: Items) -> None:
    """Remove the transition from state `source` to `target`, and scale up its other ways out (RT)."""
    add_transition(editor, source, target, 0.0, items)
