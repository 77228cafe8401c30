"""Speaker normalisation for an average voice: of mean log F0, or by speaker-adaptive training (SAT)."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ctxtts.corpus.batches import Batch, Utterance
from ctxtts.corpus.corpus import Corpus
from ctxtts.hsmm import transforms
from ctxtts.methods.adaptation.regression import Prior, RegressionStatistics, map_transform, regressor_variance
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import TrainingSettings
from ctxtts.streams import PRESENT_ABOVE, Stream
from ctxtts.training.alignment import aligned_pdf_rows, viterbi_aligner
from ctxtts.voice.model import Model

_MAX_SPEAKER_FRAMES = 30_000  # Of a speaker: 2.5 minutes, which is ample for one transform.
_PRIOR_FRAMES = 200.0


def with_speakers(model: Model, corpus: Corpus, settings: TrainingSettings) -> Model:
    """Return the model with an entry for each speaker, if the corpus has several.

    With `normalise_f0` or `speaker_adaptive`, a speaker who has no log F0 transform gets one that shifts their mean to
    the mean of all speakers.
    """
    if len(corpus.speakers) < 2:
        return model
    speakers: dict[str, dict[str, np.ndarray]] = {name: {} for name in corpus.speakers} | model.speakers
    wanted = (settings.normalise_f0 or settings.speaker_adaptive) and "lf0" in model.predictors
    if wanted and (new := [name for name in corpus.speakers if "lf0" not in speakers[name]]):
        sums = {name: np.zeros(2) for name in corpus.speakers}
        for utterance in corpus.utterances:
            lf0 = corpus.features.read(utterance.id)["lf0"]
            sums[utterance.speaker] += (
                lf0.sum(where=lf0 > PRESENT_ABOVE, dtype=float),
                (lf0 > PRESENT_ABOVE).sum(),
            )
        means = {name: total / count for name, (total, count) in sums.items() if count}
        common = sum(means.values()) / max(len(means), 1)
        for name in new:
            shift = transforms.shift(model.spec.stream("lf0"), common - means.get(name, common))
            speakers[name] = speakers[name] | {"lf0": shift}
    return replace(model, speakers=speakers)


def reestimate_speaker_transforms(model: Model, corpus: Corpus, settings: TrainingSettings, workers: Workers) -> Model:
    """Return the model with a new constrained MLLR transform (Gales 1998) for each speaker and stream.

    Each is a MAP estimate from the Viterbi alignment under the present transforms, which also serve as its prior.
    """
    if len(corpus.speakers) < 2:
        return model
    tables, streams = model.tables(corpus.contexts), model.spec.observed
    durations_of = viterbi_aligner(model, corpus, settings, tables)

    def work(speaker: str) -> dict[str, np.ndarray]:
        by_stream = {
            stream.name: model.speakers[speaker].get(stream.name, transforms.identity(stream)) for stream in streams
        }
        paths = [
            (utterance, path)
            for utterance in _speaker_subset(corpus, speaker)
            if (path := durations_of(utterance)) is not None
        ]
        if not paths:
            return by_stream
        columns = transforms.columns_of(corpus.frames.read(Batch.of([utterance for utterance, _ in paths])), streams)
        for stream in streams:
            name, table = stream.name, tables[stream.name]
            statistics = RegressionStatistics.of(
                stream, columns[name], aligned_pdf_rows(table, paths), table.gaussians, True
            ).take(0)
            by_stream[name] = map_transform(
                statistics, Prior(by_stream[name], regressor_variance(statistics), _PRIOR_FRAMES, 0.0), True
            )
        return by_stream

    by_speaker = dict(zip(corpus.speakers, workers.map(work, corpus.speakers, "fitting speakers"), strict=True))
    return replace(model, speakers=model.speakers | _centre_transforms(by_speaker, streams))


def _speaker_subset(corpus: Corpus, speaker: str) -> list[Utterance]:
    """Return evenly spaced utterances of a speaker, as many as one transform needs."""
    utterances = [utterance for utterance in corpus.utterances if utterance.speaker == speaker]
    return utterances[:: sum(utterance.frame_count for utterance in utterances) // _MAX_SPEAKER_FRAMES + 1]


def _centre_transforms(
    speakers: Mapping[str, Mapping[str, np.ndarray]], streams: tuple[Stream, ...]
) -> dict[str, dict[str, np.ndarray]]:
    """Return the transforms with the model's space moved to the speakers' mean.

    The likelihood does not hold it there, and the average voice is synthesised in that space.
    """
    mean_inverse = {
        stream.name: np.mean([transforms.inverse(by_stream[stream.name]) for by_stream in speakers.values()], axis=0)
        for stream in streams
    }
    return {
        speaker: {name: transforms.compose(mean_inverse[name], by_stream[name]) for name in mean_inverse}
        for speaker, by_stream in speakers.items()
    }
