"""Each frame's candidates for the pitch period: peaks of the normalised cross-correlation function (NCCF).

They are sought at all lags in a copy of the signal at about 2 kHz, and then only near those lags at the full rate.
"""

from typing import NamedTuple

import numpy as np

from ctxtts.runtime.jit import inline_kernel, kernel
from ctxtts.runtime.lanes import item, load, root, store, total, zeros

LAG_WEIGHT = 0.3
"""How much less a peak counts at the longest lag, which favours a period over its multiples."""

_WINDOW_SECONDS = 0.0075
_COARSE_RATE, _FILTER_SECONDS = 2000, 0.005
_LEAST_OF_HIGHEST = 0.3
_MOST_CANDIDATES = 19
_REACH = 3  # The second pass tries this many lags on each side of a coarse peak.
_COARSE_FLOOR, _FINE_FLOOR = 1e-9, 10_000.0  # Added to the product of the energies.
_LANES = 8


class Candidates(NamedTuple):
    """The `counts` [frames] of candidates, and the `highest` [frames] value of the NCCF that was found.

    The others are [frames, most]: each peak's whole lag in samples, its height, and its period between the lags.
    """

    counts: np.ndarray
    highest: np.ndarray
    lags: np.ndarray
    heights: np.ndarray
    periods: np.ndarray


def room_needed(sample_rate: int, longest: int) -> int:
    """Return how many samples must follow the start of the last frame, for periods of up to `longest` samples."""
    return longest + round((_WINDOW_SECONDS + _FILTER_SECONDS) * sample_rate) + 6 * _LANES * _decimation(sample_rate)


