"""The frequency up to which a speaker's voiced sounds are more harmonic than noisy."""

from collections.abc import Sequence

import numpy as np

from ctxtts.analysis.libraries import pyworld

LOWEST_HZ, HIGHEST_HZ = 2500.0, 5000.0
_HALF_NOISE = 0.5


def voiced_band_hz(takes: Sequence[tuple[np.ndarray, np.ndarray]], sample_rate: int, frame_seconds: float) -> float:
    """Return where the median aperiodicity of voiced frames, by WORLD's D4C, first passes a half, to 100 Hz.

    Each take is samples with their F0 [frames] in Hz, 0 where unvoiced. The result is from LOWEST_HZ to HIGHEST_HZ.
    """
    found = []
    for samples, f0 in takes:
        if len(frames := np.flatnonzero(f0)[::4]):
            samples = np.ascontiguousarray(samples, np.float64)
            found.append(pyworld().d4c(samples, f0[frames], frames * frame_seconds, sample_rate, threshold=0.0))
    if not found:
        return HIGHEST_HZ
    aperiodicity = np.median(np.concatenate(found), axis=0)
    crossing = np.argmax(np.r_[aperiodicity[:-1] > _HALF_NOISE, True]) / (len(aperiodicity) - 1) * sample_rate / 2
    return float(np.clip(round(crossing, -2), LOWEST_HZ, HIGHEST_HZ))
