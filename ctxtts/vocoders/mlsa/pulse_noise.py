"""Excitation of unit power: pulses where voiced and white noise where not."""

import math

import numpy as np

from ctxtts.runtime.jit import kernel

_PULSE_REACH = 12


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
    return _excite(f0 / sample_rate, shift, random.standard_normal(len(f0) * shift), filters)


@kernel
def _excite(cycles: np.ndarray, shift: int, noise: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """Replace the noise by pulses in the voiced samples, within the band of `filters`. `cycles` is F0 per sample.

    A pulse falls between samples, as a windowed sinc: rounding its position would make high voices rough.
    """
    pulses, voiced = np.zeros(len(noise)), np.zeros(len(noise), np.bool_)
    phase = 1.0
    for n in range(len(noise)):
        frame, fraction = n // shift, (n % shift) / shift
        following = min(frame + 1, len(cycles) - 1)
        rate = cycles[frame if fraction < 0.5 else following]
        if rate == 0:
            phase = 1.0  # A voiced run begins with a pulse.
            continue
        if cycles[frame] > 0 and cycles[following] > 0:
            rate = cycles[frame] + fraction * (cycles[following] - cycles[frame])
        voiced[n] = True
        if phase >= 1:
            phase -= 1
            place = n - phase / rate
            for near in range(max(n - _PULSE_REACH, 0), min(n + _PULSE_REACH, len(noise))):
                angle = math.pi * (near - place)
                taper = 0.5 + 0.5 * math.cos(angle / _PULSE_REACH)
                pulses[near] += taper * (math.sin(angle) / angle if angle else 1.0) / math.sqrt(rate)
        phase += rate

    output, centre = noise.copy(), filters.shape[1] // 2
    for n in range(len(noise)):
        change, nearest = pulses[n] - voiced[n] * noise[n], min((n + shift // 2) // shift, len(cycles) - 1)
        if change:
            for tap in range(max(0, centre - n), min(filters.shape[1], len(noise) + centre - n)):
                output[n + tap - centre] += filters[nearest, tap] * change
    return output
