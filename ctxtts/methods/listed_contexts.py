"""Trees that are exact for listed contexts, and approximate for all others."""

from collections.abc import Sequence

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.questions import Question
from ctxtts.context.tree import MAX_DEPTH, Tree
from ctxtts.errors import CtxttsError
from ctxtts.hsmm.gaussians import Gaussians
from ctxtts.methods.base import Predictor
from ctxtts.methods.hard.trees import HardTrees

_LONGEST_QUESTION = 1900  # HHEd has room for 2048 bytes of patterns.
_MOST_GROUPS = MAX_DEPTH - 1000


def name_groups(names: Sequence[str]) -> list[list[int]]:
    """Return the names' numbers, in groups that one question can list. Raises CtxttsError if there are too many."""
    groups: list[list[int]] = []
    room = 0
    for number, name in enumerate(names):
        if (length := len(name.encode()) + 3) > room:
            groups.append([])
            room = _LONGEST_QUESTION
        groups[-1].append(number)
        room -= length
    if len(groups) > _MOST_GROUPS:
        limit = groups[_MOST_GROUPS][0]
        raise CtxttsError(f"trees can be exact for about {limit} contexts, not {len(names)}. Give fewer labels.")
    return groups


def with_listed_contexts(approximate: HardTrees, original: Predictor, contexts: Contexts) -> HardTrees:
    """Return trees that give `contexts` the pdfs of `original`, and any other context those of `approximate`.

    Each tree first asks for the contexts by name, a group at a time, and then tells apart those of the group.
    """
    questions = list(dict.fromkeys([*approximate.questions, *original.tree_questions(contexts)]))
    answers, groups = contexts.answers(questions), name_groups(contexts.names)
    nodes = [[0, place + 1, 0] for place in range(len(groups))]

    def asking_for(members: np.ndarray) -> int:
        questions.append(Question(f"listed-{len(questions)}", tuple(contexts.names[member] for member in members)))
        return len(questions) - 1

    def branch(members: np.ndarray) -> int:
        if len(members) == 1:
            return ~int(members[0])
        counts = answers[:, members].sum(axis=1)
        parting = np.minimum(counts, len(members) - counts)
        if parting.any():
            question, yes = int(parting.argmax()), answers[parting.argmax(), members]
        else:
            question, yes = asking_for(members[:1]), members == members[0]
        node = len(nodes)
        nodes.append([question])
        nodes[node] += [branch(members[~yes]), branch(members[yes])]
        return node

    for place, group in enumerate(map(np.array, groups)):
        nodes[place][0], nodes[place][2] = asking_for(group), branch(group)
    table, trees, leaves = original.table(contexts), [], []
    for state, tree in enumerate(approximate.trees):
        head, rest = np.array(nodes, np.int32), tree.nodes.copy()
        head[len(groups) - 1, 1] = len(head) if len(rest) else ~len(contexts)
        rest[:, 1:] += np.where(rest[:, 1:] >= 0, len(head), -len(contexts))
        trees.append(Tree(np.vstack([head, rest])))
        own = approximate.gaussians.take(slice(*approximate.first_rows[state : state + 2]))
        leaves += [table.gaussians.take(table.rows[:, state]), own]
    return HardTrees.of(questions, trees, Gaussians.joined(leaves))
