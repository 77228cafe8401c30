"""TB: growing decision trees, and tying the models to their leaves."""

import logging
from collections.abc import Sequence

import numpy as np

from ctxtts.context.fields import group_by_field
from ctxtts.errors import CtxttsError
from ctxtts.hts.editing.editor import Editor
from ctxtts.hts.modelset import trees as set_trees
from ctxtts.hts.modelset.bridge import Update
from ctxtts.hts.options.edit_script import Items

log = logging.getLogger(__name__)


def tree_request(editor: Editor, threshold: float, prefix: str, items: Items) -> set_trees.TreeRequest:
    """Check one TB command, and return it as a request for `build_trees`."""
    call = editor.call
    if not call.get("p", False, "USEPATTERN"):
        raise CtxttsError("trees by base phone are not supported. Pass -p, as the HTS demo does.")
    if not call.get("m", False, "APPLYMDL") and call.config.get("TREEMERGE", True):
        raise CtxttsError("merging leaves is not supported. Pass -m for MDL, or set TREEMERGE = F.")
    if items.part not in ("state", "stream") or len(items.states) != 1:
        raise CtxttsError("a tree is for one state, as in {*.state[2].stream[1]}.")
    members, (position,), streams = editor.select(items)
    counted = editor.occupancy.keys() & {editor.models.names[member] for member in members.tolist()}
    if not any(editor.occupancy[name][position] for name in counted):
        raise CtxttsError("none of these models has an occupancy. Load their statistics first, with RO or LS.")
    streams = streams or list(range(len(editor.models.pools)))
    return set_trees.TreeRequest(prefix, threshold, items.patterns, members, position, streams)


def build_trees(editor: Editor, requests: Sequence[set_trees.TreeRequest]) -> None:
    """Grow the trees of consecutive TB commands, and tie the models to their leaves.

    Trees of different states or streams are independent, so they grow in parallel.
    """
    call, models = editor.call, editor.models
    rules = set_trees.ClusteringRules(
        call.get("a", 1.0, "MDLFACTOR") if call.get("m", False, "APPLYMDL") else None,
        max(call.config.get("MINLEAFOCC", 0.0), editor.outlier_occupancy),
        Update("", call.get("v", 1e-6, "MINVAR"), floored=call.config.get("APPLYVFLOOR", True)),
        not call.get("i", False, "IGNORESTRW"),
    )
    answers = editor.contexts.answers(editor.questions)
    if idle := [question.name for question, found in zip(editor.questions, answers, strict=True) if not found.any()]:
        log.info("%d questions match no model: %s", len(idle), ", ".join(idle))
    fields, nothing = group_by_field(editor.questions, answers), np.zeros(models.model_states.shape[1])
    occupancy = np.array([editor.occupancy.get(name, nothing) for name in models.names])
    results = call.workers.map(
        lambda request: set_trees.cluster_states(models, request, occupancy[:, request.position], fields, rules),
        requests,
    )
    for request, (growth, leaves) in zip(requests, results, strict=True):
        editor.models, named = set_trees.add_leaf_macros(editor.models, request, growth, leaves)
        editor.models = set_trees.assign_leaves(
            editor.models, request.members, editor.contexts, editor.questions, [named]
        )
        editor.trees.append(named)
        log.info("%s: %d models in %d leaves", request.prefix, len(request.members), len(leaves))
