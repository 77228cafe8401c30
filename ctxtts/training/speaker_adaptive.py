"""Taking the differences between speakers out of an average voice: their mean pitch, or a whole transform each."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ctxtts.corpus.batches import Batch, Utterance
from ctxtts.corpus.corpus import Corpus
from ctxtts.hsmm import transforms
from ctxtts.methods.adaptation.regression import Prior, RegressionStatistics, map_transform, spread_of
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import TrainingSettings
from ctxtts.streams import PRESENT_ABOVE, Stream
from ctxtts.training.alignment import rows_on_path, viterbi_aligner
from ctxtts.voice.model import Model

_MOST_FRAMES = 30_000  # Of a speaker: 2.5 minutes, which is ample for one transform.
_PRIOR_FRAMES = 200.0


def with_speakers(model: Model, corpus: Corpus, settings: TrainingSettings) -> Model:
    """The model with every speaker named, and if that is asked for, with their mean log F0s brought together."""
    if len(corpus.speakers) < 2:
        return model
    speakers: dict[str, dict[str, np.ndarray]] = {name: {} for name in corpus.speakers} | model.speakers
    wanted = (settings.normalise_f0 or settings.speaker_adaptive) and "lf0" in model.predictors
    if wanted and (new := [name for name in corpus.speakers if "lf0" not in speakers[name]]):
        sums = {name: np.zeros(2) for name in corpus.speakers}
        for utterance in corpus.utterances:
            pitch = corpus.features.read(utterance.id)["lf0"]
            sums[utterance.speaker] += (
                pitch.sum(where=pitch > PRESENT_ABOVE, dtype=float),
                (pitch > PRESENT_ABOVE).sum(),
            )
        means = {name: total / count for name, (total, count) in sums.items() if count}
        common = sum(means.values()) / max(len(means), 1)
        for name in new:
            move = transforms.shift(model.spec.stream("lf0"), common - means.get(name, common))
            speakers[name] = speakers[name] | {"lf0": move}
    return replace(model, speakers=speakers)


def with_renewed_transforms(model: Model, corpus: Corpus, settings: TrainingSettings, workers: Workers) -> Model:
    """One constrained MLLR transform for each speaker and stream, from the best alignment under the present ones."""
    if len(corpus.speakers) < 2:
        return model
    tables, streams = model.tables(corpus.contexts), model.spec.observed
    durations_of = viterbi_aligner(model, corpus, settings, tables)

    def work(speaker: str) -> dict[str, np.ndarray]:
        known = {own.name: model.speakers[speaker].get(own.name, transforms.identity(own)) for own in streams}
        paths = [(own, path) for own in _sample(corpus, speaker) if (path := durations_of(own)) is not None]
        if not paths:
            return known
        columns = transforms.columns_of(corpus.frames.read(Batch.of([own for own, _ in paths])), streams)
        for stream in streams:
            name, table = stream.name, tables[stream.name]
            sums = RegressionStatistics.of(
                stream, columns[name], rows_on_path(table, paths), table.gaussians, True
            ).take(0)
            known[name] = map_transform(sums, Prior(known[name], spread_of(sums), _PRIOR_FRAMES, 0.0), True)
        return known

    found = dict(zip(corpus.speakers, workers.map(work, corpus.speakers, "fitting speakers"), strict=True))
    return replace(model, speakers=model.speakers | _centred(found, streams))


def _sample(corpus: Corpus, speaker: str) -> list[Utterance]:
    own = [utterance for utterance in corpus.utterances if utterance.speaker == speaker]
    return own[:: sum(utterance.frame_count for utterance in own) // _MOST_FRAMES + 1]


def _centred(
    speakers: Mapping[str, Mapping[str, np.ndarray]], streams: tuple[Stream, ...]
) -> dict[str, dict[str, np.ndarray]]:
    """Move the model's space to the speakers' mean. Likelihood does not hold it there, and the voice is heard in it."""
    back = {
        stream.name: np.mean([transforms.inverse(own[stream.name]) for own in speakers.values()], axis=0)
        for stream in streams
    }
    return {who: {name: transforms.compose(back[name], own[name]) for name in back} for who, own in speakers.items()}
