"""The maximum entropy Gaussian that matches first moments in some regions, and second moments in others."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.questions import Question
from ctxtts.context.tree import Tree
from ctxtts.hsmm.gaussians import Floors, Gaussians, Statistics, Table
from ctxtts.hsmm.stored_statistics import blocks_of
from ctxtts.hsmm.vectors import LANES
from ctxtts.methods.base import Stored, restored_questions, state_title, stored_questions, untied_table
from ctxtts.methods.hmem.fitting import SolverSettings
from ctxtts.methods.hmem.list_problem import ListProblem
from ctxtts.methods.hmem.tree_problem import TreeProblem, TreeRegions
from ctxtts.methods.selection.answers import Answers
from ctxtts.methods.selection.design import Design, Splits, numbers, times
from ctxtts.methods.validation import log_likelihood
from ctxtts.runtime.allocator import return_freed_memory
from ctxtts.runtime.blas import one_blas_thread
from ctxtts.runtime.jit import kernel
from ctxtts.runtime.parallel import Workers
from ctxtts.streams import Stream

_FEWEST_FRAMES = {True: 1e-8, False: 0.05}  # Overlapping precisions are kept positive by the rows alone.
_HESSIAN_VALUES = 1 << 20
_BLOCK_VALUES, _LEAST_BLOCK = 1 << 22, 16  # A large corpus is solved a few dimensions at a time, to bound its memory.
_NO_LIMIT = 1e9

RowRegions = tuple[Design, np.ndarray | None]
"""The design of some rows' mean regions, and their leaves [rows] in the variance tree if there is one."""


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

    def regions(self, answers: Answers, rows: np.ndarray | None = None) -> RowRegions:
        """Return the regions of all contexts, or of those in `rows`."""
        return answers.design(self.first, rows), answers.leaves(self.second, rows) if self.second else None

    def standardised(self, statistics: Statistics, rows: np.ndarray, columns: slice) -> Statistics:
        """Return some sorted rows and some dimensions of one part, for the values minus `centre`, over `scale`."""
        centre, scale = self.centre[columns], self.scale[columns]
        result, part = Statistics.zeros((len(rows),), len(scale)), columns.start * statistics.parts // statistics.width
        for span, block in blocks_of(statistics):
            own = slice(*np.searchsorted(rows, [span.start, span.stop]))
            moments = block.present[:, part], block.sums[:, columns], block.squares[:, columns]
            _standardise(*moments, rows[own] - span.start, centre, scale, result.values[own])
        return result

    def prior(self, shrinkage: float) -> np.ndarray:
        """Return the prior's precision [parameters, 1]. The leaves of a variance tree have no prior."""
        on_precision = np.zeros((self.sizes[1], 1)) if self.second else 0.5 * self.first.prior
        return shrinkage * np.vstack([self.first.prior, on_precision])


@kernel
def _standardise(
    counts: np.ndarray,
    sums: np.ndarray,
    squares: np.ndarray,
    rows: np.ndarray,
    centre: np.ndarray,
    scale: np.ndarray,
    out: np.ndarray,
) -> None:
    for number, row in enumerate(rows):
        out[number, 0] = out[number, 1] = counts[row]
        for k in range(len(scale)):
            centred = sums[row, k] - counts[row] * centre[k]
            out[number, 2 + k] = centred / scale[k]
            out[number, 2 + len(scale) + k] = (squares[row, k] - centre[k] * (sums[row, k] + centred)) / scale[k] ** 2


def _precisions(regions: RowRegions, b: np.ndarray) -> np.ndarray:
    design, leaves = regions
    return times(design, b) if leaves is None else b[leaves]


