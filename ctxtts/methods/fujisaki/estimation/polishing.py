"""Refinement of one utterance's commands to fit its contour, by Levenberg-Marquardt over amplitudes and times."""

from dataclasses import replace

import numpy as np

from ctxtts.methods.fujisaki.commands import SHORTEST_ACCENT, Commands, pole, second_order_response
from ctxtts.methods.fujisaki.timing import LONGEST_LEAD
from ctxtts.methods.fujisaki.training.likelihood import RESPONSE_TIME_CONSTANTS
from ctxtts.streams import PRESENT_ABOVE

DEFAULT_ERROR_VARIANCE = 0.03**2 * 0.04
"""The variance of a contour about the model's, times the correlation time of that error in seconds."""

# Standard deviations of the prior about the initial values. Nothing else holds a command among unvoiced frames.
_AMPLITUDE_SD, _PHRASE_TIME_SD, _ACCENT_TIME_SD, _BASE_SD = 0.25, 0.15, 0.07, 0.15
_ITERATIONS, _TOLERANCE = 12, 2e-3


class ContourFit:
    """A log F0 contour that is to be fitted, with the tabulated responses of the phrase and accent filters."""

    def __init__(
        self,
        contour: np.ndarray,
        step: float,
        alpha: float,
        beta: float,
        error_variance: float = DEFAULT_ERROR_VARIANCE,
    ) -> None:
        self.length, self.step, self.error_variance = len(contour), step, error_variance
        self.frames = np.flatnonzero(contour > PRESENT_ABOVE)
        self.values = contour[self.frames].astype(np.float64)
        self._response_frames = int(RESPONSE_TIME_CONSTANTS / (step * min(alpha, beta)))
        impulse = np.r_[0, 0, 1.0, np.zeros(self._response_frames)]
        phrase = second_order_response(impulse / step, pole(alpha, step))
        accent = second_order_response(np.cumsum(impulse), pole(beta, step))
        self._table = np.r_[phrase, accent]
        self._slopes = np.r_[np.diff(phrase), 0, np.diff(accent), 0]

    def residual(self, commands: Commands) -> np.ndarray:
        """Return the contour minus that of the commands, in the voiced frames."""
        return self.values - commands.contour(self.length, self.step)[self.frames]

    def error(self, commands: Commands) -> float:
        """Return the squared error of the commands over the voiced frames, in squared log F0 times seconds."""
        return self.step * float(np.square(self.residual(commands)).sum())

    def responses(self, is_step: np.ndarray, times: np.ndarray, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the responses to unit commands at `times`, and their derivatives by those times, each [times, frames].

        A command is a phrase command, or where `is_step` is set an accent command that never ends.
        """
        lags = np.clip(frames - (times / self.step + 0.5 * is_step - 2)[:, None], 0, self._response_frames + 2)
        whole = lags.astype(np.int64)
        indices = whole + is_step[:, None] * (self._response_frames + 3)
        slopes = self._slopes[indices]
        return self._table[indices] + (lags - whole) * slopes, slopes / -self.step

    def refine(
        self,
        commands: Commands,
        tracks: np.ndarray,
        free: np.ndarray,
        fits_base: bool,
        lowest: np.ndarray | None = None,
    ) -> Commands:
        """Return the commands with those numbered in `free` fitted to the contour. These must be adjacent in time.

        Accent commands with the same number in `tracks` keep their order, and do not overlap. No amplitude falls below
        its entry in `lowest`. The base moves only if `fits_base` is set.
        """
        moving, count = commands.take(free), len(free)
        near = np.ones(len(self.frames), np.bool_)
        if not fits_base and count:
            first, last = moving.times.min() - LONGEST_LEAD, moving.times.max() + LONGEST_LEAD
            near = (self.frames >= first / self.step) & (self.frames <= last / self.step + self._response_frames)
        rest = replace(commands, base=0.0).take(np.setdiff1d(np.arange(len(commands)), free))
        frames, target = self.frames[near], self.residual(rest)[near]

        # The unknowns are the amplitudes, the starts, the ends of the accent commands, and the base.
        accents = np.flatnonzero(moving.is_accent)
        owners, signs = np.r_[np.arange(count), accents], np.r_[np.ones(count), -np.ones(len(accents))]
        is_step = moving.is_accent[owners]
        initial = np.r_[moving.amplitudes, moving.times[:, 0], moving.times[accents, 1], moving.base]
        prior_sd = np.r_[np.full(count, _AMPLITUDE_SD), np.where(is_step, _ACCENT_TIME_SD, _PHRASE_TIME_SD), _BASE_SD]
        prior_precision, constraints = (
            self.error_variance / self.step / prior_sd**2,
            _track_constraints(commands, tracks, free),
        )

        def evaluate(unknowns: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
            values, slopes = self.responses(is_step, unknowns[count:-1], frames)
            values[accents] -= values[count:]
            residual = target - unknowns[-1] - unknowns[:count] @ values[:count]
            time_derivatives = slopes * (signs * unknowns[owners])[:, None]
            jacobian = np.vstack([values[:count], time_derivatives, np.full(len(frames), float(fits_base))])
            return float(residual @ residual + prior_precision @ (unknowns - initial) ** 2), residual, jacobian

        unknowns, damping, floor = initial, 1e-3, -np.inf if lowest is None else lowest[free]
        cost, residual, jacobian = evaluate(unknowns)
        for _ in range(_ITERATIONS):
            normal, descent = (
                jacobian @ jacobian.T + np.diag(prior_precision),
                jacobian @ residual - prior_precision * (unknowns - initial),
            )
            # An amplitude that presses on its limit is held there, so that the others move as if it were.
            dampings = np.full(len(unknowns), damping)
            dampings[:count][(unknowns[:count] <= floor) & (descent[:count] < 0)] = 1e9
            trial = unknowns + np.linalg.solve(normal + np.diag(dampings * normal.diagonal()), descent)
            trial[:count], trial[count:-1] = (
                np.maximum(trial[:count], floor),
                np.maximum(trial[count:-1], -LONGEST_LEAD),
            )
            for indices, low, high in constraints:
                trial[count + indices] = _enforce_order(trial[count + indices], low, high)
            if (found := evaluate(trial))[0] >= cost:
                damping *= 10
                continue
            gained, unknowns, damping, (cost, residual, jacobian) = cost - found[0], trial, damping / 3, found
            if gained < _TOLERANCE * cost:
                break

        amplitudes, times = commands.amplitudes.copy(), commands.times.copy()
        amplitudes[free], times[free] = unknowns[:count], unknowns[count : 2 * count, None]
        times[free[accents], 1] = unknowns[2 * count : -1]
        return replace(commands, base=float(unknowns[-1]), amplitudes=amplitudes, times=times)


def _track_constraints(
    commands: Commands, tracks: np.ndarray, free: np.ndarray
) -> list[tuple[np.ndarray, float, float]]:
    """Return, for each track, the indices of its free onsets and offsets among the unknown times, and their bounds."""
    accent, constraints = commands.is_accent[free], []
    ends = len(free) + np.cumsum(accent) - 1
    for track in np.unique(tracks[free[accent]]).tolist():
        members = np.flatnonzero(accent & (tracks[free] == track))
        members = members[np.argsort(commands.times[free[members], 0], kind="stable")]
        fixed = commands.times[np.setdiff1d(np.flatnonzero(commands.is_accent & (tracks == track)), free)]
        before = fixed[:, 0] < commands.times[free[members[0]], 0]
        limits = fixed[before, 1].max(initial=-LONGEST_LEAD), fixed[~before, 0].min(initial=np.inf)
        constraints.append((np.c_[members, ends[members]].ravel(), *limits))
    return constraints


def _enforce_order(times: np.ndarray, low: float, high: float) -> np.ndarray:
    """Return alternating onsets and offsets in order, between `low` and `high`. Two that cross meet halfway."""
    lengths = min(SHORTEST_ACCENT, 2 * (high - low) / len(times)) * ((np.arange(len(times)) + 1) // 2)
    slack = times - lengths
    ordered = (np.maximum.accumulate(slack) + np.minimum.accumulate(slack[::-1])[::-1]) / 2
    return np.clip(ordered, low, high - lengths[-1]) + lengths


def refine_commands(
    target: ContourFit, start: Commands, tracks: np.ndarray, lowest: np.ndarray | None = None, block: int = 32
) -> Commands:
    """Refine all the commands from their timing in `start`, with the base fixed.

    They are fitted in overlapping blocks of `block` commands, so the time is linear in the utterance's length.
    """
    order, commands = np.argsort(start.times[:, 0], kind="stable"), start
    for first in range(0, 1 if len(order) <= block else len(order) - block // 4, 3 * block // 4):
        commands = target.refine(commands, tracks, order[first : first + block], False, lowest)
    return commands
