"""The maximum entropy Gaussian that matches first moments in some regions, and second moments in others."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.questions import Question
from ctxtts.context.tree import Tree
from ctxtts.hsmm.gaussians import Floors, Gaussians, Statistics, Table
from ctxtts.methods.base import Stored, restored_questions, state_title, stored_questions, untied_table
from ctxtts.methods.hmem.fitting import SolverSettings
from ctxtts.methods.hmem.gaussian_solver import GaussianProblem
from ctxtts.methods.selection.design import Answers, Design, Splits, indicators, numbers, times
from ctxtts.methods.validation import log_likelihood
from ctxtts.runtime.parallel import Workers
from ctxtts.streams import Stream

_FEWEST_FRAMES = {True: 1e-8, False: 0.05}  # Overlapping precisions are kept positive by the rows alone.
_HESSIAN_VALUES = 1 << 20
_NO_LIMIT = 1e9


@dataclass(frozen=True)
class StateModel:
    """The regions and parameters of one state, for values standardised by `centre` and `scale` [width].

    With no `second` tree, the `first` regions carry the second moments too. `parameters` is `a` stacked on `b`, or
    empty before the first fit. The rows of `limits` [4, width] are the least and greatest precision, then the least and
    greatest mean.
    """

    first: Splits
    second: Tree | None
    centre: np.ndarray
    scale: np.ndarray
    parameters: np.ndarray
    limits: np.ndarray

    @property
    def sizes(self) -> tuple[int, int]:
        """The numbers of first-moment and of second-moment regions."""
        return len(self.first), self.second.leaf_count if self.second else len(self.first)

    def designs(self, answers: Answers, rows: np.ndarray | None = None) -> tuple[Design, Design]:
        """Return the design matrices of the first-moment and second-moment regions, for all contexts or for `rows`."""
        first = answers.design(self.first, rows)
        return first, indicators(self.second.leaves(answers.hard, rows), self.sizes[1]) if self.second else first

    def standardised(self, statistics: Statistics) -> Statistics:
        """Return the statistics of the values minus `centre`, divided by `scale`."""
        sums = statistics.sums - statistics.counts * self.centre
        squares = statistics.squares - self.centre * (statistics.sums + sums)
        counts = statistics.values[:, : 1 + statistics.parts]
        return Statistics(np.hstack([counts, sums / self.scale, squares / self.scale**2]), statistics.parts)

    def prior(self, shrinkage: float) -> np.ndarray:
        """Return the prior's precision [parameters, 1]. The leaves of a variance tree have no prior."""
        on_precision = np.zeros((self.sizes[1], 1)) if self.second else 0.5 * self.first.prior
        return shrinkage * np.vstack([self.first.prior, on_precision])


