"""WORLD's analysis and synthesis, with the spectral envelope held as a mel-cepstrum."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ctxtts.analysis.libraries import pyworld
from ctxtts.analysis.pitch import to_log_f0
from ctxtts.analysis.voiced_band import band_count
from ctxtts.analysis.warping import cepstral_projection, warped_cosines
from ctxtts.settings import AnalysisSettings, VocoderSettings
from ctxtts.streams import FeatureSpec, Stream
from ctxtts.vocoders.base import Vocoder
from ctxtts.vocoders.mlsa.vocoder import Mlsa

_USUAL_F0_FLOOR = 71.0


class World(Vocoder):
    """The WORLD vocoder. Its streams are CheapTrick's envelope `mgc`, log F0, and D4C's aperiodicity `bap` in dB."""

    required_streams = ("mgc", "lf0", "bap")
    htsvoice_streams = ()  # CheapTrick fills the spectrum below F0, which pulses would turn into a large DC offset.
    holds_gil = True

    def check_installed(self) -> None:
        """Raise CtxttsError if pyworld is missing."""
        pyworld()

    def feature_spec(self, settings: AnalysisSettings, sample_rate: int) -> FeatureSpec:
        """Return MLSA's streams and `bap`. The windows follow the pitch, so there is no frame length."""
        spec = Mlsa().feature_spec(settings, sample_rate)
        bands = Stream("bap", band_count(sample_rate), settings.delta_windows)
        return replace(spec, vocoder="world", streams=(*spec.streams, bands), frame_length=0, window="")

    def analyse(
        self, samples: np.ndarray, f0: np.ndarray, spec: FeatureSpec, f0_range: tuple[float, float]
    ) -> dict[str, np.ndarray]:
        """Run CheapTrick and D4C at the given F0."""
        world, times, rate = pyworld(), np.arange(len(f0)) * spec.frame_seconds, spec.sample_rate
        samples = np.ascontiguousarray(samples, np.float64)
        power = world.cheaptrick(samples, f0, times, rate, f0_floor=min(f0_range[0], _USUAL_F0_FLOOR))
        mgc = 0.5 * np.log(power + 1e-8) @ cepstral_projection(spec.stream("mgc").size - 1, spec.alpha, power.shape[1])
        # Log F0 decides the voicing, so D4C's test for it is off.
        bap = world.code_aperiodicity(world.d4c(samples, f0, times, rate, threshold=0.0), rate)
        return {"mgc": mgc.astype(np.float32), "lf0": to_log_f0(f0), "bap": np.nan_to_num(bap).astype(np.float32)}

    def synthesise(
        self,
        parameters: Mapping[str, np.ndarray],
        f0: np.ndarray,
        spec: FeatureSpec,
        settings: VocoderSettings,
        excitation: Any,
    ) -> np.ndarray:
        """Expand the mel-cepstra and the bands to spectra, and run WORLD's synthesis."""
        world, rate = pyworld(), spec.sample_rate
        # WORLD treats a pitch too low for its FFT as unvoiced, and needs a frame past the last sample.
        fft_size = world.get_cheaptrick_fft_size(rate, float(np.min(f0, where=f0 > 0, initial=_USUAL_F0_FLOOR)))
        frames = np.minimum(np.arange(len(f0) + 1), len(f0) - 1)
        cosines = warped_cosines(parameters["mgc"].shape[1] - 1, spec.alpha, fft_size // 2 + 1)
        power = np.exp(2 * parameters["mgc"][frames] @ cosines)
        bands = np.minimum(parameters["bap"][frames], 0, dtype=np.float64)
        aperiodicity = world.decode_aperiodicity(bands, rate, fft_size)
        samples = world.synthesize(f0[frames], power, aperiodicity, rate, 1000 * spec.frame_seconds)
        return samples[: len(f0) * spec.frame_shift]


VOCODER = World()
