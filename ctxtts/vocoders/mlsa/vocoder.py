"""The vocoder of HTS: mel-cepstral analysis, and an MLSA filter that is excited by pulses and noise."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ctxtts.analysis.generalised_cepstrum import generalised_spectra
from ctxtts.analysis.mel_cepstrum import mel_cepstra
from ctxtts.analysis.pitch import to_log_f0
from ctxtts.analysis.warping import mel_alpha
from ctxtts.settings import AnalysisSettings, VocoderSettings
from ctxtts.streams import LOW_PASS, FeatureSpec, Stream
from ctxtts.vocoders.base import Vocoder
from ctxtts.vocoders.mlsa.filter import mlsa_filter
from ctxtts.vocoders.mlsa.generalised import mglsa_filter
from ctxtts.vocoders.mlsa.pulse_noise import pulse_noise


class Mlsa(Vocoder):
    """The MLSA vocoder, with two streams: the mel-cepstrum `mgc` and log F0.

    With a GAMMA other than 0, the analysis is mel-generalised, and the filter is MGLSA.
    """

    def feature_spec(self, settings: AnalysisSettings, sample_rate: int) -> FeatureSpec:
        """Return the streams and framing, with every "auto" resolved.

        The shift is a whole number of samples, so that frames do not drift.
        """
        order = settings.order or (24 if sample_rate < 22_050 else 29 if sample_rate < 32_000 else 34)
        alpha = mel_alpha(sample_rate) if settings.alpha is None else settings.alpha
        streams = Stream("mgc", order + 1, settings.delta_windows), Stream("lf0", 1, settings.delta_windows, msd=True)
        shift, length = (round(ms * sample_rate / 1000) for ms in (settings.frame_shift_ms, settings.frame_length_ms))
        form = settings.coefficients if settings.gamma else ""
        return FeatureSpec("mlsa", sample_rate, shift, alpha, streams, length, settings.window, settings.gamma, form)

    def analyse(
        self, samples: np.ndarray, f0: np.ndarray, spec: FeatureSpec, f0_range: tuple[float, float]
    ) -> dict[str, np.ndarray]:
        """Return the mel-cepstra of windowed frames, as SPTK's `mcep` gives them, and log F0."""
        if spec.gamma:
            return {"mgc": generalised_spectra(samples, spec), "lf0": to_log_f0(f0)}
        order = spec.stream("mgc").size - 1
        mgc = mel_cepstra(samples, spec.frame_shift, spec.frame_length, spec.window, order, spec.alpha)
        return {"mgc": mgc, "lf0": to_log_f0(f0)}

    def synthesise(
        self,
        parameters: Mapping[str, np.ndarray],
        f0: np.ndarray,
        spec: FeatureSpec,
        settings: VocoderSettings,
        excitation: Any,
    ) -> np.ndarray:
        """Run the source through the filter of the stream `mgc`."""
        source = self.source(parameters, f0, spec, settings, excitation)
        if spec.gamma:
            return mglsa_filter(source, parameters["mgc"], spec)
        return mlsa_filter(source, parameters["mgc"], spec.alpha, spec.frame_shift)

    def source(
        self,
        parameters: Mapping[str, np.ndarray],
        f0: np.ndarray,
        spec: FeatureSpec,
        settings: VocoderSettings,
        excitation: Any,
    ) -> np.ndarray:
        """Return the filter's input: pulses and noise. A low-pass stream, which some HTS voices have, mixes the two.

        The source of an utterance's first frames must not depend on frames long after them, as speech is streamed.
        """
        random = np.random.default_rng(settings.seed)
        return pulse_noise(f0, spec.sample_rate, spec.frame_shift, random, parameters.get(LOW_PASS))


VOCODER = Mlsa()
