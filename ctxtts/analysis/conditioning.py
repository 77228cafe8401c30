"""Repairs to a recording before analysis. Each acts only where it is needed, so clean samples pass unchanged."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ctxtts.analysis.quality import Quality, measure_quality

_SHORTEST_GAP_SECONDS = 0.015
_STILL = 0.01  # A decoder or a resampler leaves this much of a step between the samples of digital silence.
# Both are fractions of the speech level. CMU ARCTIC reaches 0.004 and 0.03.
_LARGEST_OFFSET, _LARGEST_RUMBLE = 0.01, 0.07
_STOP_HZ, _PASS_HZ = 42.0, 60.0
_RUMBLE_RATE, _RUMBLE_FRAME = 500, 128


class Conditioned(NamedTuple):
    """The `samples` to analyse, the `quality` that they had before any gain, and the names of the `repairs` made."""

    samples: np.ndarray
    quality: Quality | None
    repairs: list[str]


def condition(samples: np.ndarray, sample_rate: int, gain_db: float = 0.0, repair: bool = True) -> Conditioned:
    """Measure [samples] at 16-bit scale, remove DC and rumble, apply the gain, and fill digital silence with dither.

    Without `repair` they are only measured. The dither has an RMS of one 16-bit step, and is the same on every run.
    """
    gaps = digital_silences(samples, sample_rate)
    quality, repairs = measure_quality(samples, sample_rate, gaps), list[str]()
    if not repair:
        return Conditioned(samples, quality, repairs)
    sound = np.delete(samples, np.r_[tuple(gaps)]) if gaps else samples
    offset = float(sound.mean()) if len(sound) else 0.0
    level = 32768 * 10 ** (quality.level / 20) if quality else float(samples.std())
    if abs(offset) > _LARGEST_OFFSET * level:
        samples = samples - offset
        repairs.append("dc")
    if quality and _rumble(sound, offset, sample_rate) > _LARGEST_RUMBLE * level:
        samples = _high_passed(_filled(samples, gaps, 0.0), sample_rate)
        quality = measure_quality(samples, sample_rate, gaps)
        repairs.append("rumble")
    if gain_db:
        samples = samples * 10 ** (gain_db / 20)
    if gaps:
        samples = _filled(samples, gaps, 1.0)
        repairs.append("zeros")
    return Conditioned(samples, quality, repairs)


def digital_silences(samples: np.ndarray, sample_rate: int) -> list[slice]:
    """Return the stretches of 15 ms or more in which the samples stand still, at zero or at a DC offset."""
    shortest = round(_SHORTEST_GAP_SECONDS * sample_rate)
    # Most recordings have none, which a few samples of each stretch of half that length are enough to show.
    probes = samples[: len(samples) - len(samples) % (shortest // 2)].reshape(-1, shortest // 2)[:, :16]
    if not (np.abs(np.diff(probes)) < _STILL).all(axis=1).any():
        return []
    still = np.flatnonzero(np.abs(np.diff(samples)) < _STILL)
    breaks = np.flatnonzero(np.diff(still, prepend=-2, append=len(samples) + 1) > 1)
    long = np.flatnonzero(np.diff(breaks) >= shortest)
    return [slice(int(still[breaks[run]]), int(still[breaks[run + 1] - 1]) + 2) for run in long]


def _filled(samples: np.ndarray, gaps: Sequence[slice], rms: float) -> np.ndarray:
    """Return a copy of the samples with seeded white noise of this RMS in place of the gaps."""
    filled, generator = samples.copy(), np.random.default_rng(0)
    for gap in gaps:
        filled[gap] = rms * generator.standard_normal(gap.stop - gap.start)
    return filled


def _rumble(samples: np.ndarray, offset: float, sample_rate: int) -> float:
    """Return the RMS below _STOP_HZ in the median quarter of a second, which the pop of a plosive does not move."""
    step = sample_rate // _RUMBLE_RATE
    if not (count := len(samples) // (step * _RUMBLE_FRAME)):
        return 0.0
    frames = np.einsum("ijk->ij", samples[: count * step * _RUMBLE_FRAME].reshape(count, -1, step)) / step - offset
    spectra = np.fft.rfft(frames * np.hanning(_RUMBLE_FRAME))[:, : round(_STOP_HZ * _RUMBLE_FRAME / _RUMBLE_RATE)]
    powers = np.sort(np.square(np.abs(spectra)).sum(axis=1))
    return float(np.sqrt(powers[(count - 1) // 2] * 2 / 0.375) / _RUMBLE_FRAME)


def _high_passed(samples: np.ndarray, sample_rate: int) -> np.ndarray:
    """Return the samples without what lies below _STOP_HZ. The filter has zero phase, so pulses keep their shape."""
    margin = sample_rate // 4
    padded = np.pad(samples, margin, "reflect", reflect_type="odd")
    size = 1 << (len(padded) - 1).bit_length()
    ramp = np.interp(np.fft.rfftfreq(size, 1 / sample_rate), [_STOP_HZ, _PASS_HZ], [0, np.pi / 2])
    return np.fft.irfft(np.fft.rfft(padded, size) * np.square(np.sin(ramp)), size)[margin : margin + len(samples)]
