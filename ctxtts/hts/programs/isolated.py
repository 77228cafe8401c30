"""Isolated-unit training of one model on its segments, as HCompV, HInit and HRest do it."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from ctxtts.errors import CtxttsError, FileError
from ctxtts.formats.htk.mmf import ModelSet
from ctxtts.hsmm import passes
from ctxtts.hsmm.accumulator import Accumulator
from ctxtts.hsmm.gaussians import Table
from ctxtts.hsmm.network import Network, part_edges
from ctxtts.hsmm.passes import Expectation
from ctxtts.hts.data import label_finder, parameter_files
from ctxtts.hts.estimation.m_step import WEIGHT_UNIT, Update
from ctxtts.hts.modelset.bridge import geometric_durations, stream_weights, whole_pool
from ctxtts.hts.options.call import FLOORS, LABELS, Call, Flag, update_flags
from ctxtts.hts.options.config import number, whole

log = logging.getLogger(__name__)

SEGMENT_FLAGS = {
    **LABELS,
    "l": Flag("use the segments with this label", str),
    "o": Flag("name of the new model and its file", str),
}
TRAINING_FLAGS = {
    **SEGMENT_FLAGS,
    **FLOORS,
    "e": Flag("change in log-likelihood at which to stop", number()),
    "i": Flag("most iterations", whole(1, 100_000)),
    "m": Flag("fewest segments", whole(1)),
    "u": Flag("what to update: t, m, v, w", partial(update_flags, letters="tmvw")),
}
ONLY_MODEL = np.zeros(1, np.int64)


@dataclass(frozen=True)
class Segments:
    """Training segments end to end. `spans` [n, 4] are as in `passes.forward_backward`, with one phone each."""

    frames: np.ndarray
    spans: np.ndarray

    @property
    def contexts(self) -> np.ndarray:
        """Return the context number of each segment, which is 0 since there is one model."""
        return np.zeros(len(self.spans), np.int64)

    @property
    def lengths(self) -> np.ndarray:
        """Return the length of each segment, in frames."""
        return self.spans[:, 1] - self.spans[:, 0]


def segment_reader(call: Call, models: ModelSet, files: Sequence[Path]) -> Callable[[str], list[np.ndarray]]:
    """Return a function that reads the frames of each segment labelled -l, or without -l of the whole file.

    The function takes an utterance id of `parameter_files`.
    """
    features, find, wanted = parameter_files(models, files, call.config), label_finder(call), call.get("l")

    def read(utterance: str) -> list[np.ndarray]:
        edges = [(0, features.frame_count(utterance))]
        if wanted is not None:
            labels = find(features.files[utterance])
            if labels.times is None:
                raise FileError(labels.path, f"has no times, which {call.program} needs.")
            if wanted not in labels.names:
                return []
            # HTK truncates both times to frames, and counts the last frame too.
            frames = (labels.times[:, [0, -1], [0, 1]] // features.spec.frame_shift + [0, 1]).tolist()
            edges = [span for span, name in zip(frames, labels.names, strict=True) if name == wanted]
        observations = features.observations(utterance)
        return [observations[start:stop].copy() for start, stop in edges]

    return read


def load_segments(call: Call, models: ModelSet, files: Sequence[Path]) -> Segments:
    """Load the segments that have at least a frame for each state. Raises CtxttsError if there are fewer than -m."""
    read, states = segment_reader(call, models, files), models.model_states.shape[1]
    found = [segment for utterance in parameter_files(models, files, call.config).ids for segment in read(utterance)]
    usable = [segment for segment in found if len(segment) >= states]
    if len(usable) < call.get("m", 3):
        raise CtxttsError(
            f"{call.get('l', 'the model')} has {len(usable)} segments of at least {states} frames, but needs "
            f"{call.get('m', 3)} (-m). Add data, or copy the model of a similar phone."
        )
    if len(usable) < len(found):
        log.warning(
            "left out %d segments of %s, shorter than %d frames", len(found) - len(usable), call.get("l"), states
        )
    ends, places = np.cumsum([0, *map(len, usable)]), np.arange(len(usable))
    return Segments(
        passes.pad_frames(np.concatenate(usable)), np.column_stack([ends[:-1], ends[1:], places, places + 1])
    )


def network_of(models: ModelSet) -> Network:
    """Return the network of a set of plain HMMs, with one context for each model."""
    rows = models.state_rows[models.model_states]
    tables = [Table(whole_pool(models, stream), rows[:, :, stream]) for stream in range(len(models.pools))]
    return Network(tables, stream_weights(models).tolist(), geometric_durations(models, models.model_transitions))


def alignment_statistics(models: ModelSet, frames: np.ndarray, durations: np.ndarray) -> Expectation:
    """Return the statistics of `frames` [T, width] when the states last `durations` frames, in order."""
    return passes.path_statistics(frames, durations, part_edges([(width, 1) for width in models.widths]))


def accumulate_segments(models: ModelSet, segments: Segments, expectation: Expectation) -> Accumulator:
    """Return `expectation` pooled by the model's pdfs and transitions. Raises CtxttsError if no segment has a path."""
    rows = [*np.moveaxis(models.state_rows[models.model_states], -1, 0), models.model_transitions[:, None]]
    sizes = [*(len(pool.mean) for pool in models.pools), len(models.transitions)]
    accumulator = Accumulator([(width, 1) for width in models.widths], rows, sizes)
    accumulator.add(segments.contexts, expectation)
    if not accumulator.frames:
        raise CtxttsError(f"no segment has a path through {models.names[0]}. Give it a weight floor with -w.")
    return accumulator


def update_of(call: Call, least_variance: float) -> Update:
    """Return the M-step that -u, -v and -w ask for, with `least_variance` as the default of -v."""
    return Update(call.get("u", ("tmvw", ""))[0], call.get("v", least_variance), WEIGHT_UNIT * call.get("w", 0.0))


def train_to_convergence(
    call: Call, models: ModelSet, segments: Segments, update: Update, e_step: Callable[[ModelSet], Expectation]
) -> ModelSet:
    """Return the model after EM, which stops when the mean log-likelihood of a segment settles (-e), or at -i."""
    previous = -np.inf
    for iteration in range(1, call.get("i", 20) + 1):
        expectation = e_step(models)
        *streams, duration_statistics = accumulate_segments(models, segments, expectation).statistics
        scores = expectation.scores[np.isfinite(expectation.scores)]
        log.info("iteration %d: mean log-likelihood %.5f over %d segments", iteration, scores.mean(), len(scores))
        models = update.reestimate_transitions(
            update.reestimate_pdfs(models, streams, ONLY_MODEL), duration_statistics, ONLY_MODEL
        )
        if abs(scores.mean() - previous) < call.get("e", 1e-4):
            break
        previous = scores.mean()
    if len(scores) < len(expectation.scores):
        log.warning("%d segments have no path through %s", len(expectation.scores) - len(scores), models.names[0])
    return models
