"""How well each recording fits phone models that were estimated without it.

In a small corpus, monophones learn a wrong transcript or a stranger's voice well enough to hide it. These models have
only a mean for each third of a phone and one shared covariance, so an utterance's part in them can be subtracted.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.corpus.batches import Utterance
from ctxtts.corpus.corpus import Corpus
from ctxtts.hsmm.branching import MAX_CELLS, Graph, viterbi_states
from ctxtts.runtime.parallel import Workers
from ctxtts.training.monophone_viterbi import MonophoneViterbi
from ctxtts.voice.model import Model

Result = TypeVar("Result")

_STATES = 3
_PHONETIC_SIZE, _VOICE_SIZE = 13, 25  # The low cepstra tell phones apart. The higher ones say more of the speaker.
_DELTA_SECONDS, _SHORTEST_STATE_SECONDS = 0.015, 0.01
_PRIOR_FRAMES, _FEWEST_FRAMES = 2, 3
_REFERENCE_FRAMES = 60_000
_REALIGNMENTS = 2
_CONTRASTED = 40
_TYPICAL_FRACTION = 0.7
_FEWEST_OF_A_VOICE = 3
_VOICE_DISTANCE, _VOICE_SEPARATION = 1.5, 5.0  # One speaker's halves reach 1.3 and 3.7.
_SPEECH_RANGE = 2.5  # In c0, which is in nepers: 22 dB.


class _Take(NamedTuple):
    """An utterance's static `cepstra` [frames, size], the `chain` of its text's states, and each frame's state."""

    cepstra: np.ndarray
    chain: np.ndarray
    states: np.ndarray


