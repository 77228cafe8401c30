"""The periodograms of windowed frames, by an FFT that takes several frames at once in vector lanes."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from ctxtts.runtime.jit import kernel
from ctxtts.runtime.lanes import aligned_zeros, item, load, store

_FLOOR = 1e-8
_BATCH_VALUES = 1 << 18
_LANES = 4
_WINDOWS = {"blackman": np.blackman, "hamming": np.hamming, "hanning": np.hanning}


def frame_count(samples: int, shift: int) -> int:
    """Return the number of frames in so many samples. Frame t is centred on sample t * shift."""
    return -(-samples // shift)


def periodograms(samples: np.ndarray, shift: int, length: int, window: str, order: int) -> Iterator[np.ndarray]:
    """Yield the floored periodograms [frames, bins] of a batch of frames at a time, with bins enough for `order`."""
    padded = np.zeros(len(samples) + length + _LANES * shift, np.float32)
    padded[length // 2 :][: len(samples)] = samples
    half = 1 << (max(length, 8 * order, 4) - 1).bit_length() - 1
    frames, batch = frame_count(len(samples), shift), max(_BATCH_VALUES // half, 1)
    for start in range(0, frames, batch):
        count = min(batch, frames - start)
        power, room = np.empty((count + -count % _LANES, half + 1)), aligned_zeros((half + 1) * 2 * _LANES, np.float64)
        _transform(padded[start * shift :], shift, _taper(window, length), *_tables(half), room, power)
        yield power[:count]


@cache
def _taper(window: str, length: int) -> np.ndarray:
    taper = _WINDOWS[window](length)
    return taper / np.sqrt(taper @ taper)


@cache
def _tables(half: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return where each of `2 * half` samples goes, in the order of reversed bits, and the FFT's cosines and sines."""
    reversed_bits = np.zeros(1, np.int64)
    while len(reversed_bits) < half:
        reversed_bits = np.concatenate([2 * reversed_bits, 2 * reversed_bits + 1])
    angles = np.pi * np.arange(half) / half
    return _LANES * (2 * reversed_bits[:, None] + np.arange(2)).ravel(), np.cos(angles), -np.sin(angles)


@kernel
def _transform(
    signal: np.ndarray,
    shift: int,
    taper: np.ndarray,
    places: np.ndarray,
    cosines: np.ndarray,
    sines: np.ndarray,
    room: np.ndarray,
    power: np.ndarray,
) -> None:
    """Write the periodograms [frames, bins]. Even and odd samples are the two parts of a complex FFT of half the size.

    `room` [bins, 2, lanes] holds that FFT's real and imaginary parts.
    """
    half, point = len(cosines), 2 * _LANES
    for first in range(0, len(power), _LANES):
        for n in range(len(taper)):
            place, weight = item(places, n), item(taper, n)
            for lane in range(_LANES):
                # SPTK's programs pass float32 along; its rounding is the noise floor of very clean frames.
                store(room, place + lane, np.float32(item(signal, (first + lane) * shift + n) * weight))
        for n in range(len(taper), 2 * half):
            for lane in range(_LANES):
                store(room, item(places, n) + lane, 0.0)

        span, stride = 1, half
        while span < half:
            for k in range(span):
                cosine, sine, low = item(cosines, k * stride), item(sines, k * stride), k * point
                while low < half * point:
                    high = low + span * point
                    real, imaginary = load(room, high, _LANES), load(room, high + _LANES, _LANES)
                    real, imaginary = real * cosine - imaginary * sine, real * sine + imaginary * cosine
                    low_real, low_imaginary = load(room, low, _LANES), load(room, low + _LANES, _LANES)
                    store(room, low, low_real + real)
                    store(room, low + _LANES, low_imaginary + imaginary)
                    store(room, high, low_real - real)
                    store(room, high + _LANES, low_imaginary - imaginary)
                    low = high + span * point
            span, stride = 2 * span, stride >> 1

        store(room, half * point, load(room, 0, _LANES))
        store(room, half * point + _LANES, load(room, _LANES, _LANES))
        for k in range(half // 2 + 1):
            low, high, cosine, sine = k * point, (half - k) * point, item(cosines, k), item(sines, k)
            a, b = load(room, low, _LANES), load(room, low + _LANES, _LANES)
            c, d = load(room, high, _LANES), load(room, high + _LANES, _LANES)
            odd_real, odd_imaginary = (b + d) * cosine - (c - a) * sine, (b + d) * sine + (c - a) * cosine
            real, imaginary = a + c + odd_real, b - d + odd_imaginary
            store(room, low, (real * real + imaginary * imaginary) * 0.25 + _FLOOR)
            real, imaginary = a + c - odd_real, b - d - odd_imaginary
            store(room, high, (real * real + imaginary * imaginary) * 0.25 + _FLOOR)
        for lane in range(_LANES):
            for k in range(half + 1):
                store(power, (first + lane) * (half + 1) + k, item(room, k * point + lane))
