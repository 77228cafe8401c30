"""Faults of level in a recording, whose samples are at 16-bit scale."""

import numpy as np

_SILENT_PEAK = 100.0  # 50 dB below full scale.
_QUIETEST_CLIPPING = 2000.0  # Below this, rounding alone flattens the peaks.
_FULL_SCALE = 32767.0
_FEWEST_CLIPPED = 10


def is_silent(samples: np.ndarray) -> bool:
    return bool(np.ptp(samples) < 2 * _SILENT_PEAK)


def clipped_samples(samples: np.ndarray) -> int:
    """How many lie at full scale or on a flat peak, as in a file that was then turned down. A few count as none."""
    top, bottom = (min(max(float(peak), _QUIETEST_CLIPPING), _FULL_SCALE) for peak in (samples.max(), -samples.min()))
    count = int(np.count_nonzero(samples >= top) + np.count_nonzero(samples <= -bottom))
    return count if count >= _FEWEST_CLIPPED else 0


def active_level(samples: np.ndarray, sample_rate: int) -> float:
    """The RMS of the speech without its pauses: of the 20 ms stretches within 16 dB of that RMS, much as in P.56."""
    size = sample_rate // 50
    powers = np.square(np.pad(samples - samples.mean(), (0, -len(samples) % size))).reshape(-1, size).mean(axis=1)
    level = float(powers.mean())
    for _ in range(5):
        level = float(powers[powers >= level / 40].mean())
    return max(level, 1e-12) ** 0.5
