"""Estimation of the Fujisaki commands of one recording."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ctxtts.analysis.pitch import WIDEST_RANGE, speaker_range, to_log_f0, track_f0
from ctxtts.context.contexts import Contexts
from ctxtts.context.questions import phone_of, phone_patterns
from ctxtts.corpus.corpus import OVERRUN_SECONDS
from ctxtts.corpus.recordings import checked_recording
from ctxtts.errors import FileError
from ctxtts.formats.htk.labels import Labels
from ctxtts.formats.io.audio import read_audio
from ctxtts.methods.fujisaki.amplitudes import AmplitudeTree
from ctxtts.methods.fujisaki.commands import DEFAULT_ALPHA, DEFAULT_BETA, Commands
from ctxtts.methods.fujisaki.estimation.cleaning import clean_contour
from ctxtts.methods.fujisaki.estimation.deconvolution import estimate_commands
from ctxtts.methods.fujisaki.estimation.polishing import ContourFit, refine_commands
from ctxtts.methods.fujisaki.intonation import CommandPredictor, Intonation, Speaker
from ctxtts.methods.fujisaki.timing_rules import scheme_for
from ctxtts.settings import Config
from ctxtts.streams import CENTS, PRESENT_ABOVE, TICKS_PER_SECOND

LONGEST_SECONDS = 30.0
_RATE, _SHIFT = 16_000, 80
_STEP = _SHIFT / _RATE
_MIN_VOICED_FRAMES = 20
_FIRST_AMPLITUDE = 0.1


@dataclass(frozen=True)
class Analysis:
    """A recording's contour and the commands that were estimated from it.

    `contour` is log F0 every `step` seconds, and `fitted` marks the frames that the fit used. `phones` are (start, end,
    phone) in seconds, if there were labels.
    """

    contour: np.ndarray
    fitted: np.ndarray
    step: float
    commands: Commands
    phones: list[tuple[float, float, str]]

    @property
    def cents(self) -> float:
        """The RMS error of the commands' contour over the fitted frames, in cents."""
        errors = (self.contour - self.commands.contour(len(self.contour), self.step))[self.fitted]
        return CENTS * float(np.sqrt(np.mean(errors**2)))


def analyse_recording(wav: Path, labels: Labels | None, intonation: Intonation | None, config: Config) -> Analysis:
    """Track the F0 of a recording, and estimate its commands.

    With timed `labels`, the timing rules give the commands to start from. A voice's `intonation` supplies its rules,
    rates and leads. Raises FileError if the recording is too long, is hardly voiced, or ends before its labels.
    """
    contour = _track_log_f0(wav, config)
    clean = clean_contour(contour, _STEP)
    if (fitted := clean > PRESENT_ABOVE).sum() < _MIN_VOICED_FRAMES:
        raise FileError(wav, "has hardly a voiced frame, so it has no intonation. If it is speech, set --f0-range.")
    default_rates = intonation.mean_speaker.rates.tolist() if intonation else (DEFAULT_ALPHA, DEFAULT_BETA)
    alpha, beta = config.fujisaki.alpha or default_rates[0], config.fujisaki.beta or default_rates[1]
    if labels is None:
        return Analysis(
            contour, fitted, _STEP, estimate_commands(clean, _STEP, alpha, beta, config.fujisaki.command_cost), []
        )

    spans = labels.frames(1.0)[:, [0, -1], [0, 1]] / TICKS_PER_SECOND
    if spans[-1, 1] > (seconds := len(contour) * _STEP) + OVERRUN_SECONDS:
        raise FileError(
            labels.path, f"ends at {spans[-1, 1]:.2f} s, but {wav} at {seconds:.2f} s. Give its own labels."
        )
    contexts, phone_seconds = Contexts(labels.names), np.diff(np.r_[0, spans[:, 1]])
    scheme = intonation.scheme if intonation else scheme_for(contexts, config.fujisaki.rules)
    leads = intonation.mean_speaker.leads if intonation else scheme.leads
    speaker = Speaker(float(np.percentile(clean[fitted], 2)), np.array([alpha, beta]), np.ones(3), leads)
    trees = tuple(AmplitudeTree.root(0.0 if rule.falls else _FIRST_AMPLITUDE) for rule in scheme.rules)
    untrained = Intonation(scheme, (), trees, {"": speaker}, "two-stage", True)
    predictor = CommandPredictor(untrained, contexts, phone_patterns(config.model.pauses))
    start = predictor.commands(contexts.numbers(labels.names), phone_seconds)
    tracks = np.unique([note.partition(":")[0] for note in start.notes], return_inverse=True)[1]
    found = refine_commands(
        ContourFit(clean, _STEP, alpha, beta), start, tracks, np.where(start.amplitudes, 0, -np.inf)
    )
    phones = [(first, end, phone_of(name)) for (first, end), name in zip(spans.tolist(), labels.names, strict=True)]
    return Analysis(contour, fitted, _STEP, found.in_order(), phones)


def _track_log_f0(wav: Path, config: Config) -> np.ndarray:
    settings = replace(config.analysis, sample_rate=_RATE)
    recording = checked_recording(wav, settings)
    if recording.samples > LONGEST_SECONDS * recording.sample_rate:
        raise FileError(wav, f"is over the limit of {LONGEST_SECONDS:g} s. Cut it into sentences.")
    samples = read_audio(wav, _RATE, settings.channel)
    f0_range = settings.f0_range or speaker_range([track_f0(samples, _RATE, _SHIFT, WIDEST_RANGE)])
    return to_log_f0(track_f0(samples, _RATE, _SHIFT, f0_range, settings.pitch_tracker))[:, 0].astype(np.float64)
