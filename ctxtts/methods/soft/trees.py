"""Soft decision trees: a context belongs to every leaf in part, and its mean is theirs, so weighted.

Khorram, Sameti and King, "Soft context clustering for F0 modeling in HMM-based speech synthesis", 2015.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.factors import Factor, SoftQuestion
from ctxtts.context.numeric import CAPTURES, NumericQuestion, QuestionSet
from ctxtts.context.questions import Question
from ctxtts.context.shapes import Shape
from ctxtts.hsmm.gaussians import Floors, Gaussians, Statistics, Table, pool_rows
from ctxtts.methods.base import (
    Stored,
    per_context,
    restored_questions,
    store_predictors,
    stored_member,
    stored_questions,
)
from ctxtts.methods.hard.trees import HardTrees
from ctxtts.methods.newton import conjugate_gradients
from ctxtts.methods.selection.design import Answers, Design, Splits, gram, numbers, times, transposed_times
from ctxtts.runtime.parallel import Workers
from ctxtts.streams import Stream

LEAST_PENALTY = 1e-8
"""Keeps the equations regular where a column has no data."""


@dataclass(frozen=True)
class SoftTrees:
    """One tree a state, over `hard` and then `soft` questions, with `coefficients` [columns, width].

    Variances are the leaves' of `spread`: a single leaf ties them. A coefficient has a Gaussian prior,
    whose precision is its split's strength times `priors` [states, width].
    """

    kind: ClassVar[str] = "soft"
    hard: tuple[Question, ...]
    soft: tuple[SoftQuestion, ...]
    splits: tuple[Splits, ...]
    coefficients: tuple[np.ndarray, ...]
    priors: np.ndarray
    spread: HardTrees

    @property
    def questions(self) -> Sequence[Question]:
        return [*self.hard, *self.spread.questions]

    @property
    def summary(self) -> str:
        soft = sum(int((own.nodes[:, 1] >= len(self.hard)).sum()) for own in self.splits)
        return f"{sum(map(len, self.splits))} soft leaves ({soft} soft splits)"

    @property
    def penalty(self) -> float:
        """What the prior takes from the log-likelihood."""
        states = zip(self.splits, self.priors, self.coefficients, strict=True)
        return sum(0.5 * float((splits.prior * prior * own**2).sum()) for splits, prior, own in states)

    def table(self, contexts: Contexts) -> Table:
        answers, spread = Answers(contexts, self.hard, self.soft), self.spread.table(contexts)
        states = []
        for state, splits in enumerate(self.splits):
            leaves = spread.gaussians.take(spread.rows[:, state])
            mean = times(answers.design(splits), self.coefficients[state])
            states.append(Gaussians(mean, leaves.variance, np.ones_like(leaves.msd_weight)))
        return per_context(states)

    def tree_questions(self, contexts: Contexts) -> Sequence[Question]:
        sources = tuple(dict.fromkeys(question.factor.source for question in self.soft))
        return QuestionSet(tuple(self.questions), sources).for_trees(contexts.names)

    def refit(self, contexts: Contexts, statistics: Statistics, floors: Floors, workers: Workers) -> Self:
        """The best means for the present variances, then the best variances for those."""
        answers, spread = Answers(contexts, self.hard, self.soft), self.spread.table(contexts)
        by_state, leaves = statistics.by_state(len(self.splits)), spread.gaussians

        def refit_one(state: int) -> tuple[np.ndarray, np.ndarray]:
            used = np.flatnonzero(by_state.present[state].any(axis=1))
            own, rows = by_state.take(state).take(used), spread.rows[used, state].astype(np.int64)
            design = answers.design(self.splits[state], used)
            prior = self.splits[state].prior * self.priors[state]
            coefficients = ridge_fit(design, own, leaves.variance[rows], prior, self.coefficients[state])
            sums = np.hstack([own.counts, own.errors(times(design, coefficients))])
            return coefficients, pool_rows(sums, rows, len(leaves))

        coefficients, sums = zip(*workers.map(refit_one, range(len(self.splits))), strict=True)
        counts, errors = np.split(np.sum(sums, axis=0), 2, axis=1)
        variance = np.divide(errors, counts, out=leaves.variance.astype(np.float64), where=counts > 1e-10)
        leaves = replace(leaves, variance=np.maximum(variance, floors.variance))
        return replace(self, coefficients=coefficients, spread=replace(self.spread, gaussians=leaves))

    def stored(self) -> Stored:
        values, arrays = store_predictors({"spread": self.spread})
        factors = list(dict.fromkeys(question.factor for question in self.soft))
        values["questions"] = stored_questions(self.hard)
        values["factors"] = [asdict(factor) for factor in factors]
        values["soft_questions"] = [[factors.index(own.factor), str(own.shape)] for own in self.soft]
        for state, splits in enumerate(self.splits):
            arrays |= splits.stored(state) | {f"coefficients{state}": self.coefficients[state]}
        return values, arrays | {"priors": self.priors}

    @classmethod
    def restored(cls, stored: Stored, stream: Stream, states: int) -> Self:
        values, arrays = stored
        hard, factors = restored_questions(values["questions"]), list(map(_restored_factor, values["factors"]))
        soft = tuple(SoftQuestion(factors[place], Shape.parse(shape)) for place, shape in values["soft_questions"])
        splits = tuple(Splits.restored(arrays, state, len(hard) + len(soft)) for state in range(states))
        coefficients = tuple(
            numbers(arrays, f"coefficients{state}", len(own), stream.width) for state, own in enumerate(splits)
        )
        spread = HardTrees.restored(stored_member(stored, "spread"), stream, states)
        priors = numbers(arrays, "priors", states, stream.width)
        if (priors < 0).any() or (spread.gaussians.variance <= 0).any():
            raise ValueError("a prior or a variance is not positive")
        return cls(hard, soft, splits, coefficients, priors, spread)


def _restored_factor(entry: dict[str, Any]) -> Factor:
    source = entry["source"]
    texts = (str(source[key]) for key in ("name", "before", "capture", "after"))
    name, before, capture, after = texts
    question = NumericQuestion(name, before, capture, after, bool(source["at_start"]), bool(source["at_end"]))
    factor = Factor(question, float(entry["low"]), float(entry["high"]))
    if capture not in CAPTURES or not 0 < factor.high - factor.low < np.inf:
        raise ValueError("a numeric factor has no range, or an unknown pattern")
    return factor


def ridge_fit(
    design: Design, statistics: Statistics, variance: np.ndarray, prior: np.ndarray, start: np.ndarray
) -> np.ndarray:
    """The most probable coefficients, given each row's `variance` and the precisions `prior` [columns, width]."""
    fitted, weights, targets = start.copy(), statistics.counts / variance, statistics.sums / variance

    def solve(columns: np.ndarray) -> np.ndarray:
        own, ridge = np.ascontiguousarray(weights[:, columns]), prior[:, columns]
        if not (scale := own.sum(axis=0)).all():
            return np.zeros((design.width, len(columns)))
        typical = gram(design, (own / scale).mean(axis=1))
        least = LEAST_PENALTY / len(own)
        inverse = np.linalg.inv(typical + np.diag((ridge / scale).mean(axis=1) + least))

        def product(vectors: np.ndarray) -> np.ndarray:
            return transposed_times(design, own * times(design, vectors)) + ridge * vectors

        pull = transposed_times(design, np.ascontiguousarray(targets[:, columns]))
        gradient = pull - product(np.ascontiguousarray(start[:, columns]))
        return conjugate_gradients(
            lambda x: product(x) + least * scale * x, lambda x: inverse @ x / scale, gradient, 1e-5
        )

    for columns in np.split(np.arange(statistics.width), statistics.parts):
        fitted[:, columns] += solve(columns)
    return fitted
