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
    """Split `k` asks `questions[k]` at node `parents[k]`, and makes nodes `2k + 1` (no) and `2k + 2` (yes).

    The root is node 0. Except in a hard tree, a node may be split more than once.
    """

    parents: list[int]
    questions: list[Question | SoftQuestion]

    @property
    def names(self) -> list[str]:
        return [own.name for own in self.questions]

    def path(self, context: str) -> Iterator[tuple[str, float]]:
        """The question and the answer, from 0 to 1, of each split at a node that the context is mostly in."""
        contexts, shares = Contexts([context]), [1.0]
        contexts.learn(own for own in self.questions if isinstance(own, Question))
        for parent, question, name in zip(self.parents, self.questions, self.names, strict=True):
            answer = _answer(question, contexts) if shares[parent] else 0.0
            if shares[parent] >= 0.5:
                yield name, answer
            shares += [shares[parent] * (1 - answer), shares[parent] * answer]


def _answer(question: Question | SoftQuestion, contexts: Contexts) -> float:
    if isinstance(question, Question):
        return float(contexts.answers([question])[0, 0])
    return float(question.shape(question.factor.scaled(contexts))[0])


def outlines(predictor: Predictor) -> list[Outline]:
    """One a state, of what decides the means. Monophones have none."""
    if isinstance(predictor, SeparateVoicing):
        return outlines(predictor.values)
    if isinstance(predictor, HardTrees):
        return [_of_tree(tree, predictor.questions) for tree in predictor.trees]
    if isinstance(predictor, SoftTrees):
        return [_of_splits(own, (*predictor.hard, *predictor.soft)) for own in predictor.splits]
    if isinstance(predictor, MaxEntropy):
        return [_of_splits(own.first, predictor.questions) for own in predictor.states]
    if isinstance(predictor, LogisticVoicing):
        return [_of_splits(own, predictor.questions) for own in predictor.regions]
    return []


def _of_splits(splits: Splits, questions: Sequence[Question | SoftQuestion]) -> Outline:
    return Outline(splits.nodes[:, 0].tolist(), [questions[own] for own in splits.nodes[:, 1].tolist()])


def _of_tree(tree: Tree, questions: Sequence[Question]) -> Outline:
    return Outline(tree.parents.tolist(), [questions[own] for own in tree.nodes[:, 0].tolist()])
