"""Observations: the static values of all streams with their dynamic features, side by side."""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from ctxtts.runtime.jit import kernel
from ctxtts.streams import PRESENT_ABOVE, UNVOICED, Stream, Window


@cache
def window_taps(windows: tuple[Window, ...]) -> np.ndarray:
    """Return the delta windows as [windows, 2 * reach + 1], centred in rows of one length."""
    length = max(map(len, windows))
    return np.array([np.pad(window, (length - len(window)) // 2) for window in windows], np.float64)


def observations(
    utterances: Sequence[Mapping[str, np.ndarray]], streams: Sequence[Stream], width: int = 0
) -> np.ndarray:
    """Return the static and dynamic features of the utterances end to end, as float32 [frames, width].

    The columns are in the order of an HTS cmp file, and a larger `width` is padded with zeros. The end frames of each
    utterance repeat beyond its ends. A value of an MSD stream is UNVOICED if any frame that its window weighs is.
    """
    edges = np.cumsum([0, *(len(parameters[streams[0].name]) for parameters in utterances)])
    columns = np.cumsum([0, *(stream.width for stream in streams)])
    frames = np.empty((edges[-1], max(width, columns[-1])), np.float32)
    frames[:, columns[-1] :] = 0
    for stream, column in zip(streams, columns, strict=False):
        statics = np.concatenate([parameters[stream.name] for parameters in utterances], dtype=np.float32)
        _apply_windows(np.ascontiguousarray(statics), edges, window_taps(stream.windows), stream.msd, frames, column)
    return frames


@kernel
def _apply_windows(
    statics: np.ndarray, edges: np.ndarray, taps: np.ndarray, msd: bool, frames: np.ndarray, column: int
) -> None:
    """Write one stream's `statics` [frames, size] under each delta window into `frames`, from `column` on."""
    size, reach = statics.shape[1], taps.shape[1] // 2
    for utterance in range(len(edges) - 1):
        first, count = edges[utterance], edges[utterance + 1] - edges[utterance]
        # Flat and with its ends repeated, so that a tap is one long loop. NaN carries absence through the sum.
        flat, total = np.empty((count + 2 * reach) * size), np.empty(count * size)
        for t in range(count + 2 * reach):
            source, place = np.uint64(first + min(max(t - reach, 0), count - 1)), np.uint64(t * size)
            absent = msd and statics[source, 0] < PRESENT_ABOVE
            for k in range(np.uint64(size)):
                flat[place + k] = np.nan if absent else statics[source, k]
        for window in range(len(taps)):
            for i in range(len(total)):
                total[i] = 0.0 * flat[np.uint64(reach * size + i)]
            for tap in range(taps.shape[1]):
                weight, shifted = taps[window, tap], flat[tap * size :]
                if weight != 0:
                    for i in range(len(total)):
                        total[i] += weight * shifted[i]
            start = np.uint64(column + window * size)
            for t in range(count):
                row, place = np.uint64(first + t), np.uint64(t * size)
                for k in range(np.uint64(size)):
                    value = total[place + k]
                    frames[row, start + k] = value if value == value else UNVOICED
