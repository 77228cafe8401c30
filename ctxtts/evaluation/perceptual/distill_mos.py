"""The mean opinion score that Distill-MOS predicts, with the model of the package `distillmos`."""

import io
import sys
from contextlib import redirect_stdout
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

import numpy as np
import torch

_WINDOW, _LONGEST_HOP = 122_880, 16_000  # In samples, as the package cuts them.
_FRAME = 320  # The samples in each output frame of the convolutions.
_REACH = 6  # No output frame of the convolutions depends on samples more than this many frames away.


def import_distillmos() -> ModuleType:
    """Import the package even without torchaudio, which it imports but uses only in its own command line."""
    if "torchaudio" in sys.modules or find_spec("torchaudio"):
        return import_module("distillmos")
    sys.modules["torchaudio"] = ModuleType("torchaudio")
    try:
        return import_module("distillmos")
    finally:
        del sys.modules["torchaudio"]


class DistillMos:
    """Predicts a mean opinion score from 1 to 5, as the mean over windows of 7.68 s."""

    def __init__(self) -> None:
        with redirect_stdout(io.StringIO()):  # It announces its weights.
            self._model = import_distillmos().ConvTransformerSQAModel().eval()
        self._model.cnn.to(memory_format=torch.channels_last)

    def __call__(self, samples: np.ndarray) -> float:
        """Return the score of float32 [samples] at 16 kHz. Windows are taken one at a time, to bound the memory."""
        excess = max(len(samples) - _WINDOW, 0)
        starts = (np.linspace(0, 1, -(-excess // _LONGEST_HOP) + 1) * excess).astype(np.int64)
        with torch.inference_mode():
            return float(np.mean([self._score_window(samples[start : start + _WINDOW]) for start in starts]))

    def _score_window(self, samples: np.ndarray) -> float:
        """Return the score of at most one window.

        The package pads a sentence with zeros to a whole window, and most of its time goes on convolving them. Their
        frames are all alike, so here one is computed and repeated.
        """
        all_frames = _WINDOW // _FRAME
        frames = min(len(samples) // _FRAME + 2 * _REACH + 2, all_frames)
        padded = torch.from_numpy(np.pad(samples, (0, frames * _FRAME - len(samples))))[None]
        features = self._model.cnn(padded / (padded.abs().max() + 1e-8))
        repeats = torch.ones(frames, dtype=torch.int64)
        repeats[-_REACH - 1] += all_frames - frames
        features = features.repeat_interleave(repeats, dim=2)
        return 1 + 4 * float(self._model.transformer_pool_attn(features.permute(0, 2, 1)))
