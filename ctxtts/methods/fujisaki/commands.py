"""An utterance's phrase and accent commands, and the log F0 contour that they make."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ctxtts.runtime.jit import kernel

DEFAULT_ALPHA, DEFAULT_BETA = 3.0, 20.0
SHORTEST_ACCENT = 0.02
F0_LIMITS = 20.0, 2000.0
LOG_F0_LIMITS = math.log(F0_LIMITS[0]), math.log(F0_LIMITS[1])


@dataclass(frozen=True)
class Commands:
    """The phrase and accent commands of one utterance, with the constants of the Fujisaki model.

    `base` is a log F0, and `alpha` and `beta` are in rad/s. `times` [commands, 2] are onsets and offsets in seconds,
    and may be negative. A phrase command is an impulse, so its two times are equal. `notes` tell a reader where each
    command lies.
    """

    base: float
    alpha: float
    beta: float
    is_accent: np.ndarray
    times: np.ndarray
    amplitudes: np.ndarray
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.amplitudes)

    def take(self, numbers: np.ndarray) -> "Commands":
        """Return the commands at these indices, with the same constants."""
        notes = tuple(self.notes[number] for number in numbers.tolist()) if self.notes else ()
        arrays = self.is_accent[numbers], self.times[numbers], self.amplitudes[numbers]
        return Commands(self.base, self.alpha, self.beta, *arrays, notes)

    def in_order(self) -> "Commands":
        """Return the commands sorted by onset."""
        return self.take(np.argsort(self.times[:, 0], kind="stable"))

    def scale_amplitudes(self, phrase: float, accent: float) -> "Commands":
        """Return the commands with the phrase and the accent amplitudes multiplied by these factors."""
        return replace(self, amplitudes=self.amplitudes * np.where(self.is_accent, accent, phrase))

    def components(self, frames: int, step: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the phrase and the accent component of log F0, each [frames], at 0, `step` seconds, and so on.

        These are equations 7 and 8 of Kadowaki et al. (2014).
        """
        lead_in = math.ceil(-self.times.min(initial=0) / step)
        positions, length, accent = self.times / step + lead_in, lead_in + frames, self.is_accent
        phrases = _impulses(positions[~accent, 0], self.amplitudes[~accent] / step, length)
        edges = _impulses(positions[accent].ravel() + 0.5, np.outer(self.amplitudes[accent], [1, -1]).ravel(), length)
        pairs = (phrases, self.alpha), (np.cumsum(edges), self.beta)
        phrase, accents = (second_order_response(signal, pole(rate, step))[lead_in:] for signal, rate in pairs)
        return phrase, accents

    def contour(self, frames: int, step: float) -> np.ndarray:
        """Return log F0 [frames], the base plus both components (Kadowaki et al., 2014, equation 9)."""
        return self.base + np.add(*self.components(frames, step))


def _impulses(positions: np.ndarray, heights: np.ndarray, length: int) -> np.ndarray:
    """Return a signal [length] of impulses at fractional frame `positions`.

    Each is split linearly between the two nearest frames, so that the contour moves smoothly with it.
    """
    whole, signal = np.clip(np.floor(positions), 0, length).astype(np.int64), np.zeros(length + 2)
    np.add.at(signal, whole, heights * (1 - (positions - whole)))
    np.add.at(signal, whole + 1, heights * (positions - whole))
    return signal[:length]


def pole(rate: float, step: float) -> float:
    """Return the double pole of the filter with this `rate` in rad/s, at a frame shift of `step` seconds.

    It is (ψ - 1) / ψ, with ψ as under equation 10 of Kadowaki et al. (2014).
    """
    return 1 / (1 + rate * step)


@kernel
def second_order_response(signal: np.ndarray, decay: float) -> np.ndarray:
    """Run `signal` through a critically damped second-order filter: two one-pole filters with the pole `decay`."""
    result, first, second = np.empty(len(signal)), 0.0, 0.0
    for frame in range(len(signal)):
        first = decay * first + (1 - decay) * signal[frame]
        second = decay * second + (1 - decay) * first
        result[frame] = second
    return result
