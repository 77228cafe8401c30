"""The E-step of Baum-Welch: one parallel pass over a corpus, which accumulates sufficient statistics."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ctxtts.corpus.batches import Batch, FrameReader, group_by_frames
from ctxtts.corpus.corpus import Corpus
from ctxtts.corpus.selection import Tally
from ctxtts.errors import CtxttsError
from ctxtts.hsmm import passes
from ctxtts.hsmm.accumulator import Accumulator, stream_statistics
from ctxtts.hsmm.gaussians import Statistics, Table, add_rows, pool_rows
from ctxtts.hsmm.network import DurationScores, Network
from ctxtts.hsmm.passes import Expectation
from ctxtts.hsmm.stored_statistics import new_statistics
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import TrainingSettings
from ctxtts.streams import DURATION
from ctxtts.voice.model import Model

NO_PATH = "no path through the labels fits the audio. Check the transcript, and trim long silences."
_MIN_SHARD_FRAMES, _MAX_SHARD_FRAMES, _USUAL_SHARDS = 8000, 32_000, 256

EStep = Callable[[Batch, np.ndarray], Expectation]
"""A function from a batch and its observations [frames, width] to the statistics of its states."""

Pooling = Mapping[str, tuple[np.ndarray, int]]
"""For each stream, the accumulator row of each [context, state], and the number of rows."""


@dataclass(frozen=True)
class PassStatistics:
    """The result of an E-step over a corpus, with the sufficient `statistics` of each stream and of durations.

    `speech` holds, for the GV, the statistics of each utterance's frames outside pauses, one row an utterance.
    `first_contexts` has the first label of each of those utterances.
    """

    statistics: dict[str, Statistics]
    log_likelihood: float  # Per frame, under the model before its update.
    speech: dict[str, Statistics]
    first_contexts: list[str]
    occupancy: np.ndarray  # [contexts, states], in frames.


def network_of(model: Model, tables: Mapping[str, Table], duration_scores: DurationScores) -> Network:
    """Return the network that the HSMM kernels search: the output pdfs, the stream weights and the duration scores."""
    streams = model.spec.observed
    return Network(
        [tables[stream.name] for stream in streams], [model.weights[stream.name] for stream in streams], duration_scores
    )


def embedded_e_step(
    model: Model, tables: Mapping[str, Table], settings: TrainingSettings, duration_scores: DurationScores | None = None
) -> EStep:
    """Return the E-step of embedded training, which runs forward-backward on whole utterances and ignores label times.

    `duration_scores` defaults to the model's Gaussian duration pdfs, cut off at the longest duration in `settings`.
    """
    duration_scores = duration_scores or DurationScores.gaussian(
        tables[DURATION], settings.longest_stay_deviations, settings.longest_stay_at_least
    )
    network = network_of(model, tables, duration_scores)
    beams = settings.beam, settings.posterior_beam
    return lambda batch, frames: passes.forward_backward(frames, batch.contexts, batch.spans, network, *beams)


def tied_pooling(tables: Mapping[str, Table]) -> Pooling:
    """Return the pooling that re-estimation needs, in which tied states add to the row of their common pdf."""
    return {name: (table.rows, len(table.gaussians)) for name, table in tables.items()}


def accumulate_statistics(
    model: Model,
    corpus: Corpus,
    e_step: EStep,
    pooling: Pooling,
    settings: TrainingSettings,
    workers: Workers,
    by_sample: bool = False,
    in_memory: bool = False,
) -> PassStatistics:
    """Run an E-step over the corpus in parallel, and return the sufficient statistics.

    The shards depend on the corpus alone and are added in order, so the result is the same on any number of workers.
    With `by_sample`, `pooling` has a row for each of the corpus's samples instead of each context.
    Large untied statistics are kept on disk, unless they must be `in_memory`.
    Raises CtxttsError if too many utterances cannot be aligned.
    """
    names = [*(stream.name for stream in model.spec.observed), DURATION]
    shapes = [(stream.width, stream.parts) for stream in model.spec.observed]
    totals = [
        Statistics.zeros((pooling[name][1],), *shape)
        if in_memory or pooling[name][1] < len(corpus.contexts)
        else new_statistics(pooling[name][1], *shape, corpus.features.path)
        for name, shape in zip(names, [*shapes, (model.states, 1)], strict=True)
    ]
    shards = _Shards(corpus, [pooling[name][0] for name in names], ~corpus.contexts.matching(model.pauses), by_sample)
    work = partial(_accumulate_shard, corpus.reader(model), e_step, shapes)

    def files_of(shard: _Shard) -> list[Path]:
        return [
            file for batch in shard.batches for own in batch.utterances for file in corpus.features.files_of(own.id)
        ]

    speech, used, log_likelihood, frames = [], [], 0.0, 0.0
    occupancy = np.zeros((len(corpus.contexts), model.states))
    for number, sums in enumerate(workers.map(work, shards, "E-step", remote=True, reads=files_of)):
        for total, rows, shard_total in zip(totals, sums.rows, sums.statistics, strict=True):
            total.add(rows, shard_total.values)
        add_rows(occupancy, shards.contexts(number), sums.occupancy)
        speech.append(sums.speech)
        used += sums.used
        log_likelihood, frames = log_likelihood + sums.log_likelihood, frames + sums.occupancy.sum()
    failed = [name for name, is_used in zip(corpus.ids, used, strict=True) if not is_used]
    record_failures(corpus.tally, corpus.ids, failed, settings)
    return PassStatistics(
        dict(zip(names, totals, strict=True)),
        log_likelihood / max(frames, 1.0),
        dict(zip(names, stream_statistics(np.concatenate(speech), shapes), strict=False)),
        [utterance.labels.names[0] for utterance in corpus.utterances],
        occupancy,
    )


class _Shard(NamedTuple):
    """One job's batches, with the accumulator `rows` of their phones in each stream, and which phones are speech."""

    batches: Sequence[Batch]
    rows: list[np.ndarray]
    is_speech: np.ndarray


