"""The training data of both trainers, and the estimation of amplitudes and bases for given trees."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ctxtts.methods.fujisaki.amplitudes import AmplitudeTree
from ctxtts.methods.fujisaki.intonation import Speaker
from ctxtts.methods.fujisaki.timing import Anchors, Scheme
from ctxtts.methods.fujisaki.training.likelihood import Contours, NormalEquations, equations
from ctxtts.methods.fujisaki.training.search import RIDGE
from ctxtts.streams import PRESENT_ABOVE


@dataclass(frozen=True)
class TrainingData:
    """The contours of a corpus, with the commands that the timing rules place in them.

    `speakers` [utterances] holds speaker numbers, and `answers` is bool [commands, questions].
    """

    scheme: Scheme
    contours: Contours
    anchors: Anchors
    speakers: np.ndarray
    answers: np.ndarray

    @cached_property
    def roots(self) -> list[np.ndarray]:
        """The indices of each rule's commands, which make the root of its tree."""
        return [np.flatnonzero(self.anchors.rules == rule) for rule in range(len(self.scheme.rules))]

    @cached_property
    def frames(self) -> np.ndarray:
        """The number of voiced frames in each utterance."""
        return np.add.reduceat(self.contours.values > PRESENT_ABOVE, self.contours.edges[:-1], dtype=np.int64)

    @cached_property
    def lowest(self) -> np.ndarray:
        """The lowest voiced log F0 of each utterance, or infinity if none is voiced."""
        values = self.contours.values
        return np.minimum.reduceat(np.where(values > PRESENT_ABOVE, values, np.inf), self.contours.edges[:-1])

    @property
    def is_accent(self) -> np.ndarray:
        """Whether each command is an accent command, as bool [commands]."""
        return self.scheme.is_accent[self.anchors.rules]

    def mean_lowest(self, speaker: int) -> float:
        """Return the mean, over a speaker's voiced utterances, of their lowest log F0."""
        return float(self.lowest[(self.speakers == speaker) & (self.frames > 0)].mean())

    def bases(self, count: int) -> list[np.ndarray]:
        """Return the rows of `NormalEquations` that hold the base, for each of `count` speakers."""
        return [len(self.anchors) + np.flatnonzero(self.speakers == speaker) for speaker in range(count)]

    def subset(self, utterances: np.ndarray) -> "TrainingData":
        """Return the data of these utterances, whose numbers are sorted, as if all were of one speaker."""
        rows = np.flatnonzero(np.isin(self.anchors.utterances, utterances))
        anchors = replace(
            self.anchors.take(rows), utterances=np.searchsorted(utterances, self.anchors.utterances[rows])
        )
        contours = Contours.of([self.contours[number] for number in utterances.tolist()], self.contours.step)
        return TrainingData(self.scheme, contours, anchors, np.zeros(len(utterances), np.int64), self.answers[rows])

    def times(self, speakers: Sequence[Speaker]) -> np.ndarray:
        """Return the commands' onsets and offsets [commands, 2] in seconds, under these speakers' leads."""
        leads = np.array([speaker.leads for speaker in speakers])[
            self.speakers[self.anchors.utterances], self.anchors.rules
        ]
        return self.anchors.command_times(self.is_accent, leads)

    def equations(self, speakers: Sequence[Speaker]) -> NormalEquations:
        """Return the normal equations under these speakers' rates, leads and noise."""
        rates, noise = (
            np.array([getattr(speaker, name) for speaker in speakers])[self.speakers] for name in ("rates", "noise")
        )
        return equations(self.contours, self.anchors.utterances, self.is_accent, self.times(speakers), rates, noise)

    def amplitudes(self, trees: Sequence[AmplitudeTree]) -> np.ndarray:
        """Return the amplitudes [commands] that the trees give."""
        result = np.zeros(len(self.anchors))
        for rows, tree in zip(self.roots, trees, strict=True):
            result[rows] = tree.amplitudes(self.answers[rows].T)
        return result

    def values(self, trees: Sequence[AmplitudeTree], speakers: Sequence[Speaker]) -> np.ndarray:
        """Return the commands' amplitudes and then the utterances' bases, as `NormalEquations` takes them."""
        return np.r_[self.amplitudes(trees), np.array([speaker.base for speaker in speakers])[self.speakers]]


def solve_amplitudes(
    data: TrainingData,
    gram: sparse.csr_array,
    pull: np.ndarray,
    trees: Sequence[AmplitudeTree],
    speakers: Sequence[Speaker],
    learns_base: bool,
) -> tuple[list[AmplitudeTree], list[Speaker]]:
    """Fit the trees' values by generalised least squares under their ridge priors, and return the trees and speakers.

    The speakers' bases are fitted too if `learns_base` is set. A value that has no data is left as it is.
    """
    regions = [
        rows[region]
        for rows, tree in zip(data.roots, trees, strict=True)
        for region in tree.regions(data.answers[rows].T)
    ]
    regions += data.bases(len(speakers)) if learns_base else []
    starts = np.cumsum([0, *map(len, regions)])
    design = sparse.csr_array((np.ones(starts[-1]), np.concatenate(regions), starts), (len(regions), len(pull)))
    edges = np.cumsum([0, *map(len, trees)])
    before, priors = np.zeros(len(regions)), np.zeros(len(regions))
    before[: edges[-1]] = np.concatenate([tree.values for tree in trees])
    priors[: edges[-1]] = np.concatenate([tree.priors for tree in trees])

    normal = (design @ gram @ design.T).toarray()
    residual_correlation = design @ (pull - gram @ data.values(trees, speakers)) - priors * before
    change = np.linalg.solve(
        normal + np.diag(priors + RIDGE * (normal.diagonal() + normal.diagonal().mean()) + 1e-300), residual_correlation
    )
    *values, bases = np.split(before + change, edges[1:])
    if learns_base:
        speakers = [
            replace(speaker, base=speaker.base + float(move)) for speaker, move in zip(speakers, bases, strict=True)
        ]
    return [replace(tree, values=tree_values) for tree, tree_values in zip(trees, values, strict=True)], list(speakers)
