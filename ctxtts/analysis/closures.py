"""Detection of glottal closure instants by SEDREAMS: a smoothed waveform says roughly when, and the residual exactly.

Drugman, Thomas, Gudnason, Naylor and Dutoit, "Detection of glottal closure instants from speech signals: a quantitative
review", 2012. Here the window follows the local period, and the place of the closure in the smoothed cycle is found for
each recording.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import fft
from numpy.lib.stride_tricks import sliding_window_view

from ctxtts.runtime.jit import kernel

_WINDOW_PERIODS = 1.75
_COARSE_RATE = 4000
_PHASES = 32
_REACHES = 0.25, 0.2  # Of a period, on each side of the usual place.
_WINDOW = np.blackman(513)[256:]
_JITTER_SMOOTHER = np.exp(-0.5 * (np.arange(-9, 10) / 3) ** 2)  # Over cycles.
_SPIKE_BAND, _SKEW_RATE = 4000.0, 10_000
_USUAL_WEIGHT, _MOST_LEANING = 0.6, 0.06  # Beyond that a recording is plainly inverted, as a whole session may be.
# Polarity is the sign of the residual's skewness below these frequencies. Many voices have a spike that is half a
# doublet, with no plain skewness, so each band's phase is first turned by so many degrees.
_SKEW_BANDS = ((4000.0, 48.0), (2000.0, 85.0))


def local_periods(f0: np.ndarray, sample_rate: int) -> np.ndarray:
    """Return the pitch period [frames] in samples, interpolated over unvoiced frames. Some frame must be voiced."""
    voiced = np.flatnonzero(f0 > 0)
    return np.interp(np.arange(len(f0)), voiced, sample_rate / f0[voiced])


def voiced_samples(f0: np.ndarray, shift: int, count: int) -> np.ndarray:
    """Return bool [count]: whether the frame nearest to each sample is voiced."""
    return np.repeat(np.r_[f0 > 0, f0[-1] > 0], shift)[shift // 2 :][:count]


def fast_fft_size(minimum: int) -> int:
    """Return a size of at least `minimum` at which an FFT is fast.

    SciPy has `next_fast_len`, but takes longer to import than a sentence takes to analyse.
    """
    return min(odd << (-(-minimum // odd) - 1).bit_length() for odd in (1, 3, 5, 9, 15))


class Closures(NamedTuple):
    """A recording's glottal closure instants, in fractional samples.

    `steady` are the `times` with their jitter smoothed out. `polarity` is 1 if the residual's peaks are positive, and
    otherwise -1.
    """

    times: np.ndarray
    steady: np.ndarray
    polarity: int


def closures(
    speech: np.ndarray, residual: np.ndarray, f0: np.ndarray, sample_rate: int, shift: int, usual: float = 0.0
) -> Closures:
    """Detect the polarity of a recording, and its glottal closure instants where `f0` [frames], in Hz, is voiced.

    `usual` is the speaker's usual `skewness`. It decides the polarity unless the recording clearly has the other.
    """
    if not (voiced := voiced_samples(f0, shift, len(residual))).any():
        return Closures(np.zeros(0), np.zeros(0), 1)

    skew, spectrum, hertz, size = _skewness(residual, voiced, sample_rate)
    sign = 1 if skew + np.clip(_USUAL_WEIGHT * usual, -_MOST_LEANING, _MOST_LEANING) >= 0 else -1
    low = sign * fft.irfft(_low_pass(spectrum, hertz, _SPIKE_BAND), size)[: len(residual)].astype(np.float64)

    expected, periods = _expected_closures(sign * speech, low, voiced, f0, sample_rate, shift)
    # The first search follows the waveform's changing shape, and the second keeps to one of a spike's ripples.
    for reach in _REACHES:
        times, kept = _pick_peaks(low, expected, periods, reach)
        if not kept.any():
            return Closures(np.zeros(0), np.zeros(0), sign)
        deviations = np.median(sliding_window_view(np.pad((times - expected)[kept], 2, "edge"), 5), axis=1)
        drift = np.convolve(
            np.pad(deviations, len(_JITTER_SMOOTHER) // 2, "edge"), _JITTER_SMOOTHER / _JITTER_SMOOTHER.sum(), "valid"
        )
        expected, periods = np.maximum.accumulate(expected[kept] + drift), periods[kept]
    return Closures(times[kept], expected, sign)


def skewness(residual: np.ndarray, f0: np.ndarray, sample_rate: int, shift: int) -> float:
    """Return the skewness of a residual where `f0` is voiced, from -1 to 1. Its sign is the recording's polarity."""
    voiced = voiced_samples(f0, shift, len(residual))
    return _skewness(residual, voiced, sample_rate)[0] if voiced.any() else 0.0


