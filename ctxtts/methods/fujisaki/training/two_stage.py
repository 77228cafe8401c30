"""The two-stage trainer, which estimates each contour's commands by itself and then clusters their amplitudes."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from ctxtts.hsmm.gaussians import Floors, Statistics
from ctxtts.methods.base import Samples, StreamStatistics, Task
from ctxtts.methods.fujisaki.amplitudes import AmplitudeTree
from ctxtts.methods.fujisaki.commands import Commands
from ctxtts.methods.fujisaki.estimation.command_hmm import reestimate_commands
from ctxtts.methods.fujisaki.estimation.polishing import DEFAULT_ERROR_VARIANCE, ContourFit, refine_commands
from ctxtts.methods.fujisaki.intonation import Speaker
from ctxtts.methods.fujisaki.timing import LONGEST_LEAD
from ctxtts.methods.fujisaki.training.fitting import TrainingData, solve_amplitudes
from ctxtts.methods.fujisaki.training.unified import CorpusLikelihood
from ctxtts.methods.hard import method as hard
from ctxtts.streams import PRESENT_ABOVE, Stream

_VARIANCE_FLOOR_FRACTION = 0.1


def train_two_stage(
    task: Task, likelihood: CorpusLikelihood, trees: Sequence[AmplitudeTree]
) -> tuple[list[AmplitudeTree], list[Speaker]]:
    """Estimate every utterance's commands, cluster their amplitudes, and return the trees and the speakers.

    The likelihood gives only the bases, and the amplitudes from which each estimate starts.
    """
    data = likelihood.data
    trees, speakers = likelihood.solve(trees, np.ones(len(data.contours), np.bool_))
    settings = task.config.fujisaki
    amplitudes, times = estimate_all_commands(data, trees, speakers, settings.trainer, settings.base == "learnt")
    speakers = _update_leads(data, times, speakers) if settings.leads == "learnt" else speakers
    trees = average_amplitudes(data, amplitudes, _cluster_amplitudes(task, data, amplitudes), speakers)
    if settings.trainer == "two-stage-em" and settings.base == "learnt":
        speakers = with_fitted_bases(data, trees, speakers)
    return trees, speakers


def with_fitted_bases(data: TrainingData, trees: Sequence[AmplitudeTree], speakers: Sequence[Speaker]) -> list[Speaker]:
    """Return the speakers with the bases that leave no mean error under these trees.

    A base that was learnt beside signed amplitudes is too high for amplitudes that cannot be negative.
    """
    amplitudes, times, errors = data.amplitudes(trees), data.times(speakers), np.zeros(len(speakers))
    edges, is_accent = np.searchsorted(data.anchors.utterances, np.arange(len(data.contours) + 1)), data.is_accent
    for utterance, number in enumerate(data.speakers.tolist()):
        rows, speaker, natural = slice(*edges[utterance : utterance + 2]), speakers[number], data.contours[utterance]
        alpha, beta = speaker.rates.tolist()
        commands = Commands(speaker.base, alpha, beta, is_accent[rows], times[rows], amplitudes[rows])
        errors[number] += (natural - commands.contour(len(natural), data.contours.step))[natural > PRESENT_ABOVE].sum()
    errors /= np.maximum(np.bincount(data.speakers, data.frames, len(speakers)), 1)
    return [
        replace(speaker, base=speaker.base + error) for speaker, error in zip(speakers, errors.tolist(), strict=True)
    ]


def estimate_all_commands(
    data: TrainingData,
    trees: Sequence[AmplitudeTree],
    speakers: Sequence[Speaker],
    trainer: str = "two-stage",
    learns_base: bool = True,
) -> tuple[np.ndarray, np.ndarray]:
    """Fit each utterance's commands to its contour, and return the amplitudes [commands] and times [commands, 2].

    The fits start from the trees' amplitudes and the speakers' leads, and are by least squares. The `trainer`
    "two-stage-em" allows no negative amplitude, and goes on by EM. Unless `learns_base` is set, an utterance's base is
    its own lowest log F0.
    """
    by_em = trainer == "two-stage-em"
    floors = np.full(len(data.anchors), 0.0 if by_em else -np.inf)
    amplitudes = np.maximum(data.amplitudes(trees), floors)
    times = data.times(speakers)
    is_accent = data.is_accent
    step = data.contours.step
    edges = np.searchsorted(data.anchors.utterances, np.arange(len(data.contours) + 1))
    for utterance in np.flatnonzero(data.frames).tolist():
        rows, speaker = slice(*edges[utterance : utterance + 2]), speakers[data.speakers[utterance]]
        (alpha, beta), error_variance = (
            speaker.rates.tolist(),
            max(DEFAULT_ERROR_VARIANCE, speaker.noise[2] ** 2 * step),
        )
        base = speaker.base if learns_base else float(data.lowest[utterance])
        start = Commands(base, alpha, beta, is_accent[rows], times[rows], amplitudes[rows])
        target = ContourFit(data.contours[utterance], step, alpha, beta, error_variance)
        found = refine_commands(target, start, data.anchors.rules[rows], floors[rows])
        if by_em:
            found = reestimate_commands(data.contours[utterance], step, found, speaker.noise)
        amplitudes[rows], times[rows] = found.amplitudes, found.times
    return amplitudes, times


def _update_leads(data: TrainingData, times: np.ndarray, speakers: Sequence[Speaker]) -> list[Speaker]:
    """Return the speakers with each lead moved by the median shift of the estimated `times`."""
    moves, owners, result = data.times(speakers) - times, data.speakers[data.anchors.utterances], []
    for number, speaker in enumerate(speakers):
        groups = (rows[(owners[rows] == number) & _in_voiced_utterance(data)[rows]] for rows in data.roots)
        change = np.array([np.median(moves[rows], axis=0) if len(rows) else np.zeros(2) for rows in groups])
        result.append(replace(speaker, leads=np.clip(speaker.leads + change, -LONGEST_LEAD, LONGEST_LEAD)))
    return result


def _in_voiced_utterance(data: TrainingData) -> np.ndarray:
    """Return bool [commands]: whether each command's utterance has a voiced frame."""
    return data.frames[data.anchors.utterances] > 0


