"""Estimation of commands from a contour alone, by sparse non-negative deconvolution and then a local search."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from ctxtts.methods.fujisaki.commands import Commands
from ctxtts.methods.fujisaki.estimation.polishing import DEFAULT_ERROR_VARIANCE, ContourFit

_PHRASE_GRID, _ACCENT_GRID, _BEFORE_VOICE = 0.1, 0.04, 0.6
# A phrase command's response has the area of its amplitude. It costs less than that area of accent commands, which
# could otherwise draw any contour. The search starts once from each ratio of the two costs.
_AREA_COST, _PHRASE_COST_FACTORS = 3e-3, (0.15, 0.4, 0.7)
_MIN_AMPLITUDE, _LARGE_AMPLITUDE, _LONG_SECONDS = 0.04, 0.7, 1.5
_ERROR_FLOOR = 0.005  # In log F0: no closer fit is worth a command.
_ERROR_VARIANCE = 0.1 * DEFAULT_ERROR_VARIANCE  # A weak prior, since no label says where a command belongs.
_REACH, _SWEEPS, _MIN_GAIN = 1.0, 6, 0.02


def estimate_commands(contour: np.ndarray, step: float, alpha: float, beta: float, cost: float) -> Commands:
    """Estimate the commands of a log F0 `contour` [frames] that has no labels, and return them sorted by onset.

    `step` is the frame shift in seconds. To be kept, a command must remove as much error as remains in `cost` seconds
    of the contour.
    """
    target = ContourFit(contour, step, alpha, beta, _ERROR_VARIANCE)
    seconds = step * len(target.frames)

    def score(commands: Commands) -> float:
        """Return the penalised log error. Of commands that fit alike, smaller and shorter ones score lower."""
        penalties = cost * (
            0.6 + (commands.amplitudes / _LARGE_AMPLITUDE) ** 2 + np.diff(commands.times)[:, 0] / _LONG_SECONDS
        )
        return seconds * math.log(target.error(commands) + seconds * _ERROR_FLOOR**2) + float(penalties.sum())

    starts = (_deconvolve(target, alpha, beta, factor) for factor in _PHRASE_COST_FACTORS)
    return min((_local_search(target, start, score) for start in starts), key=score).in_order()


def _local_search(target: ContourFit, commands: Commands, score: Callable[[Commands], float]) -> Commands:
    """Sweep over the utterance, and greedily take the edits that lower `score`."""
    commands = _refine(target, commands, np.arange(len(commands)))
    first, last = target.frames[[0, -1]] * target.step
    for _ in range(_SWEEPS):
        before = best = score(commands)
        for now in np.arange(first - _BEFORE_VOICE, last, _REACH / 2):
            while True:
                candidates = [
                    _refine(target, edit, _commands_near(edit, now)) for edit in _candidate_edits(target, commands, now)
                ]
                if score(found := min(candidates, key=score)) > best - _MIN_GAIN:
                    break
                commands, best = found, score(found)
        commands = min(commands, _refine(target, commands, np.arange(len(commands))), key=score)
        if score(commands) > before - 5 * _MIN_GAIN:
            break
    return commands


def _refine(target: ContourFit, commands: Commands, free: np.ndarray) -> Commands:
    return target.refine(commands, np.zeros(len(commands), np.int64), free, True, np.zeros(len(commands)))


def _commands_near(commands: Commands, now: float) -> np.ndarray:
    return np.flatnonzero((commands.times[:, 1] > now - _REACH) & (commands.times[:, 0] < now + 1.5 * _REACH))


def _deconvolve(target: ContourFit, alpha: float, beta: float, phrase_cost_factor: float) -> Commands:
    """Return initial commands from L1-penalised non-negative least squares over a grid of impulses and pulses."""
    first, last = target.frames[[0, -1]] * target.step
    impulses, edges = np.arange(first - _BEFORE_VOICE, last, _PHRASE_GRID), np.arange(first - 0.2, last, _ACCENT_GRID)
    phrases = target.responses(np.zeros(len(impulses), np.bool_), impulses, target.frames)[0]
    steps = target.responses(np.ones(len(edges), np.bool_), edges, target.frames)[0]
    columns = np.vstack([phrases, steps[:-1] - steps[1:], np.ones(len(target.frames))])
    floor = target.values.min() - 0.5
    costs = _AREA_COST * np.r_[np.full(len(impulses), phrase_cost_factor), np.diff(edges), 0]
    lower = np.linalg.cholesky(target.step * columns @ columns.T + 1e-6 * np.eye(len(columns)))
    wanted = solve_triangular(lower, target.step * columns @ (target.values - floor) - costs, lower=True)
    impulse_sizes, heights, (base,) = np.split(nnls(lower.T, wanted, maxiter=50 * len(columns))[0], [len(impulses), -1])

    found = []
    for start, end in _runs(impulse_sizes > 0):
        if (size := impulse_sizes[start:end].sum()) > _MIN_AMPLITUDE:
            found.append((False, *[impulse_sizes[start:end] @ impulses[start:end] / size] * 2, size))
    smooth = np.convolve(heights, [0.25, 0.5, 0.25], "same")
    found += [
        (True, edges[start], edges[end], heights[start:end].mean()) for start, end in _runs(smooth > _MIN_AMPLITUDE)
    ]
    table = np.array(found, np.float64).reshape(-1, 4)
    return Commands(floor + float(base), alpha, beta, table[:, 0] > 0, table[:, 1:3], table[:, 3]).in_order()


def _runs(marked: np.ndarray) -> list[list[int]]:
    runs: list[list[int]] = np.flatnonzero(np.diff(np.r_[False, marked, False])).reshape(-1, 2).tolist()
    return runs


def _candidate_edits(target: ContourFit, commands: Commands, now: float) -> Iterator[Commands]:
    """Yield each edit of the commands soon after `now`: a deletion, merge, split, change of kind or insertion."""
    starts, ends = commands.times.T
    for number in np.flatnonzero((starts >= now) & (starts < now + _REACH / 2)).tolist():
        accent, start, end, amplitude = (
            commands.is_accent[number],
            starts[number],
            ends[number],
            commands.amplitudes[number],
        )
        yield _edit(commands, [number])
        later = np.flatnonzero((commands.is_accent == accent) & (starts > start))
        if len(later) and starts[following := int(later[starts[later].argmin()])] < end + _REACH / 2:
            both = amplitude + commands.amplitudes[following]
            merged = (True, start, ends[following], both / 2) if accent else (False, start, start, both)
            yield _edit(commands, [number, following], merged)
        if accent:
            yield _edit(commands, [number], (False, start - 0.1, start - 0.1, amplitude * (end - start)))
            if end - start > 0.2:  # Its rise may be that of an earlier phrase command.
                later_start = True, start + min(0.15, (end - start) / 2), end, 0.7 * amplitude
                close = np.flatnonzero(~commands.is_accent & (np.abs(starts - start) < _REACH / 2)).tolist()
                yield _edit(commands, [number, *close], later_start, (False, start - 0.2, start - 0.2, 0.3))
            for fraction in (0.3, 0.5, 0.7) if end - start > 0.2 else ():
                cut = start + fraction * (end - start)
                yield _edit(
                    commands, [number], (True, start, cut - 0.01, amplitude), (True, cut + 0.01, end, amplitude)
                )
            continue
        if gap := _best_accent(target, _edit(commands, [number]), start):
            yield _edit(commands, [number], gap)
        following_accents = np.flatnonzero(commands.is_accent & (starts > start)).tolist()
        if following_accents:  # Or it stands for the first part of an accent command.
            first_accent = min(following_accents, key=starts.__getitem__)
            if (
                starts[first_accent] < start + _REACH
                and not (commands.is_accent & (starts < start) & (ends > start)).any()
            ):
                yield _edit(
                    commands,
                    [number, first_accent],
                    (True, start, ends[first_accent], 0.3),
                    (False, start - 0.25, start - 0.25, 0.6 * amplitude),
                )
    yield _edit(commands, [], (False, now + _REACH / 4, now + _REACH / 4, 0.05))
    if gap := _best_accent(target, commands, now):
        yield _edit(commands, [], gap)


def _best_accent(target: ContourFit, commands: Commands, now: float) -> tuple[bool, float, float, float] | None:
    """Return the accent command that most lowers the error, of those that start soon after `now` and overlap no other.

    It is (True, onset, offset, amplitude), or None if none helps.
    """
    edges, others = now + np.arange(0, 1.5 * _REACH, _ACCENT_GRID / 2), commands.times[commands.is_accent]
    steps = target.responses(np.ones(len(edges), np.bool_), edges, target.frames)[0]
    step_correlations, gram = steps @ target.residual(commands), steps @ steps.T
    first, last = np.triu_indices(len(edges), 3)
    clear = ~((edges[first, None] < others[:, 1]) & (edges[last, None] > others[:, 0])).any(axis=1)
    correlation, energy = (
        step_correlations[first] - step_correlations[last],
        gram[first, first] + gram[last, last] - 2 * gram[first, last] + 1,
    )
    gains = np.where(clear & (correlation > 0) & (edges[first] < now + _REACH / 2), correlation**2 / energy, 0)
    best = int(gains.argmax())
    return (True, edges[first[best]], edges[last[best]], correlation[best] / energy[best]) if gains[best] else None


def _edit(commands: Commands, removed: list[int], *added: tuple[bool, float, float, float]) -> Commands:
    """Return the commands less those at `removed`, plus the `added` rows (is accent, onset, offset, amplitude)."""
    kept = np.delete(np.c_[commands.is_accent, commands.times, commands.amplitudes], removed, axis=0)
    table = np.vstack([kept, *added])
    return replace(commands, is_accent=table[:, 0] > 0, times=table[:, 1:3], amplitudes=table[:, 3])
