"""Silence, clipping and speech level in a recording, whose samples are at 16-bit scale."""

import numpy as np

_SILENT_PEAK = 100.0  # 50 dB below full scale.
_QUIETEST_CLIPPING = 2000.0  # Below this, rounding alone flattens the peaks.
_FULL_SCALE = 32767.0
_FEWEST_CLIPPED = 10


def is_silent(samples: np.ndarray) -> bool:
    """Return whether the peak-to-peak amplitude is more than 50 dB below full scale."""
    return bool(np.ptp(samples) < 2 * _SILENT_PEAK)


def clipped_sample_count(samples: np.ndarray) -> int:
    """Return how many samples lie at full scale, or on a flat peak as in a clipped file that was then turned down.

    Fewer than 10 count as none.
    """
    top, bottom = (min(max(float(peak), _QUIETEST_CLIPPING), _FULL_SCALE) for peak in (samples.max(), -samples.min()))
    count = int(np.count_nonzero(samples >= top) + np.count_nonzero(samples <= -bottom))
    return count if count >= _FEWEST_CLIPPED else 0


def active_level(samples: np.ndarray, sample_rate: int) -> float:
    """Return the active speech level, much as in ITU-T P.56: the RMS of the speech without its pauses.

    The active 20 ms frames are those no more than 16 dB below that RMS, which is found by iteration.
    """
    frame_length = sample_rate // 50
    powers = (
        np.square(np.pad(samples - samples.mean(), (0, -len(samples) % frame_length)))
        .reshape(-1, frame_length)
        .mean(axis=1)
    )
    level = float(powers.mean())
    for _ in range(5):
        level = float(powers[powers >= level / 40].mean())
    return max(level, 1e-12) ** 0.5
