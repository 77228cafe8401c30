"""The unified trainer: trees and amplitudes straight from the likelihood of the contours."""

import logging
import math
from collections.abc import Sequence

import numpy as np

from ctxtts.methods.base import Task
from ctxtts.methods.fujisaki.amplitudes import AmplitudeTree
from ctxtts.methods.fujisaki.intonation import Speaker
from ctxtts.methods.fujisaki.training.fitting import TrainingData, solve_amplitudes
from ctxtts.methods.fujisaki.training.likelihood import Equations
from ctxtts.methods.fujisaki.training.search import GrowthSettings, Search
from ctxtts.methods.validation import Curve, held_out_masks
from ctxtts.settings import FujisakiSettings

log = logging.getLogger(__name__)

_FACTORS = 2.0 ** np.arange(3, -4.1, -0.5)
_PATIENCE = 2
_SURE_FACTOR = 4.0


class Problem:
    """The likelihood of some utterances under their speakers' present constants."""

    def __init__(self, data: TrainingData, speakers: Sequence[Speaker], settings: FujisakiSettings) -> None:
        self.data, self.speakers, self.settings = data, speakers, settings
        self.equations: Equations = data.equations(speakers)
        self.price = math.log(max(data.frames.sum(), 2))  # Of a leaf, at an MDL factor of 1.
        energies = self.equations.gram.diagonal()
        self.penalties = tuple(
            settings.shrinkage * float(energies[rows].sum()) / max(len(rows), 1) for rows in data.roots
        )

    def search(self, kept: np.ndarray) -> Search:
        """Over the utterances that `kept` marks."""
        data, found, settings = self.data, self.equations, self.settings
        usable = (kept & (data.frames > 0))[found.utterances]
        bases = np.r_[np.zeros(len(data.anchors)), np.array([own.base for own in self.speakers])[data.speakers]]
        others = data.bases(len(self.speakers)) if settings.base == "learnt" else []
        roots, others = ([rows[usable[rows]] for rows in own] for own in (data.roots, others))
        growing = GrowthSettings(_SURE_FACTOR * self.price, self.penalties, settings.min_commands, settings.resplit)
        return Search(found.gram, found.pull - found.gram @ bases, roots, others, data.answers, growing)

    def grow(self, search: Search, factor: float) -> None:
        search.grow(factor * self.price, self.settings.max_splits)

    def solved(self, trees: Sequence[AmplitudeTree], kept: np.ndarray) -> tuple[list[AmplitudeTree], list[Speaker]]:
        found = self.equations
        weights = kept[found.utterances].astype(np.float64)
        gram, pull = (found.gram * weights).tocsr(), found.pull * weights
        return solve_amplitudes(self.data, gram, pull, trees, self.speakers, self.settings.base == "learnt")

    def grown(self, factor: float) -> tuple[list[AmplitudeTree], list[Speaker]]:
        search = self.search(everything := np.ones(len(self.data.contours), np.bool_))
        self.grow(search, factor)
        return self.solved(search.trees, everything)


def choose_mdl_factor(task: Task, problem: Problem) -> float:
    """The MDL factor that is set, or else the best in cross-validation. All folds grow until they stop gaining."""
    data, factor = problem.data, task.config.clustering.mdl_factor.get("lf0")
    folds = held_out_masks(np.arange(len(data.contours)), task.config.clustering.folds)
    if not folds or (factor is not None and task.curves is None):
        return 1.0 if factor is None else factor
    jobs = list(zip(folds, task.workers.map(lambda held: problem.search(~held), folds), strict=True))
    rows: list[np.ndarray] = []

    def tried(job: tuple[np.ndarray, Search]) -> tuple[float, ...]:
        held, search = job
        problem.grow(search, _FACTORS[len(rows)])
        trees, speakers = problem.solved(search.trees, ~held)
        errors = problem.equations.errors(data.values(trees, speakers))
        return sum(map(len, trees)) / len(folds), errors[~held].sum(), errors[held].sum()

    best = 0
    while len(rows) < len(_FACTORS) and len({own[0] for own in rows[best:]}) <= _PATIENCE:
        rows.append(np.sum(list(task.workers.map(tried, jobs)), axis=0))
        best = len(rows) - 1 if rows[-1][2] < rows[best][2] - problem.price else best
    if factor is None:
        factor = float(_FACTORS[best])
        log.info("fujisaki: cross-validation chose an MDL factor of %.2f", factor)
    if task.curves is not None:
        (leaves, training, held_out), frames = np.transpose(rows), data.frames.sum()
        constant = problem.equations.log_determinant / frames + math.log(2 * math.pi)
        fitted, unseen = (-0.5 * (own / frames + constant) for own in (training / (len(folds) - 1), held_out))
        task.curves.append(
            Curve("lf0: fujisaki", leaves, fitted, unseen, float(np.interp(-factor, -_FACTORS[: len(rows)], leaves)))
        )
    return factor