class _ShardStatistics(NamedTuple):
    """One shard's `statistics` for the accumulator `rows` that it touched.

    `occupancy` is [phones, states] in frames. `speech` (the GV statistics) and `used` have one entry an utterance.
    """

    rows: list[np.ndarray]
    statistics: list[Statistics]
    log_likelihood: float
    occupancy: np.ndarray
    speech: np.ndarray
    used: list[bool]


class _Shards(Sequence[_Shard]):
    """The corpus in shards, each of which is made when it is wanted.

    They grow with the corpus, so that tied statistics stay much smaller than the features, but only so far that the
    untied statistics of those that wait to be added stay small too.
    """

    def __init__(self, corpus: Corpus, rows: Sequence[np.ndarray], is_speech: np.ndarray, by_sample: bool) -> None:
        lengths = [batch.spans[-1, 1] for batch in corpus.batches]
        size = min(max(_MIN_SHARD_FRAMES, sum(lengths) // _USUAL_SHARDS), _MAX_SHARD_FRAMES)
        self._groups, self._rows, self._is_speech = group_by_frames(corpus.batches, lengths, size), rows, is_speech
        self._first_phones = np.cumsum([0, *(sum(len(batch.contexts) for batch in group) for group in self._groups)])
        self._samples = corpus.samples[1] if by_sample else None

    def __len__(self) -> int:
        return len(self._groups)

    def contexts(self, number: int) -> np.ndarray:
        """Return the context of each phone of a shard."""
        return np.concatenate([batch.contexts for batch in self._groups[number]])

    def __getitem__(self, number: Any) -> Any:
        if isinstance(number, slice):
            return [self[each] for each in range(len(self))[number]]
        contexts, first = self.contexts(number), self._first_phones[number]
        places = contexts if self._samples is None else self._samples[first : first + len(contexts)]
        return _Shard(self._groups[number], [rows[places] for rows in self._rows], self._is_speech[contexts])


def _accumulate_shard(
    reader: FrameReader, e_step: EStep, shapes: Sequence[tuple[int, int]], shard: _Shard
) -> _ShardStatistics:
    """Run the E-step on one shard and return its statistics."""
    touched = [np.unique(stream_rows, return_inverse=True) for stream_rows in shard.rows]
    rows = [places.reshape(stream_rows.shape) for (_, places), stream_rows in zip(touched, shard.rows, strict=True)]
    accumulator, states = Accumulator(shapes, rows, [len(distinct) for distinct, _ in touched]), rows[0][0].size
    occupancy, speech, used, first = [], [], [], 0
    for batch in shard.batches:
        frames, jacobians = reader.of_batch(batch)
        expectation = e_step(batch, frames)
        if len(expectation.scores) == len(jacobians):  # Else the spans are phones, whose likelihood is only a guide.
            expectation = replace(expectation, scores=expectation.scores + jacobians)
        phones, first = first + np.arange(len(batch.contexts)), first + len(batch.contexts)
        accumulator.add(phones, expectation)
        occupancy.append(expectation.sums[:, 0].reshape(-1, states).copy())
        utterances = np.repeat(np.arange(len(batch.spans)), batch.spans[:, 3] - batch.spans[:, 2])
        pause_and_speech = pool_rows(
            expectation.sums, np.repeat(2 * utterances + shard.is_speech[phones], states), 2 * len(batch.spans)
        )
        speech.append(pause_and_speech[1::2])
        used += (pause_and_speech[::2, 0] + pause_and_speech[1::2, 0] > 0).tolist()
    totals = [distinct for distinct, _ in touched], accumulator.statistics, accumulator.log_likelihood
    return _ShardStatistics(*totals, np.concatenate(occupancy), np.concatenate(speech), used)


def record_failures(tally: Tally, ids: Sequence[str], failed: Sequence[str], settings: TrainingSettings) -> None:
    """Record the `failed` utterances, which could not be aligned, as skipped. Raises CtxttsError if too many are."""
    for utterance in set(ids).difference(failed):
        tally.skipped.pop(utterance, None)  # A better model may align what an earlier one could not.
    tally.skip(failed, NO_PATH)
    total = len(ids)
    if len(failed) == total or len(failed) > settings.max_skipped_fraction * total:
        raise CtxttsError(
            f"{len(failed)} of {total} utterances could not be aligned. Check that the labels are those of the "
            "audio. Very long pauses need a larger training.longest_stay_at_least; to go on without these "
            "utterances, raise training.max_skipped_fraction."
        )