def find_candidates(
    signal: np.ndarray, sample_rate: int, shift: int, frames: int, shortest: int, longest: int
) -> Candidates:
    """Return the candidates from `shortest` to `longest` samples in float32 `signal`, which has `room_needed`.

    Frame t compares the window that starts at sample t * shift with later ones.
    """
    decimation, size = _decimation(sample_rate), round(_WINDOW_SECONDS * sample_rate)
    found = Candidates(
        np.empty(frames, np.int32),
        np.empty(frames, np.float32),
        *(np.empty((frames, _MOST_CANDIDATES), kind) for kind in (np.int32, np.float32, np.float32)),
    )
    coarse, starts = _decimated(signal, sample_rate), np.arange(frames) * shift
    frame, nccf = np.zeros((2, room_needed(sample_rate, longest)), np.float32)
    lags = longest - shortest + 1
    for samples, step, window, count in (
        (coarse, decimation, 1 + size // decimation, 1 + lags // decimation),
        (signal, 0, size, lags),
    ):
        first = max(shortest // max(step, 1), 1)
        _search(samples, starts // max(step, 1), window, first, count, step, LAG_WEIGHT / lags, frame, nccf, *found)
    return found


def _decimation(sample_rate: int) -> int:
    return max(sample_rate // _COARSE_RATE, 1)


def hanning(length: int) -> np.ndarray:
    """Return a Hanning window whose zeros lie half a sample outside it."""
    return 0.5 - 0.5 * np.cos(2 * np.pi * (np.arange(length) + 0.5) / length)


def _decimated(signal: np.ndarray, sample_rate: int) -> np.ndarray:
    """Return the signal at about 2 kHz, through a low-pass filter of no delay."""
    decimation, length = _decimation(sample_rate), int(_FILTER_SECONDS * sample_rate) | 1
    taps = np.zeros(length + -length % _LANES, np.float32)
    taps[:length] = np.sinc((np.arange(length) - length // 2) / decimation) / decimation * hanning(length)
    coarse = np.empty((len(signal) - length) // decimation - _LANES, np.float32)
    _filter(np.concatenate([np.zeros(length // 2, np.float32), signal]), taps, decimation, coarse)
    return coarse


@kernel
def _filter(signal: np.ndarray, taps: np.ndarray, step: int, output: np.ndarray) -> None:
    for n in range(len(output)):
        sums = zeros(signal, _LANES)
        for tap in range(0, len(taps), _LANES):
            sums += load(taps, tap, _LANES) * load(signal, n * step + tap, _LANES)
        store(output, n, total(sums))


@inline_kernel
def _correlate(frame: np.ndarray, size: int, lag: int, energy: np.float32, floor: float, nccf: np.ndarray) -> None:
    """Write the NCCF at a vector of lags from `lag` on. `energy` is that of the first `size` samples of `frame`."""
    # Even and odd samples have sums of their own, so that no addition waits for the one before.
    cross = odd_cross = power = odd_power = zeros(frame, _LANES)
    for n in range(0, size - 1, 2):
        even, odd = load(frame, lag + n, _LANES), load(frame, lag + n + 1, _LANES)
        cross, power = cross + even * item(frame, n), power + even * even
        odd_cross, odd_power = odd_cross + odd * item(frame, n + 1), odd_power + odd * odd
    if size & 1:
        last = load(frame, lag + size - 1, _LANES)
        cross, power = cross + last * item(frame, size - 1), power + last * last
    store(nccf, lag, (cross + odd_cross) / root((power + odd_power) * energy + floor))


@kernel
def _search(
    signal: np.ndarray,
    starts: np.ndarray,
    size: int,
    first: int,
    count: int,
    decimation: int,
    lag_weight: float,
    frame: np.ndarray,
    nccf: np.ndarray,
    counts: np.ndarray,
    highest: np.ndarray,
    lags: np.ndarray,
    heights: np.ndarray,
    periods: np.ndarray,
) -> None:
    """Find the peaks of the NCCF among `count` lags from `first` on, in windows of `size` samples at `starts`.

    The first pass has a `decimation`, and leaves its peaks in `lags` at the full rate. The second has 0, looks only
    near those, and replaces them. `frame` and `nccf` are room to work in.
    """
    end = first + count
    for t in range(len(starts)):
        start, row, mean, energy = item(starts, t), t * _MOST_CANDIDATES, np.float32(0), np.float32(0)
        for n in range(size):
            mean += item(signal, start + n)
        for n in range(0, size + end + 2 * _LANES, _LANES):
            store(frame, n, load(signal, start + n, _LANES) - mean / size)
        for n in range(size):
            energy += item(frame, n) * item(frame, n)
        for lag in range(first, end, _LANES):
            store(nccf, lag, zeros(nccf, _LANES))

        top, lowest_lag, highest_lag = np.float32(0), end, first
        for block in range((count + _LANES - 1) // _LANES if decimation else item(counts, t)):
            lag = first + block * _LANES if decimation else item(lags, row + block) - _REACH
            lag = first if lag < first else end if lag > end else lag
            beyond = item(nccf, lag + _LANES - 1)
            _correlate(frame, size, lag, energy, _COARSE_FLOOR if decimation else _FINE_FLOOR, nccf)
            if not decimation:  # It tries one lag fewer than a vector holds.
                store(nccf, lag + _LANES - 1, beyond)
            for near in range(lag, lag + _LANES):
                if near < end and item(nccf, near) > top:
                    top = item(nccf, near)
            lowest_lag = lag if lag < lowest_lag else lowest_lag
            highest_lag = lag + _LANES if lag + _LANES > highest_lag else highest_lag

        found = 0
        for lag in range(lowest_lag + (lowest_lag == first), highest_lag if highest_lag < end - 2 else end - 2):
            before, height, after = item(nccf, lag - 1), item(nccf, lag), item(nccf, lag + 1)
            if not (height > _LEAST_OF_HIGHEST * top) & (height >= before) & (height >= after):
                continue
            bend = 0.5 * (before + after) - height  # The peak lies between two lags, at the top of a parabola.
            offset = (before - after) / (4 * bend) if bend < -1e-6 else 0.0
            whole, score = lag, 1.0 * height
            if decimation:
                whole = lag * decimation + int(0.5 + offset * decimation)
                score = (height - bend * offset * offset) * (1 - lag_weight * whole)
            place = row + found
            if found == _MOST_CANDIDATES:
                place = row
                for other in range(row, row + found):
                    place = other if item(heights, other) < item(heights, place) else place
                if item(heights, place) >= score:
                    continue
            else:
                found += 1
            store(lags, place, whole)
            store(heights, place, score)
            store(periods, place, lag + offset)
        store(counts, t, found)
        store(highest, t, top)
