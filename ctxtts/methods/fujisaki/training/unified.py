"""The unified trainer, which gets trees and amplitudes straight from the likelihood of the contours.

Its criterion is the MDL of Kadowaki et al. (2014), section 4.1, equation 11.
"""

import logging
import math
from collections.abc import Sequence

import numpy as np

from ctxtts.methods.base import Task
from ctxtts.methods.fujisaki.amplitudes import AmplitudeTree
from ctxtts.methods.fujisaki.intonation import Speaker
from ctxtts.methods.fujisaki.training.fitting import TrainingData, solve_amplitudes
from ctxtts.methods.fujisaki.training.likelihood import NormalEquations
from ctxtts.methods.fujisaki.training.search import GrowthSettings, SplitSearch
from ctxtts.methods.validation import Curve, held_out_masks
from ctxtts.settings import FujisakiSettings

log = logging.getLogger(__name__)

_MDL_FACTORS = 2.0 ** np.arange(3, -4.1, -0.5)
_PATIENCE = 2
_FREE_GAIN_FACTOR = 4.0


class CorpusLikelihood:
    """The likelihood of the training contours under their speakers' present constants."""

    def __init__(self, data: TrainingData, speakers: Sequence[Speaker], settings: FujisakiSettings) -> None:
        self.data, self.speakers, self.settings = data, speakers, settings
        self.equations: NormalEquations = data.equations(speakers)
        self.leaf_cost = math.log(max(data.frames.sum(), 2))  # At an MDL factor of 1.
        energies = self.equations.gram.diagonal()
        self.penalties = tuple(
            settings.shrinkage * float(energies[rows].sum()) / max(len(rows), 1) for rows in data.roots
        )

    def search(self, kept: np.ndarray) -> SplitSearch:
        """Return a new search for splits over the utterances that `kept`, bool [utterances], marks."""
        data, equations, settings = self.data, self.equations, self.settings
        usable = (kept & (data.frames > 0))[equations.utterances]
        bases = np.r_[np.zeros(len(data.anchors)), np.array([speaker.base for speaker in self.speakers])[data.speakers]]
        others = data.bases(len(self.speakers)) if settings.base == "learnt" else []
        roots, others = ([rows[usable[rows]] for rows in groups] for groups in (data.roots, others))
        growth = GrowthSettings(
            _FREE_GAIN_FACTOR * self.leaf_cost, self.penalties, settings.min_commands, settings.resplit
        )
        return SplitSearch(equations.gram, equations.pull - equations.gram @ bases, roots, others, data.answers, growth)

    def grow(self, search: SplitSearch, factor: float) -> None:
        """Continue the search until no split gains more than a leaf costs at this MDL factor."""
        search.grow(factor * self.leaf_cost, self.settings.max_splits)

    def solve(self, trees: Sequence[AmplitudeTree], kept: np.ndarray) -> tuple[list[AmplitudeTree], list[Speaker]]:
        """Fit the trees' values and any learnt bases to the `kept` utterances. Return the trees and speakers."""
        equations = self.equations
        weights = kept[equations.utterances].astype(np.float64)
        gram, pull = (equations.gram * weights).tocsr(), equations.pull * weights
        return solve_amplitudes(self.data, gram, pull, trees, self.speakers, self.settings.base == "learnt")

    def train_trees(self, factor: float) -> tuple[list[AmplitudeTree], list[Speaker]]:
        """Grow and fit trees on all the utterances at this MDL factor, and return the trees and the speakers."""
        search = self.search(everything := np.ones(len(self.data.contours), np.bool_))
        self.grow(search, factor)
        return self.solve(search.trees, everything)


def choose_mdl_factor(task: Task, likelihood: CorpusLikelihood) -> float:
    """Return the MDL factor that is set, or else the best in cross-validation.

    The trees of all folds grow together, until the held-out error stops falling. The learning curve is added to
    `task.curves`, if that is not None.
    """
    data, factor = likelihood.data, task.config.clustering.mdl_factor.get("lf0")
    folds = held_out_masks(np.arange(len(data.contours)), task.config.clustering.folds)
    if not folds or (factor is not None and task.curves is None):
        return 1.0 if factor is None else factor
    jobs = list(zip(folds, task.workers.map(lambda held: likelihood.search(~held), folds), strict=True))
    rows: list[np.ndarray] = []

    def score_fold(job: tuple[np.ndarray, SplitSearch]) -> tuple[float, ...]:
        held, search = job
        likelihood.grow(search, _MDL_FACTORS[len(rows)])
        trees, speakers = likelihood.solve(search.trees, ~held)
        errors = likelihood.equations.errors(data.values(trees, speakers))
        return sum(map(len, trees)) / len(folds), errors[~held].sum(), errors[held].sum()

    best = 0
    while len(rows) < len(_MDL_FACTORS) and len({row[0] for row in rows[best:]}) <= _PATIENCE:
        rows.append(np.sum(list(task.workers.map(score_fold, jobs)), axis=0))
        best = len(rows) - 1 if rows[-1][2] < rows[best][2] - likelihood.leaf_cost else best
    if factor is None:
        factor = float(_MDL_FACTORS[best])
        log.info("fujisaki: cross-validation chose an MDL factor of %.2f", factor)
    if task.curves is not None:
        (leaves, training, held_out), frames = np.transpose(rows), data.frames.sum()
        constant = likelihood.equations.log_determinant / frames + math.log(2 * math.pi)
        fitted, unseen = (-0.5 * (error / frames + constant) for error in (training / (len(folds) - 1), held_out))
        task.curves.append(
            Curve(
                "lf0: fujisaki", leaves, fitted, unseen, float(np.interp(-factor, -_MDL_FACTORS[: len(rows)], leaves))
            )
        )
    return factor
