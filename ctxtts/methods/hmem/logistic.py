"""Maximum entropy voicing: logistic regression, in which the log odds of a voiced frame add over regions."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache
from typing import ClassVar, Self

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.questions import Question
from ctxtts.hsmm.gaussians import NEGLIGIBLE_WEIGHT, Floors, Gaussians, Statistics, Table
from ctxtts.methods.base import Stored, restored_questions, state_title, stored_questions, untied_table
from ctxtts.methods.cholesky import GramInverse
from ctxtts.methods.hmem.fitting import SolverSettings
from ctxtts.methods.newton import Point
from ctxtts.methods.selection.answers import Answers
from ctxtts.methods.selection.design import Design, Splits, gram, numbers, times, transposed_times
from ctxtts.runtime.blas import one_blas_thread
from ctxtts.runtime.parallel import Workers
from ctxtts.streams import Stream

_LEAST_PENALTY = 1e-6  # A region that is always voiced has no finite odds.
_STALE = 0.3  # The preconditioner is made anew when the rows' weights have moved by this much in a typical column.


def _sigmoid(log_odds: np.ndarray, floor: float = 0.0) -> np.ndarray:
    """Return the probabilities of these log odds, kept at least `floor` away from 0 and 1."""
    return np.clip(0.5 + 0.5 * np.tanh(log_odds / 2), floor, 1 - floor)


class LogisticProblem:
    """The penalised log-likelihood of the MSD weights, as a function of parameters [regions, parts]."""

    def __init__(self, design: Design, statistics: Statistics, prior: np.ndarray) -> None:
        self.design, self.prior = design, prior
        self.frames, self.voiced = statistics.occupancy[:, None], statistics.present
        self._inverted: tuple[np.ndarray, GramInverse] | None = None

    def _inverse(self, weights: np.ndarray) -> GramInverse:
        """Return about the inverse of the curvature under the rows' `weights`, which may be an earlier one."""
        if self._inverted:
            diagonals = transposed_times(self.design, np.column_stack([self._inverted[0], weights]))
            old, new = (np.abs(diagonals) + self.prior).T
            if np.mean(np.abs(np.log(new / old))) < _STALE:
                return self._inverted[1]
        self._inverted = weights, GramInverse(gram(self.design, weights), self.prior[:, 0])
        return self._inverted[1]

    def __call__(self, parameters: np.ndarray) -> Point:
        """Return the objective [parts] and its derivatives at these parameters."""
        log_odds = times(self.design, parameters)
        msd_weight = _sigmoid(log_odds)
        value = (self.voiced * log_odds - self.frames * np.logaddexp(0, log_odds)).sum(axis=0)
        value -= 0.5 * (self.prior * parameters**2).sum(axis=0)
        gradient = transposed_times(self.design, self.voiced - self.frames * msd_weight) - self.prior * parameters
        weights = self.frames * msd_weight * (1 - msd_weight)
        inverse = cache(lambda: self._inverse(weights.mean(axis=1)))

        def curvature(step: np.ndarray) -> np.ndarray:
            return transposed_times(self.design, weights * times(self.design, step)) + self.prior * step

        return Point(parameters, value, gradient, curvature, lambda x: inverse() @ x, parameters.__add__)

    def floored(self, parameters: np.ndarray, floor: float) -> np.ndarray:
        """Return the objective [parts] with the MSD weights floored, as they are when the model is used."""
        msd_weight = _sigmoid(times(self.design, parameters), floor)
        fit = self.voiced * np.log(msd_weight) + (self.frames - self.voiced) * np.log1p(-msd_weight)
        return fit.sum(axis=0) - 0.5 * (self.prior * parameters**2).sum(axis=0)


@dataclass(frozen=True)
class LogisticVoicing:
    """A predictor of MSD weights, from each state's `regions` and their log `odds` [regions, parts].

    No weight is closer than `floor` to 0 or 1.
    """

    kind: ClassVar[str] = "logistic"
    stream: Stream
    questions: tuple[Question, ...]
    regions: tuple[Splits, ...]
    odds: tuple[np.ndarray, ...]
    floor: float
    fitting: SolverSettings

    @property
    def summary(self) -> str:
        """The total number of regions, in words."""
        return f"{sum(map(len, self.regions))} regions"

    @property
    def penalty(self) -> float:
        """The negative log prior of the log odds, less a constant, which is subtracted from the log-likelihood."""
        return sum(0.5 * float((self._prior(state) * odds**2).sum()) for state, odds in enumerate(self.odds))

    def _prior(self, state: int) -> np.ndarray:
        """Return the prior's precision [regions, 1] for one state's log odds."""
        return self.fitting.shrinkage * self.regions[state].prior + _LEAST_PENALTY

    def table(self, contexts: Contexts) -> Table:
        """Return an untied table of MSD weights, whose means and variances have a width of 0."""
        answers = Answers(contexts, self.questions)

        def of_state(state: int, rows: np.ndarray) -> Gaussians:
            log_odds, empty = (
                times(answers.design(self.regions[state], rows), self.odds[state]),
                np.zeros((len(rows), 0)),
            )
            return Gaussians(empty, empty, _sigmoid(log_odds, self.floor))

        return untied_table(len(contexts), len(self.regions), 0, of_state)

    def tree_questions(self, contexts: Contexts) -> Sequence[Question]:
        """Return the questions that define the regions, whatever the contexts."""
        return self.questions

    def refit(self, contexts: Contexts, statistics: Statistics, floors: Floors, workers: Workers) -> Self:
        """Run the M-step by Newton's method, and return the predictor with new log odds."""
        answers, by_state = Answers(contexts, self.questions), statistics.by_state(len(self.regions))
        floor = max(floors.msd_weight, 2 * NEGLIGIBLE_WEIGHT)

        def refit_one(state: int) -> np.ndarray:
            state_statistics, old = by_state.take(state), self.odds[state]
            problem = LogisticProblem(answers.design(self.regions[state]), state_statistics, self._prior(state))
            new = self.fitting.solve(problem, old, state_statistics.occupancy.sum(), state_title(self.stream, state))
            # The solver does not see the floor, and EM must not go down.
            return np.where(problem.floored(new, floor) >= problem.floored(old, floor), new, old)

        with one_blas_thread():
            return replace(self, odds=tuple(workers.map(refit_one, range(len(self.regions)))), floor=floor)

    def stored(self) -> Stored:
        """Return the questions, regions, log odds and solver settings for the model file."""
        arrays: dict[str, np.ndarray] = {}
        for state, regions in enumerate(self.regions):
            arrays |= regions.stored(state) | {f"odds{state}": self.odds[state]}
        values = {"questions": stored_questions(self.questions), "floor": self.floor, "fitting": asdict(self.fitting)}
        return values, arrays

    @classmethod
    def restored(cls, stored: Stored, stream: Stream, states: int) -> Self:
        """Rebuild the predictor from the output of `stored`. Raises ValueError if a region or a number is invalid."""
        values, arrays = stored
        questions, floor = restored_questions(values["questions"]), float(values["floor"])
        if stream.size or not 0 <= floor <= 0.5:
            raise ValueError("it has voicing in place of values, or a floor out of range")
        regions = tuple(Splits.restored(arrays, state, len(questions)) for state in range(states))
        odds = tuple(numbers(arrays, f"odds{state}", len(splits), stream.parts) for state, splits in enumerate(regions))
        return cls(stream, questions, regions, odds, floor, SolverSettings.restored(values["fitting"]))
