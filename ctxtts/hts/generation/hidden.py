"""The choice of each frame's Gaussians: the heaviest, or by EM with the mixture or state sequence hidden.

Tokuda, Yoshimura, Masuko, Kobayashi and Kitamura, "Speech parameter generation algorithms for
HMM-based speech synthesis", 2000, cases 1 to 3.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ctxtts.errors import CtxttsError
from ctxtts.formats.htk.mmf import Mixtures, ModelSet
from ctxtts.hts.estimation.posteriors import Durations, SentenceScorer, UtterancePosteriors
from ctxtts.hts.generation.pdf_sequence import Blend, PdfSequence, observations_of
from ctxtts.streams import Stream
from ctxtts.voice.from_mmf import hts_streams

log = logging.getLogger(__name__)

_PHONES_PER_PIECE = 6


@dataclass(frozen=True)
class StateSearch:
    """How hidden states are searched: with these duration scores and beams, and perhaps within the phones' times."""

    durations: Durations
    beams: tuple[float, float]
    keep_phone_times: bool


@dataclass(frozen=True)
class Sentence:
    """The `states` [phones, states] of a model set that one label file names, and their `durations` in frames."""

    models: ModelSet
    streams: Sequence[Stream]
    states: np.ndarray
    durations: np.ndarray

    def _sequence(self, stream: Stream, voiced: np.ndarray, parts: list[tuple[Mixtures, Blend]]) -> PdfSequence:
        return PdfSequence.of(stream, voiced, parts, any(pool.precision is not None for pool in self.models.pools))

    def heaviest_pdfs(self, voicing_threshold: float) -> list[PdfSequence]:
        """Return the sequence of each output stream, from the heaviest Gaussian of each state (-c 0).

        A state is voiced if the voiced weight of any of the stream's parts is above the threshold.
        """
        path, sequences = np.repeat(np.arange(self.states.size), self.durations.ravel()), []
        for stream, numbers in zip(self.streams, hts_streams(self.streams), strict=True):
            pdfs = [self.models.pools[s].mixtures.take(self.models.state_rows[self.states.ravel(), s]) for s in numbers]
            weight = np.max([part.weight.sum(axis=1) for part in pdfs], axis=0)
            voiced = weight[path] > voicing_threshold if stream.msd else np.ones(len(path), bool)
            parts: list[tuple[Mixtures, Blend]] = []
            for part in pdfs:
                components = part.weight.shape[1]
                weights = np.where(np.arange(components) < part.counts[:, None], part.weight, -1)
                heaviest = components * (np.arange(len(weights)) + 1) - 1 - weights[:, ::-1].argmax(axis=1)
                parts.append((part, partial(np.take, indices=heaviest[path[voiced]], axis=0)))
            sequences.append(self._sequence(stream, voiced, parts))
        return sequences

    def expected_pdfs(
        self,
        sequences: list[PdfSequence],
        scorer: SentenceScorer,
        search: StateSearch | None,
        limits: tuple[int, float],
    ) -> list[PdfSequence]:
        """Return the sequences after EM from `sequences`, with hidden mixtures, and with a `search` hidden states.

        `limits` are the most iterations, and the change in log-likelihood per frame under which they stop.
        """
        previous, numbers = -np.inf, hts_streams(self.streams)
        # Where phones keep their times they are independent, and short pieces spare scoring every state in every frame.
        size = _PHONES_PER_PIECE if search is None or search.keep_phone_times else len(self.states)
        firsts = range(0, len(self.states), size)
        cuts = np.cumsum(self.durations.sum(axis=1))[size - 1 : -1 : size]
        for iteration in range(1, limits[0] + 1):
            frames = np.hstack([observations_of(s.stream, s.equations().solve(), s.voiced) for s in sequences])
            pieces = [
                self._posteriors(slice(first, first + size), piece, scorer, search)
                for first, piece in zip(firsts, np.split(frames, cuts), strict=True)
            ]
            sequences = [
                self._sequence(
                    old.stream, old.voiced, [self._part(s, pieces, np.split(old.voiced, cuts)) for s in parts]
                )
                for old, parts in zip(sequences, numbers, strict=True)
            ]
            average = sum(piece.states.log_likelihood for piece in pieces) / len(frames)
            log.info("  Iteration %d: Average LogP = %e", iteration, average)
            if abs(average - previous) < limits[1]:
                break
            previous = average
        return sequences

    def _posteriors(
        self, phones: slice, frames: np.ndarray, scorer: SentenceScorer, search: StateSearch | None
    ) -> UtterancePosteriors:
        """Return the posteriors of some `phones` in their `frames`. Raises CtxttsError if there is no path."""
        states, per_phone = self.states[phones].ravel(), self.states.shape[1]
        if search is None:
            path = np.repeat(np.arange(len(states)), self.durations[phones].ravel())
            found = scorer.posteriors_along(states, frames, path)
        else:
            span = slice(phones.start * per_phone, phones.stop * per_phone)
            edges = np.cumsum([0, *self.durations[phones].sum(axis=1)])
            durations = search.durations[0][span], search.durations[1][span]
            windows = np.column_stack([edges[:-1], edges[1:]]) if search.keep_phone_times else None
            found = scorer.posteriors(states, frames, durations, search.beams, windows=windows)
        if found is None:
            raise CtxttsError(
                "no path through the models fits the generated frames. Use -c 0, or train with a weight floor (-w)."
            )
        return found

    def _part(
        self, stream: int, pieces: Sequence[UtterancePosteriors], voicing: Sequence[np.ndarray]
    ) -> tuple[Mixtures, Blend]:
        """Return the pdfs of one HTS stream, and the blend of them that its posteriors in all `pieces` give."""
        found, weights = [piece.streams[stream] for piece in pieces], []
        for piece, voiced in zip(found, voicing, strict=True):
            weights.append(np.zeros((voiced.sum(), len(piece.gaussians))))
            weights[-1][piece.present[voiced]] = piece.posteriors.T
        cuts, ends = np.cumsum([len(piece.gaussians) for piece in found])[:-1], np.cumsum(list(map(len, weights)))

        def blend(values: np.ndarray) -> np.ndarray:
            flat = values.reshape(len(values), -1)
            blended = np.empty((ends[-1], flat.shape[1]), flat.dtype)
            for posteriors, some, out in zip(weights, np.split(flat, cuts), np.split(blended, ends[:-1]), strict=True):
                np.matmul(posteriors.astype(flat.dtype), some, out=out)
            return blended.reshape(-1, *values.shape[1:])

        return self.models.pools[stream].mixtures.take(np.concatenate([piece.rows for piece in found])), blend
