"""Soft decision trees, in which a context's mean is the sum of the leaves' means, weighted by its memberships.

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
    restored_questions,
    store_predictors,
    stored_member,
    stored_questions,
    untied_table,
)
from ctxtts.methods.cholesky import GramInverse
from ctxtts.methods.hard.trees import HardTrees
from ctxtts.methods.newton import LEAST_PENALTY, conjugate_gradients
from ctxtts.methods.selection.answers import Answers
from ctxtts.methods.selection.design import Design, Splits, gram, numbers, times, transposed_times
from ctxtts.runtime.blas import one_blas_thread
from ctxtts.runtime.parallel import Workers
from ctxtts.streams import Stream

_LEAST_SEEN = 0.1  # Frames. A context with fewer has hardly any say in its own mean.
_NO_LIMIT = 1e9
_ROWS_AT_ONCE = 1 << 14


@dataclass(frozen=True)
class SoftTrees:
    """A predictor with one soft tree for each state, and each tree's `coefficients` [columns, width].

    Questions are numbered through `hard` and then `soft`. Variances come from the leaves of the hard trees `spread`,
    where a single leaf ties them all. Each coefficient has a zero-mean Gaussian prior, whose precision is its split's
    strength times `priors` [states, width]. With no prior, means are held within `limits` [states, 2, width]: the least
    and the greatest that a training context got.
    """

    kind: ClassVar[str] = "soft"
    hard: tuple[Question, ...]
    soft: tuple[SoftQuestion, ...]
    splits: tuple[Splits, ...]
    coefficients: tuple[np.ndarray, ...]
    priors: np.ndarray
    spread: HardTrees
    limits: np.ndarray | None = None

    @property
    def questions(self) -> Sequence[Question]:
        """The hard questions of the soft trees and of the variance trees."""
        return [*self.hard, *self.spread.questions]

    @property
    def summary(self) -> str:
        """The numbers of leaves and of soft splits, in words."""
        soft = sum(int((splits.nodes[:, 1] >= len(self.hard)).sum()) for splits in self.splits)
        return f"{sum(map(len, self.splits))} soft leaves ({soft} soft splits)"

    @property
    def penalty(self) -> float:
        """The negative log prior of the coefficients, less a constant, which is subtracted from the log-likelihood."""
        states = zip(self.splits, self.priors, self.coefficients, strict=True)
        return sum(0.5 * float((splits.prior * prior * values**2).sum()) for splits, prior, values in states)

    def table(self, contexts: Contexts) -> Table:
        """Return an untied table, with the soft trees' means and the variance trees' variances."""
        answers, spread = Answers(contexts, self.hard, self.soft), self.spread.table(contexts)

        def of_state(state: int, rows: np.ndarray) -> Gaussians:
            leaves = spread.gaussians.take(spread.rows[rows, state])
            mean = np.vstack(
                [
                    times(
                        answers.design(self.splits[state], rows[first : first + _ROWS_AT_ONCE]),
                        self.coefficients[state],
                    )
                    for first in range(0, max(len(rows), 1), _ROWS_AT_ONCE)
                ]
            )
            mean = mean if self.limits is None else np.clip(mean, *self.limits[state])
            return Gaussians(mean, leaves.variance, np.ones_like(leaves.msd_weight))

        return untied_table(len(contexts), len(self.splits), self.priors.shape[1], of_state)

    def tree_questions(self, contexts: Contexts) -> Sequence[Question]:
        """Return the hard questions, and yes-or-no questions about each numeric factor that the trees use."""
        sources = tuple(dict.fromkeys(question.factor.source for question in self.soft))
        return QuestionSet(tuple(self.questions), sources).for_trees(contexts.names)

    def refit(self, contexts: Contexts, statistics: Statistics, floors: Floors, workers: Workers) -> Self:
        """Run the M-step: the MAP means given the present variances, then the ML variances given those means."""
        answers, spread = Answers(contexts, self.hard, self.soft), self.spread.table(contexts)
        by_state, leaves = statistics.by_state(len(self.splits)), spread.gaussians

        def refit_one(state: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            state_statistics = by_state.take(state)
            used = np.flatnonzero(state_statistics.present.any(axis=1))
            state_statistics = state_statistics.take(used)
            rows = spread.rows[used, state].astype(np.int64)
            design = answers.design(self.splits[state], used)
            prior = self.splits[state].prior * self.priors[state]
            coefficients = ridge_fit(design, state_statistics, leaves.variance[rows], prior, self.coefficients[state])
            mean = times(design, coefficients)
            sums = np.hstack([state_statistics.counts, state_statistics.errors(mean)])
            return coefficients, pool_rows(sums, rows, len(leaves)), _range_of(mean, state_statistics.counts)

        with one_blas_thread():
            coefficients, sums, ranges = zip(*workers.map(refit_one, range(len(self.splits))), strict=True)
        counts, errors = np.split(np.sum(sums, axis=0), 2, axis=1)
        variance = np.divide(errors, counts, out=leaves.variance.astype(np.float64), where=counts > 1e-10)
        leaves = replace(leaves, variance=np.maximum(variance, floors.variance))
        limits = None if self.priors.any() else np.array(ranges)
        return replace(self, coefficients=coefficients, spread=replace(self.spread, gaussians=leaves), limits=limits)

    def stored(self) -> Stored:
        """Return the questions, factors, splits, coefficients and variance trees for the model file."""
        values, arrays = store_predictors({"spread": self.spread})
        factors = list(dict.fromkeys(question.factor for question in self.soft))
        values["questions"] = stored_questions(self.hard)
        values["factors"] = [asdict(factor) for factor in factors]
        values["soft_questions"] = [[factors.index(question.factor), str(question.shape)] for question in self.soft]
        for state, splits in enumerate(self.splits):
            arrays |= splits.stored(state) | {f"coefficients{state}": self.coefficients[state]}
        return values, arrays | {"priors": self.priors} | ({} if self.limits is None else {"limits": self.limits})

    @classmethod
    def restored(cls, stored: Stored, stream: Stream, states: int) -> Self:
        """Rebuild the trees from the output of `stored`. Raises ValueError if a split or a number is invalid."""
        values, arrays = stored
        hard, factors = restored_questions(values["questions"]), list(map(_restored_factor, values["factors"]))
        soft = tuple(SoftQuestion(factors[place], Shape.parse(shape)) for place, shape in values["soft_questions"])
        splits = tuple(Splits.restored(arrays, state, len(hard) + len(soft)) for state in range(states))
        coefficients = tuple(
            numbers(arrays, f"coefficients{state}", len(state_splits), stream.width)
            for state, state_splits in enumerate(splits)
        )
        spread = HardTrees.restored(stored_member(stored, "spread"), stream, states)
        priors = numbers(arrays, "priors", states, stream.width)
        if (priors < 0).any() or (spread.gaussians.variance <= 0).any():
            raise ValueError("a prior or a variance is not positive")
        limits = numbers(arrays, "limits", states, 2, stream.width) if "limits" in arrays else None
        return cls(hard, soft, splits, coefficients, priors, spread, limits)


def _range_of(mean: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return the least and greatest [2, width] of `mean` [contexts, width] where there is data, or else no limits."""
    is_seen = counts > _LEAST_SEEN
    limits = [mean.min(axis=0, where=is_seen, initial=_NO_LIMIT), mean.max(axis=0, where=is_seen, initial=-_NO_LIMIT)]
    return np.sort(limits, axis=0)


