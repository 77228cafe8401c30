"""What both trainers work on, and the most likely amplitudes and bases for given trees."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ctxtts.methods.fujisaki.amplitudes import AmplitudeTree
from ctxtts.methods.fujisaki.intonation import Speaker
from ctxtts.methods.fujisaki.timing import Anchors, Scheme
from ctxtts.methods.fujisaki.training.likelihood import Contours, Equations, equations
from ctxtts.methods.fujisaki.training.search import REGULAR
from ctxtts.streams import PRESENT_ABOVE


@dataclass(frozen=True)
class TrainingData:
    """`speakers` numbers that of each utterance, and `answers` is bool [commands, questions]."""

    scheme: Scheme
    contours: Contours
    anchors: Anchors
    speakers: np.ndarray
    answers: np.ndarray

    @cached_property
    def roots(self) -> list[np.ndarray]:
        """The commands of each rule."""
        return [np.flatnonzero(self.anchors.rules == rule) for rule in range(len(self.scheme.rules))]

    @cached_property
    def frames(self) -> np.ndarray:
        """The voiced ones of each utterance."""
        return np.add.reduceat(self.contours.values > PRESENT_ABOVE, self.contours.edges[:-1], dtype=np.int64)

    @property
    def is_accent(self) -> np.ndarray:
        return self.scheme.is_accent[self.anchors.rules]

    def bases(self, count: int) -> list[np.ndarray]:
        """The rows of `Equations` that are the base of each speaker."""
        return [len(self.anchors) + np.flatnonzero(self.speakers == speaker) for speaker in range(count)]

    def part(self, utterances: np.ndarray) -> "TrainingData":
        """These utterances, which are in order, as those of one speaker."""
        rows = np.flatnonzero(np.isin(self.anchors.utterances, utterances))
        anchors = replace(
            self.anchors.take(rows), utterances=np.searchsorted(utterances, self.anchors.utterances[rows])
        )
        contours = Contours.of([self.contours[own] for own in utterances.tolist()], self.contours.step)
        return TrainingData(self.scheme, contours, anchors, np.zeros(len(utterances), np.int64), self.answers[rows])

    def times(self, speakers: Sequence[Speaker]) -> np.ndarray:
        leads = np.array([own.leads for own in speakers])[self.speakers[self.anchors.utterances], self.anchors.rules]
        return self.anchors.command_times(self.is_accent, leads)

    def equations(self, speakers: Sequence[Speaker]) -> Equations:
        rates, noise = (
            np.array([getattr(own, name) for own in speakers])[self.speakers] for name in ("rates", "noise")
        )
        return equations(self.contours, self.anchors.utterances, self.is_accent, self.times(speakers), rates, noise)

    def amplitudes(self, trees: Sequence[AmplitudeTree]) -> np.ndarray:
        result = np.zeros(len(self.anchors))
        for rows, tree in zip(self.roots, trees, strict=True):
            result[rows] = tree.amplitudes(self.answers[rows].T)
        return result

    def values(self, trees: Sequence[AmplitudeTree], speakers: Sequence[Speaker]) -> np.ndarray:
        """As `Equations` takes them."""
        return np.r_[self.amplitudes(trees), np.array([own.base for own in speakers])[self.speakers]]


def solve_amplitudes(
    data: TrainingData,
    gram: sparse.csr_array,
    pull: np.ndarray,
    trees: Sequence[AmplitudeTree],
    speakers: Sequence[Speaker],
    learns_base: bool,
) -> tuple[list[AmplitudeTree], list[Speaker]]:
    """By generalised least squares. What has no data stays as it is."""
    regions = [
        rows[own] for rows, tree in zip(data.roots, trees, strict=True) for own in tree.regions(data.answers[rows].T)
    ]
    regions += data.bases(len(speakers)) if learns_base else []
    starts = np.cumsum([0, *map(len, regions)])
    design = sparse.csr_array((np.ones(starts[-1]), np.concatenate(regions), starts), (len(regions), len(pull)))
    edges = np.cumsum([0, *map(len, trees)])
    before, priors = np.zeros(len(regions)), np.zeros(len(regions))
    before[: edges[-1]] = np.concatenate([tree.values for tree in trees])
    priors[: edges[-1]] = np.concatenate([tree.priors for tree in trees])

    normal = (design @ gram @ design.T).toarray()
    left = design @ (pull - gram @ data.values(trees, speakers)) - priors * before
    change = np.linalg.solve(
        normal + np.diag(priors + REGULAR * (normal.diagonal() + normal.diagonal().mean()) + 1e-300), left
    )
    *values, bases = np.split(before + change, edges[1:])
    if learns_base:
        speakers = [replace(own, base=own.base + float(move)) for own, move in zip(speakers, bases, strict=True)]
    return [replace(tree, values=own) for tree, own in zip(trees, values, strict=True)], list(speakers)
