"""Training of an `Intonation` for `cluster --method fujisaki`, and its re-estimation for `train`."""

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
from ctxtts.methods.fujisaki.training.tuning import initial_speaker, tune_speaker, tuning_subset
from ctxtts.methods.fujisaki.training.unified import CorpusLikelihood, choose_mdl_factor

log = logging.getLogger(__name__)

_INITIAL_MDL_FACTOR = 0.5


def fit(task: Task, data: TrainingData, names: Sequence[str]) -> Intonation:
    """Tune the speakers' constants and grow the amplitude trees, with the trainer that the settings name.

    `data` must have the answers to `task.asked`, and voiced frames of each speaker in `names`.
    """
    settings = task.config.fujisaki
    samples = [tuning_subset(data, number) for number in range(len(names))]

    def retune(trees: Sequence[AmplitudeTree], speakers: Sequence[Speaker]) -> CorpusLikelihood:
        jobs = list(zip(samples, speakers, strict=True))
        found = task.workers.map(
            lambda job: tune_speaker(job[0], job[0].amplitudes(trees), job[1], settings), jobs, "tuning"
        )
        return CorpusLikelihood(data, list(found), settings)

    trees = [AmplitudeTree.root(0.2) for _ in data.roots]
    guesses = [
        initial_speaker(data.subset(np.flatnonzero(data.speakers == speaker)), settings)
        for speaker in range(len(names))
    ]
    # Constants that were tuned under one amplitude a rule are tuned again under trees.
    likelihood = retune(trees, guesses)
    if settings.trainer == "unified":
        likelihood = retune(*likelihood.train_trees(_INITIAL_MDL_FACTOR))
        trees, speakers = likelihood.train_trees(choose_mdl_factor(task, likelihood))
    else:
        trees, speakers = two_stage.train_two_stage(task, likelihood, trees)
    if settings.trainer == "two-stage":
        trees, speakers = two_stage.train_two_stage(task, retune(trees, speakers), trees)

    asked = np.unique(np.concatenate([tree.splits[:, 1] for tree in trees]))
    for name, number in zip(names, speakers, strict=True):
        of_speaker = f" of {name}" * (len(names) > 1)
        log.info("fujisaki%s: base %.0f Hz, alpha %.2f, beta %.1f", of_speaker, math.exp(number.base), *number.rates)
    return Intonation(
        data.scheme,
        tuple(task.asked[number] for number in asked.tolist()),
        tuple(tree.renumber_questions(asked) for tree in trees),
        dict(zip(names, speakers, strict=True)),
        settings.trainer,
        settings.base == "learnt",
    )


def refit(intonation: Intonation, data: TrainingData, names: Sequence[str]) -> Intonation:
    """Re-estimate the amplitudes in the same trees. Nothing else changes but the bases.

    Learnt bases are fitted again, but not by "two-stage". The others are taken again from the utterances' lowest F0.
    """
    speakers, trees = [intonation.speakers.get(name, intonation.mean_speaker) for name in names], intonation.trees
    if not intonation.learns_base:
        speakers = [replace(speaker, base=data.mean_lowest(number)) for number, speaker in enumerate(speakers)]
    if intonation.trainer == "unified":
        equations = data.equations(speakers)
        fitted, speakers = solve_amplitudes(
            data, equations.gram, equations.pull, trees, speakers, intonation.learns_base
        )
    else:
        found, _ = two_stage.estimate_all_commands(data, trees, speakers, intonation.trainer, intonation.learns_base)
        fitted = two_stage.average_amplitudes(data, found, trees, speakers)
        if intonation.trainer == "two-stage-em" and intonation.learns_base:
            speakers = two_stage.with_fitted_bases(data, fitted, speakers)
    return replace(intonation, trees=tuple(fitted), speakers=dict(zip(names, speakers, strict=True)))
