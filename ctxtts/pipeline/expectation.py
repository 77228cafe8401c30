"""The E-step: one pass over a corpus, in parallel, into statistics."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ctxtts.errors import CtxttsError
from ctxtts.hsmm import passes
from ctxtts.hsmm.accumulator import Accumulator, stream_statistics
from ctxtts.hsmm.gaussians import Statistics, Table, pooled
from ctxtts.hsmm.network import Network, Stays
from ctxtts.hsmm.passes import Expectation
from ctxtts.model import Model
from ctxtts.parallel import Workers
from ctxtts.pipeline.corpus import Batch, Corpus
from ctxtts.pipeline.selection import Tally
from ctxtts.settings import TrainingSettings
from ctxtts.streams import DURATION

NO_PATH = "no path through the labels fits the audio. Check the transcript, and trim long silences."

Expect = Callable[[Batch, np.ndarray], Expectation]
"""What a batch and its observations contribute."""

Pooling = Mapping[str, tuple[np.ndarray, int]]
"""By stream: the row of the statistics for each [context, state], and the number of rows."""


@dataclass(frozen=True)
class Pass:
    """`speech` has one row an utterance in `first_contexts`: its frames outside pauses, for the GV."""

    statistics: dict[str, Statistics]
    log_likelihood: float  # A frame, under the model that was read.
    speech: dict[str, Statistics]
    first_contexts: list[str]
    occupancy: np.ndarray  # The frames of each [context, state].


def network_of(model: Model, tables: Mapping[str, Table], stays: Stays) -> Network:
    streams = model.spec.observed
    return Network([tables[s.name] for s in streams], [model.weights[s.name] for s in streams], stays)


def embedded(
    model: Model, tables: Mapping[str, Table], settings: TrainingSettings, stays: Stays | None = None
) -> Expect:
    """Forward-backward over whole utterances, whatever times their labels have."""
    stays = stays or Stays.gaussian(tables[DURATION], settings.longest_stay_deviations, settings.longest_stay_at_least)
    network = network_of(model, tables, stays)
    beams = settings.beam, settings.posterior_beam
    return lambda batch, frames: passes.expect(frames, batch.contexts, batch.spans, network, *beams)


def as_tied(tables: Mapping[str, Table]) -> Pooling:
    """Statistics for each Gaussian of the tables: what re-estimation needs."""
    return {name: (table.rows, len(table.gaussians)) for name, table in tables.items()}


def run_pass(
    model: Model,
    corpus: Corpus,
    expect: Expect,
    pooling: Pooling,
    settings: TrainingSettings,
    workers: Workers,
    by_sample: bool = False,
) -> Pass:
    """Utterances are added in corpus order, so the result does not depend on the number of jobs.

    With `by_sample`, `pooling` has a row for each of the corpus's samples instead of each context.
    """
    names = [*(stream.name for stream in model.spec.observed), DURATION]
    shapes = [(stream.width, stream.parts) for stream in model.spec.observed]
    accumulator = Accumulator(shapes, [pooling[name][0] for name in names], [pooling[name][1] for name in names])
    is_speech = ~corpus.contexts.matching(model.pauses)

    def work(batch: Batch) -> tuple[Expectation, np.ndarray, np.ndarray]:
        frames, jacobians = corpus.frames_for(model, batch)
        found = expect(batch, frames)
        if len(found.scores) == len(jacobians):  # Else the spans are phones, whose likelihood is only a guide.
            found = replace(found, scores=found.scores + jacobians)
        places = np.repeat(np.arange(len(batch.spans)), batch.spans[:, 3] - batch.spans[:, 2])
        rows = np.repeat(2 * places + is_speech[batch.contexts], model.states)
        pauses, speech = pooled(found.sums, rows, 2 * len(batch.spans)).reshape(len(batch.spans), 2, -1).swapaxes(0, 1)
        return found, speech, pauses[:, 0] + speech[:, 0] > 0

    speech_sums, failed, phones = [], [], 0
    occupancy = np.zeros((len(corpus.contexts), model.states))
    for batch, (found, speech, used) in zip(corpus.batches, workers.map(work, corpus.batches, "E-step"), strict=True):
        first, phones = phones, phones + len(batch.contexts)
        accumulator.add(corpus.samples[1][first:phones] if by_sample else batch.contexts, found)
        np.add.at(occupancy, batch.contexts, found.sums[:, 0].reshape(-1, model.states))
        speech_sums.append(speech)
        failed += [utterance.id for utterance, is_used in zip(batch.utterances, used, strict=True) if not is_used]
    record_failures(corpus.tally, corpus.ids, failed, settings)
    return Pass(
        dict(zip(names, accumulator.statistics, strict=True)),
        accumulator.log_likelihood / max(accumulator.frames, 1.0),
        dict(zip(names, stream_statistics(np.concatenate(speech_sums), shapes), strict=False)),
        [utterance.labels.names[0] for utterance in corpus.utterances],
        occupancy,
    )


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
