"""Pitch-synchronous frames of the residual's low band, at one length whatever their pitch.

A pulse is two periods under a Blackman window, centred on a closure. It is held as its Fourier series: the real parts
of its bins, half a harmonic apart, and then the imaginary parts. That is its resampled waveform in another orthonormal
basis, in which both the band limit and a shift by part of a sample are exact.
"""

import math
from dataclasses import dataclass

import numpy as np

from ctxtts.analysis.closures import local_periods
from ctxtts.runtime.jit import kernel
from ctxtts.streams import UNVOICED, FeatureSpec
from ctxtts.vocoders.dsm.excitation import Blend, DsmExcitation, weight_count
from ctxtts.vocoders.dsm.noise import NoiseSums
from ctxtts.vocoders.mlsa.residual import Residual

_MIN_BINS, _MAX_BINS = 16, 400


def bins_for(lowest_f0: float, max_voiced_hz: float) -> int:
    """Return the number of bins that reach the maximum voiced frequency at the lowest F0, both in Hz."""
    return min(max(2 * math.ceil(max_voiced_hz / lowest_f0), _MIN_BINS), _MAX_BINS)


def emphasis(bins: int) -> np.ndarray:
    """Return the weight [2 * bins] of each value of a pulse in PCA and in the prototype trees.

    The residual is white, but the low harmonics are what is heard and what repeats. The bins between them hold little.
    """
    numbers = np.arange(bins)
    return np.tile(np.where(numbers % 2, 0.3, 1.0) / (1 + numbers / 4) ** 2, 2).astype(np.float32)


