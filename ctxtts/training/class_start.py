"""A start for monophones that is better than flat: each phone begins as the broad class of sound that it belongs to.

Frames fall into these classes by their level and voicing alone, with no alignment. So silence, vowels and voiceless
consonants are told apart from the first E-step on, which a few sentences are too little to learn.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ctxtts.analysis.generalised_cepstrum import as_mel_cepstra
from ctxtts.analysis.speech_detection import detect_speech, spectrum_levels
from ctxtts.corpus.corpus import Corpus
from ctxtts.frontend.ipa import classes_of
from ctxtts.frontend.scheme import PAUSE
from ctxtts.hsmm.gaussians import Floors, Statistics, estimate
from ctxtts.hsmm.transforms import columns_of
from ctxtts.methods.lookup import Lookup
from ctxtts.streams import PRESENT_ABOVE
from ctxtts.voice.model import Model

SILENT, UNVOICED_SPEECH, WEAKLY_VOICED, STRONGLY_VOICED = FRAME_CLASSES = range(4)

_MIXTURES = {
    "Vowel": (0.0, 0.03, 0.22, 0.75),
    "Sonorant": (0.0, 0.05, 0.60, 0.35),
    "Voiceless": (0.05, 0.80, 0.13, 0.02),
    "Obstruent": (0.03, 0.35, 0.57, 0.05),
}
_UNKNOWN_MIXTURE, _PAUSE_MIXTURE = (0.02, 0.28, 0.35, 0.35), (1.0, 0.0, 0.0, 0.0)
_VOICING_FLOOR = 0.05


def frame_classes(levels: np.ndarray, voiced: np.ndarray, frame_seconds: float) -> np.ndarray:
    """Return each frame's number in FRAME_CLASSES, from its level in dB and its voicing."""
    is_speech = detect_speech(levels, voiced, frame_seconds)
    middle = np.median(levels[voiced & is_speech]) if (voiced & is_speech).any() else 0.0
    return is_speech * (UNVOICED_SPEECH + voiced * (1 + (levels > middle)))


def class_mixture(phone: str, ipa: Callable[[str], str]) -> tuple[float, ...]:
    """Return the fraction of a phone's frames that is expected in each of FRAME_CLASSES."""
    if phone == PAUSE:
        return _PAUSE_MIXTURE
    classes = classes_of(ipa(phone))
    return next((mixture for name, mixture in _MIXTURES.items() if name in classes), _UNKNOWN_MIXTURE)


def seed_by_class(model: Model, corpus: Corpus, ipa: Callable[[str], str]) -> Model:
    """Return flat monophones with each phone's output pdfs set to those of its mixture of frame classes."""
    spec, streams = model.spec, model.spec.observed
    if not {"mgc", "lf0"} <= model.predictors.keys():
        return model
    totals = {stream.name: Statistics.zeros((len(FRAME_CLASSES),), stream.width, stream.parts) for stream in streams}
    for batch in corpus.batches:
        columns = columns_of(corpus.frames.read_cached(batch), streams)
        levels = spectrum_levels(as_mel_cepstra(columns["mgc"][:, : spec.stream("mgc").size], spec), spec.alpha)
        voiced = columns["lf0"][:, 0] > PRESENT_ABOVE
        spans = (slice(first, end) for first, end in batch.spans[:, :2].tolist())
        classes = np.concatenate([frame_classes(levels[span], voiced[span], spec.frame_seconds) for span in spans])
        for stream in streams:
            by_frame = Statistics.of_frames(columns[stream.name], stream.parts)
            totals[stream.name].values[:] += by_frame.pooled(classes, len(FRAME_CLASSES)).values

    # The small addition serves a phone whose own classes have no frames.
    mixtures = np.array([class_mixture(phone, ipa) for phone in model.phones]) + 1e-4
    predictors = dict(model.predictors)
    for stream in streams:
        by_class, flat = totals[stream.name], predictors[stream.name]
        assert isinstance(flat, Lookup)
        by_phone = Statistics(mixtures @ (by_class.values / np.maximum(by_class.occupancy, 1)[:, None]), stream.parts)
        pdfs = estimate(by_phone, Floors(model.variance_floors[stream.name], _VOICING_FLOOR * stream.msd))
        phone_of_row = np.empty(len(flat.gaussians), np.int64)
        phone_of_row[flat.rows] = np.arange(len(model.phones))[:, None]
        predictors[stream.name] = replace(flat, gaussians=pdfs.take(phone_of_row))
    return replace(model, predictors=predictors)