@dataclass(frozen=True)
class _StateMeans:
    """The frame `counts` [states] and `sums` [states, size] of some utterances, in total and for each one by id.

    `whitening` [size, size] makes the covariance within states the identity.
    """

    counts: np.ndarray
    sums: np.ndarray
    parts: Mapping[str, tuple[np.ndarray, np.ndarray]]
    whitening: np.ndarray

    @classmethod
    def of(cls, aligned: Mapping[str, tuple[np.ndarray, np.ndarray]], states: int) -> "_StateMeans":
        """Return the statistics of each utterance's frames [frames, size] and their states [frames]."""
        parts = {
            name: (np.bincount(path, minlength=states), np.stack([np.bincount(path, c, states) for c in frames.T], 1))
            for name, (frames, path) in aligned.items()
        }
        counts, sums = (np.sum(values, axis=0) for values in zip(*parts.values(), strict=True))
        means = sums / np.maximum(counts, 1)[:, None]
        scatter = sum(frames.T @ frames for frames, _ in aligned.values()) - sums.T @ means
        covariance = scatter / counts.sum() + 1e-6 * np.eye(len(scatter))
        return cls(counts, sums, parts, np.linalg.inv(np.linalg.cholesky(covariance)).T)

    def without(self, utterance: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the whitened means [states, size] without an utterance, and which states have enough frames left."""
        own_counts, own_sums = self.parts.get(utterance, (0, 0))
        counts, prior = self.counts - own_counts, _PRIOR_FRAMES * self.sums.sum(axis=0) / self.counts.sum()
        means = (self.sums - own_sums + prior) / (counts + _PRIOR_FRAMES)[:, None]
        return means @ self.whitening, counts >= _FEWEST_FRAMES


class HeldOutFit:
    """A judge of groups of utterances that should sound alike. Up to five minutes of a group make its models."""

    def __init__(self, monophones: Model, corpus: Corpus, workers: Workers) -> None:
        self._aligner, self._reader, self._workers = MonophoneViterbi(monophones), corpus.reader(monophones), workers
        self._phones, self._inventory = corpus.contexts.phones, Contexts(monophones.phones)
        self._is_pause = np.repeat([phone in monophones.pauses for phone in monophones.phones], _STATES)
        self._size = min(monophones.spec.observed[0].size, _VOICE_SIZE)
        self._reach, self._copies = (
            max(1, round(seconds / monophones.spec.frame_seconds))
            for seconds in (_DELTA_SECONDS, _SHORTEST_STATE_SECONDS)
        )

    def misfits(self, group: Sequence[Utterance]) -> dict[str, float]:
        """Return how much better, in nats a frame, the best state of any phone fits than that of the text, by id.

        An utterance that is too long to search is left out.
        """
        if not (takes := self._reference(group)):
            return {}
        for _ in range(_REALIGNMENTS):  # They undo alignments that only the monophones' overfitting held in place.
            models = self._phonetic_models(takes)
            takes = {name: self._align(name, take, models)[0] for name, take in takes.items()}
        models = self._phonetic_models(takes)
        misfits = self._map(lambda utterance: self._align(utterance.id, self._take(utterance), models)[1], group)
        return {name: misfit for name, misfit in misfits.items() if misfit is not None}

    def contrast(self, group: Sequence[Utterance]) -> float | None:
        """Return the median misfit of a group's texts, as a fraction of their misfit when spelt backwards.

        It is near 1 if the texts are not those of the recordings. Returns None if fewer than two can be aligned.
        """
        if len(takes := self._reference(group)) < 2:
            return None
        models, ratios = self._phonetic_models(takes), []
        for name, take in list(takes.items())[:_CONTRASTED]:
            backwards = take._replace(chain=take.chain.reshape(-1, _STATES)[::-1].ravel())
            right, wrong = self._align(name, take, models)[1], self._align(name, backwards, models)[1]
            ratios += [right / wrong] if right is not None and wrong else []
        return float(np.median(ratios)) if ratios else None

    def strangeness(self, group: Sequence[Utterance]) -> dict[str, float]:
        """Return how unlike the group's voice each utterance is, by id. It is a logarithm, and 0 for the median.

        Each frame is set against the nearest state of any phone, so a wrong text does not count. The measure joins the
        length of the mean of those residuals to their typical size.
        """
        if not (takes := self._reference(group)):
            return {}
        models = self._voice_models(takes)
        first = _strangeness({name: self._residuals(name, take, models) for name, take in takes.items()})
        # Several takes by one stranger would vouch for each other, so the least typical are left out of the models.
        typical = sorted(first, key=first.__getitem__)[: round(_TYPICAL_FRACTION * len(first))]
        models = self._voice_models({name: takes[name] for name in typical} or takes)
        return _strangeness(self._map(lambda one: self._residuals(one.id, self._take(one), models), group))

    def two_voices(self, group: Sequence[Utterance]) -> tuple[list[str], list[str]] | None:
        """Return the ids of a sample of the group as two clusters, the smaller first, or None if it has one voice.

        Each begins with its clearest members. A stranger who made many of the recordings is part
        of the models, and so has no `strangeness`.
        """
        if len(takes := self._reference(group)) < 2 * _FEWEST_OF_A_VOICE:
            return None
        models, shifts = self._voice_models(takes), []
        for name, take in takes.items():
            residuals = take.cepstra @ models.whitening - models.without(name)[0][take.states]
            shifts.append(residuals[_is_loud(take), 1:].mean(axis=0))
        if (is_second := two_clusters(points := np.array(shifts))) is None:
            return None
        order = np.argsort(points @ (points[is_second].mean(axis=0) - points[~is_second].mean(axis=0)))
        names, is_second = np.array(list(takes))[order], is_second[order]
        first, second = names[~is_second].tolist(), names[is_second][::-1].tolist()
        return (first, second) if len(first) < len(second) else (second, first)

    def _map(self, work: Callable[[Utterance], Result], group: Sequence[Utterance]) -> dict[str, Result]:
        results = self._workers.map(work, group, "checking")
        return dict(zip((utterance.id for utterance in group), results, strict=True))

    def _take(self, utterance: Utterance, align: bool = False) -> _Take:
        """Read an utterance. It has states only with `align`, and only if the monophones find a path."""
        observations = self._reader.of_utterance(utterance)
        phones = [self._phones[context] for context in utterance.contexts.tolist()]
        chain = (_STATES * self._inventory.numbers(phones)[:, None] + np.arange(_STATES)).ravel()
        states = chain[:0]
        if align and (alignment := self._aligner.align(observations, phones, {})):
            states = np.repeat(chain, np.diff(alignment.frames[:, None] * np.arange(_STATES + 1) // _STATES).ravel())
        return _Take(observations[:, : self._size].astype(np.float64), chain, states)

    def _reference(self, group: Sequence[Utterance]) -> dict[str, _Take]:
        """Return evenly spaced utterances of a group, aligned by the monophones."""
        step = -(-sum(utterance.frame_count for utterance in group) // _REFERENCE_FRAMES)
        takes = self._map(lambda utterance: self._take(utterance, align=True), group[::step])
        return {name: take for name, take in takes.items() if len(take.states)}

    def _phonetic_frames(self, take: _Take) -> np.ndarray:
        """Return the low cepstra beside their deltas."""
        low, reach = take.cepstra[:, :_PHONETIC_SIZE], self._reach
        padded = np.pad(low, ((reach, reach), (0, 0)), "edge")
        return np.hstack([low, padded[2 * reach :] - padded[: -2 * reach]])

    def _phonetic_models(self, takes: Mapping[str, _Take]) -> _StateMeans:
        aligned = {name: (self._phonetic_frames(take), take.states) for name, take in takes.items()}
        return _StateMeans.of(aligned, len(self._is_pause))

    def _voice_models(self, takes: Mapping[str, _Take]) -> _StateMeans:
        return _StateMeans.of({name: (take.cepstra, take.states) for name, take in takes.items()}, len(self._is_pause))

    def _align(self, name: str, take: _Take, models: _StateMeans) -> tuple[_Take, float | None]:
        """Return a take with its Viterbi alignment under the held-out models, and its misfit, if there is a path."""
        means, is_known = models.without(name)
        copies = min(self._copies, len(take.cepstra) // len(take.chain))
        columns = np.repeat(take.chain, copies)
        if not 0 < len(take.cepstra) * len(columns) <= MAX_CELLS:
            return take, None
        scores = _scores(self._phonetic_frames(take) @ models.whitening, means).astype(np.float32)
        free = np.zeros(len(columns))
        states = columns[viterbi_states(scores, Graph(columns, free + np.log(0.5), free, np.full(len(columns), -1)))]
        frames, best = np.arange(len(states)), scores.argmax(axis=1)
        # Silence fits any text, so it must not water the misfit down.
        counted = is_known[states] & ~(self._is_pause[states] & self._is_pause[best])
        gaps = (scores[frames, best] - scores[frames, states])[counted]
        return take._replace(states=states), float(gaps.mean()) if len(gaps) else None

    def _residuals(self, name: str, take: _Take, models: _StateMeans) -> tuple[np.ndarray, float]:
        """Return the mean residual of the speech from its nearest states, without c0, and the mean log square."""
        (means, is_known), frames = models.without(name), take.cepstra @ models.whitening
        nearest = np.where(is_known, _scores(frames, means), -np.inf).argmax(axis=1)
        residuals = (frames - means[nearest])[_is_loud(take)]
        return residuals.mean(axis=0)[1:], float(np.log(np.square(residuals).sum(axis=1) + 1e-9).mean())


def _is_loud(take: _Take) -> np.ndarray:
    """Return which frames [frames] are loud enough to be speech."""
    return take.cepstra[:, 0] >= np.percentile(take.cepstra[:, 0], 98) - _SPEECH_RANGE


def two_clusters(points: np.ndarray) -> np.ndarray | None:
    """Return which `points` [points, size] are in the second of two distinct clusters, or None if they form one.

    The split is that of least variance along the first principal component, as in Otsu's method.
    """
    centred = points - points.mean(axis=0)
    places = centred @ np.linalg.svd(centred, full_matrices=False)[2][0]
    splits = [places > limit for limit in np.sort(places)[_FEWEST_OF_A_VOICE - 1 : -_FEWEST_OF_A_VOICE]]
    if not (splits := [upper for upper in splits if upper.any()]):
        return None
    scatters = [sum(places[side].var() * side.sum() for side in (upper, ~upper)) for upper in splits]
    upper, deviation = splits[np.argmin(scatters)], np.sqrt(min(scatters) / (len(places) - 2))
    distance = places[upper].mean() - places[~upper].mean()
    return upper if distance > max(_VOICE_DISTANCE, _VOICE_SEPARATION * deviation) else None


def _scores(frames: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Return the log likelihoods [frames, states] under unit Gaussians, up to a constant for each frame."""
    return frames @ means.T - 0.5 * np.square(means).sum(axis=1)


def _strangeness(residuals: Mapping[str, tuple[np.ndarray, float]]) -> dict[str, float]:
    """Return each utterance's log distance from the median residual plus its mean log square, less their median."""
    shifts, sizes = map(np.array, zip(*residuals.values(), strict=True))
    values = np.log(np.linalg.norm(shifts - np.median(shifts, axis=0), axis=1) + 1e-9) + sizes
    return dict(zip(residuals, (values - np.median(values)).tolist(), strict=True))
