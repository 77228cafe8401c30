"""Viterbi alignment with monophones, to find pauses and to measure how well a text fits its recording."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.hsmm.branching import MAX_CELLS, Graph, viterbi_states
from ctxtts.streams import DURATION, PRESENT_ABOVE
from ctxtts.voice.model import Model

_SPEECH_IN_SILENCE_COST = 100.0  # In nats a frame.


@dataclass(frozen=True)
class MonophoneAlignment:
    """The duration of each phone in `frames` [phones], which is 0 for an optional phone that was skipped.

    `misfit` is how much better, in nats a frame, the best state of any phone fits than the aligned state does.
    """

    frames: np.ndarray
    misfit: float


class MonophoneViterbi:
    """A Viterbi aligner that treats monophones as plain HMMs, so that a pause may last any time.

    State durations are geometric, with the means of the HSMM's duration pdfs.
    """

    def __init__(self, monophones: Model) -> None:
        self._states, self._phones = monophones.states, Contexts(monophones.phones)
        tables = monophones.tables(self._phones)
        mean_durations = tables[DURATION].gaussians.mean[tables[DURATION].rows[:, 0]].ravel()
        self._self_loop = np.log1p(-1 / np.maximum(mean_durations.astype(np.float64), 1.1))
        self._terms, constant, start = [], np.zeros(len(mean_durations)), 0
        for stream in monophones.spec.observed:
            pdfs = tables[stream.name].gaussians.take(tables[stream.name].rows.ravel())
            weight = monophones.weights[stream.name]
            if stream.msd:  # Monophones know little of pitch, but much of voicing.
                voiced = np.clip(pdfs.msd_weight[:, 0], 0.01, 0.99)
                self._terms.append((slice(start, start + 1), True, weight * np.log(voiced / (1 - voiced))[None]))
                constant += weight * np.log1p(-voiced)
            elif weight:
                factors = weight * np.hstack([pdfs.mean / pdfs.variance, -0.5 / pdfs.variance]).T
                self._terms.append((slice(start, start + stream.width), False, factors))
                constant -= 0.5 * weight * (np.square(pdfs.mean) / pdfs.variance + np.log(pdfs.variance)).sum(axis=1)
            start += stream.width
        self._factors = np.vstack([*(factors for _, _, factors in self._terms), constant]).astype(np.float32)

    def _output_log_probabilities(self, observations: np.ndarray) -> np.ndarray:
        """Return the log output probabilities [frames, all states of all phones], up to a constant."""
        pieces: list[np.ndarray] = []
        for columns, is_voicing, _ in self._terms:
            values = observations[:, columns]
            pieces += [values > PRESENT_ABOVE] if is_voicing else [values, np.square(values)]
        return np.hstack([*pieces, np.ones((len(observations), 1), np.float32)]) @ self._factors

    def align(
        self,
        observations: np.ndarray,
        phones: Sequence[str],
        optional: Mapping[int, float],
        shortest: int = 0,
        silent: np.ndarray | None = None,
    ) -> MonophoneAlignment | None:
        """Return the alignment of `observations` [frames, width], or None if they are too few or too many to search.

        `optional` maps the positions of the phones that may be skipped to the cost, in nats, of taking each. They are
        not at an end or next to each other, and last at least `shortest` frames. The frames that `silent` [frames]
        marks are known not to be speech, and go to the first phone, which is a silence, or to another of its kind.
        """
        copies = np.ones((len(phones), self._states), np.int64)
        places = np.array(list(optional), np.int64)
        copies[places, self._states // 2] += max(shortest - self._states, 0)
        states = self._states * self._phones.numbers(phones)[:, None] + np.arange(self._states)
        columns, starts = np.repeat(states.ravel(), copies.ravel()), np.r_[0, np.cumsum(copies.sum(axis=1))]
        if len(observations) * len(columns) > MAX_CELLS:
            return None
        enter, bypass = np.zeros(len(columns)), np.full(len(columns), -1)
        enter[starts[places]], bypass[starts[places + 1]] = -np.array(list(optional.values())), starts[places] - 1
        scores = self._output_log_probabilities(observations)
        if silent is not None:
            scores[np.ix_(silent, np.setdiff1d(np.arange(scores.shape[1]), states[0]))] -= _SPEECH_IN_SILENCE_COST
        path = viterbi_states(scores, Graph(columns, self._self_loop[columns], enter, bypass))
        if not len(path):
            return None
        misfit = np.mean(scores.max(axis=1) - scores[np.arange(len(path)), columns[path]])
        return MonophoneAlignment(np.diff(np.searchsorted(path, starts)), float(misfit))
