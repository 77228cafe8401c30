"""Growing the splits of every state, to a size from cross-validation, from MDL or from the caller."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ctxtts.hsmm.gaussians import Statistics
from ctxtts.methods.base import StreamStatistics, Task
from ctxtts.methods.selection.design import Splits
from ctxtts.methods.selection.merging import merge_searches
from ctxtts.methods.selection.search import Search
from ctxtts.methods.validation import SIZE_MARGIN, Curve, error_score, log_likelihood, random_thirds

log = logging.getLogger(__name__)

Start = Callable[[int, np.ndarray, Statistics, int], Search]
"""Makes a search from the state, the samples' numbers, their statistics, and how many are not held out."""

_NO_DATA = 1e-4  # A sample with fewer frames would only slow the search.
_PATIENCE_SHARE, _PATIENCE_STEPS = 0.3, 30
_MOST_SEARCHES, _SMALL_MODEL = 6, 1200  # Past this many splits a state, merging costs much and gains little.


@dataclass(frozen=True)
class Size:
    """A search makes the `splits` of each state, or stops at an `mdl_factor`, or else is sized by cross-validation.

    `searches` are merged. None means one, or after cross-validation as many as keep the model small.
    """

    most: int
    splits: Sequence[int] | None = None
    mdl_factor: float | None = None
    searches: int | None = 1


def mean_occupancy(statistics: Statistics) -> float:
    """The frames of a typical sample: the unit in which shrinkage is set."""
    present = statistics.present[..., 0]
    return float(present.sum() / max(np.minimum(present, 1).sum(), 1e-300)) or 1.0


def grow_splits(task: Task, stream_data: StreamStatistics, start: Start, size: Size, method: str) -> list[Splits]:
    """The splits of each state."""
    counts, factor, searches = size.splits, size.mdl_factor, size.searches
    validates = bool(task.folds) and (task.curves is not None or (counts is None and factor is None))
    paths = _paths(task, stream_data, start, size.most) if validates else []
    scale = len(task.folds) / max(len(task.folds) - 1, 1)  # The whole has more data than a fold, and bears more.
    if paths and counts is None and factor is None:
        counts = [round(SIZE_MARGIN * scale * _best_size(own)) for own in paths]
        searches = searches or min(_SMALL_MODEL * len(counts) // max(sum(counts), 1), _MOST_SEARCHES)
    elif counts is None and factor is None:
        factor = 1.0
    nothing = np.zeros(len(task.samples), np.bool_)
    left_out = [nothing, *(random_thirds(task.samples.utterances, (searches or 1) - 1) if task.folds else ())]

    def grow_one(job: tuple[int, np.ndarray]) -> Splits:
        state, left = job
        search = _search(stream_data, start, state, ~left, nothing)
        frames = search.basis.counts[0]
        threshold = (factor or 0.0) * 0.5 * len(frames) * math.log(max(frames[0], 1.0))
        wanted = size.most if counts is None else min(counts[state], size.most)
        while _has_room(search, wanted) and search.step(threshold):
            pass
        return Splits.of(search.splits)

    jobs = [(state, left) for state in stream_data.states for left in left_out]
    found = iter(list(task.workers.map(grow_one, jobs, f"growing {stream_data.name}", remote=True)))
    splits = [[next(found) for _ in left_out] for _ in stream_data.states]
    if full := [stream_data.title(state) for state, own in enumerate(splits) if len(own[0]) > size.most]:
        log.warning(
            "%s: stopped at the limit of %d splits; %s.max_splits raises it", "; ".join(full), size.most, method
        )
    if task.curves is not None:
        for state, own in enumerate(paths):
            chosen = len(splits[state][0]) / scale
            task.curves.append(_curve(f"{stream_data.title(state)}: {method}", own, stream_data, chosen))
    return [merge_searches(own, size.most) for own in splits]


def _has_room(search: Search, most: float) -> bool:
    """Under a prior, columns past the number of samples would go on gaining, but only by weakening that prior."""
    return len(search.splits) < min(most, search.basis.fitted - 1)


def _search(stream_data: StreamStatistics, start: Start, state: int, learnt: np.ndarray, held: np.ndarray) -> Search:
    statistics = stream_data.statistics.take(state)
    used = statistics.present.max(axis=1) > _NO_DATA
    fitted = np.flatnonzero(used & learnt)
    samples = np.r_[fitted, np.flatnonzero(used & held)]
    return start(state, samples, statistics.take(samples), len(fitted))


@dataclass(frozen=True)
class _Path:
    """One fold's `errors` [splits + 1, 2, width] and `counts` [2, width], as in `Basis`."""

    errors: np.ndarray
    counts: np.ndarray


def _paths(task: Task, stream_data: StreamStatistics, start: Start, most: int) -> list[list[_Path]]:
    """[state][fold]. A fold grows until its held-out score has long stopped rising."""

    def follow(job: tuple[int, np.ndarray]) -> _Path:
        state, held = job
        search = _search(stream_data, start, state, ~held, held)
        basis = search.basis
        errors = [basis.errors.copy()] * (len(search.splits) + 1)
        best, best_score = len(search.splits), error_score(basis.errors[1], basis.counts[1])
        while _has_room(search, min(most, (1 + _PATIENCE_SHARE) * best + _PATIENCE_STEPS)) and search.step():
            errors.append(basis.errors.copy())
            if (score := error_score(basis.errors[1], basis.counts[1])) > best_score:
                best, best_score = len(search.splits), score
        return _Path(np.array(errors), basis.counts)

    jobs = [(state, held) for state in stream_data.states for held in task.folds]
    found = iter(list(task.workers.map(follow, jobs, f"cross-validating {stream_data.name}", remote=True)))
    return [[next(found) for _ in task.folds] for _ in stream_data.states]


def _padded(paths: Sequence[_Path]) -> tuple[np.ndarray, np.ndarray]:
    """Errors [folds, splits + 1, 2, width] and counts [folds, 1, 2, width]. A fold that has stopped stays as it was."""
    steps = np.arange(max(len(own.errors) for own in paths))
    errors = np.array([own.errors[np.minimum(steps, len(own.errors) - 1)] for own in paths])
    return errors, np.array([own.counts for own in paths])[:, None]


def _best_size(paths: Sequence[_Path]) -> int:
    errors, counts = (own.sum(axis=0) for own in _padded(paths))
    return int(np.argmax(error_score(errors[:, 1], counts[:, 1])))


def _curve(title: str, paths: Sequence[_Path], stream_data: StreamStatistics, chosen: float) -> Curve:
    errors, counts = _padded(paths)
    variance = np.maximum(
        errors[:, :, :1] / np.maximum(counts[:, :, :1], 1e-300),
        stream_data.floors.variance.clip(1e-10) if stream_data.stream.size else 1e-3,
    )
    scores = log_likelihood(errors, counts, variance).sum(axis=0) / np.maximum(counts[..., 0].sum(axis=0), 1)
    return Curve(title, np.arange(1, len(scores) + 1), scores[:, 0], scores[:, 1], chosen)
