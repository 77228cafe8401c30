"""Giving a voice that was trained on plain mel-cepstra an excitation from its speaker's own recordings.

Pulses are what makes such a voice buzz. The mean of the speaker's real ones needs no stream of its own, so features,
training and HTS's files stay as they are, and a few minutes of speech are enough to learn it from.
"""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from ctxtts.analysis.conditioning import condition
from ctxtts.analysis.voiced_band import voiced_band_hz
from ctxtts.corpus.excitation import excitation_of
from ctxtts.corpus.recordings import RecordingSet
from ctxtts.formats.io.audio import read_audio
from ctxtts.formats.io.files import write_bytes
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.registry import LEARNT_FOR, VOCODERS
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config
from ctxtts.vocoders.mlsa.residual import hertz, residual_skewness
from ctxtts.voice.calibration import Calibration
from ctxtts.voice.model import Model

_MOST_FRAMES = 36_000  # Three minutes.
_POLARITY_TAKES, _BAND_TAKES = 9, 4


def learns_excitation(config: Config) -> bool:
    """Return whether `build` adds an excitation to its vocoder. A vocoder that the user named stays as it is."""
    is_named = "analysis.vocoder" in config.stated and "build.learn_excitation" not in config.stated
    can_learn = config.analysis.vocoder in LEARNT_FOR and not config.analysis.gamma
    return config.build.learn_excitation and can_learn and not is_named


def with_speakers_excitation(
    model: Model,
    recordings: RecordingSet,
    features: ParameterFolder,
    ids: Sequence[str],
    config: Config,
    workers: Workers,
) -> Model:
    """Return the model with what can be learnt of its excitation from evenly spaced ones of `ids`.

    That is the excitation itself if `learns_excitation`, and for any voice that has one, the band that export voices.
    """
    if not (model.excitation or learns_excitation(config)):
        return model
    settings, rate = config.analysis, features.spec.sample_rate
    chosen = ids[:: -(-sum(map(features.frame_count, ids)) // _MOST_FRAMES)]

    def take(name: str) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        samples, gain = (
            read_audio(recordings.recordings[name].path, rate, settings.channel),
            features.utterances[name].get("gain", 0),
        )
        return condition(samples, rate, gain, settings.repair_audio)[0], features.read(name)

    with threadpool_limits(1):
        few = list(workers.map(take, chosen[:: -(-len(chosen) // _POLARITY_TAKES)]))
        band = voiced_band_hz(
            [(x, hertz(found["lf0"])) for x, found in few[:_BAND_TAKES]], rate, features.spec.frame_seconds
        )
        model = replace(model, calibration=replace(model.calibration or Calibration(), voiced_band_hz=band))
        if model.excitation:
            return model
        if settings.usual_skewness is None and len(set(features.speakers.values())) <= 1:
            settings = replace(
                settings, usual_skewness=float(np.median([residual_skewness(*x, features.spec) for x in few]))
            )
        spec = replace(features.spec, vocoder=LEARNT_FOR[settings.vocoder])
        learner = VOCODERS.find(spec.vocoder).learner
        assert learner
        with tempfile.TemporaryDirectory() as scratch:
            folder = ParameterFolder(Path(scratch), spec, utterances={name: {"source": name} for name in chosen})

            def work(name: str) -> None:
                samples, parameters = take(name)
                folder.write(name, parameters)
                for side, contents in learner.analyse_for_learning(samples, parameters, spec, settings).items():
                    write_bytes(folder.file(side, name), contents)

            list(workers.map(work, chosen, "learning the excitation"))
            learner.learn(folder, chosen, settings, workers, True)
            excitation = excitation_of(folder, chosen)
    return replace(model, spec=replace(model.spec, vocoder=spec.vocoder), excitation=excitation)
