"""Parameter generation for one utterance: from contexts and state durations to the trajectory of every stream."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.errors import CtxttsError
from ctxtts.hsmm.gaussians import Gaussians, Table
from ctxtts.methods.trajectory import DurationGenerator, TrajectoryGenerator
from ctxtts.settings import GenerationSettings
from ctxtts.streams import DURATION, UNVOICED, Stream
from ctxtts.synthesis.fast_speech import steady_vowels
from ctxtts.synthesis.global_variance import GvObjective, GvSchedule, with_global_variance, with_power_of
from ctxtts.synthesis.mlpg import NormalEquations
from ctxtts.vocoders.specs import excitation_streams
from ctxtts.voice.model import Model

_SEMITONE = math.log(2) / 12
_MAX_MAGNITUDE = 1e6


def generate_trajectory(
    stream: Stream,
    states: Gaussians,
    durations: np.ndarray,
    settings: GenerationSettings,
    gv: Gaussians | None = None,
    is_speech: np.ndarray | None = None,
    alpha: float | None = None,
) -> np.ndarray:
    """Generate one stream's static trajectory by MLPG, as float32 [frames, size].

    `states` has the output pdf of each state in order, and `durations` [states] is in frames. An MSD stream is UNVOICED
    in the states whose MSD weight is not above the voicing threshold. `gv` is the global variance pdf, which applies
    to the states that `is_speech` marks (default: all). If the stream is a mel-cepstrum of warping `alpha`, GV keeps
    the power of each frame. Raises CtxttsError if a damaged model gives absurd values.
    """
    rows = np.repeat(np.arange(len(states)), durations)
    voiced = states.msd_weight[rows, 0] > settings.voicing_threshold if stream.msd else np.ones(len(rows), np.bool_)
    equations = NormalEquations.of(states.mean, states.variance, np.where(voiced, rows, -1), stream.windows)
    values = equations.solve()
    if gv is not None and len(values):
        counted = np.ones(len(values), np.bool_) if is_speech is None else is_speech[rows[voiced]]
        precision = 1 / np.maximum(gv.variance[0].astype(np.float64), 1e-30)
        schedule, hmm_weight = GvSchedule(settings.gv_iterations), 1 / (len(stream.windows) * len(values))
        objective = GvObjective(equations, hmm_weight, counted, settings.gv_weight * gv.mean[0], precision)
        smooth, values = values, with_global_variance(values, objective, schedule)
        values = values if alpha is None else with_power_of(values, smooth, alpha)
    if not (np.abs(values) < _MAX_MAGNITUDE).all():
        raise CtxttsError(f"the model gives absurd values of {stream.name}. It is damaged: copy or train it again.")
    frames = np.full((len(rows), stream.size), UNVOICED, np.float32)
    frames[voiced] = values + (settings.pitch_shift * _SEMITONE if stream.name == "lf0" else 0.0)
    return frames


class ParameterGenerator:
    """A model whose pdfs have been looked up for a set of contexts. An utterance is an array of context numbers."""

    def __init__(self, model: Model, contexts: Contexts, settings: GenerationSettings) -> None:
        self.model, self.settings = model, settings
        self.contexts, self.tables = contexts, model.tables(contexts)
        self._gv: dict[str, Table] = {name: gv.table(contexts) for name, gv in model.gv.items() if settings.gv}
        self._is_speech = ~contexts.matching(model.pauses)
        self._voiced_with_f0 = excitation_streams(model.spec)
        self._trajectory_generators: dict[str, TrajectoryGenerator] = {}
        for trajectory_model in model.trajectory_models.values():
            self._trajectory_generators |= dict.fromkeys(
                trajectory_model.streams, trajectory_model.generator(model, contexts, settings)
            )

    def duration_pdfs(self, utterance: np.ndarray) -> Gaussians:
        """Return the state duration pdfs, with one row a phone and one dimension a state."""
        table = self.tables[DURATION]
        pdfs, calibration = table.gaussians.take(table.rows[utterance, 0]), self.model.calibration
        if isinstance(generator := self._trajectory_generators.get(DURATION), DurationGenerator):
            pdfs = replace(pdfs, mean=generator.duration_means(utterance))
        if not (calibration and calibration.edge_seconds):
            return pdfs
        predicted = np.maximum(pdfs.mean.sum(axis=1), 1) * self.model.spec.frame_seconds
        phones = [self.contexts.phones[context] for context in utterance.tolist()]
        stretch = (calibration.lengths(predicted, phones, self._is_speech[utterance]) / predicted)[:, None]
        mean = pdfs.mean * stretch
        if not calibration.quiet_pauses:
            return replace(pdfs, mean=mean, variance=pdfs.variance * stretch**2)
        # A pause grows in its quietest state. Its others hold the decay of the sound before, and the onset of the next.
        longer = np.flatnonzero(~self._is_speech[utterance] & (stretch[:, 0] > 1))
        spectrum = self.tables[self.model.spec.streams[0].name]
        quietest = spectrum.gaussians.mean[spectrum.rows[utterance[longer]], 0].argmin(axis=1)
        added, mean[longer] = (mean - pdfs.mean)[longer].sum(axis=1), pdfs.mean[longer]
        mean[longer, quietest] += added
        return replace(pdfs, mean=mean, variance=pdfs.variance * np.square(mean / np.maximum(pdfs.mean, 1e-3)))

    def speech_and_steady_vowels(self, utterance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return which phones [phones] are not pauses, and which states [phones, states] lie inside a vowel."""
        is_speech, streams = self._is_speech[utterance], self.model.spec.streams
        voicing = next((stream for stream in streams if stream.msd), streams[0])
        spectrum = self._pdfs(streams[0].name, utterance)
        return is_speech, steady_vowels(spectrum, self._pdfs(voicing.name, utterance), is_speech)

    def parameters(
        self, utterance: np.ndarray, durations: np.ndarray, edits: Mapping[str, TrajectoryGenerator] | None = None
    ) -> dict[str, np.ndarray]:
        """Return each stream's static values as float32 [frames, size], for state `durations` [phones, states].

        A stream comes from its entry in `edits`, or else from its trajectory model, or else from MLPG.
        """
        generators, parameters = {**self._trajectory_generators, **(edits or {})}, {}
        is_speech = np.repeat(self._is_speech[utterance], self.model.states)
        for stream in self.model.spec.streams:
            pdfs, gv_table = self._pdfs(stream.name, utterance), self._gv.get(stream.name)
            if stream.name in self._voiced_with_f0:
                pdfs = replace(pdfs, msd_weight=self._pdfs("lf0", utterance).msd_weight)
            if stream.name in generators:
                parameters[stream.name] = generators[stream.name](stream, pdfs, utterance, durations)
            else:
                alpha = self.model.spec.alpha if stream.name == "mgc" and self.model.calibration else None
                gv = gv_table.gaussians.take(gv_table.rows[utterance[0]]) if gv_table else None
                parameters[stream.name] = generate_trajectory(
                    stream, pdfs, durations.ravel(), self.settings, gv, is_speech, alpha=alpha
                )
        return parameters

    def _pdfs(self, name: str, utterance: np.ndarray) -> Gaussians:
        """Return a stream's output pdf for each state of the utterance, in order."""
        table = self.tables[name]
        return table.gaussians.take(table.rows[utterance].ravel())