def _restored_factor(entry: dict[str, Any]) -> Factor:
    """Rebuild a stored numeric factor. Raises ValueError if its range or its pattern is invalid."""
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
    """Return the MAP coefficients [columns, width] of a weighted ridge regression.

    `variance` is [rows, width], and `prior` [columns, width] holds the prior's precisions. The normal equations are
    solved from `start` by preconditioned conjugate gradients. A dimension without data keeps its start.
    """
    fitted, weights = start.copy(), statistics.counts / variance
    if not len(columns := np.flatnonzero(weights.any(axis=0))):
        return fitted
    weights, ridge = np.ascontiguousarray(weights[:, columns]), prior[:, columns]
    scale, least = weights.sum(axis=0), LEAST_PENALTY / len(weights)
    inverse = GramInverse(gram(design, weights @ (1 / scale) / len(scale)), (ridge / scale).mean(axis=1) + least)

    def product(vectors: np.ndarray) -> np.ndarray:
        return transposed_times(design, weights * times(design, vectors)) + ridge * vectors

    gradient = transposed_times(design, (statistics.sums / variance)[:, columns]) - product(start[:, columns])
    fitted[:, columns] += conjugate_gradients(
        lambda x: product(x) + least * scale * x, lambda x: inverse @ x / scale, gradient, 1e-5
    )
    return fitted
