"""The splits of any method's predictor, in one form that can be counted, followed and drawn."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ctxtts.context.contexts import Contexts
from ctxtts.context.factors import SoftQuestion
from ctxtts.context.questions import Question
from ctxtts.context.tree import Tree
from ctxtts.methods.base import Predictor
from ctxtts.methods.hard.trees import HardTrees
from ctxtts.methods.hmem.gaussian import MaxEntropy
from ctxtts.methods.hmem.logistic import LogisticVoicing
from ctxtts.methods.selection.design import Splits
from ctxtts.methods.soft.trees import SoftTrees
from ctxtts.methods.voicing import SeparateVoicing


@dataclass(frozen=True)
class Outline:
    """The splits of one state's tree or regions, in the order in which they were made.

    Split `k` asks `questions[k]` at node `parents[k]`, and makes nodes `2k + 1` (no) and `2k + 2` (yes). The root is
    node 0. Except in a hard tree, a node may be split more than once.
    """

    parents: list[int]
    questions: list[Question | SoftQuestion]

    @property
    def names(self) -> list[str]:
        """The name of each split's question."""
        return [question.name for question in self.questions]

    def path(self, context: str) -> Iterator[tuple[str, float]]:
        """Yield the question and its answer, from 0 to 1, at each split where the context's membership is >= 0.5."""
        contexts, memberships = Contexts([context]), [1.0]
        contexts.learn(asked for asked in self.questions if isinstance(asked, Question))
        for parent, question, name in zip(self.parents, self.questions, self.names, strict=True):
            answer = _answer(question, contexts) if memberships[parent] else 0.0
            if memberships[parent] >= 0.5:
                yield name, answer
            memberships += [memberships[parent] * (1 - answer), memberships[parent] * answer]


def _answer(question: Question | SoftQuestion, contexts: Contexts) -> float:
    if isinstance(question, Question):
        return float(contexts.answers([question])[0, 0])
    return float(question.shape(question.factor.scaled(contexts))[0])


def outlines(predictor: Predictor) -> list[Outline]:
    """Return, for each state, an outline of the splits that decide the means. Monophones have none."""
    if isinstance(predictor, SeparateVoicing):
        return outlines(predictor.values)
    if isinstance(predictor, HardTrees):
        return [_of_tree(tree, predictor.questions) for tree in predictor.trees]
    if isinstance(predictor, SoftTrees):
        return [_of_splits(splits, (*predictor.hard, *predictor.soft)) for splits in predictor.splits]
    if isinstance(predictor, MaxEntropy):
        return [_of_splits(state.first, predictor.questions) for state in predictor.states]
    if isinstance(predictor, LogisticVoicing):
        return [_of_splits(regions, predictor.questions) for regions in predictor.regions]
    return []


def _of_splits(splits: Splits, questions: Sequence[Question | SoftQuestion]) -> Outline:
    return Outline(splits.nodes[:, 0].tolist(), [questions[number] for number in splits.nodes[:, 1].tolist()])


def _of_tree(tree: Tree, questions: Sequence[Question]) -> Outline:
    return Outline(tree.parents.tolist(), [questions[number] for number in tree.nodes[:, 0].tolist()])
