"""Speech that is faster than its states allow: it is generated at its natural pace, and then frames are left out.

MLPG over states of one or two frames cannot reach their means, and no state can be shorter than a frame. A trajectory
that is compressed after generation keeps every target, at any rate.
"""

from collections.abc import Mapping

import numpy as np

from ctxtts.hsmm.gaussians import Gaussians

FAST_RATE = 1.5
"""The speaking rate above which speech is compressed, and a state may get no frame."""

# At rate r, a pause or the middle of a vowel is shorter than the other sounds by r to the power of these.
_PAUSE_POWER, _VOWEL_POWER = 0.5, 0.4


def steady_vowels(spectrum: Gaussians, voicing: Gaussians, is_speech: np.ndarray) -> np.ndarray:
    """Return which states [phones, states] are the inner ones of a vowel. The pdfs have a row for each state.

    A vowel is taken to be a phone that is voiced in its middle and no weaker there than its neighbours, which needs no
    knowledge of the language.
    """
    level, is_voiced = (
        values[:, 0].reshape(len(is_speech), -1) for values in (spectrum.mean, voicing.msd_weight > 0.5)
    )
    middle = level.shape[1] // 2
    levels = np.pad(level[:, middle], 1, constant_values=-np.inf)
    is_vowel = is_speech & is_voiced[:, middle] & (levels[1:-1] >= np.maximum(levels[:-2], levels[2:]))
    is_steady = np.zeros(level.shape, np.bool_)
    is_steady[is_vowel, 1:-1] = True
    return is_steady


def fast_durations(natural: np.ndarray, is_speech: np.ndarray, is_steady: np.ndarray, rate: float) -> np.ndarray:
    """Return state durations [phones, states] whose sum is that of `natural` over `rate`.

    Pauses and steady vowels shrink most. A state may get no frame, but each phone gets one.
    """
    lengths = natural * np.where(is_speech[:, None], np.where(is_steady, rate**-_VOWEL_POWER, 1), rate**-_PAUSE_POWER)
    phones = lengths.sum(axis=1)
    frames = _at_least_one(phones, max(natural.sum() / rate, len(phones)))
    frames = np.diff(np.floor(np.cumsum(frames) + 0.5), prepend=0).clip(1)[:, None]
    # A state gets the frames whose centres fall in it.
    ends = np.floor(np.cumsum(lengths, axis=1) / phones[:, None] * frames + 0.5)
    return np.diff(ends, prepend=0).astype(np.int64)


def compressed(
    parameters: Mapping[str, np.ndarray], natural: np.ndarray, durations: np.ndarray
) -> dict[str, np.ndarray]:
    """Return evenly spaced frames of each state: `durations` of the `natural` number that it has."""
    natural, durations = natural.ravel(), durations.ravel()
    state = np.repeat(np.arange(len(durations)), durations)
    place = (np.arange(len(state)) - (np.cumsum(durations) - durations)[state] + 0.5) / durations[state]
    kept = (np.cumsum(natural) - natural)[state] + (place * natural[state]).astype(np.int64)
    return {name: values[kept] for name, values in parameters.items()}


def _at_least_one(lengths: np.ndarray, total: float) -> np.ndarray:
    """Return the lengths scaled to sum to `total`, with those that would fall under 1 held at 1."""
    ordered = np.sort(lengths)
    scales = (total - np.arange(len(ordered))) / np.cumsum(ordered[::-1])[::-1]
    return np.maximum(lengths * scales.min(), 1)