def _moments(regions: RowRegions, parameters: np.ndarray, limits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the standardised mean and variance [rows, width] that the natural parameters give.

    An unseen combination of regions may add up to any precision, so that is clamped before the mean is computed.
    """
    size = regions[0].width
    variance = 1 / _precisions(regions, parameters[size:]).clip(*limits[:2])
    return (times(regions[0], parameters[:size]) * variance).clip(*limits[2:]), variance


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
        answers = Answers(contexts, self.questions)

        def of_state(number: int, rows: np.ndarray) -> Gaussians:
            state, msd_weight = self.states[number], np.ones((len(rows), self.stream.parts))
            mean, variance = _moments(state.regions(answers, rows), state.parameters, state.limits)
            return Gaussians(state.centre + state.scale * mean, state.scale**2 * variance, msd_weight)

        return untied_table(len(contexts), len(self.states), self.stream.width, of_state)

    def tree_questions(self, contexts: Contexts) -> Sequence[Question]:
        """Return the questions that define the regions, whatever the contexts."""
        return self.questions

    def refit(self, contexts: Contexts, statistics: Statistics, floors: Floors, workers: Workers) -> Self:
        """Run the M-step by Newton's method, and return the predictor with new parameters."""
        answers, by_state = Answers(contexts, self.questions), statistics.by_state(len(self.states))

        def refit_one(number: int) -> StateModel:
            return self._refit_state(number, answers, by_state.of_state(number), floors.variance)

        return_freed_memory()
        with one_blas_thread():
            return replace(self, states=tuple(workers.map(refit_one, range(len(self.states)), "fitting HMEM")))

    def _refit_state(self, number: int, answers: Answers, statistics: Statistics, floor: np.ndarray) -> StateModel:
        """Return one state re-estimated, solving a block of dimensions of one MSD part at a time."""
        state, width = self.states[number], self.stream.width
        fresh, disjoint = not len(state.parameters), state.second is not None
        cap = state.scale**2 / np.maximum(floor, 1e-6 * state.scale**2)
        parameters = np.zeros((sum(state.sizes), width)) if fresh else state.parameters.copy()
        limits = np.repeat([[1.0], [1.0], [-_NO_LIMIT], [_NO_LIMIT]], width, axis=1) if fresh else state.limits.copy()
        limits[:2] = np.minimum(limits[0], cap), cap
        prior, title = state.prior(self.fitting.shrinkage), state_title(self.stream, number)
        # Without centring, a mean is a small difference of large terms, and an unseen mix of regions can be far out.
        holds_means = not disjoint or not state.centre.any()
        present, size, tree = statistics.present, width // statistics.parts, None
        for part in range(statistics.parts):
            # The parts share their regions and a preconditioner where they can, as their occupancies are much alike.
            weights = present[:, part]
            seen, rows = np.flatnonzero(weights > 0), np.flatnonzero(weights > _FEWEST_FRAMES[disjoint])
            if not len(rows):
                continue
            rows = np.flatnonzero(present.max(axis=1) > _FEWEST_FRAMES[disjoint]) if disjoint else rows
            regions: RowRegions = (tree.design, tree.leaves) if tree else state.regions(answers, rows)
            if regions[1] is not None and not tree:
                typical = (
                    1.0 if fresh else (1 / parameters[len(state.first) :].clip(*limits[:2])).mean(axis=1)[regions[1]]
                )
                tree = TreeRegions(regions[0], regions[1], prior, typical * present[rows].mean(axis=1))
            most = (
                max(_BLOCK_VALUES // len(rows), _LEAST_BLOCK) if disjoint else _HESSIAN_VALUES // len(parameters) ** 2
            )
            for block in _blocks(part * size, (part + 1) * size, most):
                own, old = partial(state.standardised, statistics, columns=block), parameters[:, block].copy()
                problem = (
                    TreeProblem(tree, own(rows), cap[block])
                    if tree
                    else ListProblem(regions[0], own(rows), cap[block], prior)
                )
                new = self.fitting.solve(problem, problem.start(None if fresh else old), weights.sum(), title)
                bounds = _limits(regions, new, cap[block], holds_means, weights[rows] > _FEWEST_FRAMES[disjoint])
                if holds_means and not fresh:  # The solver does not see the clamps, and EM must not go down.
                    data = state.regions(answers, seen), own(seen), prior
                    better = _log_posterior(new, bounds, *data) >= _log_posterior(old, limits[:, block], *data)
                    new, bounds = np.where(better, new, old), np.where(better, bounds, limits[:, block])
                parameters[:, block], limits[:, block] = new, bounds
                del problem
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


def _blocks(start: int, stop: int, most: int) -> list[slice]:
    """Return spans of at most `most` dimensions, or of one, that cover these. Wide ones fill whole registers."""
    step = max(most - most % LANES * (most > LANES), 1)
    return [slice(first, min(first + step, stop)) for first in range(start, stop, step)]


def _limits(
    regions: RowRegions, parameters: np.ndarray, cap: np.ndarray, holds_means: bool, is_seen: np.ndarray
) -> np.ndarray:
    """Return the limits [4, width] that hold the precisions, and if asked the means, to those of the seen rows."""
    a, b = np.split(parameters, [regions[0].width])
    precisions = _precisions(regions, b) if regions[1] is None else b
    means = np.outer([-_NO_LIMIT, _NO_LIMIT], np.ones(b.shape[1]))
    if holds_means:
        means = (times(regions[0], a) / np.clip(_precisions(regions, b), 1e-9, cap))[is_seen]
    return np.array([np.clip(precisions.min(axis=0), 1e-9, cap), cap, means.min(axis=0), means.max(axis=0)])


def _log_posterior(
    parameters: np.ndarray,
    limits: np.ndarray,
    regions: RowRegions,
    statistics: Statistics,
    prior: np.ndarray,
) -> np.ndarray:
    """Return the log-likelihood plus the log prior [width], with precisions and means clamped to `limits`."""
    mean, variance = _moments(regions, parameters, limits)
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
