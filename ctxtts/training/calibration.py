"""Measuring a finished voice: the gain that keeps it within full scale, and how long its speaker pauses."""

from dataclasses import replace

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.corpus.corpus import Corpus
from ctxtts.formats.io.audio import FULL_SCALE
from ctxtts.registry import VOCODERS
from ctxtts.settings import Config
from ctxtts.synthesis.synthesizer import Synthesizer
from ctxtts.voice.calibration import Calibration
from ctxtts.voice.model import Model

_EDGE_SECONDS = 0.2
_USUAL_PAUSE_SECONDS, _PRIOR_PAUSES = 0.2, 3
_LONGEST_PAUSE_SECONDS = 0.7  # A longer one is a wait, and no part of how the speaker phrases.
_SPOKEN_UTTERANCES, _SPOKEN_PHONES = 8, 60
_HEADROOM = 0.7  # The loudest sentence of a few is not the loudest of all.


def calibrate(model: Model, corpus: Corpus) -> Model:
    """Return the model with its `Calibration`, for which it speaks a few of the corpus's utterances."""
    pauses = (_EDGE_SECONDS, usual_pause_seconds(model, corpus)) if corpus.silences_are_cut else (None, None)
    model = replace(model, calibration=Calibration(1.0, *pauses))
    names = {stream.name for stream in model.spec.streams}
    if model.spec.vocoder not in VOCODERS or not names.issuperset(VOCODERS.find(model.spec.vocoder).required_streams):
        return model
    chosen = corpus.utterances[:: -(-len(corpus.utterances) // _SPOKEN_UTTERANCES)]
    labels = [replace(u.labels, names=u.labels.names[:_SPOKEN_PHONES], times=None) for u in chosen]
    synthesizer = Synthesizer(model, Config(), Contexts(name for lab in labels for name in lab.names))
    peak = max(float(np.abs(samples).max()) for samples in synthesizer.audio(labels))
    # Two digits, so that a last bit of rounding in the filter cannot change the voice's file.
    gain = float(f"{_HEADROOM * FULL_SCALE / peak:.2g}") if _HEADROOM * FULL_SCALE < peak < np.inf else 1.0
    return replace(model, calibration=Calibration(gain, *pauses))


def usual_pause_seconds(model: Model, corpus: Corpus) -> float:
    """Return the median length of the pauses within timed utterances, leaning to a usual one where they are few."""
    is_pause, seconds = corpus.contexts.matching(model.pauses), [_USUAL_PAUSE_SECONDS] * _PRIOR_PAUSES
    for utterance in corpus.utterances:
        if utterance.labels.times is not None:
            frames = utterance.labels.frames(model.spec.frame_ticks)[1:-1][is_pause[utterance.contexts[1:-1]]]
            seconds += ((frames[:, -1, 1] - frames[:, 0, 0]) * model.spec.frame_seconds).tolist()
    return round(float(np.median([length for length in seconds if 0 < length <= _LONGEST_PAUSE_SECONDS])), 3)