def _moments(
    designs: tuple[Design, Design], parameters: np.ndarray, limits: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the standardised mean and variance [rows, width] that the natural parameters give.

    An unseen combination of regions may add up to any precision, so that is clamped before the mean is computed.
    """
    a, b = map(np.ascontiguousarray, np.split(parameters, [designs[0].width]))
    variance = 1 / np.clip(times(designs[1], b), *limits[:2])
    return np.clip(times(designs[0], a) * variance, *limits[2:]), variance


@dataclass(frozen=True)
class MaxEntropy:
    """The HMEM predictor, whose natural parameters are sums over overlapping regions (section 3 of the paper)."""

    kind: ClassVar[str] = "hmem"
    stream: Stream
    questions: tuple[Question, ...]
    states: tuple[StateModel, ...]
    fitting: SolverSettings

    @property
    def summary(self) -> str:
        """The total numbers of mean and variance regions, in words."""
        first, second = np.sum([state.sizes for state in self.states], axis=0)
        return f"{first} mean and {second} variance regions"

    @property
    def penalty(self) -> float:
        """The negative log prior of the parameters, less a constant, which is subtracted from the log-likelihood."""
        return sum(
            0.5 * float((state.prior(self.fitting.shrinkage) * state.parameters**2).sum()) for state in self.states
        )

    def table(self, contexts: Contexts) -> Table:
        """Return an untied table of each context's Gaussians, with MSD weights of 1."""
        answers, msd_weight, states = Answers(contexts, self.questions), np.ones((len(contexts), self.stream.parts)), []
        for state in self.states:
            mean, variance = _moments(state.designs(answers), state.parameters, state.limits)
            states.append(Gaussians(state.centre + state.scale * mean, state.scale**2 * variance, msd_weight))
        return untied_table(states)

    def tree_questions(self, contexts: Contexts) -> Sequence[Question]:
        """Return the questions that define the regions, whatever the contexts."""
        return self.questions

    def refit(self, contexts: Contexts, statistics: Statistics, floors: Floors, workers: Workers) -> Self:
        """Run the M-step by Newton's method, and return the predictor with new parameters."""
        answers, by_state = Answers(contexts, self.questions), statistics.by_state(len(self.states))

        def refit_one(number: int) -> StateModel:
            return self._refit_state(number, answers, by_state.take(number), floors.variance)

        return replace(self, states=tuple(workers.map(refit_one, range(len(self.states)), "fitting HMEM")))

    def _refit_state(self, number: int, answers: Answers, statistics: Statistics, floor: np.ndarray) -> StateModel:
        """Return one state re-estimated, solving a block of dimensions of one MSD part at a time."""
        state, width = self.states[number], self.stream.width
        fresh, disjoint = not len(state.parameters), state.second is not None
        statistics, cap = state.standardised(statistics), state.scale**2 / np.maximum(floor, 1e-6 * state.scale**2)
        parameters = np.zeros((sum(state.sizes), width)) if fresh else state.parameters.copy()
        limits = np.repeat([[1.0], [1.0], [-_NO_LIMIT], [_NO_LIMIT]], width, axis=1) if fresh else state.limits.copy()
        limits[:2] = np.minimum(limits[0], cap), cap
        prior, title = state.prior(self.fitting.shrinkage), state_title(self.stream, number)
        # Without centring, a mean is a small difference of large terms, and an unseen mix of regions can be far out.
        holds_means = not disjoint or not state.centre.any()
        block_width = width if disjoint else max(_HESSIAN_VALUES // len(parameters) ** 2, 1)
        for part, columns in enumerate(np.split(np.arange(width), statistics.parts)):
            seen = np.flatnonzero(statistics.present[:, part] > 1e-8)
            rows = seen[statistics.present[seen, part] > _FEWEST_FRAMES[disjoint]]
            if not len(rows):
                continue
            designs = state.designs(answers, rows)
            for block in np.array_split(columns, -(-len(columns) // block_width)):
                problem = GaussianProblem(*designs, disjoint, statistics.take(rows).columns(block), cap[block], prior)
                old = np.ascontiguousarray(parameters[:, block])
                usable = not fresh and (times(designs[1], old[state.sizes[0] :]) > 0).all()
                start = problem.settle(old if usable else problem.start())
                new = self.fitting.solve(problem, start, problem.weights.sum(), title)
                bounds = _limits(problem, new, holds_means)
                if holds_means and not fresh:  # The solver does not see the clamps, and EM must not go down.
                    data = state.designs(answers, seen), statistics.take(seen).columns(block), prior
                    better = _log_posterior(new, bounds, *data) >= _log_posterior(old, limits[:, block], *data)
                    new, bounds = np.where(better, new, old), np.where(better, bounds, limits[:, block])
                parameters[:, block], limits[:, block] = new, bounds
        return replace(state, parameters=parameters, limits=limits)

    def stored(self) -> Stored:
        """Return the questions, regions, parameters and solver settings for the model file."""
        arrays: dict[str, np.ndarray] = {}
        for number, state in enumerate(self.states):
            arrays |= state.first.stored(number)
            arrays |= {f"{name}{number}": getattr(state, name) for name in ("centre", "scale", "parameters", "limits")}
            if state.second:
                arrays[f"tree{number}"] = state.second.nodes
        values = {"questions": stored_questions(self.questions), "fitting": asdict(self.fitting)}
        return values | {"variance_trees": self.states[0].second is not None}, arrays

    @classmethod
    def restored(cls, stored: Stored, stream: Stream, states: int) -> Self:
        """Rebuild the predictor from the output of `stored`. Raises ValueError if a region or a number is invalid."""
        values, arrays = stored
        questions = restored_questions(values["questions"])
        state_models = (
            _restored_state(arrays, n, bool(values["variance_trees"]), questions, stream.width) for n in range(states)
        )
        return cls(stream, questions, tuple(state_models), SolverSettings.restored(values["fitting"]))


def _limits(problem: GaussianProblem, parameters: np.ndarray, holds_means: bool) -> np.ndarray:
    """Return the limits [4, width] that hold the precisions, and if asked the means, to those seen in training."""
    a, b = np.split(parameters, [problem.first.width])
    precisions = b if problem.disjoint else times(problem.second, b)
    means = np.outer([-_NO_LIMIT, _NO_LIMIT], np.ones(b.shape[1]))
    if holds_means:
        means = times(problem.first, a) / np.clip(times(problem.second, b), 1e-9, problem.cap)
    least = np.clip(precisions.min(axis=0), 1e-9, problem.cap)
    return np.array([least, problem.cap, means.min(axis=0), means.max(axis=0)])


def _log_posterior(
    parameters: np.ndarray,
    limits: np.ndarray,
    designs: tuple[Design, Design],
    statistics: Statistics,
    prior: np.ndarray,
) -> np.ndarray:
    """Return the log-likelihood plus the log prior [width], with precisions and means clamped to `limits`."""
    mean, variance = _moments(designs, parameters, limits)
    fit = log_likelihood(statistics.errors(mean).T, statistics.counts.T, variance.T)
    return fit - 0.5 * (prior * parameters**2).sum(axis=0)


def _restored_state(
    arrays: Mapping[str, np.ndarray], number: int, has_tree: bool, questions: Sequence[Question], width: int
) -> StateModel:
    """Rebuild one state from the stored arrays. Raises ValueError if they are invalid."""
    first, second = Splits.restored(arrays, number, len(questions)), None
    if has_tree:
        second = Tree(arrays[f"tree{number}"])
        second.check(len(questions))
    centre, scale = (numbers(arrays, f"{name}{number}", width) for name in ("centre", "scale"))
    state = StateModel(first, second, centre, scale, np.zeros(0), numbers(arrays, f"limits{number}", 4, width))
    if not (scale > 0).all() or not (state.limits[:2] > 0).all():
        raise ValueError("a scale or a precision is not positive")
    return replace(state, parameters=numbers(arrays, f"parameters{number}", sum(state.sizes), width))
