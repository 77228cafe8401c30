"""TB: growing decision trees, and tying the models to their leaves."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ctxtts.context.fields import group_by_field
from ctxtts.errors import CtxttsError
from ctxtts.formats.htk.labels import FIRST_STATE
from ctxtts.formats.htk.trees import NamedTree, triphone_patterns
from ctxtts.hts.adaptation.shared_clustering import read_speaker_samples
from ctxtts.hts.editing.editor import Editor
from ctxtts.hts.estimation.m_step import Update
from ctxtts.hts.modelset import trees as set_trees
from ctxtts.hts.modelset.tree_growth import QuestionBank
from ctxtts.hts.options.edit_script import Items

log = logging.getLogger(__name__)


def tree_request(editor: Editor, threshold: float, prefix: str, items: Items) -> set_trees.TreeRequest | None:
    """Check one TB command, and return it as a request for `build_trees`, or None if it names no model."""
    if items.part not in ("state", "stream") or len(items.states) != 1:
        raise CtxttsError("a tree is for one state, as in {*.state[2].stream[1]}.")
    members, (position,), streams = editor.select(items)
    if editor.occupancy and not len(members):
        return None
    counted = editor.occupancy.keys() & {editor.models.names[member] for member in members.tolist()}
    if not any(editor.occupancy[name][position] for name in counted):
        raise CtxttsError("none of these models has an occupancy. Load their statistics first, with RO or LS.")
    streams = streams or list(range(len(editor.models.pools)))
    request = set_trees.TreeRequest(prefix, threshold, items.patterns, members, position, streams)
    if not editor.call.get("p", False, "USEPATTERN"):
        request = replace(request, patterns=("*",)) if editor.single_tree else _by_base_phone(editor, request)
    return replace(request, reference=_reference(editor, request)) if editor.call.has("q") else request


def _by_base_phone(editor: Editor, request: set_trees.TreeRequest) -> set_trees.TreeRequest:
    """Return the request for a tree that serves every context of its models' phone."""
    phone, *others = dict.fromkeys(editor.contexts.phones[member] for member in request.members.tolist())
    if others:
        log.warning(
            "the tree %s has models of %s and %s, but will serve only unseen contexts of %s. Pass -p or -s for all.",
            *(request.prefix, phone, others[0], phone),
        )
    return replace(request, patterns=triphone_patterns(phone), phone=phone)


def _reference(editor: Editor, request: set_trees.TreeRequest) -> NamedTree:
    """Return the loaded tree for the same models and state, and if there is one for the same streams."""
    state = request.position + FIRST_STATE
    found = [named for named in editor.references if (named.state, named.patterns) == (state, request.patterns)]
    if not found:
        wanted = request.phone or f"{{{','.join(request.patterns)}}}"
        raise CtxttsError(f"-q needs a reference tree {wanted}[{state}]. Load one with LT first.")
    return next((named for named in found if set_trees.streams_of(editor.models, named) == request.streams), found[0])


def build_trees(editor: Editor, commands: Sequence[set_trees.TreeRequest | None]) -> None:
    """Grow the trees of consecutive TB commands, and tie the models to their leaves.

    Trees of different states or streams are independent, so they grow in parallel.
    """
    call, models, requests = editor.call, editor.models, list(filter(None, commands))
    rules = set_trees.ClusteringRules(
        mdl_factor=call.get("a", 1.0, "MDLFACTOR") if call.get("m", False, "APPLYMDL") else None,
        min_occupancy=max(call.config.get("MINLEAFOCC", 0.0), editor.outlier_occupancy),
        floors=Update("", call.get("v", 1e-6, "MINVAR"), floored=call.config.get("APPLYVFLOOR", True)),
        use_stream_weights=not call.get("i", False, "IGNORESTRW"),
        merge_leaves=call.config.get("TREEMERGE", True),
        reference_mode=call.get("q", 0),
        speakers=read_speaker_samples(call, models),
    )
    questions, answers = editor.questions, editor.contexts.answers(editor.questions)
    if idle := [question.name for question, found in zip(questions, answers, strict=True) if not found.any()]:
        log.info("%d questions match no model: %s", len(idle), ", ".join(idle))
    bank = QuestionBank(questions, answers, group_by_field(questions, answers))
    nothing = np.zeros(models.model_states.shape[1])
    occupancy = np.array([editor.occupancy.get(name, nothing) for name in models.names])
    results = call.workers.map(
        lambda request: set_trees.cluster_states(models, request, occupancy[:, request.position], bank, rules), requests
    )
    for request, (tree, leaves) in zip(requests, results, strict=True):
        grown, named = set_trees.add_leaf_macros(editor.models, request, tree, leaves)
        editor.models = set_trees.tie_to_leaves(grown, request.members, named, tree.leaves(answers, request.members))
        editor.trees = [*(other for other in editor.trees if other is not request.reference), named]
        log.info("%s: %d models in %d leaves", request.prefix, len(request.members), len(leaves))
