"""`cluster --method fujisaki`, and what `train` does to its result."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ctxtts.methods.base import Task
from ctxtts.methods.fujisaki.amplitudes import AmplitudeTree
from ctxtts.methods.fujisaki.intonation import Intonation, Speaker
from ctxtts.methods.fujisaki.training import two_stage
from ctxtts.methods.fujisaki.training.fitting import TrainingData, solve_amplitudes
from ctxtts.methods.fujisaki.training.tuning import first_guess, sample_of, tune_speaker
from ctxtts.methods.fujisaki.training.unified import Problem, choose_mdl_factor

log = logging.getLogger(__name__)

_FIRST_FACTOR = 0.5


def fit(task: Task, data: TrainingData, names: Sequence[str]) -> Intonation:
    """`data` has the answers to `task.asked`, and voiced frames of each speaker in `names`."""
    settings = task.config.fujisaki
    samples = [sample_of(data, number) for number in range(len(names))]

    def retuned(trees: Sequence[AmplitudeTree], speakers: Sequence[Speaker]) -> Problem:
        jobs = list(zip(samples, speakers, strict=True))
        found = task.workers.map(
            lambda job: tune_speaker(job[0], job[0].amplitudes(trees), job[1], settings), jobs, "tuning"
        )
        return Problem(data, list(found), settings)

    trees = [AmplitudeTree.root(0.2) for _ in data.roots]
    guesses = [first_guess(data.part(np.flatnonzero(data.speakers == own)), settings) for own in range(len(names))]
    # Constants that were tuned under one amplitude a rule are tuned again under trees.
    problem = retuned(trees, guesses)
    if settings.trainer == "unified":
        problem = retuned(*problem.grown(_FIRST_FACTOR))
        trees, speakers = problem.grown(choose_mdl_factor(task, problem))
    else:
        trees, speakers = two_stage.train_two_stage(task, problem, trees)
        trees, speakers = two_stage.train_two_stage(task, retuned(trees, speakers), trees)

    asked = np.unique(np.concatenate([tree.splits[:, 1] for tree in trees]))
    for name, own in zip(names, speakers, strict=True):
        whose = f" of {name}" * (len(names) > 1)
        log.info("fujisaki%s: base %.0f Hz, alpha %.2f, beta %.1f", whose, math.exp(own.base), *own.rates)
    return Intonation(
        data.scheme,
        tuple(task.asked[number] for number in asked.tolist()),
        tuple(tree.renumbered(asked) for tree in trees),
        dict(zip(names, speakers, strict=True)),
        settings.trainer,
        settings.base == "learnt",
    )


def refit(intonation: Intonation, data: TrainingData, names: Sequence[str]) -> Intonation:
    """New amplitudes in the same trees, and from the unified trainer new bases. Other constants stay."""
    speakers, trees = [intonation.speakers.get(name, intonation.usual) for name in names], intonation.trees
    if intonation.trainer == "unified":
        found = data.equations(speakers)
        fitted, speakers = solve_amplitudes(data, found.gram, found.pull, trees, speakers, intonation.learns_base)
    else:
        fitted = two_stage.average_amplitudes(data, two_stage.estimates(data, trees, speakers)[0], trees, speakers)
    return replace(intonation, trees=tuple(fitted), speakers=dict(zip(names, speakers, strict=True)))
