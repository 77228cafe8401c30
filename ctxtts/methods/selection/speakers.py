"""Shared clustering for the searches: no split may tell the speakers apart, or gain from their different levels."""

import numpy as np

from ctxtts.hsmm.gaussians import Statistics
from ctxtts.hsmm.stored_statistics import changed
from ctxtts.methods.selection import scores
from ctxtts.methods.selection.candidates import Candidates


def without_speaker_means(statistics: Statistics, speakers: np.ndarray) -> Statistics:
    """Return one state's statistics [samples] with the mean of each of the `speakers` [samples] moved to that of all.

    A split then gains only from what the contexts do within a speaker, as in a shared decision tree.
    """
    own = statistics.pooled(speakers, int(speakers.max(initial=0)) + 1)
    shifts = own.moments()[0] - own.total().moments()[0]
    return changed(statistics.by_state(1), lambda _, span, block: block.minus(shifts[speakers[span]])).of_state(0)


class SharedQuestions:
    """A filter of the questions that leave every speaker enough occupancy on both sides.

    `rows` [samples] are the training samples' rows in `candidates`, `speakers` their speakers, and `weights`
    [samples, parts] their occupancies. A speaker who has no sample here has no say.
    """

    def __init__(self, candidates: Candidates, rows: np.ndarray, speakers: np.ndarray, weights: np.ndarray) -> None:
        self._candidates, self._rows, self._speakers, self._weights = candidates, rows, speakers, weights
        self._everyone = np.unique(speakers).tolist()

    def __call__(self, asked: np.ndarray, members: np.ndarray, memberships: np.ndarray, least: float) -> np.ndarray:
        """Return those of `asked` that part each speaker's share of a node into sides of `least` or more."""
        speakers = self._speakers[members]
        for speaker in self._everyone:
            if not len(asked):
                break
            own = members[speakers == speaker], memberships[speakers == speaker]
            asked = scores.open_questions(self._candidates, asked, *own, self._rows, self._weights, least)[0]
        return asked
