"""`cluster --method fujisaki`, and what `train` does to its result."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ctxtts.methods.base import Task
from ctxtts.methods.fujisaki import two_stage
from ctxtts.methods.fujisaki.amplitudes import AmplitudeTree
from ctxtts.methods.fujisaki.fitting import Data, solved
from ctxtts.methods.fujisaki.intonation import Intonation, Speaker
from ctxtts.methods.fujisaki.tuning import first_guess, sample_of, tuned
from ctxtts.methods.fujisaki.unified import Problem, chosen_factor

log = logging.getLogger(__name__)

_FIRST_FACTOR = 2.0


def fit(task: Task, data: Data, names: Sequence[str]) -> Intonation:
    """`data` has the answers to `task.asked`, and voiced frames of each speaker in `names`."""
    settings, everything = task.config.fujisaki, np.ones(len(data.contours), np.bool_)
    samples = [sample_of(data, number) for number in range(len(names))]

    def retuned(trees: Sequence[AmplitudeTree], speakers: Sequence[Speaker]) -> Problem:
        jobs = list(zip(samples, speakers, strict=True))
        found = task.workers.map(lambda job: tuned(job[0], job[0].amplitudes(trees), job[1], settings), jobs, "tuning")
        return Problem(data, list(found), settings)

    trees = [AmplitudeTree.root(0.2) for _ in data.roots]
    guesses = [first_guess(data.part(np.flatnonzero(data.speakers == own)), settings) for own in range(len(names))]
    problem = retuned(trees, guesses)
    if settings.trainer == "unified":
        problem = retuned(*problem.grown(_FIRST_FACTOR))
        trees, speakers = problem.grown(chosen_factor(task, problem))
    else:
        trees, speakers = problem.solved(trees, everything)
        amplitudes, times = two_stage.estimates(data, trees, speakers)
        speakers = two_stage.with_leads(data, times, speakers) if settings.leads == "learnt" else speakers
        trees = two_stage.averaged(data, amplitudes, two_stage.clustered(task, data, amplitudes), speakers)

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
        problem.penalty,
        settings.base == "learnt",
    )


def refit(intonation: Intonation, data: Data, names: Sequence[str]) -> Intonation:
    """New amplitudes in the same trees, and from the unified trainer new bases. Other constants stay."""
    speakers, trees = [intonation.speakers.get(name, intonation.usual) for name in names], intonation.trees
    if intonation.trainer == "unified":
        found = data.equations(speakers)
        fitted, speakers = solved(
            data, found.gram, found.pull, trees, speakers, intonation.penalty, intonation.learns_base
        )
    else:
        fitted = two_stage.averaged(data, two_stage.estimates(data, trees, speakers)[0], trees, speakers)
    return replace(intonation, trees=tuple(fitted), speakers=dict(zip(names, speakers, strict=True)))
