"""Mel-cepstral analysis: Newton's method on the unbiased log spectrum criterion, batched over frames.

Fukada, Tokuda, Kobayashi and Imai, "An adaptive algorithm for mel-cepstral analysis of speech", 1992.
It starts and stops where SPTK's `mcep` does, and so gives the same coefficients.
"""

from collections.abc import Iterator

import numpy as np

from ctxtts.analysis.warping import bin_weights, cepstral_projection, warped_cosines
from ctxtts.runtime.jit import kernel

_PERIODOGRAM_FLOOR = 1e-8
_MAX_STEPS = 30
_TOLERANCE = 1e-3
_TOO_CLOSE_TO_CALL = 2e-5
_ILL_CONDITIONED = 1e-3
_BATCH_VALUES = 1 << 17
_LANES = 64
_LARGEST_EXPONENT, _LOG2_E, _LN2 = np.float32(80), np.float32(1 / np.log(2)), np.float32(np.log(2))
_EXP_SERIES = tuple(np.float32(1 / factorial) for factorial in (720, 120, 24, 6, 2, 1, 1))
_WINDOWS = {"blackman": np.blackman, "hamming": np.hamming, "hanning": np.hanning}


def frame_count(samples: int, shift: int) -> int:
    """Return the number of frames in so many samples. Frame t is centred on sample t * shift."""
    return -(-samples // shift)


def mel_cepstra(samples: np.ndarray, shift: int, length: int, window: str, order: int, alpha: float) -> np.ndarray:
    """Return the mel-cepstra of samples at 16-bit scale, as float32 [frames, order + 1].

    `shift` and the window's `length` are in samples, and `alpha` is the all-pass constant.
    """
    result, start = np.empty((frame_count(len(samples), shift), order + 1), np.float32), 0
    for power in periodograms(samples, shift, length, window, order):
        result[start : start + len(power)] = fit_periodograms(power, order, alpha)
        start += len(power)
    return result


def periodograms(samples: np.ndarray, shift: int, length: int, window: str, order: int) -> Iterator[np.ndarray]:
    """Yield the floored periodograms [frames, bins] of a batch of frames at a time, with bins enough for `order`."""
    padded = np.pad(samples.astype(np.float32), (length // 2, length))
    frames = np.lib.stride_tricks.sliding_window_view(padded, length)[::shift][: frame_count(len(samples), shift)]
    taper = _WINDOWS[window](length)
    taper /= np.sqrt(taper @ taper)
    fft_size = 1 << (max(length, 8 * order) - 1).bit_length()
    batch = _BATCH_VALUES // (fft_size // 2)
    for start in range(0, len(frames), batch):
        # SPTK's programs pass float32 along; its rounding is the noise floor of very clean frames.
        windowed = (frames[start : start + batch] * taper).astype(np.float32)
        yield _floored_power(np.fft.rfft(windowed.astype(np.float64), fft_size))


def fit_periodograms(power: np.ndarray, order: int, alpha: float) -> np.ndarray:
    """Return the mel-cepstra [frames, order + 1] that fit positive periodograms [frames, bins].

    Single precision is twice as fast. The few frames on which it might stop a step early or late, or whose steps are
    ill-conditioned, are done again in double precision.
    """
    with np.errstate(all="ignore"):
        cepstra, doubtful = _newton(power.astype(np.float32), order, alpha)
        if doubtful.any():
            cepstra[doubtful] = _newton(power[doubtful], order, alpha)[0]
    return cepstra


def _newton(power: np.ndarray, order: int, alpha: float) -> tuple[np.ndarray, np.ndarray]:
    """Run Newton's method in the precision of `power`. Return the mel-cepstra, and which frames are doubtful."""
    bins, real = power.shape[1], power.dtype
    to_log_gain = (-2 * warped_cosines(order, alpha, bins)).astype(real)
    to_correlation = (warped_cosines(2 * order, alpha, bins) * bin_weights(bins)).astype(real)
    target = ((-alpha) ** np.arange(order + 1)).astype(real)

    log_power = np.log(power)
    cepstra = log_power @ (0.5 * cepstral_projection(order, alpha, bins)).astype(real)
    previous = log_power @ (0.5 * bin_weights(bins)).astype(real)
    doubtful, active = np.zeros(len(power), np.bool_), np.arange(len(power))
    for step in range(_MAX_STEPS):
        residual = cepstra[active] @ to_log_gain
        if real == np.float32:
            _to_power(residual, log_power, active)
        else:
            np.exp(residual + log_power[active], out=residual)
        correlation = to_correlation @ residual.T
        if step > 0:
            change = np.abs(1 - previous / correlation[0])
            doubtful[active] |= ~(np.abs(change - _TOLERANCE) > _TOO_CLOSE_TO_CALL)
            moving = change >= _TOLERANCE
            if not moving.all():
                active = active[moving]
                correlation = np.ascontiguousarray(correlation[:, moving])
            if not len(active):
                break
            previous = correlation[0]
        _newton_step(correlation, target, active, cepstra, doubtful)
    return cepstra, doubtful


@kernel
def _to_power(log_gain: np.ndarray, log_power: np.ndarray, active: np.ndarray) -> None:
    """Overwrite `log_gain` with exp(log_gain + log_power[active]), in float32 and in one pass instead of three."""
    for row in range(len(active)):
        values, source = log_gain[row], log_power[active[row]]
        for k in range(len(values)):
            value = min(max(values[k] + source[k], -_LARGEST_EXPONENT), _LARGEST_EXPONENT)
            twos = np.floor(value * _LOG2_E + np.float32(0.5))
            rest, series = value - twos * _LN2, np.float32(0)
            for term in _EXP_SERIES:
                series = series * rest + term
            values[k] = series * np.int32(np.int32(np.int32(twos) + np.int32(127)) << np.int32(23)).view(np.float32)


@kernel
def _floored_power(spectra: np.ndarray) -> np.ndarray:
    power = np.empty(spectra.shape)
    for frame in range(len(spectra)):
        for k in range(spectra.shape[1]):
            value = spectra[frame, k]
            power[frame, k] = value.real * value.real + value.imag * value.imag + _PERIODOGRAM_FLOOR
    return power


@kernel
def _newton_step(
    correlation: np.ndarray, target: np.ndarray, active: np.ndarray, cepstra: np.ndarray, doubtful: np.ndarray
) -> None:
    """Solve each frame's Toeplitz-plus-Hankel system by L D L', with frames side by side in vector lanes.

    The right-hand side rides along as a last row, so that factoring does the forward substitution too.
    """
    size = len(target)
    rows = np.zeros((size + 1, size, _LANES), correlation.dtype)
    scaled = np.zeros((size, _LANES), correlation.dtype)
    reciprocal = np.zeros((size, _LANES), correlation.dtype)
    total = np.zeros(_LANES, correlation.dtype)
    lags = np.zeros((len(correlation), _LANES), correlation.dtype)
    for first in range(0, len(active), _LANES):
        used = min(_LANES, len(active) - first)
        lanes = -(-used // 32) * 32  # Not a constant: that would be unrolled rather than vectorised.
        for lag in range(len(lags)):
            for lane in range(used):
                lags[lag, lane] = correlation[lag, np.uint64(first + lane)]
        for i in range(size + 1):
            for j in range(min(i + 1, size)):
                if i < size:
                    for lane in range(lanes):
                        total[lane] = lags[i - j, lane] + lags[i + j, lane]
                else:
                    for lane in range(lanes):
                        total[lane] = lags[j, lane] - target[j]
                for k in range(0, j - 1, 2):
                    for lane in range(lanes):
                        total[lane] -= scaled[k, lane] * rows[j, k, lane] + scaled[k + 1, lane] * rows[j, k + 1, lane]
                if j % 2:
                    for lane in range(lanes):
                        total[lane] -= scaled[j - 1, lane] * rows[j, j - 1, lane]
                if j == i:
                    for lane in range(lanes):
                        reciprocal[j, lane] = np.float32(1) / total[lane]
                else:
                    for lane in range(lanes):
                        scaled[j, lane] = total[lane]
                        rows[i, j, lane] = total[lane] * reciprocal[j, lane]
        for i in range(size - 1, -1, -1):
            for j in range(i):
                for lane in range(lanes):
                    rows[size, j, lane] -= rows[i, j, lane] * rows[size, i, lane]
        for lane in range(used):
            frame, solvable = active[first + lane], True
            for i in range(size):
                solvable &= 0 < reciprocal[i, lane] < np.inf
                doubtful[frame] |= not 0 < reciprocal[i, lane] * lags[0, lane] < 1 / _ILL_CONDITIONED
            if solvable:
                for i in range(size):
                    cepstra[frame, i] += rows[size, i, lane]
