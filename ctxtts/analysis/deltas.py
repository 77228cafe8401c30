"""Observations: the static values of all streams with their dynamic features, side by side."""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from ctxtts.jit import kernel
from ctxtts.streams import PRESENT_ABOVE, UNVOICED, Stream, Window


@cache
def window_taps(windows: tuple[Window, ...]) -> np.ndarray:
    """[windows, 2 * reach + 1]: the windows centred in rows of one length."""
    length = max(map(len, windows))
    return np.array([np.pad(window, (length - len(window)) // 2) for window in windows], np.float64)


def observations(parameters: Mapping[str, np.ndarray], streams: Sequence[Stream], width: int = 0) -> np.ndarray:
    """float32 [frames, width] in the order of an HTS cmp file, padded with zeros if `width` is larger.

    The end frames repeat beyond the ends. A value is absent if any frame that its window weighs is.
    """
    columns = np.cumsum([0, *(stream.width for stream in streams)])
    frames = np.zeros((len(parameters[streams[0].name]), max(width, columns[-1])), np.float32)
    for stream, column in zip(streams, columns, strict=False):
        statics = np.require(parameters[stream.name], np.float32, ["C", "W"])
        _apply(statics, window_taps(stream.windows), stream.msd, frames, column)
    return frames


@kernel
def _apply(statics: np.ndarray, taps: np.ndarray, msd: bool, frames: np.ndarray, column: int) -> None:
    count, size = statics.shape
    reach = taps.shape[1] // 2
    total = np.empty(size)
    for t in range(count):
        for window in range(len(taps)):
            for k in range(size):
                total[k] = 0.0
            absent = msd and statics[t, 0] < PRESENT_ABOVE
            for tap in range(taps.shape[1]):
                weight, source = taps[window, tap], np.uint64(min(max(t + tap - reach, 0), count - 1))
                if weight != 0:
                    absent |= msd and statics[source, 0] < PRESENT_ABOVE
                    for k in range(size):
                        total[k] += weight * statics[source, k]
            first = np.uint64(column + window * size)
            for k in range(np.uint64(size)):
                frames[t, first + k] = UNVOICED if absent else total[k]
