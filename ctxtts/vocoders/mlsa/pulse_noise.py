"""Excitation of unit power: pulses where voiced and white noise where not."""

import math

import numpy as np

from ctxtts.runtime.jit import kernel
from ctxtts.runtime.lanes import item, store

_PULSE_REACH = 12  # It is even, which gives the sinc's first tap its sign.
_TURN = math.pi / _PULSE_REACH
_COSINE, _SINE = math.cos(_TURN), math.sin(_TURN)


def pulse_noise(
    f0: np.ndarray,
    sample_rate: int,
    shift: int,
    random: np.random.Generator,
    low_pass: np.ndarray | None = None,
) -> np.ndarray:
    """Return `frames * shift` samples of pulse and noise excitation for `f0` [frames] in Hz, 0 where unvoiced.

    With `low_pass` [frames, taps], the excitation is mixed: pulses keep the pass band and noise fills the rest.
    """
    filters = np.ones((len(f0), 1)) if low_pass is None else np.ascontiguousarray(low_pass, np.float64)
    noise = random.standard_normal(len(f0) * shift)
    changes, output = np.zeros(len(noise)), noise.copy()
    _excite(f0 / sample_rate, shift, noise, filters, changes, output)
    return output


@kernel
def _excite(
    cycles: np.ndarray, shift: int, noise: np.ndarray, filters: np.ndarray, changes: np.ndarray, output: np.ndarray
) -> None:
    """Replace the noise in `output` by pulses where voiced, within the band of `filters`. `cycles` is F0 per sample.

    A pulse falls between samples, as a windowed sinc: rounding its position would make high voices rough.
    `changes` starts at zero, and gathers the pulses less the noise.
    """
    count, phase, frames = len(noise), 1.0, len(cycles)
    for frame in range(frames):
        now, following = item(cycles, frame), item(cycles, frame + (frame + 1 < frames))
        for step in range(shift):
            n, rate = frame * shift + step, now if 2 * step < shift else following
            if rate == 0:
                phase = 1.0  # A voiced run begins with a pulse.
                continue
            if now > 0 and following > 0:
                rate = now + step / shift * (following - now)
            store(changes, n, item(changes, n) - item(noise, n))
            if phase >= 1:
                phase -= 1
                # From tap to tap the sinc's sine only changes its sign, and the window's angle turns by a fixed step.
                late, height = phase / rate, 1 / math.sqrt(rate)
                sine, angle = math.sin(math.pi * late) / math.pi, _TURN * (late - _PULSE_REACH)
                real, imaginary = math.cos(angle), math.sin(angle)
                for offset in range(-_PULSE_REACH, _PULSE_REACH):
                    if 0 <= n + offset < count:
                        sinc = sine / (offset + late) if math.fabs(offset + late) > 1e-8 else 1.0
                        store(changes, n + offset, item(changes, n + offset) + (0.5 + 0.5 * real) * sinc * height)
                    real, imaginary = real * _COSINE - imaginary * _SINE, real * _SINE + imaginary * _COSINE
                    sine = -sine
            phase += rate

    taps, centre = filters.shape[1], filters.shape[1] // 2
    for frame in range(frames + (frames > 0)):  # A sample has the filter of the nearest frame.
        start, row = frame * shift - shift // 2, (frame - (frame == frames)) * taps
        for tap in range(taps):
            weight, move = item(filters, row + tap), tap - centre
            lowest, end = -move if move < 0 else 0, count - move if move > 0 else count
            for n in range(start if start > lowest else lowest, start + shift if start + shift < end else end):
                store(output, n + move, item(output, n + move) + weight * item(changes, n))
