"""Generation of trajectories and state durations by the network."""

from __future__ import annotations

import math
import threading
from typing import TYPE_CHECKING

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.errors import CtxttsError
from ctxtts.hsmm.gaussians import Gaussians
from ctxtts.settings import GenerationSettings
from ctxtts.streams import UNVOICED, Stream
from ctxtts.vocoders.specs import excitation_streams
from ctxtts.voice.model import Model

if TYPE_CHECKING:
    from ctxtts.methods.neural.acoustic_model import AcousticModel

_SEMITONE = math.log(2) / 12
_MAX_MAGNITUDE = 1e3
_LONGEST_STATE_SECONDS = 10.0


class NeuralGenerator:
    """A network that has been prepared for a set of contexts. Several threads may call it at once."""

    def __init__(self, trained: AcousticModel, model: Model, contexts: Contexts, settings: GenerationSettings) -> None:
        self.trained, self.spec, self.settings = trained, model.spec, settings
        self._answers = trained.encoder.answers(contexts)
        self._voiced_by_network = {"lf0", *excitation_streams(model.spec)} if "lf0" in trained.streams else set()
        # Sharpening takes the place of GV. Without GV, the vocoder applies its postfilter instead.
        self._sharpened = set(model.gv) if settings.gv else set()
        self._latest: dict[int, tuple[bytes, np.ndarray]] = {}

    def duration_means(self, utterance: np.ndarray) -> np.ndarray:
        """Return the mean state durations [phones, states] in frames."""
        network = self.trained.network
        logs = network.log_durations(network.encode(self.trained.encoder.vectors(self._answers[utterance])))
        return np.exp(np.clip(_sane(logs), 0, math.log(_LONGEST_STATE_SECONDS / self.spec.frame_seconds)))

    def __call__(self, stream: Stream, pdfs: Gaussians, utterance: np.ndarray, durations: np.ndarray) -> np.ndarray:
        """Return the stream's static values as float32 [frames, size].

        If the network gives log F0 it decides the voicing frame by frame, and otherwise `pdfs` do.
        """
        layout, outputs = self.trained.layout, self._outputs(utterance, durations)
        columns = layout.columns[stream.name]
        values = outputs[:, columns] * layout.deviation[columns] + layout.mean[columns]
        if stream.name in self._sharpened:
            sharpening, smooth = self.trained.sharpening, values
            values = sharpening.scale_variance(smooth, columns, outputs[:, -1] > 0, self.settings.gv_weight)
            if stream.name == "mgc" and not self.spec.gamma:
                values = sharpening.sharpen_spectrum(values, smooth, self.spec.alpha, self.spec.frame_seconds)
        if stream.name == "lf0":
            values += self.settings.pitch_shift * _SEMITONE
        if stream.msd:
            voicing = np.repeat(pdfs.msd_weight[:, 0], durations.ravel())
            if stream.name in self._voiced_by_network:
                voicing = 0.5 + 0.5 * np.tanh(outputs[:, -1] / 2)
            values[voicing <= self.settings.voicing_threshold] = UNVOICED
        return values.astype(np.float32)

    def _outputs(self, utterance: np.ndarray, durations: np.ndarray) -> np.ndarray:
        """Return the network's outputs [frames, outputs]. Each thread keeps its last, which serve every stream."""
        thread, key = threading.get_ident(), utterance.tobytes() + durations.tobytes()
        if thread not in self._latest or self._latest[thread][0] != key:
            outputs = self.trained.outputs(self._answers[utterance], durations, self.spec.frame_seconds)
            self._latest[thread] = key, _sane(outputs)
        return self._latest[thread][1]


def _sane(outputs: np.ndarray) -> np.ndarray:
    if not (np.abs(outputs) < _MAX_MAGNITUDE).all():
        raise CtxttsError("the neural model gives absurd values. It is damaged: copy or train it again.")
    return outputs