@dataclass(frozen=True)
class Pulses:
    """One recording's pulses, and the statistics of its noise.

    `values` [pulses, 2 * bins] have unit energy, and `centres` are in samples.
    """

    centres: np.ndarray
    values: np.ndarray
    noise: NoiseSums

    @classmethod
    def of(cls, residual: Residual, max_voiced_hz: float) -> "Pulses":
        """Cut a residual into pulses, with their bins up to `max_voiced_hz`.

        They are centred on the smoothed closure instants, since jitter would return through the weights as roughness.
        """
        spec, centres, noise = residual.spec, residual.closures.steady, NoiseSums.of(residual, max_voiced_hz)
        if not len(centres):
            return cls(centres, np.zeros((0, 2 * _MIN_BINS), np.float32), noise)
        frames = np.arange(len(residual.f0))
        periods = np.interp(centres / spec.frame_shift, frames, local_periods(residual.f0, spec.sample_rate))
        used = used_bins(periods, max_voiced_hz / spec.sample_rate, _MAX_BINS)
        values = _series(np.ascontiguousarray(residual.samples, np.float64), centres, periods, used, int(used.max()))
        return cls(
            centres, values / np.maximum(np.linalg.norm(values, axis=1, keepdims=True), np.float32(1e-20)), noise
        )

    def emphasise(self, like: np.ndarray) -> np.ndarray:
        """Return the pulses times `emphasis`, cut or padded to the width of the pulse `like`, and with its polarity.

        The polarity is matched because that of a weak voice is now and then mistaken.
        """
        bins = len(like) // 2
        parts = self.values.reshape(len(self.values), 2, self.values.shape[1] // 2)[:, :, :bins]
        values = np.pad(parts, ((0, 0), (0, 0), (0, bins - parts.shape[2]))).reshape(-1, 2 * bins) * emphasis(bins)
        return values if values.sum(axis=0) @ like >= 0 else -values

    def frames(self, shift: int, count: int) -> np.ndarray:
        """Return the frame nearest to each pulse, of `count` frames that are `shift` samples apart."""
        return np.clip(np.rint(self.centres / shift).astype(np.int64), 0, count - 1)

    def weights(
        self, excitation: DsmExcitation, blend: Blend | None, voiced: np.ndarray, spec: FeatureSpec
    ) -> np.ndarray:
        """Return the PCA weights [frames, size], interpolated from the closures. Unvoiced frames hold UNVOICED."""
        size, shift = weight_count(spec), spec.frame_shift
        weights = np.zeros((len(voiced), size), np.float32)
        if len(self.centres):
            axes, times = excitation.components[:size], np.arange(len(voiced), dtype=np.float64) * shift
            means = excitation.means(blend, self.frames(shift, len(voiced)), spec.frame_seconds, axes)
            deviations = self.emphasise(excitation.prototypes[0]) @ axes.T - means
            for column, pulse_weights in zip(weights.T, deviations.T, strict=True):
                column[:] = np.interp(times, self.centres, pulse_weights)
        weights[~voiced] = UNVOICED
        return weights


def used_bins(periods: np.ndarray, highest: float, bins: int) -> np.ndarray:
    """Return how many bins lie below `highest` (cycles a sample) for each period (samples), up to `bins`."""
    return np.minimum(np.ceil(2 * min(highest, 0.5) * periods).astype(np.int64), bins)


@kernel
def _harmonic_phasors(count: int, angle: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the cosines and sines of the first `count` multiples of `angle`, from 0."""
    cosines, sines, cosine, sine = np.ones(count), np.zeros(count), math.cos(angle), math.sin(angle)
    for k in range(1, count):
        cosines[k] = cosines[k - 1] * cosine - sines[k - 1] * sine
        sines[k] = sines[k - 1] * cosine + cosines[k - 1] * sine
    return cosines, sines


@kernel
def _series(signal: np.ndarray, centres: np.ndarray, periods: np.ndarray, used: np.ndarray, bins: int) -> np.ndarray:
    """Return the Fourier series [pulses, 2 * bins] of two Blackman-windowed periods about each centre, without DC."""
    pulses = np.zeros((len(centres), 2 * bins), np.float32)
    for pulse in range(len(centres)):
        centre, angle, count = centres[pulse], math.pi / periods[pulse], max(used[pulse], 3)
        first, end = max(math.ceil(centre - periods[pulse]), 0), min(math.ceil(centre + periods[pulse]), len(signal))
        step_cos, step_sin = _harmonic_phasors(count, angle)
        cosines, sines = _harmonic_phasors(count, angle * (first - centre))
        real, imaginary = np.zeros(count), np.zeros(count)
        for n in range(first, end):
            value = signal[n] * (0.42 + 0.5 * cosines[1] + 0.08 * cosines[2])
            for k in range(count):
                cosine, sine = cosines[k], sines[k]
                real[k] += value * cosine
                imaginary[k] -= value * sine
                cosines[k], sines[k] = (
                    cosine * step_cos[k] - sine * step_sin[k],
                    sine * step_cos[k] + cosine * step_sin[k],
                )
        # Rumble would take up the first components. These are the window's own bins.
        real[0], real[1], real[2] = 0.0, real[1] - real[0] * 0.25 / 0.42, real[2] - real[0] * 0.04 / 0.42
        for k in range(used[pulse]):
            pulses[pulse, k], pulses[pulse, bins + k] = real[k], imaginary[k]
    return pulses


@kernel
def overlap_add(
    series: np.ndarray, centres: np.ndarray, periods: np.ndarray, used: np.ndarray, length: int
) -> np.ndarray:
    """Overlap-add the pulses of complex `series` [pulses, bins] into `length` samples, each stretched to its period."""
    signal = np.zeros(length)
    for pulse in range(len(centres)):
        centre, angle, count = centres[pulse], math.pi / periods[pulse], used[pulse]
        first, end = max(math.ceil(centre - periods[pulse]), 0), min(math.ceil(centre + periods[pulse]), length)
        step_cos, step_sin = _harmonic_phasors(count, angle)
        real, imaginary = _harmonic_phasors(count, angle * (first - centre))
        for k in range(count):
            turned = series[pulse, k] * complex(real[k], imaginary[k]) * (1.0 if k else 0.5) / periods[pulse]
            real[k], imaginary[k] = turned.real, turned.imag
        for n in range(first, end):
            total = 0.0
            for k in range(count):
                x, y = real[k], imaginary[k]
                total += x
                real[k], imaginary[k] = x * step_cos[k] - y * step_sin[k], y * step_cos[k] + x * step_sin[k]
            signal[n] += total
    return signal
