"""Measuring a finished voice: the gain that keeps it within full scale, and how long its speaker pauses."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ctxtts.analysis.speech_detection import spectrum_levels
from ctxtts.context.contexts import Contexts
from ctxtts.corpus.batches import Utterance
from ctxtts.corpus.corpus import Corpus
from ctxtts.formats.htk.labels import Labels
from ctxtts.formats.io.audio import FULL_SCALE
from ctxtts.registry import VOCODERS
from ctxtts.settings import Config, GenerationSettings, TrainingSettings
from ctxtts.synthesis.durations import rounded_means
from ctxtts.synthesis.generator import ParameterGenerator
from ctxtts.synthesis.synthesizer import Synthesizer
from ctxtts.voice.calibration import Calibration
from ctxtts.voice.model import Model

_EDGE_SECONDS = 0.2
_USUAL_PAUSE_SECONDS, _PRIOR_PAUSES = 0.2, 3
_LONGEST_PAUSE_SECONDS = 0.7  # A longer one is a wait, and no part of how the speaker phrases.
_PRIOR_PHONES = 2
_HALF_SMOOTHED_PHONES = 900  # With this many in the corpus, the trees and the means count alike.
_SPOKEN_UTTERANCES, _SPOKEN_PHONES = 8, 60
_TOLERATED_LOSS, _MOST_LIFT = 0.7, 10.0
_HEADROOM = 0.7  # The loudest sentence of a few is not the loudest of all.


def calibrate(model: Model, corpus: Corpus, settings: TrainingSettings, trees_are_new: bool = True) -> Model:
    """Return the model with its `Calibration`, for which it speaks a few of the corpus's utterances.

    Durations are smoothed only if `trees_are_new`, and so know no more than this corpus holds. A calibration acts on
    mel-cepstra, so a voice whose GAMMA is not 0 gets none.
    """
    if not settings.calibrate or model.spec.gamma:
        return replace(model, calibration=None)
    # A corpus whose pauses are whole cannot undo what the cut ones did to the trees, so the set lengths stay.
    earlier = model.calibration or Calibration()
    timing = _timing(model, corpus) if corpus.silences_are_cut else earlier
    timing = timing if trees_are_new else replace(timing, smoothing=0.0, phone_seconds={})
    timing = replace(timing, gain=1.0, postfilter=settings.postfilter, voiced_band_hz=earlier.voiced_band_hz)
    timing = replace(timing, quiet_pauses=True, modulation=settings.modulation, valley_db=settings.valley_db)
    model = replace(model, calibration=timing)
    names = {stream.name for stream in model.spec.streams}
    if model.spec.vocoder not in VOCODERS or not names.issuperset(VOCODERS.find(model.spec.vocoder).required_streams):
        return model
    chosen = corpus.utterances[:: -(-len(corpus.utterances) // _SPOKEN_UTTERANCES)]
    labels = [replace(u.labels, names=u.labels.names[:_SPOKEN_PHONES], times=None) for u in chosen]
    contexts = Contexts(name for lab in labels for name in lab.names)
    synthesizer, timing = Synthesizer(model, Config(), contexts), _with_gv_stretch(timing, model, contexts, labels)
    return replace(model, calibration=replace(timing, gain=_gain(list(synthesizer.audio(labels)), corpus, chosen)))


def _gain(takes: Sequence[np.ndarray], corpus: Corpus, utterances: Sequence[Utterance]) -> float:
    """Return the gain that keeps the voice's `takes` within the headroom, and else lifts them if they are quiet.

    A leaf that pools unlike sounds has less power than they have on average, so a very small voice needs that lift.
    """
    peak, power = max(np.abs(take).max() for take in takes), np.mean(np.square(np.concatenate(takes)))
    if not 0 < peak < np.inf:
        return 1.0
    lift = 1.0
    if "mgc" in (stream.name for stream in corpus.features.spec.streams):
        levels = [spectrum_levels(corpus.parameters(u)["mgc"], corpus.features.spec.alpha) for u in utterances]
        lift = _TOLERATED_LOSS * float(np.sqrt(np.mean(10 ** (np.concatenate(levels) / 10.0)) / power))
    # Two digits, so that a last bit of rounding in the filter cannot change the voice's file.
    return float(f"{min(_HEADROOM * FULL_SCALE / peak, np.clip(lift, 1.0, _MOST_LIFT)):.2g}")


def _with_gv_stretch(calibration: Calibration, model: Model, contexts: Contexts, labels: list[Labels]) -> Calibration:
    """Return the calibration with how far GV stretches the trees' spectra of these utterances, outside their pauses."""
    if "mgc" not in model.gv:
        return replace(calibration, gv_stretch=(), gv_centre=())
    trees = replace(model.without_trajectories(), spec=replace(model.spec, streams=(model.spec.stream("mgc"),)))
    plain, stretched = (ParameterGenerator(trees, contexts, GenerationSettings(gv=gv)) for gv in (False, True))
    is_speech, moments = ~contexts.matching(model.pauses), []
    for utterance in (contexts.numbers(lab.names) for lab in labels):
        durations = rounded_means(plain.duration_pdfs(utterance).mean)
        if (counted := np.repeat(is_speech[utterance], durations.sum(axis=1))).any():
            before, after = (each.parameters(utterance, durations)["mgc"][counted] for each in (plain, stretched))
            moments.append((before.mean(axis=0), before.var(axis=0), after.var(axis=0)))
    if not moments:
        return replace(calibration, gv_stretch=(), gv_centre=())
    centre, before, after = np.array(moments, np.float64).mean(axis=0)
    stretch = np.r_[1.0, np.sqrt((after + 1e-12) / (before + 1e-12))[1:]]  # GV leaves the power alone.
    return replace(calibration, gv_stretch=tuple(stretch.round(2).tolist()), gv_centre=tuple(centre.round(3).tolist()))


def _timing(model: Model, corpus: Corpus) -> Calibration:
    """Return the median pause and each phone's mean length, from the utterances whose labels have times."""
    is_pause, phones = corpus.contexts.matching(model.pauses), corpus.contexts.phones
    pauses, lengths = [_USUAL_PAUSE_SECONDS] * _PRIOR_PAUSES, defaultdict[str, list[float]](list)
    for utterance in (utterance for utterance in corpus.utterances if utterance.labels.times is not None):
        frames = utterance.labels.frames(model.spec.frame_ticks)[1:-1]
        seconds = (frames[:, -1, 1] - frames[:, 0, 0]) * model.spec.frame_seconds
        for context, length in zip(utterance.contexts[1:-1].tolist(), seconds.tolist(), strict=True):
            if 0 < length <= _LONGEST_PAUSE_SECONDS:
                (pauses if is_pause[context] else lengths[phones[context]]).append(length)
    count = sum(map(len, lengths.values()))
    overall = sum(map(sum, lengths.values())) / max(count, 1)
    means = {
        phone: round((sum(found) + _PRIOR_PHONES * overall) / (len(found) + _PRIOR_PHONES), 4)
        for phone, found in sorted(lengths.items())
    }
    smoothing = round(_HALF_SMOOTHED_PHONES / (_HALF_SMOOTHED_PHONES + count), 3)
    return Calibration(1.0, _EDGE_SECONDS, round(float(np.median(pauses)), 3), smoothing, means)
