"""Checks of what audio holds, by analysing it again. tests/test_signals.py shows that wrong audio fails them."""

from dataclasses import replace

import numpy as np
import soundfile
from scipy.ndimage import uniform_filter1d

from ctxtts.api import Labeller, Labels, ParameterFolder, Synthesizer, Workers, load_model, read_audio
from ctxtts.settings import AnalysisSettings
from ctxtts.streams import CENTS, DECIBELS
from ctxtts.synthesis.contrast import with_contrast
from ctxtts.vocoders.mlsa.filter import postfilter
from ctxtts.vocoders.specs import feature_spec
from ctxtts.vocoders.waveform import analyse
from ctxtts.voice.calibration import Contrast


def log_spectra(mgc, spec, below_hz):
    """[frames, 256] in dB, at even steps of warped frequency. The deviation over a whole band is the MCD."""
    top = 2 * np.pi * min(below_hz / spec.sample_rate, 0.5)
    top += 2 * np.arctan2(spec.alpha * np.sin(top), 1 - spec.alpha * np.cos(top))
    return 20 / np.log(10) * mgc @ np.cos(np.outer(np.arange(mgc.shape[1]), np.linspace(0, top, 256)))


def assert_renders(samples, parameters, spec, below_hz=np.inf, slack_db=0.0, sharpened=0.0, contrast=None):
    """Frame by frame, samples at 16-bit scale have the voicing, F0, spectrum and level of these parameters.

    `sharpened` is the strength of the postfilter that the spectrum should have had, and `contrast` goes with it.
    """
    log_f0, mgc = parameters["lf0"][:, 0], postfilter(parameters["mgc"], spec.alpha, sharpened)
    mgc = with_contrast(parameters, spec, contrast, sharpened) if any(contrast or ()) else mgc
    assert len(samples) == len(mgc) * spec.frame_shift, "length"
    voiced = log_f0 > 0
    assert voiced.mean() > 0.2, "the parameters are hardly voiced"
    # A voice from elsewhere states no window.
    spec = replace(spec, frame_length=spec.frame_length or spec.sample_rate // 40, window=spec.window or "blackman")
    found = analyse(samples, spec, (0.8 * np.exp(log_f0[voiced].min()), 1.25 * np.exp(log_f0.max())))
    found_f0, loud = found["lf0"][:, 0], mgc[:, 0] > np.median(mgc[:, 0])
    both, gaps = voiced & (found_f0 > 0), log_spectra((found["mgc"] - mgc)[loud], spec, below_hz)
    assert np.mean((found_f0 > 0) == voiced) > 0.7, "voicing"
    assert CENTS * np.median(abs(found_f0 - log_f0)[both]) < 40, "F0"  # RAPT leads the sound by about a frame.
    assert np.median(gaps.std(axis=1)) < 4.5 + slack_db, "spectrum"
    assert abs(np.median(gaps.mean(axis=1))) < 3 + slack_db, "level"


def assert_renders_folder(wav, folder, below_hz=np.inf, slack_db=0.0, sharpened=None):
    """The file is the utterance of its name in a folder of parameters, with its voice's gain and postfilter."""
    parameters = ParameterFolder.open(folder)
    assert soundfile.info(wav).samplerate == parameters.spec.sample_rate
    entry = parameters.utterances[wav.stem]
    samples = read_audio(wav, parameters.spec.sample_rate) / entry.get("gain", 1)
    contrast = Contrast.restored(entry) if entry.get("gv") and sharpened != 0 else None
    sharpened = entry.get("postfilter", 0) if sharpened is None else sharpened
    assert_renders(samples, parameters.read(wav.stem), parameters.spec, below_hz, slack_db, sharpened, contrast)


def assert_says(wav, voice, sentence, labeller=None):
    """The file is what the voice generates for this sentence."""
    model = load_model(voice)
    labeller = labeller or Labeller.of_voice(model)
    (reading,) = labeller.read([sentence], Workers(1))
    substitutes = labeller.substitutes(set(reading.phones), model.phones)
    labels = Labels(labeller.scheme.contexts(reading.with_phones(lambda phone: substitutes.get(phone, phone))))
    assert soundfile.info(wav).samplerate == model.spec.sample_rate
    samples = read_audio(wav, model.spec.sample_rate) / model.gain
    synthesizer = Synthesizer(model)
    parameters, whole = synthesizer.parameters(labels), next(synthesizer.audio(labels)) / model.gain
    cut = len(whole) - len(samples)  # `say` leaves out the opening silence.
    assert 0 <= cut <= synthesizer.durations(labels)[:2].sum() * model.spec.frame_shift, "length"
    samples = np.r_[whole[:cut], samples]
    assert_renders(samples, parameters, model.spec, sharpened=model.postfilter, contrast=model.contrast)


def assert_like_speaker(samples, recordings):
    """For 16 kHz speech whose words are not known: it has the recordings' pitch, and moves among their sounds."""
    spec = feature_spec(AnalysisSettings(), 16_000)

    def voiced_frames(signal):
        found = analyse(signal, spec, (60, 400))
        voiced = found["lf0"][:, 0] > 0
        # The level is not c0, which falls when formants are sharpened at the same power.
        power = uniform_filter1d(np.square(signal, dtype=float), spec.frame_length)[:: spec.frame_shift]
        return found["lf0"][voiced, 0], found["mgc"][voiced], power[voiced]

    log_f0, mgc, power = voiced_frames(samples)
    natural_f0, natural, natural_power = voiced_frames(
        np.concatenate([read_audio(file, 16_000) for file in recordings])
    )
    assert len(samples) > 8000 and len(log_f0) * spec.frame_shift > 0.25 * len(samples), "voicing"
    nearest = [np.linalg.norm(natural[:, 1:] - frame[1:], axis=1).min() for frame in mgc]
    spread = np.sqrt(mgc[:, 1:].var(axis=0).sum() / natural[:, 1:].var(axis=0).sum())
    assert CENTS * abs(np.median(log_f0) - np.median(natural_f0)) < 400, "F0"
    assert DECIBELS * np.median(nearest) < 7, "spectrum"
    assert 0.6 < spread < 1.5, "variety"
    assert 10 * abs(np.log10(np.median(power) / np.median(natural_power))) < 6, "level"
