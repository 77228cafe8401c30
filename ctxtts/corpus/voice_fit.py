"""Warnings for a corpus that does not suit the voice that it is used with: other labels, or a narrower band."""

import logging
from collections.abc import Iterator

import numpy as np

from ctxtts.analysis.generalised_cepstrum import as_mel_cepstra
from ctxtts.analysis.speech_detection import spectrum_levels
from ctxtts.analysis.warping import warped_cosines
from ctxtts.corpus.corpus import Corpus
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.streams import DURATION, FeatureSpec
from ctxtts.voice.label_fit import warn_if_unfit
from ctxtts.voice.model import Model

log = logging.getLogger(__name__)

_BINS, _MOST_UTTERANCES = 129, 100
_FORMANT_HZ, _HEARD_HZ = (200, 3100), 20_000
_SPEECH_RANGE_DB = 40.0
# Against the formants, the top of natural speech lies down to -40 dB, and an empty band of 16-bit audio below -50.
_EMPTY_DB, _BELOW_VOICE_DB = -43.0, 20.0
_LEAST_MISSING = 0.15  # A recorder's own filter takes up to a tenth of the band.


def warn_if_unsuited(model: Model, corpus: Corpus, phones: bool = True) -> None:
    """Warn, once for this corpus, if its labels do not fit the voice or its recordings lack the top of its band.

    Without `phones`, new phones are taken to be welcome.
    """

    def warn() -> np.ndarray:
        warn_if_unfit(model, corpus.contexts, phones)
        if edges := dict(narrow_recordings(model, corpus)):
            first, judged = next(iter(edges)), min(len(corpus.utterances), _MOST_UTTERANCES)
            log.warning(
                "the recordings have a narrower band than the voice: %d of %d that were checked, such as %s, hold no "
                "speech above about %.1f kHz. They will align poorly, and a voice that learns from them will be "
                "muffled. Use recordings made at %d Hz, or a voice built from audio like these.",
                *(len(edges), judged, first, np.median(list(edges.values())) / 1000, model.spec.sample_rate),
            )
        return np.zeros(0)

    corpus.contexts.remembered(warn_if_unsuited, warn)


def narrow_recordings(model: Model, corpus: Corpus) -> Iterator[tuple[str, float]]:
    """Yield the id of each recording that lacks a top band that the voice has, and the frequency where it ends.

    Its mean spectrum is set against the one that the voice has for its labels. At most 100, evenly spread, are judged.
    """
    spec, features, count = model.spec, corpus.features, len(corpus.utterances)
    if "mgc" not in model.predictors:
        return
    corpus.contexts.learn(model.questions)
    spectra, durations = (model.predictors[name].table(corpus.contexts) for name in ("mgc", DURATION))
    entries = features.utterances if isinstance(features, ParameterFolder) else {}
    hertz = np.linspace(0, spec.sample_rate / 2, _BINS)
    hertz = hertz[hertz <= _HEARD_HZ]
    for number in np.linspace(0, count - 1, min(count, _MOST_UTTERANCES)).round().astype(int):
        utterance = corpus.utterances[number]
        found = _mean_spectrum(corpus.parameters(utterance)["mgc"], spec, hertz)
        rate = entries.get(utterance.id, {}).get("recorded_rate")
        if not isinstance(rate, int) and np.count_nonzero(found < _EMPTY_DB) < _LEAST_MISSING * len(hertz):
            continue
        frames = np.clip(durations.gaussians.mean[durations.rows[utterance.contexts, 0]], 1, 100).ravel()
        means = spectra.gaussians.take(spectra.rows[utterance.contexts].ravel()).mean[:, : spec.stream("mgc").size]
        expected = _mean_spectrum(np.repeat(means, frames.round().astype(int), axis=0), spec, hertz)
        is_empty = (found < _EMPTY_DB) & (found < expected - _BELOW_VOICE_DB)
        if isinstance(rate, int):
            is_empty |= (hertz > rate / 2) & (expected > _EMPTY_DB)
        edge = np.flatnonzero(~is_empty & (found >= _EMPTY_DB)).max(initial=0)
        if np.count_nonzero(is_empty[edge:]) >= _LEAST_MISSING * len(hertz):
            yield utterance.id, float(hertz[edge])


def _mean_spectrum(values: np.ndarray, spec: FeatureSpec, hertz: np.ndarray) -> np.ndarray:
    """Return the mean log spectrum of the frames of speech at `hertz`, in dB above its level at the formants."""
    cepstra = as_mel_cepstra(values[::2], spec)
    levels = spectrum_levels(cepstra, spec.alpha)
    mean = cepstra[levels >= levels.max() - _SPEECH_RANGE_DB].mean(axis=0)
    decibels = (20 / np.log(10) * mean @ warped_cosines(len(mean) - 1, spec.alpha, _BINS))[: len(hertz)]
    return decibels - np.median(decibels[(hertz >= _FORMANT_HZ[0]) & (hertz <= _FORMANT_HZ[1])])
