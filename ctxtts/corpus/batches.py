"""Batches of utterances, which are the units of parallel work, and the reading of their observations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeVar

import numpy as np

from ctxtts.corpus.feature_sources import FeatureSource, observations_of
from ctxtts.errors import FileError
from ctxtts.formats.htk.labels import Labels
from ctxtts.hsmm.transforms import transform_frames
from ctxtts.streams import Stream

Item = TypeVar("Item")

UNNAMED = "(unnamed)"
_CACHE_BYTES = 64 << 20


@dataclass(frozen=True)
class Utterance:
    """One utterance of a corpus. `contexts` [phones] holds its labels' numbers in the corpus's set of contexts.

    If long silences are left out, `kept` [spans, 2] has the first and end frames of what training sees. Batches and
    Viterbi paths count only those frames, whereas the labels and the features keep the recording's times.
    """

    id: str
    labels: Labels
    contexts: np.ndarray
    recorded_frames: int
    speaker: str = UNNAMED
    kept: np.ndarray | None = None

    @property
    def frame_count(self) -> int:
        """The number of frames that training sees."""
        return self.recorded_frames if self.kept is None else int(np.diff(self.kept).sum())

    @property
    def kept_frames(self) -> np.ndarray:
        """The place in the recording [frame_count] of each frame that training sees."""
        spans = [(0, self.recorded_frames)] if self.kept is None else self.kept
        return np.concatenate([np.arange(first, end) for first, end in spans])

    def cut(self, values: np.ndarray) -> np.ndarray:
        """Return the rows of `values` [recorded_frames, ...] that training sees."""
        return values if self.kept is None else values[self.kept_frames]

    def label_frames(self, frame_ticks: float) -> np.ndarray:
        """Return the labels' start and end frames [phones, units, 2], counted in the frames that training sees."""
        frames = self.labels.frames(frame_ticks)
        return frames if self.kept is None else np.searchsorted(self.kept_frames, frames)

    def recorded_durations(self, durations: np.ndarray) -> np.ndarray:
        """Return `durations` with each silence that was left out given back to the state in which it was cut."""
        if self.kept is None:
            return durations
        ends = np.r_[self.kept_frames, self.recorded_frames][np.cumsum(durations)]
        ends[np.cumsum(durations) == 0] = 0
        return np.diff(ends, prepend=0).reshape(durations.shape)


@dataclass(frozen=True)
class Batch:
    """Utterances end to end. `spans` [utterances, 4] has each one's first and end frame, and first and end phone."""

    utterances: Sequence[Utterance]
    contexts: np.ndarray
    spans: np.ndarray

    @classmethod
    def of(cls, utterances: Sequence[Utterance]) -> "Batch":
        """Return the batch of these utterances, in their order."""
        sizes = np.array([(utterance.frame_count, len(utterance.contexts)) for utterance in utterances])
        ends = np.cumsum(sizes, axis=0)
        spans = np.stack([ends - sizes, ends], axis=-1).reshape(-1, 4)
        return cls(utterances, np.concatenate([utterance.contexts for utterance in utterances]), spans)


def group_by_frames(items: Sequence[Item], frames: Sequence[int], size: int) -> list[Sequence[Item]]:
    """Split the items, whose lengths are `frames`, into consecutive groups of about `size` frames."""
    edges = [0, *(np.flatnonzero(np.diff(np.cumsum(frames) // size)) + 1), len(items)]
    return [items[start:stop] for start, stop in pairwise(edges)]


class FrameStore:
    """A reader of observations from disk, which can cache the first quarter of an hour or so for later passes."""

    def __init__(self, features: FeatureSource) -> None:
        self.features = features
        self._cache: dict[tuple[str, ...], np.ndarray] = {}
        self._free_bytes = _CACHE_BYTES

    def __reduce__(self) -> tuple[type, tuple[FeatureSource]]:
        return FrameStore, (self.features,)  # Another machine reads for itself.

    def read(self, batch: Batch) -> np.ndarray:
        """Read a batch's observations [frames, width]. Raises FileError if their length has changed on disk."""
        frames = observations_of(self.features, [utterance.id for utterance in batch.utterances])
        starts = np.cumsum([0, *(utterance.recorded_frames for utterance in batch.utterances)])
        if len(frames) != starts[-1]:
            raise FileError(self.features.path, "changed while it was being read. Run the command again.")
        if len(frames) == batch.spans[-1, 1]:
            return frames
        return frames[
            np.concatenate([start + u.kept_frames for start, u in zip(starts, batch.utterances, strict=False)])
        ]

    def read_cached(self, batch: Batch) -> np.ndarray:
        """Return a batch's observations, and cache them if there is room. The caller must not change the array."""
        ids = tuple(utterance.id for utterance in batch.utterances)
        if ids in self._cache:
            return self._cache[ids]
        if (frames := self.read(batch)).nbytes <= self._free_bytes:
            self._cache[ids], self._free_bytes = frames, self._free_bytes - frames.nbytes
        return frames


@dataclass(frozen=True)
class FrameReader:
    """A reader of observations in a model's feature space, to which `transforms` takes each speaker's streams."""

    store: FrameStore
    streams: Sequence[Stream]
    transforms: Mapping[str, dict[str, np.ndarray]]

    def of_batch(self, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        """Return a batch's transformed observations [frames, width], and each utterance's log Jacobian."""
        return self._apply_transforms(batch, self.store.read_cached(batch))

    def of_utterance(self, utterance: Utterance) -> np.ndarray:
        """Return one utterance's transformed observations [frames, width]."""
        batch = Batch.of([utterance])
        return self._apply_transforms(batch, self.store.read(batch))[0]

    def _apply_transforms(self, batch: Batch, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        frames = frames.copy() if any(self.transforms.values()) else frames
        jacobians = [
            transform_frames(frames[start:stop], self.streams, speaker_transforms)
            if (speaker_transforms := self.transforms.get(utterance.speaker))
            else 0.0
            for utterance, (start, stop) in zip(batch.utterances, batch.spans[:, :2].tolist(), strict=True)
        ]
        return frames, np.array(jacobians)
