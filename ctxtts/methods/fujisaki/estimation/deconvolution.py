"""Commands from a contour alone: a sparse non-negative deconvolution, and then a search for fewer and better ones."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from ctxtts.methods.fujisaki.commands import Commands
from ctxtts.methods.fujisaki.estimation.polishing import USUAL_DOUBT, ContourFit

_PHRASE_GRID, _ACCENT_GRID, _BEFORE_VOICE = 0.1, 0.04, 0.6
# A phrase command's response has the area of its amplitude. It costs less than that area of accent commands, which
# could otherwise draw any contour. The search starts once from each share.
_AREA_COST, _PHRASE_SHARES = 3e-3, (0.15, 0.4, 0.7)
_FAINT, _LARGE, _LONG = 0.04, 0.7, 1.5
_EXACT = 0.005  # In log F0: no closer fit is worth a command.
_DOUBT = 0.1 * USUAL_DOUBT  # No label says where a command should stay.
_REACH, _SWEEPS, _SLIGHT = 1.0, 6, 0.02


def estimate_commands(contour: np.ndarray, step: float, alpha: float, beta: float, cost: float) -> Commands:
    """Each command must remove as much error as `cost` seconds of the contour are left with."""
    target = ContourFit(contour, step, alpha, beta, _DOUBT)
    seconds = step * len(target.frames)

    def score(own: Commands) -> float:
        """Of commands that fit alike, the smaller and shorter are the likelier."""
        prices = cost * (0.6 + (own.amplitudes / _LARGE) ** 2 + np.diff(own.times)[:, 0] / _LONG)
        return seconds * math.log(target.error(own) + seconds * _EXACT**2) + float(prices.sum())

    starts = (_deconvolved(target, alpha, beta, share) for share in _PHRASE_SHARES)
    return min((_improved(target, own, score) for own in starts), key=score).in_order()


def _improved(target: ContourFit, commands: Commands, score: Callable[[Commands], float]) -> Commands:
    commands = _polished(target, commands, np.arange(len(commands)))
    first, last = target.frames[[0, -1]] * target.step
    for _ in range(_SWEEPS):
        before = best = score(commands)
        for now in np.arange(first - _BEFORE_VOICE, last, _REACH / 2):
            while True:
                near = [_polished(target, own, _near(own, now)) for own in _changes(target, commands, now)]
                if score(found := min(near, key=score)) > best - _SLIGHT:
                    break
                commands, best = found, score(found)
        commands = min(commands, _polished(target, commands, np.arange(len(commands))), key=score)
        if score(commands) > before - 5 * _SLIGHT:
            break
    return commands


def _polished(target: ContourFit, commands: Commands, free: np.ndarray) -> Commands:
    return target.polished(commands, np.zeros(len(commands), np.int64), free, True, np.zeros(len(commands)))


def _near(commands: Commands, now: float) -> np.ndarray:
    return np.flatnonzero((commands.times[:, 1] > now - _REACH) & (commands.times[:, 0] < now + 1.5 * _REACH))


def _deconvolved(target: ContourFit, alpha: float, beta: float, phrase_share: float) -> Commands:
    first, last = target.frames[[0, -1]] * target.step
    impulses, edges = np.arange(first - _BEFORE_VOICE, last, _PHRASE_GRID), np.arange(first - 0.2, last, _ACCENT_GRID)
    phrases = target.responses(np.zeros(len(impulses), np.bool_), impulses, target.frames)[0]
    steps = target.responses(np.ones(len(edges), np.bool_), edges, target.frames)[0]
    columns, floor = (
        np.vstack([phrases, steps[:-1] - steps[1:], np.ones(len(target.frames))]),
        target.values.min() - 0.5,
    )
    costs = _AREA_COST * np.r_[np.full(len(impulses), phrase_share), np.diff(edges), 0]
    lower = np.linalg.cholesky(target.step * columns @ columns.T + 1e-6 * np.eye(len(columns)))
    wanted = solve_triangular(lower, target.step * columns @ (target.values - floor) - costs, lower=True)
    sizes, heights, (base,) = np.split(nnls(lower.T, wanted, maxiter=50 * len(columns))[0], [len(impulses), -1])

    found = []
    for start, end in _runs(sizes > 0):
        if (size := sizes[start:end].sum()) > _FAINT:
            found.append((False, *[sizes[start:end] @ impulses[start:end] / size] * 2, size))
    smooth = np.convolve(heights, [0.25, 0.5, 0.25], "same")
    found += [(True, edges[start], edges[end], heights[start:end].mean()) for start, end in _runs(smooth > _FAINT)]
    table = np.array(found, np.float64).reshape(-1, 4)
    return Commands(floor + float(base), alpha, beta, table[:, 0] > 0, table[:, 1:3], table[:, 3]).in_order()


def _runs(marked: np.ndarray) -> list[list[int]]:
    runs: list[list[int]] = np.flatnonzero(np.diff(np.r_[False, marked, False])).reshape(-1, 2).tolist()
    return runs


def _changes(target: ContourFit, commands: Commands, now: float) -> Iterator[Commands]:
    """Soon after `now`: one command less, two made one, one made two, one of the other kind, or one more."""
    starts, ends = commands.times.T
    for number in np.flatnonzero((starts >= now) & (starts < now + _REACH / 2)).tolist():
        accent, start, end, size = commands.is_accent[number], starts[number], ends[number], commands.amplitudes[number]
        yield _edited(commands, [number])
        later = np.flatnonzero((commands.is_accent == accent) & (starts > start))
        if len(later) and starts[following := int(later[starts[later].argmin()])] < end + _REACH / 2:
            both = size + commands.amplitudes[following]
            merged = (True, start, ends[following], both / 2) if accent else (False, start, start, both)
            yield _edited(commands, [number, following], merged)
        if accent:
            yield _edited(commands, [number], (False, start - 0.1, start - 0.1, size * (end - start)))
            if end - start > 0.2:  # Its rise may be that of an earlier phrase command.
                later_start = True, start + min(0.15, (end - start) / 2), end, 0.7 * size
                close = np.flatnonzero(~commands.is_accent & (np.abs(starts - start) < _REACH / 2)).tolist()
                yield _edited(commands, [number, *close], later_start, (False, start - 0.2, start - 0.2, 0.3))
            for share in (0.3, 0.5, 0.7) if end - start > 0.2 else ():
                cut = start + share * (end - start)
                yield _edited(commands, [number], (True, start, cut - 0.01, size), (True, cut + 0.01, end, size))
            continue
        if gap := _best_accent(target, _edited(commands, [number]), start):
            yield _edited(commands, [number], gap)
        following_accents = np.flatnonzero(commands.is_accent & (starts > start)).tolist()
        if following_accents:  # Or it stands for the first part of an accent command.
            own = min(following_accents, key=starts.__getitem__)
            if starts[own] < start + _REACH and not (commands.is_accent & (starts < start) & (ends > start)).any():
                yield _edited(
                    commands,
                    [number, own],
                    (True, start, ends[own], 0.3),
                    (False, start - 0.25, start - 0.25, 0.6 * size),
                )
    yield _edited(commands, [], (False, now + _REACH / 4, now + _REACH / 4, 0.05))
    if gap := _best_accent(target, commands, now):
        yield _edited(commands, [], gap)


def _best_accent(target: ContourFit, commands: Commands, now: float) -> tuple[bool, float, float, float] | None:
    """The one that explains most of what is left, starting soon after `now` and overlapping no other."""
    edges, others = now + np.arange(0, 1.5 * _REACH, _ACCENT_GRID / 2), commands.times[commands.is_accent]
    steps = target.responses(np.ones(len(edges), np.bool_), edges, target.frames)[0]
    pulls, gram = steps @ target.residual(commands), steps @ steps.T
    first, last = np.triu_indices(len(edges), 3)
    clear = ~((edges[first, None] < others[:, 1]) & (edges[last, None] > others[:, 0])).any(axis=1)
    pull, energy = pulls[first] - pulls[last], gram[first, first] + gram[last, last] - 2 * gram[first, last] + 1
    gains = np.where(clear & (pull > 0) & (edges[first] < now + _REACH / 2), pull**2 / energy, 0)
    best = int(gains.argmax())
    return (True, edges[first[best]], edges[last[best]], pull[best] / energy[best]) if gains[best] else None


def _edited(commands: Commands, removed: list[int], *added: tuple[bool, float, float, float]) -> Commands:
    kept = np.delete(np.c_[commands.is_accent, commands.times, commands.amplitudes], removed, axis=0)
    table = np.vstack([kept, *added])
    return replace(commands, is_accent=table[:, 0] > 0, times=table[:, 1:3], amplitudes=table[:, 3])
