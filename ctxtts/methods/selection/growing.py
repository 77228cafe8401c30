"""Growth of every state's splits, to a size set by cross-validation, by MDL or by the caller."""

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
from ctxtts.methods.selection.speakers import without_speaker_means
from ctxtts.methods.validation import SIZE_MARGIN, Curve, error_score, log_likelihood, random_thirds
from ctxtts.runtime.allocator import return_freed_memory
from ctxtts.runtime.blas import one_blas_thread

log = logging.getLogger(__name__)

SearchFactory = Callable[[int, np.ndarray, Statistics, int], Search]
"""A function that starts a search from a state, sample indices, its statistics, and how many samples are fitted."""

_NO_DATA = 1e-4  # A sample with fewer frames would only slow the search.
_PATIENCE_FRACTION, _PATIENCE_STEPS = 0.3, 30
_SCORED_EVERY = 1 / 16  # Of the splits so far. Held-out errors are smooth, and each costs a pass.
_ENOUGH_HELD_OUT = 8000  # Samples. With so many, another fold hardly moves the choice of a size.
_MOST_SEARCHES, _SMALL_MODEL = 6, 1200  # Past this many splits a state, merging costs much and gains little.


@dataclass(frozen=True)
class StoppingRule:
    """The rule that decides how many splits a state gets, up to `most`.

    A search makes the number in `splits` [states], or stops at an `mdl_factor`, or else is sized by cross-validation.
    `searches` is how many are merged: None means one, or after cross-validation as many as keep the model small.
    """

    most: int
    splits: Sequence[int] | None = None
    mdl_factor: float | None = None
    searches: int | None = 1


def mean_occupancy(statistics: Statistics) -> float:
    """Return the mean occupancy of a sample, in frames, which is the unit in which shrinkage is set."""
    present = statistics.present[..., 0]
    return float(present.sum() / max(np.minimum(present, 1).sum(), 1e-300)) or 1.0


