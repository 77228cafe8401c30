"""State durations in frames, from Gaussian duration pdfs. `mean` and `variance` are [phones, states] throughout."""

import numpy as np

from ctxtts.errors import FileError
from ctxtts.formats.htk.labels import Labels
from ctxtts.hsmm.gaussians import Gaussians
from ctxtts.runtime.jit import kernel
from ctxtts.streams import MAX_FRAMES


def state_durations(labels: Labels, pdfs: Gaussians, from_labels: bool, frame_ticks: float, rate: float) -> np.ndarray:
    """Return state durations [phones, states] in frames, from the pdfs alone or, with `from_labels`, the label times.

    A `rate` above 1 shortens every phone by the same factor. Raises FileError if the utterance would be too long, or if
    the labels have times for another number of states.
    """
    if from_labels:
        ends = labels.frames(frame_ticks * rate)[:, :, 1]
    else:
        ends = np.floor(np.cumsum(np.maximum(pdfs.mean, 1).sum(axis=1, dtype=np.float64)) / rate + 0.5)[:, None]
    if max(ends[-1, -1], pdfs.mean.size) > MAX_FRAMES:
        raise FileError(labels.path, f"would last over the limit of {MAX_FRAMES} frames. Split it into sentences.")
    if not from_labels and rate == 1:
        return rounded_means(pdfs.mean)
    if ends.shape == pdfs.mean.shape:
        return from_state_ends(ends)
    if ends.shape[1] > 1:
        cause = f"has {ends.shape[1]} states a phone, but the model has {pdfs.mean.shape[1]}"
        raise FileError(labels.path, f"{cause}. Align with this model, or give phone times.")
    return fit_to_phone_ends(pdfs.mean, pdfs.variance, ends[:, 0])


def rounded_means(mean: np.ndarray) -> np.ndarray:
    """Return the mean durations, each rounded by itself to at least one frame, as HMGenS and hts_engine do."""
    return np.maximum(np.floor(mean + 0.5), 1).astype(np.int64)


def fit_to_phone_ends(mean: np.ndarray, variance: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Return the most likely state durations with which each phone ends at its frame in `ends` [phones].

    Before rounding they are mean + rho * variance, with one rho for each phone. Every state gets a frame, so a phone
    that is too short borrows from those after it.
    """
    lengths = _lengths_from_ends(ends, mean.shape[1])[:, None]
    mean, variance = mean.astype(np.float64), np.maximum(variance.astype(np.float64), 1e-6)
    unrounded = mean + variance * (lengths - mean.sum(axis=1, keepdims=True)) / variance.sum(axis=1, keepdims=True)
    durations = np.minimum(rounded_means(unrounded), lengths)
    _remove_excess(durations, mean, variance, durations.sum(axis=1) - lengths[:, 0])
    return durations


def from_state_ends(ends: np.ndarray) -> np.ndarray:
    """Return state durations from each state's end frame. A state of no frames borrows one from those after it."""
    return _lengths_from_ends(ends.ravel(), 1).reshape(ends.shape)


def _lengths_from_ends(ends: np.ndarray, min_length: int) -> np.ndarray:
    """Return the lengths of segments that end at `ends`, with ends delayed so that each has `min_length` frames."""
    needed = min_length * np.arange(1, len(ends) + 1)
    spare = np.maximum.accumulate(np.maximum(ends.astype(np.int64) - needed, 0))
    return np.diff(needed + spare, prepend=0)


@kernel
def _remove_excess(durations: np.ndarray, mean: np.ndarray, variance: np.ndarray, excess: np.ndarray) -> None:
    """Remove each phone's `excess` frames in place, the cheapest first, which is optimal since the costs are convex.

    A negative excess adds frames.
    """
    for phone in range(len(durations)):
        step = -1 if excess[phone] > 0 else 1
        for _ in range(abs(excess[phone])):
            cheapest, least_cost = -1, np.inf
            for state in range(mean.shape[1]):
                cost = (step * (durations[phone, state] - mean[phone, state]) + 0.5) / variance[phone, state]
                if durations[phone, state] + step >= 1 and (cheapest < 0 or cost < least_cost):
                    cheapest, least_cost = state, cost
            durations[phone, cheapest] += step
