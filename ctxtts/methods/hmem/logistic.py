"""Maximum entropy voicing: the log odds of a voiced frame add over regions."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.questions import Question
from ctxtts.hsmm.gaussians import NEGLIGIBLE_WEIGHT, Floors, Gaussians, Statistics, Table
from ctxtts.methods.base import Stored, per_context, restored_questions, state_title, stored_questions
from ctxtts.methods.hmem.fitting import SolverSettings
from ctxtts.methods.newton import Point
from ctxtts.methods.selection.design import Answers, Design, Splits, gram, numbers, times, transposed_times
from ctxtts.runtime.parallel import Workers
from ctxtts.streams import Stream

_LEAST_PENALTY = 1e-6  # A region that is always voiced has no finite odds.


def _chances(odds: np.ndarray, floor: float = 0.0) -> np.ndarray:
    return np.clip(0.5 + 0.5 * np.tanh(odds / 2), floor, 1 - floor)


class LogisticProblem:
    """The penalised log-likelihood of each part's presence, with a column of parameters a part."""

    def __init__(self, design: Design, statistics: Statistics, prior: np.ndarray) -> None:
        self.design, self.prior = design, prior
        self.frames, self.voiced = statistics.occupancy[:, None], statistics.present

    def __call__(self, parameters: np.ndarray) -> Point:
        odds = times(self.design, parameters)
        chances = _chances(odds)
        value = (self.voiced * odds - self.frames * np.logaddexp(0, odds)).sum(axis=0)
        value -= 0.5 * (self.prior * parameters**2).sum(axis=0)
        gradient = transposed_times(self.design, self.voiced - self.frames * chances) - self.prior * parameters
        weights = self.frames * chances * (1 - chances)
        inverse = np.linalg.inv(gram(self.design, weights.mean(axis=1)) + np.diag(self.prior[:, 0]))

        def curvature(step: np.ndarray) -> np.ndarray:
            return transposed_times(self.design, weights * times(self.design, step)) + self.prior * step

        return Point(parameters, value, gradient, curvature, inverse.__matmul__, parameters.__add__)

    def floored(self, parameters: np.ndarray, floor: float) -> np.ndarray:
        """The objective of the model as it is used."""
        chances = _chances(times(self.design, parameters), floor)
        fit = self.voiced * np.log(chances) + (self.frames - self.voiced) * np.log1p(-chances)
        return fit.sum(axis=0) - 0.5 * (self.prior * parameters**2).sum(axis=0)


@dataclass(frozen=True)
class LogisticVoicing:
    """For each state, `regions` and their `odds` [regions, parts]. No weight is within `floor` of 0 or 1."""

    kind: ClassVar[str] = "logistic"
    stream: Stream
    questions: tuple[Question, ...]
    regions: tuple[Splits, ...]
    odds: tuple[np.ndarray, ...]
    floor: float
    fitting: SolverSettings

    @property
    def summary(self) -> str:
        return f"{sum(map(len, self.regions))} regions"

    @property
    def penalty(self) -> float:
        """What the prior takes from the log-likelihood."""
        return sum(0.5 * float((self._prior(state) * own**2).sum()) for state, own in enumerate(self.odds))

    def _prior(self, state: int) -> np.ndarray:
        return self.fitting.shrinkage * self.regions[state].prior + _LEAST_PENALTY

    def table(self, contexts: Contexts) -> Table:
        answers, nothing = Answers(contexts, self.questions), np.zeros((len(contexts), 0))
        odds = (times(answers.design(regions), own) for regions, own in zip(self.regions, self.odds, strict=True))
        return per_context([Gaussians(nothing, nothing, _chances(own, self.floor)) for own in odds])

    def tree_questions(self, contexts: Contexts) -> Sequence[Question]:
        return self.questions

    def refit(self, contexts: Contexts, statistics: Statistics, floors: Floors, workers: Workers) -> Self:
        answers, by_state = Answers(contexts, self.questions), statistics.by_state(len(self.regions))
        floor = max(floors.msd_weight, 2 * NEGLIGIBLE_WEIGHT)

        def refit_one(state: int) -> np.ndarray:
            own, old = by_state.take(state), self.odds[state]
            problem = LogisticProblem(answers.design(self.regions[state]), own, self._prior(state))
            new = self.fitting.solve(problem, old, own.occupancy.sum(), state_title(self.stream, state))
            # The solver does not see the floor, and EM must not go down.
            return np.where(problem.floored(new, floor) >= problem.floored(old, floor), new, old)

        return replace(self, odds=tuple(workers.map(refit_one, range(len(self.regions)))), floor=floor)

    def stored(self) -> Stored:
        arrays: dict[str, np.ndarray] = {}
        for state, regions in enumerate(self.regions):
            arrays |= regions.stored(state) | {f"odds{state}": self.odds[state]}
        values = {"questions": stored_questions(self.questions), "floor": self.floor, "fitting": asdict(self.fitting)}
        return values, arrays

    @classmethod
    def restored(cls, stored: Stored, stream: Stream, states: int) -> Self:
        values, arrays = stored
        questions, floor = restored_questions(values["questions"]), float(values["floor"])
        if stream.size or not 0 <= floor <= 0.5:
            raise ValueError("it has voicing in place of values, or a floor out of range")
        regions = tuple(Splits.restored(arrays, state, len(questions)) for state in range(states))
        odds = tuple(numbers(arrays, f"odds{state}", len(own), stream.parts) for state, own in enumerate(regions))
        return cls(stream, questions, regions, odds, floor, SolverSettings.restored(values["fitting"]))
