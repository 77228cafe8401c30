"""An utterance's commands, and the contour that they make."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ctxtts.runtime.jit import kernel

USUAL_ALPHA, USUAL_BETA = 3.0, 20.0
SHORTEST_ACCENT = 0.02
F0_LIMITS = 20.0, 2000.0
LOG_F0_LIMITS = math.log(F0_LIMITS[0]), math.log(F0_LIMITS[1])


@dataclass(frozen=True)
class Commands:
    """`base` is a log F0, and `alpha` and `beta` are in rad/s. `times` [n, 2] are in seconds, and may be negative.

    A phrase command ends when it starts. `notes` say, for people, where each command lies.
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
        notes = tuple(self.notes[number] for number in numbers.tolist()) if self.notes else ()
        own = self.is_accent[numbers], self.times[numbers], self.amplitudes[numbers]
        return Commands(self.base, self.alpha, self.beta, *own, notes)

    def in_order(self) -> "Commands":
        return self.take(np.argsort(self.times[:, 0], kind="stable"))

    def scaled(self, phrase: float, accent: float) -> "Commands":
        return replace(self, amplitudes=self.amplitudes * np.where(self.is_accent, accent, phrase))

    def components(self, frames: int, step: float) -> tuple[np.ndarray, np.ndarray]:
        """The phrase and the accent component at 0, `step`, and so on."""
        early = math.ceil(-self.times.min(initial=0) / step)
        places, length, accent = self.times / step + early, early + frames, self.is_accent
        phrases = _impulses(places[~accent, 0], self.amplitudes[~accent] / step, length)
        edges = _impulses(places[accent].ravel() + 0.5, np.outer(self.amplitudes[accent], [1, -1]).ravel(), length)
        pairs = (phrases, self.alpha), (np.cumsum(edges), self.beta)
        phrase, accents = (second_order_response(signal, pole(rate, step))[early:] for signal, rate in pairs)
        return phrase, accents

    def contour(self, frames: int, step: float) -> np.ndarray:
        return self.base + np.add(*self.components(frames, step))


def _impulses(places: np.ndarray, heights: np.ndarray, length: int) -> np.ndarray:
    """Each is shared between the frames on its two sides, so that the contour moves smoothly with it."""
    whole, signal = np.clip(np.floor(places), 0, length).astype(np.int64), np.zeros(length + 2)
    np.add.at(signal, whole, heights * (1 - (places - whole)))
    np.add.at(signal, whole + 1, heights * (places - whole))
    return signal[:length]


def pole(rate: float, step: float) -> float:
    """The paper's (ψ - 1) / ψ."""
    return 1 / (1 + rate * step)


@kernel
def second_order_response(signal: np.ndarray, keep: float) -> np.ndarray:
    """A critically damped filter, as two of the first order with the pole `keep`."""
    result, first, second = np.empty(len(signal)), 0.0, 0.0
    for frame in range(len(signal)):
        first = keep * first + (1 - keep) * signal[frame]
        second = keep * second + (1 - keep) * first
        result[frame] = second
    return result
