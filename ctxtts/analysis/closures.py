"""Glottal closures, by SEDREAMS: a smoothed waveform says roughly when, and the residual exactly.

Drugman, Thomas, Gudnason, Naylor and Dutoit, "Detection of glottal closure instants from speech signals: a
quantitative review", 2012. Here the window follows the local period, and the place of the closure in the smoothed
cycle is found for each recording.
"""

import math

import numpy as np

from ctxtts.jit import kernel

_WINDOW_PERIODS = 1.75
_COARSE_RATE = 4000
_PHASES = 32
_REACH = 0.35  # Of a period, on each side of the usual place.
_WINDOW = np.blackman(513)[256:]


def local_periods(f0: np.ndarray, sample_rate: int) -> np.ndarray:
    """In samples, for each frame; an unvoiced one has those of its neighbours. Some frame must be voiced."""
    voiced = np.flatnonzero(f0 > 0)
    return np.interp(np.arange(len(f0)), voiced, sample_rate / f0[voiced])


def voiced_samples(f0: np.ndarray, shift: int, count: int) -> np.ndarray:
    """bool [count]: whether the nearest frame is voiced."""
    return np.repeat(np.r_[f0 > 0, f0[-1] > 0], shift)[shift // 2 :][:count]


def polarity(residual: np.ndarray, voiced: np.ndarray) -> int:
    """1 if the residual's spikes point up, else -1: the sign of its skewness. Outliers get no more than a vote."""
    own = residual[voiced]
    limited = np.clip(own, *(8 * np.median(np.abs(own)) * np.array([-1, 1]))) if len(own) else own
    return 1 if limited @ (limited * limited) >= 0 else -1


def closures(samples: np.ndarray, residual: np.ndarray, f0: np.ndarray, sample_rate: int, shift: int) -> np.ndarray:
    """In samples, with fractions, where `f0` is voiced. The `residual`'s spikes point up."""
    stride = max(sample_rate // _COARSE_RATE, 1)
    if not (f0 > 0).any() or len(samples) < 4 * stride:
        return np.zeros(0)
    coarse = samples[: len(samples) // stride * stride].reshape(-1, stride).sum(axis=1)
    periods = np.interp(np.arange(len(coarse)) * (stride / shift), np.arange(len(f0)), local_periods(f0, sample_rate))
    smooth = _smoothed(coarse, periods / stride, _WINDOW)
    before, now, after = smooth[:-2], smooth[1:-1], smooth[2:]
    lows = np.flatnonzero((now < before) & (now <= after))
    minima = stride * (lows + 1 + 0.5 * (before - after)[lows] / (before - 2 * now + after)[lows])
    voiced, periods = voiced_samples(f0, shift, len(residual)), periods[lows]

    # Where in the cycle the strong spikes gather. They count alike, so that no burst decides.
    strong = np.flatnonzero(voiced & (residual > 2 * math.sqrt(np.mean(residual[voiced] ** 2) if voiced.any() else 0)))
    if len(minima) < 2:
        return np.zeros(0)
    phases = np.interp(strong, minima, np.arange(len(minima))) % 1
    votes = np.bincount((phases * _PHASES).astype(np.int64) % _PHASES, minlength=_PHASES)
    usual = (np.convolve(np.tile(votes, 3), np.hanning(9), "same")[_PHASES : 2 * _PHASES].argmax() + 0.5) / _PHASES
    expected = minima + (usual - (usual > 0.5)) * periods
    kept = (expected >= 0) & (expected < len(residual))
    kept[kept] = voiced[expected[kept].astype(np.int64)]
    return _spikes(np.ascontiguousarray(residual, np.float64), expected[kept], periods[kept])


@kernel
def _smoothed(signal: np.ndarray, periods: np.ndarray, half_window: np.ndarray) -> np.ndarray:
    """The mean-based signal. The mean over one period is taken out first, for rumble would swamp it."""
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
def _spikes(residual: np.ndarray, expected: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """The highest peak near each expected place, where nearer ones count for more. Two are never one spike."""
    found, count = np.empty(len(expected)), 0
    for cycle in range(len(expected)):
        reach, best, place = _REACH * periods[cycle], 0.0, expected[cycle]
        for n in range(max(int(expected[cycle] - reach) + 1, 1), min(int(expected[cycle] + reach), len(residual) - 1)):
            before, now, after = residual[n - 1], residual[n], residual[n + 1]
            score = now * (1 - ((n - expected[cycle]) / reach) ** 2)
            if score > best and before < now >= after:
                best, place = score, n + 0.5 * (before - after) / (before - 2 * now + after)
        if not count or place - found[count - 1] > 0.5 * periods[cycle]:
            found[count], count = place, count + 1
    return found[:count]
