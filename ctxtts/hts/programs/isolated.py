"""One model and the segments that it is trained on: what HCompV, HInit and HRest share."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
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
from ctxtts.hts.modelset.bridge import WEIGHT_UNIT, Update, geometric_durations, stream_weights, whole_pool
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
    "u": Flag("what to update: t, m, v, w", update_flags),
}
ONLY_MODEL = np.zeros(1, np.int64)


@dataclass(frozen=True)
class Segments:
    """Segments end to end. `spans` are as `passes.expect` takes them, with one context each."""

    frames: np.ndarray
    spans: np.ndarray

    @property
    def contexts(self) -> np.ndarray:
        return np.zeros(len(self.spans), np.int64)

    @property
    def lengths(self) -> np.ndarray:
        return self.spans[:, 1] - self.spans[:, 0]


def segments_of(call: Call, models: ModelSet, files: Sequence[Path]) -> Callable[[str], list[np.ndarray]]:
    """For an id of `parameter_files`: the frames of each segment labelled -l, or else all of the file."""
    features, find, wanted = parameter_files(models, files), label_finder(call), call.get("l")

    def read(utterance: str) -> list[np.ndarray]:
        edges = [(0, features.frame_count(utterance))]
        if wanted is not None:
            labels = find(features.files[utterance])
            if labels.times is None:
                raise FileError(labels.path, f"has no times, which {call.program} needs.")
            # HTK truncates both times to frames, and counts the last frame too.
            frames = (labels.times[:, [0, -1], [0, 1]] // features.spec.frame_shift + [0, 1]).tolist()
            edges = [own for own, name in zip(frames, labels.names, strict=True) if name == wanted]
        observations = features.observations(utterance) if edges else np.zeros(0)
        return [observations[start:stop].copy() for start, stop in edges]

    return read


def load_segments(call: Call, models: ModelSet, files: Sequence[Path]) -> Segments:
    read, states = segments_of(call, models, files), models.model_states.shape[1]
    found = [segment for utterance in parameter_files(models, files).ids for segment in read(utterance)]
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
    rows = models.state_rows[models.model_states]
    tables = [Table(whole_pool(models, stream), rows[:, :, stream]) for stream in range(len(models.pools))]
    return Network(tables, stream_weights(models).tolist(), geometric_durations(models, models.model_transitions))


def on_path(models: ModelSet, frames: np.ndarray, durations: np.ndarray) -> Expectation:
    return passes.path_statistics(frames, durations, part_edges([(width, 1) for width in models.widths]))


def accumulate_segments(models: ModelSet, segments: Segments, found: Expectation) -> Accumulator:
    rows = [*np.moveaxis(models.state_rows[models.model_states], -1, 0), models.model_transitions[:, None]]
    sizes = [*(len(pool.mean) for pool in models.pools), len(models.transitions)]
    accumulator = Accumulator([(width, 1) for width in models.widths], rows, sizes)
    accumulator.add(segments.contexts, found)
    if not accumulator.frames:
        raise CtxttsError(f"no segment has a path through {models.names[0]}. Give it a weight floor with -w.")
    return accumulator


def update_of(call: Call, least_variance: float) -> Update:
    return Update(call.get("u", ("tmvw", ""))[0], call.get("v", least_variance), WEIGHT_UNIT * call.get("w", 0.0))


def converge(
    call: Call, models: ModelSet, segments: Segments, update: Update, expect: Callable[[ModelSet], Expectation]
) -> ModelSet:
    """Re-estimate until the mean log-likelihood of a segment settles."""
    previous = -np.inf
    for iteration in range(1, call.get("i", 20) + 1):
        found = expect(models)
        *streams, duration_scores = accumulate_segments(models, segments, found).statistics
        scores = found.scores[np.isfinite(found.scores)]
        log.info("iteration %d: mean log-likelihood %.5f over %d segments", iteration, scores.mean(), len(scores))
        models = update.with_transitions(update.applied(models, streams, ONLY_MODEL), duration_scores, ONLY_MODEL)
        if abs(scores.mean() - previous) < call.get("e", 1e-4):
            break
        previous = scores.mean()
    if len(scores) < len(found.scores):
        log.warning("%d segments have no path through %s", len(found.scores) - len(scores), models.names[0])
    return models
