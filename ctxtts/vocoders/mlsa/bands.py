"""Mixed excitation from band aperiodicity, as in RHVoice's voices.

The stream `bap` gives, in dB, the share of noise in each band of a voiced frame. Pulses have the rest of the amplitude.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from ctxtts.runtime.jit import kernel
from ctxtts.settings import AnalysisSettings, VocoderSettings
from ctxtts.streams import LOW_PASS, FeatureSpec, Stream
from ctxtts.vocoders.mlsa.vocoder import Mlsa

MIXED = "mixed"
_BAND_HZ, _HIGHEST_EDGE_HZ = 2000, 16_000
_STOP_BAND_DB, _TRANSITION_HZ = 60.0, 1000.0
_LAG_TOLERANCE = 0.05
_LEAST_NOISE = 1e-4


@cache
def band_filters(sample_rate: int) -> np.ndarray:
    """Return linear-phase filters [bands, taps] that sum to an impulse, and part at 1, 2, 4, 6 kHz and so on.

    They are ideal filters under Kaiser's window, whose length and shape follow from his formulas.
    """
    top = min(_HIGHEST_EDGE_HZ, sample_rate // 2 - _BAND_HZ)
    edges = 2 * np.array([0, _BAND_HZ / 2, *range(_BAND_HZ, top + 1, _BAND_HZ), sample_rate / 2])[:, None] / sample_rate
    taps = int(np.ceil((_STOP_BAND_DB - 7.95) / (2.285 * 2 * np.pi * _TRANSITION_HZ / sample_rate) + 1)) | 1
    low_passes = edges * np.sinc(edges * (np.arange(taps) - taps // 2))
    return np.diff(low_passes, axis=0) * np.kaiser(taps, 0.1102 * (_STOP_BAND_DB - 8.7))


def pulse_filters(bap: np.ndarray, sample_rate: int) -> np.ndarray:
    """Return the filter [frames, taps] of the pulses for `bap` [frames, bands]. Its complement is that of the noise."""
    return (1 - 10 ** (np.minimum(bap, 0, dtype=np.float64) / 10)) @ band_filters(sample_rate)


@kernel
def _periodicity(band: np.ndarray, periods: np.ndarray, shift: int, length: int) -> np.ndarray:
    """Return each frame's greatest normalised correlation over `length` samples, at lags near its pitch period."""
    best = np.zeros(len(periods))
    for frame in range(len(periods)):
        period, before, middle = periods[frame], np.inf, np.inf
        if period == 0:
            continue
        start, reach = frame * shift - int(length + period) // 2, int(_LAG_TOLERANCE * period) + 2
        for lag in range(max(int(period) - reach, 0), int(period) + reach + 1):
            cross, first, second = 0.0, 1e-12, 1e-12
            for n in range(max(start, 0), min(start + length, len(band) - lag)):
                now, later = band[np.uint64(n)], band[np.uint64(n + lag)]
                cross, first, second = cross + now * later, first + now * now, second + later * later
            after = cross / np.sqrt(first * second)
            if before < middle >= after:  # The peak lies between two lags, at the top of a parabola.
                best[frame] = max(best[frame], middle + (after - before) ** 2 / (8 * (2 * middle - before - after)))
            before, middle = middle, after
    return best


def band_aperiodicity(samples: np.ndarray, f0: np.ndarray, spec: FeatureSpec) -> np.ndarray:
    """Return float32 [frames, bands] in dB: 1 less each band's correlation with itself a pitch period later."""
    filters = band_filters(spec.sample_rate)
    periods = np.divide(spec.sample_rate, f0, out=np.zeros(len(f0)), where=f0 > 0)
    length = round(float(np.median(periods[f0 > 0]))) if periods.any() else 0
    bands = (np.convolve(samples, taps)[len(taps) // 2 :][: len(samples)] for taps in filters)
    periodic = np.column_stack([_periodicity(band, periods, spec.frame_shift, length) for band in bands])
    return (10 * np.log10(np.maximum(1 - periodic, _LEAST_NOISE))).astype(np.float32)


class Mixed(Mlsa):
    """MLSA with a third stream, `bap`, that mixes noise into the pulses band by band."""

    required_streams = ("mgc", "lf0", "bap")
    htsvoice_streams = ("mgc", "lf0", "bap", LOW_PASS)

    def feature_spec(self, settings: AnalysisSettings, sample_rate: int) -> FeatureSpec:
        """Return MLSA's streams and `bap`, whose bands follow from the sample rate."""
        spec = super().feature_spec(settings, sample_rate)
        bands = Stream("bap", len(band_filters(sample_rate)), settings.delta_windows)
        return replace(spec, vocoder=MIXED, streams=(*spec.streams, bands))

    def analyse(
        self, samples: np.ndarray, f0: np.ndarray, spec: FeatureSpec, f0_range: tuple[float, float]
    ) -> dict[str, np.ndarray]:
        """Return MLSA's streams and the band aperiodicity."""
        return super().analyse(samples, f0, spec, f0_range) | {"bap": band_aperiodicity(samples, f0, spec)}

    def source(
        self,
        parameters: Mapping[str, np.ndarray],
        f0: np.ndarray,
        spec: FeatureSpec,
        settings: VocoderSettings,
        excitation: Any,
    ) -> np.ndarray:
        """Return MLSA's source with a low-pass stream, which here follows from the bands."""
        mixing = {LOW_PASS: pulse_filters(parameters["bap"], spec.sample_rate)}
        return super().source({**parameters, **mixing}, f0, spec, settings, excitation)

    def scoring_spec(self, spec: FeatureSpec) -> FeatureSpec:
        """Return MLSA's analysis: the spectrum and the pitch are the same, and the bands take no part in scores."""
        return replace(spec, vocoder="mlsa", streams=tuple(stream for stream in spec.streams if stream.name != "bap"))


VOCODER = Mixed()