def grow_splits(
    task: Task, stream_data: StreamStatistics, start: SearchFactory, size: StoppingRule, method: str
) -> list[Splits]:
    """Run the searches that `start` makes, and return the merged splits of each state.

    Warns if a search stops at `size.most`. Learning curves are appended to `task.curves`, if it is a list. `method`
    names the method in both.
    """
    counts, factor, searches = size.splits, size.mdl_factor, size.searches
    validates = bool(task.folds) and (task.curves is not None or (counts is None and factor is None))
    paths = _cross_validate(task, stream_data, start, size.most) if validates else []
    scale = len(task.folds) / max(len(task.folds) - 1, 1)  # All the data supports more splits than a fold's does.
    if paths and counts is None and factor is None:
        counts = [round(SIZE_MARGIN * scale * _best_size(state_paths)) for state_paths in paths]
        searches = searches or min(_SMALL_MODEL * len(counts) // max(sum(counts), 1), _MOST_SEARCHES)
    elif counts is None and factor is None:
        factor = 1.0
    no_samples = np.zeros(len(task.samples), np.bool_)
    left_out = [no_samples, *(random_thirds(task.samples.utterances, (searches or 1) - 1) if task.folds else ())]

    def grow_one(job: tuple[int, np.ndarray]) -> Splits:
        state, excluded = job
        search = _start_search(stream_data, start, state, ~excluded, no_samples)
        frames = search.basis.counts[0]
        threshold = (factor or 0.0) * 0.5 * len(frames) * math.log(max(frames[0], 1.0))
        wanted = size.most if counts is None else min(counts[state], size.most)
        while _has_room(search, wanted) and search.step(threshold):
            pass
        return Splits.of(search.splits)

    jobs = [(state, excluded) for state in stream_data.states for excluded in left_out]
    return_freed_memory()
    with one_blas_thread():
        found = iter(list(task.workers.map(grow_one, jobs, f"growing {stream_data.name}", remote=True)))
    return_freed_memory()
    splits = [[next(found) for _ in left_out] for _ in stream_data.states]
    if full := [stream_data.title(state) for state, runs in enumerate(splits) if len(runs[0]) > size.most]:
        log.warning(
            "%s: stopped at the limit of %d splits; %s.max_splits raises it", "; ".join(full), size.most, method
        )
    if task.curves is not None:
        for state, state_paths in enumerate(paths):
            chosen = len(splits[state][0]) / scale
            task.curves.append(_curve(f"{stream_data.title(state)}: {method}", state_paths, stream_data, chosen))
    return [merge_searches(runs, size.most) for runs in splits]


def _has_room(search: Search, most: float) -> bool:
    """Return whether the search may split again: it has under `most` splits, and fewer columns than samples.

    Under a prior, columns past the number of samples would go on gaining, but only by weakening that prior.
    """
    return len(search.splits) < min(most, search.basis.fitted - 1)


def _start_search(
    stream_data: StreamStatistics, start: SearchFactory, state: int, training: np.ndarray, held_out: np.ndarray
) -> Search:
    """Return a new search on one state's samples that have data, with the training samples before the held-out ones."""
    statistics = stream_data.statistics.of_state(state)
    if stream_data.speakers is not None:
        statistics = without_speaker_means(statistics, stream_data.speakers)
    used = statistics.present.max(axis=1) > _NO_DATA
    fitted = np.flatnonzero(used & training)
    samples = np.r_[fitted, np.flatnonzero(used & held_out)]
    return start(state, samples, statistics, len(fitted))


@dataclass(frozen=True)
class _ErrorPath:
    """One fold's squared `errors` [splits + 1, 2, width] after each split, and `counts` [2, width], as in `Basis`."""

    errors: np.ndarray
    counts: np.ndarray


def _cross_validate(
    task: Task, stream_data: StreamStatistics, start: SearchFactory, most: int
) -> list[list[_ErrorPath]]:
    """Return the error path of each state and fold. A fold grows until its held-out score has long stopped rising.

    A large corpus uses only its first folds.
    """

    def follow(job: tuple[int, np.ndarray]) -> _ErrorPath:
        state, held_out = job
        search = _start_search(stream_data, start, state, ~held_out, held_out)
        basis = search.basis
        sizes, errors = [len(search.splits)], [basis.errors]
        best, best_score, growing = sizes[0], error_score(errors[0][1], basis.counts[1]), True
        while growing:
            growing = _has_room(search, min(most, (1 + _PATIENCE_FRACTION) * best + _PATIENCE_STEPS)) and search.step()
            if len(search.splits) > sizes[-1] * (1 + _SCORED_EVERY * growing):
                sizes.append(len(search.splits))
                errors.append(basis.errors)
                if (score := error_score(errors[-1][1], basis.counts[1])) > best_score:
                    best, best_score = sizes[-1], score
        return _ErrorPath(_at_every_size(sizes, np.array(errors)), basis.counts)

    folds = task.folds[: math.ceil(_ENOUGH_HELD_OUT * len(task.folds) / len(task.samples))]
    jobs = [(state, held_out) for state in stream_data.states for held_out in folds]
    with one_blas_thread():
        found = iter(list(task.workers.map(follow, jobs, f"cross-validating {stream_data.name}", remote=True)))
    return [[next(found) for _ in folds] for _ in stream_data.states]


def _at_every_size(sizes: Sequence[int], errors: np.ndarray) -> np.ndarray:
    """Return the `errors` [sizes, 2, width] interpolated to every number of splits, from 0 to the last size."""
    places = np.interp(np.arange(sizes[-1] + 1), sizes, np.arange(len(sizes)))
    below, above = np.floor(places).astype(np.int64), np.ceil(places).astype(np.int64)
    return errors[below] + (places - below)[:, None, None] * (errors[above] - errors[below])


def _stack_paths(paths: Sequence[_ErrorPath]) -> tuple[np.ndarray, np.ndarray]:
    """Return the folds' errors [folds, splits + 1, 2, width] and counts [folds, 1, 2, width].

    A fold that stopped early repeats its last errors.
    """
    steps = np.arange(max(len(path.errors) for path in paths))
    errors = np.array([path.errors[np.minimum(steps, len(path.errors) - 1)] for path in paths])
    return errors, np.array([path.counts for path in paths])[:, None]


def _best_size(paths: Sequence[_ErrorPath]) -> int:
    """Return the number of splits with the best held-out score, pooled over the folds."""
    errors, counts = (by_fold.sum(axis=0) for by_fold in _stack_paths(paths))
    return int(np.argmax(error_score(errors[:, 1], counts[:, 1])))


def _curve(title: str, paths: Sequence[_ErrorPath], stream_data: StreamStatistics, chosen: float) -> Curve:
    """Return the learning curve of one state's folds, scored under the variance of their training errors."""
    errors, counts = _stack_paths(paths)
    variance = np.maximum(
        errors[:, :, :1] / np.maximum(counts[:, :, :1], 1e-300),
        stream_data.floors.variance.clip(1e-10) if stream_data.stream.size else 1e-3,
    )
    scores = log_likelihood(errors, counts, variance).sum(axis=0) / np.maximum(counts[..., 0].sum(axis=0), 1)
    return Curve(title, np.arange(1, len(scores) + 1), scores[:, 0], scores[:, 1], chosen)
