"""From contexts and state durations to the parameters of every stream."""

import math
from dataclasses import replace

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.errors import CtxttsError
from ctxtts.hsmm.gaussians import Gaussians, Table
from ctxtts.methods.fujisaki.commands import LOG_F0_LIMITS, Commands
from ctxtts.methods.fujisaki.intonation import Commander
from ctxtts.settings import GenerationSettings
from ctxtts.streams import DSM_WEIGHTS, DURATION, PRESENT_ABOVE, UNVOICED, Stream
from ctxtts.synthesis.global_variance import Ascent, Objective, with_global_variance
from ctxtts.synthesis.mlpg import NormalEquations
from ctxtts.voice.model import Model

_SEMITONE = math.log(2) / 12
_ABSURD = 1e6


def trajectory(
    stream: Stream,
    states: Gaussians,
    durations: np.ndarray,
    settings: GenerationSettings,
    gv: Gaussians | None = None,
    is_speech: np.ndarray | None = None,
    ascent: Ascent | None = None,
) -> np.ndarray:
    """float32 [frames, size] through `states`, of `durations` frames each.

    `gv` is one Gaussian over the variance within the states that `is_speech` marks (default: all).
    """
    rows = np.repeat(np.arange(len(states)), durations)
    present = states.presence[rows, 0] > settings.voicing_threshold if stream.msd else np.ones(len(rows), np.bool_)
    equations = NormalEquations.of(states.mean, states.variance, np.where(present, rows, -1), stream.windows)
    values = equations.solve()
    if gv is not None and len(values):
        counted = np.ones(len(values), np.bool_) if is_speech is None else is_speech[rows[present]]
        precision = 1 / np.maximum(gv.variance[0].astype(np.float64), 1e-30)
        ascent = ascent or Ascent(settings.gv_iterations)
        hmm_weight = ascent.hmm_weight / (len(stream.windows) * len(values))
        objective = Objective(equations, hmm_weight, counted, settings.gv_weight * gv.mean[0], precision)
        values = with_global_variance(values, objective, ascent)
    if not (np.abs(values) < _ABSURD).all():
        raise CtxttsError(f"the model gives absurd values of {stream.name}. It is damaged: copy or train it again.")
    frames = np.full((len(rows), stream.size), UNVOICED, np.float32)
    frames[present] = values + (settings.pitch_shift * _SEMITONE if stream.name == "lf0" else 0.0)
    return frames


class Generator:
    """A model prepared for a set of contexts. An utterance is an array of their numbers."""

    def __init__(self, model: Model, contexts: Contexts, settings: GenerationSettings) -> None:
        self.model, self.settings = model, settings
        self.contexts, self.tables = contexts, model.tables(contexts)
        self._gv: dict[str, Table] = {name: gv.table(contexts) for name, gv in model.gv.items() if settings.gv}
        self._is_speech = ~contexts.matching(model.pauses)
        intonation = model.intonation
        self._commander = Commander(intonation, contexts, model.pauses) if intonation else None
        self._residual = intonation.residual.table(contexts) if intonation and intonation.residual else None

    @property
    def uses_gv(self) -> bool:
        return "mgc" in self._gv

    def duration_laws(self, utterance: np.ndarray) -> Gaussians:
        """One row a phone, one dimension a state."""
        table = self.tables[DURATION]
        return table.gaussians.take(table.rows[utterance, 0])

    def commands(self, utterance: np.ndarray, durations: np.ndarray) -> Commands | None:
        """The voice's own, if it has Fujisaki intonation."""
        seconds = self.model.spec.frame_seconds * durations.sum(axis=1)
        return self._commander.commands(utterance, seconds) if self._commander else None

    def parameters(
        self, utterance: np.ndarray, durations: np.ndarray, commands: Commands | None = None
    ) -> dict[str, np.ndarray]:
        """Each stream's static values, for `durations` [phones, states] in frames. `commands` give any voice its F0."""
        commands = self.commands(utterance, durations) if commands is None else commands
        is_speech = np.repeat(self._is_speech[utterance], self.model.states)
        parameters = {}
        for stream in self.model.spec.streams:
            table, gv_table = self.tables[stream.name], self._gv.get(stream.name)
            states = table.gaussians.take(table.rows[utterance].ravel())
            if stream.name == "lf0" and commands is not None:
                parameters["lf0"] = self._intoned(stream, states.presence, utterance, durations.ravel(), commands)
                continue
            if stream.name == DSM_WEIGHTS:  # They are wanted wherever there is a pitch.
                pitch = self.tables["lf0"]
                states = replace(states, presence=pitch.gaussians.presence[pitch.rows[utterance].ravel()])
            gv = gv_table.gaussians.take(gv_table.rows[utterance[0]]) if gv_table else None
            parameters[stream.name] = trajectory(stream, states, durations.ravel(), self.settings, gv, is_speech)
        return parameters

    def _intoned(
        self, stream: Stream, presence: np.ndarray, utterance: np.ndarray, durations: np.ndarray, commands: Commands
    ) -> np.ndarray:
        """The commands' contour over the residual's. There is no GV, for the commands must explain what is heard."""
        shape = len(presence), stream.width
        states = Gaussians(np.zeros(shape), np.ones(shape), presence)
        if self._residual:
            states = replace(self._residual.gaussians.take(self._residual.rows[utterance].ravel()), presence=presence)
        frames = trajectory(stream, states, durations, self.settings)
        scaled, voiced = (
            commands.scaled(self.settings.phrase_strength, self.settings.accent_strength),
            frames[:, 0] > PRESENT_ABOVE,
        )
        frames[voiced, 0] += np.clip(scaled.contour(len(frames), self.model.spec.frame_seconds)[voiced], *LOG_F0_LIMITS)
        return frames
