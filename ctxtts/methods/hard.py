"""Hard context clustering: one MDL decision tree for each stream and state, as in HTS."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.fields import group_by_field
from ctxtts.context.questions import Question, phone_of, phone_patterns
from ctxtts.context.tree import Tree, bisecting_tree
from ctxtts.errors import CtxttsError
from ctxtts.hsmm.accumulator import pooled
from ctxtts.hsmm.gaussians import Floors, Gaussians, Statistics, Table, estimate
from ctxtts.methods.base import Evidence, Predictor, Stored, Task
from ctxtts.methods.lookup import Lookup
from ctxtts.methods.tree_search import Growth, grow, mdl_threshold
from ctxtts.streams import Stream


@dataclass(frozen=True)
class HardTrees:
    """One tree a state. `gaussians` holds the leaves of the first tree, then of the second, and so on."""

    kind: ClassVar[str] = "hard"
    questions: tuple[Question, ...]
    trees: tuple[Tree, ...]
    gaussians: Gaussians

    @classmethod
    def of(cls, questions: Sequence[Question], trees: Sequence[Tree], gaussians: Gaussians) -> "HardTrees":
        """Keeps only the questions that the trees ask."""
        asked = np.unique(np.concatenate([tree.nodes[:, 0] for tree in trees]))
        numbers = np.searchsorted(asked, np.arange(len(questions)))
        kept = tuple(questions[number] for number in asked)
        return cls(kept, tuple(tree.renumbered(numbers) for tree in trees), gaussians)

    @classmethod
    def like(cls, predictor: Predictor) -> "HardTrees":
        """Trees that predict what `predictor` does, for formats that hold nothing else."""
        if isinstance(predictor, HardTrees):
            return predictor
        if not isinstance(predictor, Lookup):
            raise CtxttsError(f"a {predictor.kind} model cannot be written as hard trees.")
        patterns = [phone_patterns((name,)) if phone_of(name) == name else (name,) for name in predictor.names]
        questions, tree = bisecting_tree(patterns)
        leaves = predictor.gaussians.take(predictor.rows.T.ravel())
        return cls(questions, (tree,) * predictor.rows.shape[1], leaves)

    @property
    def first_rows(self) -> np.ndarray:
        """[states + 1]: where each tree's leaves begin and end in `gaussians`."""
        return np.cumsum([0, *(tree.leaf_count for tree in self.trees)])

    @property
    def summary(self) -> str:
        return f"{len(self.gaussians)} leaves"

    def table(self, contexts: Contexts) -> Table:
        def rows() -> np.ndarray:
            answers = contexts.answers(self.questions)
            return np.stack([tree.leaves(answers) for tree in self.trees], axis=1) + self.first_rows[:-1]

        return Table(self.gaussians, contexts.remembered(self.trees, rows))

    def refit(self, contexts: Contexts, statistics: Statistics, floors: Floors) -> Self:
        return replace(self, gaussians=estimate(statistics, floors, self.gaussians))

    def stored(self) -> Stored:
        questions = [[question.name, list(question.patterns)] for question in self.questions]
        trees = {f"tree{state}": tree.nodes for state, tree in enumerate(self.trees)}
        return {"questions": questions}, {**trees, **vars(self.gaussians)}

    @classmethod
    def restored(cls, stored: Stored, stream: Stream, states: int) -> Self:
        values, arrays = stored
        questions = tuple(Question(str(name), tuple(map(str, patterns))) for name, patterns in values["questions"])
        trees = tuple(Tree(arrays[f"tree{state}"]) for state in range(states))
        for tree in trees:
            tree.check(len(questions))
        result = cls(questions, trees, Gaussians(arrays["mean"], arrays["variance"], arrays["presence"]))
        result.gaussians.check(stream.width, stream.parts)
        if result.first_rows[-1] != len(result.gaussians):
            raise ValueError(f"the trees have {result.first_rows[-1]} leaves, but there are {result.summary}")
        return result


def leaf_gaussians(statistics: Statistics, growth: Growth, floors: Floors) -> Gaussians:
    """The Gaussians of a tree's leaves, from the statistics that it was grown on."""
    count = growth.tree.leaf_count
    # Contexts without data have leaf -1, and so land in one spare row.
    values = pooled(statistics.values, growth.leaves, count + 1)[:count]
    return estimate(Statistics(values, statistics.parts), floors)


def fit(task: Task) -> dict[str, Predictor]:
    """Grow the trees of all streams and states as independent jobs."""
    settings = task.config.clustering
    questions = task.questions.for_trees(task.contexts.names)
    fields = group_by_field(questions, task.contexts.answers(questions))

    def grow_one(job: tuple[Evidence, int]) -> tuple[Tree, Gaussians]:
        evidence, state = job
        stream, floors = evidence.stream, evidence.floors
        statistics = Statistics(evidence.statistics.values[state], stream.parts)
        factor = settings.mdl_factor.get(stream.name, 1.0)
        threshold = mdl_threshold(factor, stream.width, stream.parts * stream.msd, statistics.occupancy.sum())
        growth = grow(statistics, fields, floors.variance, threshold, settings.min_occupancy.get(stream.name, 10.0))
        leaf_floors = floors if settings.floor_voicing else Floors(floors.variance)
        return growth.tree, leaf_gaussians(statistics, growth, leaf_floors)

    jobs = [(evidence, state) for evidence in task.evidence for state in range(len(evidence.statistics.values))]
    grown = list(task.workers.map(grow_one, jobs, "growing trees"))
    predictors: dict[str, Predictor] = {}
    for evidence in task.evidence:
        trees, leaves = zip(
            *(result for job, result in zip(jobs, grown, strict=True) if job[0] is evidence), strict=True
        )
        predictors[evidence.stream.name] = HardTrees.of(questions, trees, Gaussians.joined(list(leaves)))
    return predictors
