"""Mel-cepstral analysis: Newton's method on the unbiased log spectrum criterion, with frames side by side in vectors.

Fukada, Tokuda, Kobayashi and Imai, "An adaptive algorithm for mel-cepstral analysis of speech", 1992.
It starts and stops where SPTK's `mcep` does, and so gives the same coefficients.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from ctxtts.analysis.periodogram import frame_count, periodograms
from ctxtts.analysis.warping import bin_weights, cepstral_projection, warped_cosines
from ctxtts.runtime.jit import inline_kernel, kernel
from ctxtts.runtime.lanes import aligned_zeros, exponential, item, load, root, store, zeros

_MAX_STEPS = 30
_TOLERANCE = 1e-3
_TOO_CLOSE_TO_CALL = 2e-5
_ILL_CONDITIONED = 1e-3
_LANES, _ROWS = 16, 4  # So many sums fill eight of AVX2's registers, which keeps both of its multipliers busy.


def mel_cepstra(samples: np.ndarray, shift: int, length: int, window: str, order: int, alpha: float) -> np.ndarray:
    """Return the mel-cepstra of samples at 16-bit scale, as float32 [frames, order + 1].

    `shift` and the window's `length` are in samples, and `alpha` is the all-pass constant.
    """
    result, start = np.empty((frame_count(len(samples), shift), order + 1), np.float32), 0
    for power in periodograms(samples, shift, length, window, order):
        result[start : start + len(power)] = fit_periodograms(power, order, alpha)
        start += len(power)
    return result


def fit_periodograms(power: np.ndarray, order: int, alpha: float) -> np.ndarray:
    """Return the mel-cepstra [frames, order + 1] that fit positive periodograms [frames, bins].

    Single precision is twice as fast. The few frames on which it might stop a step early or late, or whose steps are
    ill-conditioned, are done again in double precision.
    """
    with np.errstate(all="ignore"):
        cepstra, doubtful = _newton(np.log(power, dtype=np.float32), order, alpha)
        if doubtful.any():
            cepstra[doubtful] = _newton(np.log(power[doubtful]), order, alpha)[0]
    return cepstra


@cache
def _matrices(order: int, alpha: float, bins: int, real: np.dtype) -> tuple[np.ndarray, ...]:
    """Return the matrices from log power to a first guess, from cepstra to log gain, and from power to correlation.

    The first guess ends with a mean to compare the first step's with. The other two are [blocks, columns, _ROWS].
    Last comes the correlation of a perfect fit.
    """

    def in_blocks(matrix: np.ndarray) -> np.ndarray:
        padded = np.pad(matrix, ((0, -len(matrix) % _ROWS), (0, 0)))
        return padded.reshape(-1, _ROWS, matrix.shape[1]).transpose(0, 2, 1)

    matrices = (
        0.5 * np.column_stack([cepstral_projection(order, alpha, bins), bin_weights(bins)]),
        in_blocks(-2 * warped_cosines(order, alpha, bins).T),
        in_blocks(warped_cosines(2 * order, alpha, bins) * bin_weights(bins)),
        (-alpha) ** np.arange(order + 1),
    )
    return tuple(np.ascontiguousarray(matrix, real) for matrix in matrices)


def _newton(log_power: np.ndarray, order: int, alpha: float) -> tuple[np.ndarray, np.ndarray]:
    """Run Newton's method in the precision of `log_power`. Return the mel-cepstra, and which frames are doubtful."""
    (frames, bins), size = log_power.shape, order + 1
    to_guess, to_log_gain, to_correlation, target = _matrices(order, alpha, bins, log_power.dtype)
    fits, doubtful = log_power @ to_guess, np.zeros(frames, np.int8)
    rows = size + 1, bins + _ROWS, bins + _ROWS, 2 * size + _ROWS, (size + _ROWS) * size
    room = [aligned_zeros(count * _LANES, log_power.dtype) for count in rows]
    idle, steps = np.full(_LANES, -1), np.zeros(_LANES, np.int64)
    _iterate(log_power, to_log_gain, to_correlation, target, fits, doubtful, idle, steps, *room)
    return fits[:, :size], doubtful.view(np.bool_)


@inline_kernel
def _products(matrix: np.ndarray, block: int, columns: int, vectors: np.ndarray) -> tuple[Any, Any, Any, Any]:
    """Return a block of rows of the product of `matrix` [blocks, columns, _ROWS] and `vectors` [columns, lanes]."""
    a = b = c = d = zeros(vectors, _LANES)
    for column in range(columns):
        vector, at = load(vectors, column * _LANES, _LANES), (block * columns + column) * _ROWS
        a, b = a + vector * item(matrix, at), b + vector * item(matrix, at + 1)
        c, d = c + vector * item(matrix, at + 2), d + vector * item(matrix, at + 3)
    return a, b, c, d


