"""An example vocoder: harmonics plus noise, mixed by a stream of its own and shaped by the MLSA filter.

ctxtts build --vocoder harmonic ...
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ctxtts.settings import AnalysisSettings, VocoderSettings
from ctxtts.streams import FeatureSpec, Stream
from ctxtts.vocoders.base import Vocoder
from ctxtts.vocoders.mlsa.filter import mlsa_filter
from ctxtts.vocoders.mlsa.vocoder import VOCODER as MLSA


class HarmonicVocoder(Vocoder):
    """Adds the stream `periodicity` to the mel-cepstrum and log F0: the part of the power that is in the harmonics."""

    required_streams = ("mgc", "lf0", "periodicity")
    htsvoice_streams = ()  # hts_engine cannot play it, so export to .htsvoice is refused.

    def feature_spec(self, settings: AnalysisSettings, sample_rate: int) -> FeatureSpec:
        """Return MLSA's framing and streams, and one more. `vocoder` must be the name of the entry point."""
        spec = MLSA.feature_spec(settings, sample_rate)
        periodicity = Stream("periodicity", 1, settings.delta_windows)
        return replace(spec, vocoder="harmonic", streams=(*spec.streams, periodicity))

    def analyse(
        self, samples: np.ndarray, f0: np.ndarray, spec: FeatureSpec, f0_range: tuple[float, float]
    ) -> dict[str, np.ndarray]:
        """Return float32 [frames, size] for each stream. Periodicity is the correlation across one pitch period."""
        periodicity = np.zeros((len(f0), 1), np.float32)
        padded = np.pad(samples, spec.sample_rate)
        for frame in np.flatnonzero(f0):
            centre, period = spec.sample_rate + frame * spec.frame_shift, round(spec.sample_rate / f0[frame])
            before, after = padded[centre - period : centre], padded[centre : centre + period]
            periodicity[frame] = max(before @ after, 0) / (np.linalg.norm(before) * np.linalg.norm(after) + 1e-9)
        return MLSA.analyse(samples, f0, spec, f0_range) | {"periodicity": periodicity}

    def synthesise(
        self,
        parameters: Mapping[str, np.ndarray],
        f0: np.ndarray,
        spec: FeatureSpec,
        settings: VocoderSettings,
        excitation: Any,
    ) -> np.ndarray:
        """Return `frames * frame_shift` samples at 16-bit scale. `excitation` is None, since nothing is learnt."""
        hertz = np.repeat(f0, spec.frame_shift)
        periodicity = np.repeat(parameters["periodicity"][:, 0].clip(0, 1) * (f0 > 0), spec.frame_shift)

        # The sum of all the harmonics under the Nyquist frequency, at unit power.
        phase = 2 * np.pi * np.cumsum(hertz) / spec.sample_rate
        count = np.floor(spec.sample_rate / 2 / np.where(hertz > 0, hertz, spec.sample_rate / 2))
        harmonics = sum(np.cos(k * phase) * (k <= count) for k in range(1, int(count.max()) + 1)) * np.sqrt(2 / count)

        noise = np.random.default_rng(settings.seed).standard_normal(len(hertz))
        source = np.sqrt(periodicity) * harmonics + np.sqrt(1 - periodicity) * noise
        return mlsa_filter(source, parameters["mgc"], spec.alpha, spec.frame_shift)


VOCODER = HarmonicVocoder()
