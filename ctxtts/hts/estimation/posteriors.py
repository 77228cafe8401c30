"""Forward-backward and Viterbi alignment of one utterance against any model set."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ctxtts.errors import CtxttsError
from ctxtts.formats.htk.mmf import ModelSet
from ctxtts.hsmm.gaussians import pool_rows
from ctxtts.hsmm.lattice import MAX_CELLS
from ctxtts.hsmm.posteriors import StatePosteriors, best_path, state_posteriors
from ctxtts.hts.estimation.label_times import confine
from ctxtts.hts.estimation.scoring import FeatureTransforms, StreamScorer, views_of
from ctxtts.streams import PRESENT_ABOVE

StreamTransforms = Mapping[int, FeatureTransforms]
"""The feature transforms of those streams, counted from 0, that have any."""

Durations = tuple[np.ndarray, np.ndarray]
"""The duration scores of an utterance's states, as `DurationScores.of_states` returns them."""


@dataclass(frozen=True)
class StreamPosteriors:
    """The posteriors of the pdfs that one utterance uses in one stream. V of its T frames are voiced in the stream."""

    rows: np.ndarray  # [R]: the pdfs' rows in the pool, in rising order
    occupancy: np.ndarray  # [R]: their occupancies, the unvoiced frames included
    gaussians: np.ndarray  # [R * M]: each Gaussian's row in the pool times M, plus its component
    posteriors: np.ndarray  # [R * M, V]: the posterior probability of each Gaussian in each voiced frame
    frames: np.ndarray  # [V, width]: the voiced frames, untransformed
    present: np.ndarray  # bool [T]: which frames those are
    transforms: FeatureTransforms | None

    def groups(self, transforms: FeatureTransforms | None) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Yield, for each class of `transforms`, its Gaussians [G], posteriors [G, V] and frames [V, width]."""
        for members, view, _ in views_of(transforms, self.gaussians, self.frames):
            yield self.gaussians[members], self.posteriors[members], view


@dataclass(frozen=True)
class UtterancePosteriors:
    """The result of forward-backward on one utterance: the posteriors of its `states`, and of each stream's pdfs."""

    states: StatePosteriors
    streams: list[StreamPosteriors]


def check_size(frames: int, states: int) -> None:
    """Raise CtxttsError if an utterance is too long for a table of all its frames and states."""
    if states * frames > MAX_CELLS:
        raise CtxttsError(
            f"an utterance has {frames} frames and {states} states. With mixtures, full covariances, "
            f"transforms or -e, their product may be {MAX_CELLS} at most. Cut the utterance into sentences."
        )


class SentenceScorer:
    """A model set, ready to be chained into sentence HSMMs. An utterance is given by its `states` [N] in the set."""

    def __init__(self, models: ModelSet, temperature: float = 1.0) -> None:
        self.models, self.temperature = models, temperature
        self._scorers = [StreamScorer(pool.mixtures) for pool in models.pools]

    def scores(
        self, states: np.ndarray, frames: np.ndarray, transforms: StreamTransforms
    ) -> tuple[np.ndarray, list[tuple[np.ndarray, ...]]]:
        """Return the log output probabilities [T, N], and for each stream what its posteriors are made from."""
        check_size(len(frames), len(states))
        total = np.zeros((len(states), len(frames)))
        streams: list[tuple[np.ndarray, ...]] = []
        columns = np.split(frames, np.cumsum(self.models.widths)[:-1], axis=1)
        for stream, (scorer, values) in enumerate(zip(self._scorers, columns, strict=True)):
            rows, places = np.unique(self.models.state_rows[states, stream], return_inverse=True)
            present = values[:, 0] > PRESENT_ABOVE
            voiced = values[present].astype(np.float64)
            scores, responsibilities = scorer.score(rows, voiced, present, transforms.get(stream), self.temperature)
            weights = self.models.state_weights[states, stream]
            heard = slice(None) if weights.all() else np.flatnonzero(weights)
            total[heard] += scores[places] if (weights == 1).all() else weights[heard, None] * scores[places[heard]]
            streams.append((rows, places, responsibilities, voiced, present))
        return total.T, streams

    def log_probabilities(
        self, states: np.ndarray, frames: np.ndarray, transforms: StreamTransforms | None = None
    ) -> np.ndarray:
        """Return the log output probability [T, N] of each of `frames` [T, width] in each of `states`."""
        return self.scores(states, frames, transforms or {})[0]

    def posteriors(
        self,
        states: np.ndarray,
        frames: np.ndarray,
        durations: Durations,
        beams: Sequence[float],
        transforms: StreamTransforms | None = None,
        guide: np.ndarray | None = None,
        windows: np.ndarray | None = None,
    ) -> UtterancePosteriors | None:
        """Run forward-backward on `frames` [T, width], or return None if there is no path.

        `beams` are the search beam and the posterior beam, in nats. The log-likelihood includes the Jacobians.
        A `guide` [T, N] holds other models' log output probabilities, which then decide the states' posteriors.
        `windows` [phones, 2] are the frames between which each phone must lie.
        """
        transforms = transforms or {}
        scores, streams = self.scores(states, frames, transforms)
        found = state_posteriors(confine(scores if guide is None else guide, windows), *durations, beams[0], beams[1])
        return found and UtterancePosteriors(found, self.stream_posteriors(streams, found.occupancy, transforms))

    def posteriors_along(self, states: np.ndarray, frames: np.ndarray, path: np.ndarray) -> UtterancePosteriors | None:
        """Return the posteriors when frame t is in state `path[t]` of the N, or None if that is impossible."""
        scores, streams = self.scores(states, frames, {})
        occupancy = (path == np.arange(len(states))[:, None]).astype(np.float64)
        found = StatePosteriors(float(scores[np.arange(len(path)), path].sum()), occupancy, occupancy.sum(axis=1) ** 2)
        if found.log_likelihood == -np.inf:
            return None
        return UtterancePosteriors(found, self.stream_posteriors(streams, occupancy, {}))

    def stream_posteriors(
        self, streams: list[tuple[np.ndarray, ...]], state_occupancy: np.ndarray, transforms: StreamTransforms
    ) -> list[StreamPosteriors]:
        """Return the posteriors of each stream's pdfs, from the `streams` of `scores` and the states' own [N, T]."""
        result = []
        for stream, (rows, places, responsibilities, voiced, present) in enumerate(streams):
            occupancy, gaussians = (
                pool_rows(state_occupancy, places, len(rows)),
                self._scorers[stream].gaussians_of(rows),
            )
            posteriors = (occupancy[:, None, present] * responsibilities).reshape(len(gaussians), -1)
            parts = rows, occupancy.sum(axis=1), gaussians, posteriors, voiced, present
            result.append(StreamPosteriors(*parts, transforms.get(stream)))
        return result

    def align(
        self,
        states: np.ndarray,
        frames: np.ndarray,
        durations: Durations,
        beam: float,
        transforms: StreamTransforms | None = None,
        windows: np.ndarray | None = None,
    ) -> np.ndarray | None:
        """Return the Viterbi state durations [N] in frames, as HSMMAlign finds them, or None if there is no path."""
        found = best_path(confine(self.log_probabilities(states, frames, transforms), windows), *durations, beam)
        return found[0] if found else None