@kernel
def _iterate(
    log_power: np.ndarray,
    to_log_gain: np.ndarray,
    to_correlation: np.ndarray,
    target: np.ndarray,
    fits: np.ndarray,
    doubtful: np.ndarray,
    frames: np.ndarray,
    steps: np.ndarray,
    cepstra: np.ndarray,
    spectra: np.ndarray,
    residual: np.ndarray,
    lags: np.ndarray,
    factor: np.ndarray,
) -> None:
    """Improve the first guesses in `fits` [frames, size + 1], and mark the frames that are `doubtful`.

    Each lane works on one of `frames`, and takes up the next as soon as that has converged. No lane affects another.
    The arrays from `cepstra` on are [rows, lanes]. The last row of `cepstra` is the residual's power a step ago.
    """
    size, bins, waiting = len(target), log_power.shape[1], 0
    row, last = size * _LANES, size * size * _LANES
    while True:
        busy = False
        for lane in range(_LANES):
            if item(frames, lane) < 0 and waiting < len(log_power):
                for k in range(bins):
                    store(spectra, k * _LANES + lane, item(log_power, waiting * bins + k))
                for m in range(size + 1):
                    store(cepstra, m * _LANES + lane, item(fits, waiting * (size + 1) + m))
                store(frames, lane, waiting)
                store(steps, lane, 0)
                waiting += 1
            busy |= item(frames, lane) >= 0
        if not busy:
            return

        for block in range(len(to_log_gain)):
            a, b, c, d = _products(to_log_gain, block, size, cepstra)
            at = block * _ROWS * _LANES
            store(residual, at, a)
            store(residual, at + _LANES, b)
            store(residual, at + 2 * _LANES, c)
            store(residual, at + 3 * _LANES, d)
        for at in range(0, bins * _LANES, _LANES):
            store(residual, at, exponential(load(residual, at, _LANES) + load(spectra, at, _LANES)))
        for block in range(len(to_correlation)):
            a, b, c, d = _products(to_correlation, block, bins, residual)
            at = block * _ROWS * _LANES
            store(lags, at, a)
            store(lags, at + _LANES, b)
            store(lags, at + 2 * _LANES, c)
            store(lags, at + 3 * _LANES, d)

        # The Toeplitz-plus-Hankel system is solved by Cholesky's method, with reciprocals on the diagonal. The
        # right-hand side rides along as a last row, so that factoring does the forward substitution too.
        for j in range(size):
            column, own = j * _LANES, j * row
            for i in range(j, size):
                entry = load(lags, (i - j) * _LANES, _LANES) + load(lags, (i + j) * _LANES, _LANES)
                store(factor, i * row + column, entry)
            store(factor, last + column, load(lags, column, _LANES) - item(target, j))
            reciprocal = zeros(factor, _LANES)
            for i in range(j, size + 1, _ROWS):
                at = i * row + column
                a, b = load(factor, at, _LANES), load(factor, at + row, _LANES)
                c, d = load(factor, at + 2 * row, _LANES), load(factor, at + 3 * row, _LANES)
                for k in range(j):
                    known, left = load(factor, own + k * _LANES, _LANES), i * row + k * _LANES
                    a -= known * load(factor, left, _LANES)
                    b -= known * load(factor, left + row, _LANES)
                    c -= known * load(factor, left + 2 * row, _LANES)
                    d -= known * load(factor, left + 3 * row, _LANES)
                if i == j:
                    reciprocal = 1 / root(a)
                store(factor, at, a * reciprocal)
                store(factor, at + row, b * reciprocal)
                store(factor, at + 2 * row, c * reciprocal)
                store(factor, at + 3 * row, d * reciprocal)
            store(factor, own + column, reciprocal)
        for i in range(size - 1, -1, -1):
            a = load(factor, last + i * _LANES, _LANES) * load(factor, i * (row + _LANES), _LANES)
            store(factor, last + i * _LANES, a)
            for j in range(i):
                at = last + j * _LANES
                store(factor, at, load(factor, at, _LANES) - a * load(factor, i * row + j * _LANES, _LANES))

        for lane in range(_LANES):
            frame, step, power = item(frames, lane), item(steps, lane), item(lags, lane)
            if frame < 0:
                continue
            moving, sure = True, True
            if step:
                change = math.fabs(1 - item(cepstra, row + lane) / power)
                moving, sure = change >= _TOLERANCE, math.fabs(change - _TOLERANCE) > _TOO_CLOSE_TO_CALL
                store(cepstra, row + lane, power)
            if moving:
                least, most, solvable = math.inf, 0.0, True
                for i in range(size):
                    pivot = item(factor, i * (row + _LANES) + lane)
                    solvable &= pivot < math.inf
                    least, most = pivot if pivot < least else least, pivot if pivot > most else most
                solvable &= least > 0
                sure &= solvable & (most * most * power < 1 / _ILL_CONDITIONED)
                for at in range(lane, row if solvable else 0, _LANES):
                    store(cepstra, at, item(cepstra, at) + item(factor, last + at))
            if not sure:
                store(doubtful, frame, 1)
            store(steps, lane, step + 1)
            if not moving or step + 1 == _MAX_STEPS:
                for m in range(size):
                    store(fits, frame * (size + 1) + m, item(cepstra, m * _LANES + lane))
                store(frames, lane, -1)
