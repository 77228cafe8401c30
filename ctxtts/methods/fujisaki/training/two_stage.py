"""The two-stage trainer: commands from each contour by itself, and then trees over their amplitudes."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from ctxtts.hsmm.gaussians import Floors, Statistics
from ctxtts.methods.base import Samples, StreamStatistics, Task
from ctxtts.methods.fujisaki.amplitudes import AmplitudeTree
from ctxtts.methods.fujisaki.commands import Commands
from ctxtts.methods.fujisaki.estimation.polishing import USUAL_DOUBT, ContourFit, from_timing
from ctxtts.methods.fujisaki.intonation import Speaker
from ctxtts.methods.fujisaki.timing import LONGEST_LEAD
from ctxtts.methods.fujisaki.training.fitting import TrainingData, solve_amplitudes
from ctxtts.methods.fujisaki.training.unified import Problem
from ctxtts.methods.hard import method as hard
from ctxtts.streams import Stream

_FLOOR_SHARE = 0.1


def train_two_stage(
    task: Task, problem: Problem, trees: Sequence[AmplitudeTree]
) -> tuple[list[AmplitudeTree], list[Speaker]]:
    """The likelihood gives only the base, and where each estimate starts."""
    data = problem.data
    trees, speakers = problem.solved(trees, np.ones(len(data.contours), np.bool_))
    amplitudes, times = estimates(data, trees, speakers)
    speakers = _with_leads(data, times, speakers) if task.config.fujisaki.leads == "learnt" else speakers
    return average_amplitudes(data, amplitudes, _clustered(task, data, amplitudes), speakers), speakers


def estimates(
    data: TrainingData, trees: Sequence[AmplitudeTree], speakers: Sequence[Speaker]
) -> tuple[np.ndarray, np.ndarray]:
    """Every command's amplitude and times, starting from what the trees and the leads say."""
    amplitudes, times, is_accent, step = (
        data.amplitudes(trees),
        data.times(speakers),
        data.is_accent,
        data.contours.step,
    )
    edges = np.searchsorted(data.anchors.utterances, np.arange(len(data.contours) + 1))
    for utterance in np.flatnonzero(data.frames).tolist():
        own, speaker = slice(*edges[utterance : utterance + 2]), speakers[data.speakers[utterance]]
        (alpha, beta), doubt = speaker.rates.tolist(), max(USUAL_DOUBT, speaker.noise[2] ** 2 * step)
        start = Commands(speaker.base, alpha, beta, is_accent[own], times[own], amplitudes[own])
        target = ContourFit(data.contours[utterance], step, alpha, beta, doubt)
        found = from_timing(target, start, data.anchors.rules[own])
        amplitudes[own], times[own] = found.amplitudes, found.times
    return amplitudes, times


def _with_leads(data: TrainingData, times: np.ndarray, speakers: Sequence[Speaker]) -> list[Speaker]:
    """Each lead moved by the median of what the estimates moved."""
    moves, owners, result = data.times(speakers) - times, data.speakers[data.anchors.utterances], []
    for number, speaker in enumerate(speakers):
        groups = (rows[(owners[rows] == number) & _heard(data)[rows]] for rows in data.roots)
        change = np.array([np.median(moves[rows], axis=0) if len(rows) else np.zeros(2) for rows in groups])
        result.append(replace(speaker, leads=np.clip(speaker.leads + change, -LONGEST_LEAD, LONGEST_LEAD)))
    return result


def _heard(data: TrainingData) -> np.ndarray:
    return data.frames[data.anchors.utterances] > 0


def _clustered(task: Task, data: TrainingData, amplitudes: np.ndarray) -> list[AmplitudeTree]:
    """As Gaussians, by the hard method. As in the paper, a leaf costs the logarithm of the voiced frames."""
    trees, factor = [], task.config.clustering.mdl_factor.get("lf0")
    for rule, every in zip(data.scheme.rules, data.roots, strict=True):
        rows, name = every[_heard(data)[every]], f"{rule.name} commands"
        if len(rows) < 2:
            trees.append(AmplitudeTree.root())
            continue
        factors = {name: factor and factor * math.log(data.frames.sum()) / math.log(len(rows))}
        least = {name: task.config.fujisaki.min_commands - 0.5}
        config = replace(
            task.config, clustering=replace(task.config.clustering, mdl_factor=factors, min_occupancy=least)
        )
        own = replace(task, samples=Samples(data.anchors.contexts[rows], data.anchors.utterances[rows]), config=config)
        floors = Floors(np.array([_FLOOR_SHARE * amplitudes[rows].var() + 1e-10]))
        stream_data = StreamStatistics(
            Stream(name, 1), Statistics.of_samples(amplitudes[rows, None]).by_state(1), floors
        )
        (((tree,), _),) = hard.grow_trees(own, [stream_data], [hard.choose_mdl_factor(own, stream_data)])
        trees.append(AmplitudeTree.like(tree))
    return trees


def average_amplitudes(
    data: TrainingData, amplitudes: np.ndarray, trees: Sequence[AmplitudeTree], speakers: Sequence[Speaker]
) -> list[AmplitudeTree]:
    """With the mean of the amplitudes in each leaf."""
    weights, values = (np.pad(own, (0, len(data.contours))) for own in (_heard(data).astype(np.float64), amplitudes))
    return solve_amplitudes(data, sparse.diags_array(weights).tocsr(), weights * values, trees, speakers, False)[0]
