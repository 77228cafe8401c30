"""Moving the commands of one utterance to fit its contour, by damped least squares over amplitudes and times."""

from dataclasses import replace

import numpy as np

from ctxtts.methods.fujisaki.commands import SHORTEST_ACCENT, Commands, pole, second_order_response
from ctxtts.methods.fujisaki.timing import LONGEST_LEAD
from ctxtts.methods.fujisaki.training.likelihood import MEMORY
from ctxtts.streams import PRESENT_ABOVE

USUAL_DOUBT = 0.03**2 * 0.04
"""The variance of a contour about its commands', times the seconds for which its errors stay alike."""

# How far each is expected to move. A command among unvoiced frames has nothing else to hold it.
_AMPLITUDE, _PHRASE_TIME, _ACCENT_TIME, _BASE = 0.25, 0.15, 0.07, 0.15
_ITERATIONS, _ENOUGH = 12, 2e-3


class ContourFit:
    """A contour to fit with filters of given rates. Errors are squared log F0 times seconds."""

    def __init__(self, contour: np.ndarray, step: float, alpha: float, beta: float, doubt: float = USUAL_DOUBT) -> None:
        self.length, self.step, self.doubt = len(contour), step, doubt
        self.frames = np.flatnonzero(contour > PRESENT_ABOVE)
        self.values = contour[self.frames].astype(np.float64)
        self._memory = int(MEMORY / (step * min(alpha, beta)))
        impulse = np.r_[0, 0, 1.0, np.zeros(self._memory)]
        phrase, accent = (
            second_order_response(impulse / step, pole(alpha, step)),
            second_order_response(np.cumsum(impulse), pole(beta, step)),
        )
        self._table = np.r_[phrase, accent]
        self._slopes = np.r_[np.diff(phrase), 0, np.diff(accent), 0]

    def residual(self, commands: Commands) -> np.ndarray:
        return self.values - commands.contour(self.length, self.step)[self.frames]

    def error(self, commands: Commands) -> float:
        return self.step * float(np.square(self.residual(commands)).sum())

    def responses(self, is_step: np.ndarray, times: np.ndarray, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[times, frames]: of a phrase command, or of an accent command that never ends; and their slopes in time."""
        lags = np.clip(frames - (times / self.step + 0.5 * is_step - 2)[:, None], 0, self._memory + 2)
        whole = lags.astype(np.int64)
        places = whole + is_step[:, None] * (self._memory + 3)
        slopes = self._slopes[places]
        return self._table[places] + (lags - whole) * slopes, slopes / -self.step

    def polished(
        self,
        commands: Commands,
        tracks: np.ndarray,
        free: np.ndarray,
        frees_base: bool,
        lowest: np.ndarray | None = None,
    ) -> Commands:
        """Moves the commands numbered in `free`, which are next to each other in time.

        Accent commands of one track keep their order, and do not overlap. No amplitude falls below its `lowest`.
        """
        own, count = commands.take(free), len(free)
        near = np.ones(len(self.frames), np.bool_)
        if not frees_base and count:
            first, last = own.times.min() - LONGEST_LEAD, own.times.max() + LONGEST_LEAD
            near = (self.frames >= first / self.step) & (self.frames <= last / self.step + self._memory)
        rest = replace(commands, base=0.0).take(np.setdiff1d(np.arange(len(commands)), free))
        frames, wanted = self.frames[near], self.residual(rest)[near]

        # The unknowns are the amplitudes, the starts, the ends of the accent commands, and the base.
        accents = np.flatnonzero(own.is_accent)
        owners, signs = np.r_[np.arange(count), accents], np.r_[np.ones(count), -np.ones(len(accents))]
        is_step = own.is_accent[owners]
        centre = np.r_[own.amplitudes, own.times[:, 0], own.times[accents, 1], own.base]
        spreads = np.r_[np.full(count, _AMPLITUDE), np.where(is_step, _ACCENT_TIME, _PHRASE_TIME), _BASE]
        hold, lanes = self.doubt / self.step / spreads**2, _lanes(commands, tracks, free)

        def examined(unknowns: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
            values, slopes = self.responses(is_step, unknowns[count:-1], frames)
            values[accents] -= values[count:]
            left = wanted - unknowns[-1] - unknowns[:count] @ values[:count]
            moves = slopes * (signs * unknowns[owners])[:, None]
            jacobian = np.vstack([values[:count], moves, np.full(len(frames), float(frees_base))])
            return float(left @ left + hold @ (unknowns - centre) ** 2), left, jacobian

        unknowns, damping, floor = centre, 1e-3, -np.inf if lowest is None else lowest[free]
        cost, left, jacobian = examined(unknowns)
        for _ in range(_ITERATIONS):
            normal, pull = jacobian @ jacobian.T + np.diag(hold), jacobian @ left - hold * (unknowns - centre)
            # An amplitude that presses on its limit is held there, so that the others move as if it were.
            dampings = np.full(len(unknowns), damping)
            dampings[:count][(unknowns[:count] <= floor) & (pull[:count] < 0)] = 1e9
            tried = unknowns + np.linalg.solve(normal + np.diag(dampings * normal.diagonal()), pull)
            tried[:count], tried[count:-1] = (
                np.maximum(tried[:count], floor),
                np.maximum(tried[count:-1], -LONGEST_LEAD),
            )
            for places, low, high in lanes:
                tried[count + places] = _in_line(tried[count + places], low, high)
            if (found := examined(tried))[0] >= cost:
                damping *= 10
                continue
            gained, unknowns, damping, (cost, left, jacobian) = cost - found[0], tried, damping / 3, found
            if gained < _ENOUGH * cost:
                break

        amplitudes, times = commands.amplitudes.copy(), commands.times.copy()
        amplitudes[free], times[free] = unknowns[:count], unknowns[count : 2 * count, None]
        times[free[accents], 1] = unknowns[2 * count : -1]
        return replace(commands, base=float(unknowns[-1]), amplitudes=amplitudes, times=times)


def _lanes(commands: Commands, tracks: np.ndarray, free: np.ndarray) -> list[tuple[np.ndarray, float, float]]:
    """For each track: where its free starts and ends are among the unknown times, and the fixed times around them."""
    accent, lanes = commands.is_accent[free], []
    ends = len(free) + np.cumsum(accent) - 1
    for track in np.unique(tracks[free[accent]]).tolist():
        own = np.flatnonzero(accent & (tracks[free] == track))
        own = own[np.argsort(commands.times[free[own], 0], kind="stable")]
        fixed = commands.times[np.setdiff1d(np.flatnonzero(commands.is_accent & (tracks == track)), free)]
        before = fixed[:, 0] < commands.times[free[own[0]], 0]
        limits = fixed[before, 1].max(initial=-LONGEST_LEAD), fixed[~before, 0].min(initial=np.inf)
        lanes.append((np.c_[own, ends[own]].ravel(), *limits))
    return lanes


def _in_line(times: np.ndarray, low: float, high: float) -> np.ndarray:
    """Starts and ends in turn, put in order between the limits. Two that cross meet halfway."""
    lengths = min(SHORTEST_ACCENT, 2 * (high - low) / len(times)) * ((np.arange(len(times)) + 1) // 2)
    slack = times - lengths
    ordered = (np.maximum.accumulate(slack) + np.minimum.accumulate(slack[::-1])[::-1]) / 2
    return np.clip(ordered, low, high - lengths[-1]) + lengths


def from_timing(
    target: ContourFit, start: Commands, tracks: np.ndarray, lowest: np.ndarray | None = None, block: int = 32
) -> Commands:
    """All the commands polished over a fixed base. That is done a `block` at a time, and so in linear time."""
    order, commands = np.argsort(start.times[:, 0], kind="stable"), start
    for first in range(0, 1 if len(order) <= block else len(order) - block // 4, 3 * block // 4):
        commands = target.polished(commands, tracks, order[first : first + block], False, lowest)
    return commands
