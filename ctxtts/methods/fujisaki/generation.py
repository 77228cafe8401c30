"""Generation of log F0 from Fujisaki commands, which are a voice's or a user's edited ones."""

from dataclasses import dataclass, replace

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.hsmm.gaussians import Gaussians, Table
from ctxtts.methods.fujisaki.commands import LOG_F0_LIMITS, Commands
from ctxtts.methods.fujisaki.intonation import CommandPredictor, Intonation
from ctxtts.settings import GenerationSettings
from ctxtts.streams import PRESENT_ABOVE, Stream
from ctxtts.synthesis.generator import generate_trajectory
from ctxtts.voice.model import Model


@dataclass(frozen=True)
class ContourGenerator:
    """Generates log F0 as the commands' contour plus the residual's trajectory.

    With `edited` commands, `predictor` is not used.
    """

    predictor: CommandPredictor | None
    residual: Table | None
    frame_seconds: float
    settings: GenerationSettings
    edited: Commands | None = None

    @classmethod
    def of(
        cls, intonation: Intonation | None, model: Model, contexts: Contexts, settings: GenerationSettings
    ) -> "ContourGenerator":
        """Return a generator for a set of contexts. A voice with no `intonation` can still speak edited commands."""
        predictor = CommandPredictor(intonation, contexts, model.pauses) if intonation else None
        residual = intonation.residual.table(contexts) if intonation and intonation.residual else None
        return cls(predictor, residual, model.spec.frame_seconds, settings)

    def commands(self, utterance: np.ndarray, durations: np.ndarray) -> Commands | None:
        """Return the utterance's commands at the settings' strengths, or None if there is no predictor and no edit."""
        commands = self.edited
        if commands is None and self.predictor:
            commands = self.predictor.commands(utterance, self.frame_seconds * durations.sum(axis=1))
        strengths = self.settings.phrase_strength, self.settings.accent_strength
        return None if commands is None else commands.scale_amplitudes(*strengths)

    def __call__(self, stream: Stream, pdfs: Gaussians, utterance: np.ndarray, durations: np.ndarray) -> np.ndarray:
        """Return log F0 [frames, 1], voiced as `pdfs` say. It gets no GV, so that the commands explain it all."""
        commands, shape = self.commands(utterance, durations), (len(pdfs), stream.width)
        assert commands is not None
        residual = Gaussians(np.zeros(shape), np.ones(shape), pdfs.msd_weight)
        if self.residual:
            rows = self.residual.rows[utterance].ravel()
            residual = replace(self.residual.gaussians.take(rows), msd_weight=pdfs.msd_weight)
        frames = generate_trajectory(stream, residual, durations.ravel(), self.settings)
        voiced = frames[:, 0] > PRESENT_ABOVE
        frames[voiced, 0] += np.clip(commands.contour(len(frames), self.frame_seconds)[voiced], *LOG_F0_LIMITS)
        return frames