def _cluster_amplitudes(task: Task, data: TrainingData, amplitudes: np.ndarray) -> list[AmplitudeTree]:
    """Cluster each rule's amplitudes as one-dimensional Gaussians, with hard trees.

    A leaf's MDL cost is the logarithm of the number of voiced frames (Kadowaki et al., 2014, equation 11).
    """
    trees, factor = [], task.config.clustering.mdl_factor.get("lf0")
    for rule, all_rows in zip(data.scheme.rules, data.roots, strict=True):
        rows, name = all_rows[_in_voiced_utterance(data)[all_rows]], f"{rule.name} commands"
        if len(rows) < 2:
            trees.append(AmplitudeTree.root())
            continue
        factors = {name: factor and factor * math.log(data.frames.sum()) / math.log(len(rows))}
        min_occupancy = {name: task.config.fujisaki.min_commands - 0.5}
        config = replace(
            task.config, clustering=replace(task.config.clustering, mdl_factor=factors, min_occupancy=min_occupancy)
        )
        rule_task = replace(
            task, samples=Samples(data.anchors.contexts[rows], data.anchors.utterances[rows]), config=config
        )
        floors = Floors(np.array([_VARIANCE_FLOOR_FRACTION * amplitudes[rows].var() + 1e-10]))
        stream_data = StreamStatistics(
            Stream(name, 1), Statistics.of_samples(amplitudes[rows, None]).by_state(1), floors
        )
        (((tree,), _),) = hard.grow_trees(rule_task, [stream_data], [hard.choose_mdl_factor(rule_task, stream_data)])
        trees.append(AmplitudeTree.like(tree))
    return trees


def average_amplitudes(
    data: TrainingData, amplitudes: np.ndarray, trees: Sequence[AmplitudeTree], speakers: Sequence[Speaker]
) -> list[AmplitudeTree]:
    """Return the trees with each leaf set to the mean of its commands' `amplitudes`."""
    weights, values = (
        np.pad(array, (0, len(data.contours))) for array in (_in_voiced_utterance(data).astype(np.float64), amplitudes)
    )
    return solve_amplitudes(data, sparse.diags_array(weights).tocsr(), weights * values, trees, speakers, False)[0]
