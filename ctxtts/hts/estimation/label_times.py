"""Holding each phone near the times of its label, as the flag -e of HERest and HSMMAlign asks."""

import numpy as np

from ctxtts.formats.htk.labels import Labels


def phone_windows(
    labels: Labels, frames: int, period: float, states: int | np.ndarray, tolerance: int
) -> np.ndarray | None:
    """Return the first frame and the end [phones, 2] between which each phone may lie, in an utterance of `frames`.

    `period` is in ticks of 100 ns. As in HTS, times are truncated to frames, a gap between two labels is shared, and
    phones too short for their `states` grow to both sides. Then each gets `tolerance` frames more at either end.
    `states` may give for each phone the fewest frames that it takes.
    Returns None for labels whose times are missing or all 0, which HTS leaves free.
    """
    if labels.times is None or not labels.times.any():
        return None
    start, stop = (labels.times[:, [0, -1], [0, 1]] // period).astype(np.int64).T
    start[0], stop[-1], stop[:-1] = 0, frames, np.minimum(stop[:-1], frames)
    gaps = np.flatnonzero(start[1:] > stop[:-1])
    stop[gaps] = (start[gaps + 1] + stop[gaps] + 1) // 2
    start[gaps + 1] = stop[gaps] - 1
    needed = np.append(0, np.cumsum(np.broadcast_to(states, len(start))))
    for phone in range(len(start) if frames >= needed[-1] else 0):
        while len(short := np.flatnonzero(stop[phone:] - start[phone] < needed[phone + 1 :] - needed[phone])):
            last = phone + short[0]
            start[phone], stop[last] = max(start[phone] - 1, 0), min(stop[last] + 1, frames)
    return np.column_stack([start - tolerance, stop + tolerance])


def confine(scores: np.ndarray, windows: np.ndarray | None) -> np.ndarray:
    """Return the log output probabilities `scores` [T, N], with every state impossible outside its phone's window."""
    if windows is None:
        return scores
    start, stop = np.repeat(windows, scores.shape[1] // len(windows), axis=0).T
    frames = np.arange(len(scores))[:, None]
    return np.where((frames >= start) & (frames < stop), scores, -np.inf)
