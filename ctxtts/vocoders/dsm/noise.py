"""The stochastic part of the DSM: one all-pole spectrum of the high band, and one envelope over the pitch cycle."""

from dataclasses import dataclass

import numpy as np
from numpy import fft

from ctxtts.analysis.closures import fast_fft_size, voiced_samples
from ctxtts.runtime.jit import kernel
from ctxtts.vocoders.mlsa.residual import Residual

_PHASES = 32
_POLES_PER_KHZ = 1.5
_STOP_BAND = 1e-3
_SPEECH_HZ, _BAND_HZ, _MOST_EXCESS = (1000, 7000), 250, 2.0


def noise_order(sample_rate: int) -> int:
    """Return the order of the noise's all-pole filter at this sample rate."""
    return round(_POLES_PER_KHZ * sample_rate / 1000)


@dataclass(frozen=True)
class NoiseSums:
    """The sufficient statistics of the residual's high band over voiced samples.

    `correlations` is its autocorrelation. `energies` and `counts` are by phase in the pitch cycle.
    """

    correlations: np.ndarray
    energies: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, residual: Residual, max_voiced_hz: float) -> "NoiseSums":
        """Accumulate the band above `max_voiced_hz` of one residual. All sums are 0 with fewer than two closures."""
        spec, closures = residual.spec, residual.closures.steady
        voiced = voiced_samples(residual.f0, spec.frame_shift, len(residual.samples))
        order = noise_order(spec.sample_rate)
        if len(closures) < 2:
            return cls(np.zeros(order + 1), np.zeros(_PHASES), np.zeros(_PHASES))
        size = fast_fft_size(len(voiced) + order)
        spectrum = fft.rfft((_normalise_power(residual) * voiced).astype(np.float32), size)
        if spec.sample_rate > 16_000:
            _limit_empty_bands(spectrum, size / spec.sample_rate)
        spectrum[: int(size * max_voiced_hz / spec.sample_rate)] = 0
        voiced_indices = np.flatnonzero(voiced)
        high = fft.irfft(spectrum, size).astype(np.float64)
        correlations = np.array([high[lag:] @ high[: size - lag] for lag in range(order + 1)])
        phases = (
            np.rint(_PHASES * np.interp(voiced_indices, closures, np.arange(len(closures)))).astype(np.int64) % _PHASES
        )
        return cls(
            correlations,
            np.bincount(phases, high[voiced_indices] ** 2, _PHASES),
            np.bincount(phases, minlength=_PHASES).astype(np.float64),
        )

    def __add__(self, other: "NoiseSums") -> "NoiseSums":
        return NoiseSums(*(value + vars(other)[name] for name, value in vars(self).items()))

    def solved(self, power_fraction: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the LPC noise filter, as a gain and then its coefficients, and the envelope, of unit power.

        The noise has the power `power_fraction`, which is what its band has of white noise, as the mel-cepstrum
        expects.
        """
        lags, correlations = np.arange(len(self.correlations) - 1), self.correlations / max(self.counts.sum(), 1)
        correlations[0] = correlations[0] * (1 + _STOP_BAND) + 1e-12
        coefficients = np.linalg.solve(correlations[np.abs(lags[:, None] - lags)], correlations[1:])
        gain = np.sqrt(power_fraction * (1 - coefficients @ correlations[1:] / correlations[0]))
        powers = (self.energies + correlations[0]) / (self.counts + 1)
        return np.r_[gain, coefficients], np.sqrt(powers / powers.mean())


def _limit_empty_bands(spectrum: np.ndarray, bins_per_hz: float) -> None:
    """Scale down, in place, the high bands of a residual's spectrum that are far above its level in the speech band.

    Where recordings hold nothing, as after upsampling, the residual is not white but large, and would take all the
    noise's power from the band that is heard.
    """
    low, high = (round(hertz * bins_per_hz) for hertz in _SPEECH_HZ)
    width = max(round(_BAND_HZ * bins_per_hz), 1)
    most = _MOST_EXCESS * np.mean(np.abs(spectrum[low:high]) ** 2)
    for start in range(high, len(spectrum), width):
        if (power := np.mean(np.abs(spectrum[start : start + width]) ** 2)) > most:
            spectrum[start : start + width] *= np.sqrt(most / power)


def _normalise_power(residual: Residual) -> np.ndarray:
    """Return the residual at unit power over every few frames, so that bursts at onsets count no more than the rest."""
    frames = residual.samples.reshape(len(residual.f0), -1)
    powers = np.convolve(np.square(frames).mean(axis=1), np.full(5, 0.2))[2:-2]
    return (frames / np.sqrt(np.maximum(powers, 1e-6))[:, None]).ravel()


@kernel
def colour_noise(white: np.ndarray, noise_filter: np.ndarray) -> np.ndarray:
    """Run white noise through the all-pole `noise_filter`, which is a gain and then the prediction coefficients."""
    order = len(noise_filter) - 1
    output, backward = np.zeros(order + len(white)), np.empty(order)
    for lag in range(order):
        backward[lag] = noise_filter[order - lag]
    for n in range(len(white)):
        total, past = noise_filter[0] * white[n], output[n : n + order]
        for lag in range(order):
            total += backward[lag] * past[lag]
        output[n + order] = total
    return output[order:]
