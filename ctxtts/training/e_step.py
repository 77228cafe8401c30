"""The E-step: one pass over a corpus, in parallel, into statistics."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ctxtts.corpus.batches import Batch, FrameReader, in_runs
from ctxtts.corpus.corpus import Corpus
from ctxtts.corpus.selection import Tally
from ctxtts.errors import CtxttsError
from ctxtts.hsmm import passes
from ctxtts.hsmm.accumulator import Accumulator, stream_statistics
from ctxtts.hsmm.gaussians import Statistics, Table, add_rows, pool_rows
from ctxtts.hsmm.network import DurationScores, Network
from ctxtts.hsmm.passes import Expectation
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import TrainingSettings
from ctxtts.streams import DURATION
from ctxtts.voice.model import Model

NO_PATH = "no path through the labels fits the audio. Check the transcript, and trim long silences."
_LEAST_SHARE_FRAMES, _MOST_SHARES = 8000, 256

EStep = Callable[[Batch, np.ndarray], Expectation]
"""What a batch and its observations contribute."""

Pooling = Mapping[str, tuple[np.ndarray, int]]
"""By stream: the row of the statistics for each [context, state], and the number of rows."""


@dataclass(frozen=True)
class PassStatistics:
    """`speech` has one row an utterance in `first_contexts`: its frames outside pauses, for the GV."""

    statistics: dict[str, Statistics]
    log_likelihood: float  # A frame, under the model that was read.
    speech: dict[str, Statistics]
    first_contexts: list[str]
    occupancy: np.ndarray  # The frames of each [context, state].


def network_of(model: Model, tables: Mapping[str, Table], duration_scores: DurationScores) -> Network:
    streams = model.spec.observed
    return Network([tables[s.name] for s in streams], [model.weights[s.name] for s in streams], duration_scores)


def embedded_e_step(
    model: Model, tables: Mapping[str, Table], settings: TrainingSettings, duration_scores: DurationScores | None = None
) -> EStep:
    """Forward-backward over whole utterances, whatever times their labels have."""
    duration_scores = duration_scores or DurationScores.gaussian(
        tables[DURATION], settings.longest_stay_deviations, settings.longest_stay_at_least
    )
    network = network_of(model, tables, duration_scores)
    beams = settings.beam, settings.posterior_beam
    return lambda batch, frames: passes.forward_backward(frames, batch.contexts, batch.spans, network, *beams)


def tied_pooling(tables: Mapping[str, Table]) -> Pooling:
    """Statistics for each Gaussian of the tables: what re-estimation needs."""
    return {name: (table.rows, len(table.gaussians)) for name, table in tables.items()}


def accumulate_statistics(
    model: Model,
    corpus: Corpus,
    expect: EStep,
    pooling: Pooling,
    settings: TrainingSettings,
    workers: Workers,
    by_sample: bool = False,
) -> PassStatistics:
    """The shares of the work depend on the corpus alone and are added in order, so no machine changes the result.

    With `by_sample`, `pooling` has a row for each of the corpus's samples instead of each context.
    """
    names = [*(stream.name for stream in model.spec.observed), DURATION]
    shapes = [(stream.width, stream.parts) for stream in model.spec.observed]
    totals = Accumulator(shapes, [pooling[name][0] for name in names], [pooling[name][1] for name in names]).statistics
    shares = _shares(corpus, [pooling[name][0] for name in names], ~corpus.contexts.matching(model.pauses), by_sample)
    work = partial(_summed, corpus.reader(model), expect, shapes)

    speech, used, log_likelihood, frames = [], [], 0.0, 0.0
    occupancy = np.zeros((len(corpus.contexts), model.states))
    for share, sums in zip(shares, workers.map(work, shares, "E-step", remote=True), strict=True):
        for total, rows, own in zip(totals, sums.rows, sums.statistics, strict=True):
            add_rows(total.values, rows, own.values)
        add_rows(occupancy, np.concatenate([batch.contexts for batch in share.batches]), sums.occupancy)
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


class _Share(NamedTuple):
    """A job. For each of its phones: the `rows` that it adds to in each stream, and whether it is speech."""

    batches: Sequence[Batch]
    rows: list[np.ndarray]
    is_speech: np.ndarray


class _Sums(NamedTuple):
    """A job's `statistics` of the `rows` that it touched; its phones' occupancy; and its utterances' `speech`."""

    rows: list[np.ndarray]
    statistics: list[Statistics]
    log_likelihood: float
    occupancy: np.ndarray
    speech: np.ndarray
    used: list[bool]


def _shares(corpus: Corpus, rows: Sequence[np.ndarray], is_speech: np.ndarray, by_sample: bool) -> list[_Share]:
    """A large corpus has large shares, whose tied statistics are much smaller than their features."""
    lengths, shares, phones = [batch.spans[-1, 1] for batch in corpus.batches], [], 0
    for batches in in_runs(corpus.batches, lengths, max(_LEAST_SHARE_FRAMES, sum(lengths) // _MOST_SHARES)):
        contexts = np.concatenate([batch.contexts for batch in batches])
        first, phones = phones, phones + len(contexts)
        places = corpus.samples[1][first:phones] if by_sample else contexts
        shares.append(_Share(batches, [own[places] for own in rows], is_speech[contexts]))
    return shares


def _summed(reader: FrameReader, expect: EStep, shapes: Sequence[tuple[int, int]], share: _Share) -> _Sums:
    touched = [np.unique(own, return_inverse=True) for own in share.rows]
    rows = [places.reshape(own.shape) for (_, places), own in zip(touched, share.rows, strict=True)]
    accumulator, states = Accumulator(shapes, rows, [len(own) for own, _ in touched]), rows[0][0].size
    occupancy, speech, used, first = [], [], [], 0
    for batch in share.batches:
        frames, jacobians = reader.of_batch(batch)
        found = expect(batch, frames)
        if len(found.scores) == len(jacobians):  # Else the spans are phones, whose likelihood is only a guide.
            found = replace(found, scores=found.scores + jacobians)
        phones, first = first + np.arange(len(batch.contexts)), first + len(batch.contexts)
        accumulator.add(phones, found)
        occupancy.append(found.sums[:, 0].reshape(-1, states).copy())
        utterances = np.repeat(np.arange(len(batch.spans)), batch.spans[:, 3] - batch.spans[:, 2])
        by_kind = pool_rows(
            found.sums, np.repeat(2 * utterances + share.is_speech[phones], states), 2 * len(batch.spans)
        )
        speech.append(by_kind[1::2])
        used += (by_kind[::2, 0] + by_kind[1::2, 0] > 0).tolist()
    totals = [own for own, _ in touched], accumulator.statistics, accumulator.log_likelihood
    return _Sums(*totals, np.concatenate(occupancy), np.concatenate(speech), used)


def record_failures(tally: Tally, ids: Sequence[str], failed: Sequence[str], settings: TrainingSettings) -> None:
    """Name the utterances that had no path, and stop if they are too many."""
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
