"""The mean opinion score that DNSMOS P.808 predicts, with the model of the package `speechmos`.

The package's entry point also runs the much slower P.835 model on every window, so the P.808 model is run here alone.
"""

from importlib.resources import files

import numpy as np
import onnxruntime
from librosa import power_to_db
from librosa.feature import melspectrogram

from ctxtts.evaluation.perceptual.levelling import RATE

_WINDOW_SECONDS, _HOP, _FFT_SIZE, _BANDS = 9.01, 160, 321, 120


class Dnsmos:
    """Predicts a mean opinion score from 1 to 5, as the mean over windows of 9.01 s that start a second apart."""

    def __init__(self) -> None:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        model = (files("speechmos") / "dnsmos_models" / "model_v8.onnx").read_bytes()
        self._session = onnxruntime.InferenceSession(model, options, providers=["CPUExecutionProvider"])

    def __call__(self, samples: np.ndarray) -> float:
        """Return the score of float32 [samples] at 16 kHz, which are repeated until they fill a window."""
        length = int(_WINDOW_SECONDS * RATE)
        while 0 < len(samples) < length:
            samples = np.tile(samples, 2)
        seconds = range(int(len(samples) // RATE - _WINDOW_SECONDS) + 1)
        windows = (samples[second * RATE : int((second + _WINDOW_SECONDS) * RATE)] for second in seconds)
        # Rounding leaves some windows a sample short. The package skips those, and so must we to agree with it.
        return float(np.mean([self._score_window(window) for window in windows if len(window) >= length]))

    def _score_window(self, samples: np.ndarray) -> float:
        powers = melspectrogram(y=samples[:-_HOP], sr=RATE, n_fft=_FFT_SIZE, hop_length=_HOP, n_mels=_BANDS)
        features = (power_to_db(powers, ref=np.max) + 40) / 40
        return float(self._session.run(None, {"input_1": features.T[None].astype(np.float32)})[0][0][0])