def _skewness(residual: np.ndarray, voiced: np.ndarray, sample_rate: int) -> tuple[float, np.ndarray, np.ndarray, int]:
    """Return the skewness, and the spectrum that it was taken from, with its frequencies and its FFT size."""
    # Bursts get no more say than spikes, and the high band is mostly noise.
    size, limit = fast_fft_size(len(residual)), 9 * np.median(np.abs(residual[voiced]))
    spectrum = fft.rfft(np.clip(residual, -limit, limit).astype(np.float32), size)
    hertz, skew = np.arange(len(spectrum), dtype=np.float32) * np.float32(sample_rate / size), 0.0
    total = 1e-30
    count = fast_fft_size(math.ceil(size * _SKEW_RATE / sample_rate))
    heard = np.pad(voiced, (0, size - len(voiced)))[np.arange(count) * size // count]
    for cutoff, turn in _SKEW_BANDS:
        analytic = fft.ifft(_low_pass(spectrum, hertz, cutoff), count)[heard]
        skew += float((np.vdot(analytic, analytic * analytic) * np.exp(1j * math.radians(turn))).real) / cutoff**2
        total += float((np.abs(analytic) ** 3).sum()) / cutoff**2
    return skew / total, spectrum, hertz, size


def _low_pass(spectrum: np.ndarray, hertz: np.ndarray, cutoff: float) -> np.ndarray:
    return spectrum / (1 + np.square(np.square(np.square(hertz / cutoff))))


def _expected_closures(
    samples: np.ndarray, residual: np.ndarray, voiced: np.ndarray, f0: np.ndarray, sample_rate: int, shift: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the expected closure in each voiced cycle of the mean-based signal, and its period, both in samples."""
    stride = max(sample_rate // _COARSE_RATE, 1)
    coarse = samples[: len(samples) // stride * stride].reshape(-1, stride).sum(axis=1)
    periods = np.interp(np.arange(len(coarse)) * (stride / shift), np.arange(len(f0)), local_periods(f0, sample_rate))
    smooth = _mean_based_signal(coarse, periods / stride, _WINDOW)
    before, now, after = smooth[:-2], smooth[1:-1], smooth[2:]
    lows = np.flatnonzero((now < before) & (now <= after))
    minima = stride * (lows + 1 + 0.5 * (before - after)[lows] / (before - 2 * now + after)[lows])
    periods = periods[lows]

    # Where in the cycle the strong spikes gather. They count alike, so that no burst decides.
    strong = np.flatnonzero(voiced & (np.abs(residual) > 2 * math.sqrt(np.mean(residual[voiced] ** 2))))
    if len(minima) < 2:
        return np.zeros(0), np.zeros(0)
    phases = np.interp(strong, minima, np.arange(len(minima))) % 1
    votes = np.bincount((phases * _PHASES).astype(np.int64) % _PHASES, minlength=_PHASES)
    closure_phase = (
        np.convolve(np.tile(votes, 3), np.hanning(9), "same")[_PHASES : 2 * _PHASES].argmax() + 0.5
    ) / _PHASES
    expected = minima + (closure_phase - (closure_phase > 0.5)) * periods
    kept = (expected >= 0) & (expected < len(residual))
    kept[kept] = voiced[expected[kept].astype(np.int64)]
    return expected[kept], periods[kept]


@kernel
def _mean_based_signal(signal: np.ndarray, periods: np.ndarray, half_window: np.ndarray) -> np.ndarray:
    """Return the mean-based signal of SEDREAMS. The mean over one period is removed first, as rumble would swamp it."""
    count = len(signal)
    totals, level, smooth = np.zeros(count + 1), np.empty(count), np.empty(count)
    for n in range(count):
        totals[n + 1] = totals[n] + signal[n]
    for n in range(count):
        first, end = max(n - int(periods[n] / 2), 0), min(n + int(periods[n] / 2) + 1, count)
        level[n] = signal[n] - (totals[end] - totals[first]) / (end - first)
    for n in range(count):
        reach = _WINDOW_PERIODS / 2 * periods[n]
        total, scale = level[n], (len(half_window) - 1) / reach
        for lag in range(1, int(reach) + 1):
            pair = (level[n - lag] if lag <= n else 0.0) + (level[n + lag] if n + lag < count else 0.0)
            total += half_window[int(lag * scale + 0.5)] * pair
        smooth[n] = total / reach
    return smooth


@kernel
def _pick_peaks(
    residual: np.ndarray, expected: np.ndarray, periods: np.ndarray, period_fraction: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the highest residual peak near each expected closure, and whether each is distinct from the one before.

    The search reaches `period_fraction` of a period to each side, and nearer peaks count for more.
    """
    found, kept, last = np.empty(len(expected)), np.zeros(len(expected), np.bool_), -np.inf
    for cycle in range(len(expected)):
        reach, best, place = period_fraction * periods[cycle], 0.0, expected[cycle]
        for n in range(max(int(expected[cycle] - reach) + 1, 1), min(int(expected[cycle] + reach), len(residual) - 1)):
            before, now, after = residual[n - 1], residual[n], residual[n + 1]
            score = now * (1 - ((n - expected[cycle]) / reach) ** 2)
            if score > best and before < now >= after:
                best, place = score, n + 0.5 * (before - after) / (before - 2 * now + after)
        found[cycle] = place
        if place - last > 0.5 * periods[cycle]:
            kept[cycle], last = True, place
    return found, kept
