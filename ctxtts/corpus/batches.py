"""Utterances in units of work, and the reading of their frames."""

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
_KEPT_BYTES = 64 << 20


@dataclass(frozen=True)
class Utterance:
    """`contexts` are the numbers of its labels in the corpus's set of contexts."""

    id: str
    labels: Labels
    contexts: np.ndarray
    frame_count: int
    speaker: str = UNNAMED


@dataclass(frozen=True)
class Batch:
    """Utterances end to end. `spans` [n, 4] has each one's first and end frame, and first and end phone."""

    utterances: Sequence[Utterance]
    contexts: np.ndarray
    spans: np.ndarray

    @classmethod
    def of(cls, utterances: Sequence[Utterance]) -> "Batch":
        sizes = np.array([(utterance.frame_count, len(utterance.contexts)) for utterance in utterances])
        ends = np.cumsum(sizes, axis=0)
        spans = np.stack([ends - sizes, ends], axis=-1).reshape(-1, 4)
        return cls(utterances, np.concatenate([utterance.contexts for utterance in utterances]), spans)


def in_runs(items: Sequence[Item], frames: Sequence[int], size: int) -> list[Sequence[Item]]:
    """The items in order, in runs of about `size` frames."""
    edges = [0, *(np.flatnonzero(np.diff(np.cumsum(frames) // size)) + 1), len(items)]
    return [items[start:stop] for start, stop in pairwise(edges)]


class FrameStore:
    """Observations from disk. Those of the first quarter of an hour or so may be kept, for the passes to come."""

    def __init__(self, features: FeatureSource) -> None:
        self.features = features
        self._kept: dict[tuple[str, ...], np.ndarray] = {}
        self._room = _KEPT_BYTES

    def __reduce__(self) -> tuple[type, tuple[FeatureSource]]:
        return FrameStore, (self.features,)  # Another machine reads for itself.

    def read(self, batch: Batch) -> np.ndarray:
        frames = observations_of(self.features, [utterance.id for utterance in batch.utterances])
        if len(frames) != batch.spans[-1, 1]:
            raise FileError(self.features.path, "changed while it was being read. Run the command again.")
        return frames

    def kept(self, batch: Batch) -> np.ndarray:
        """The same, but not to be changed."""
        ids = tuple(utterance.id for utterance in batch.utterances)
        if ids in self._kept:
            return self._kept[ids]
        if (frames := self.read(batch)).nbytes <= self._room:
            self._kept[ids], self._room = frames, self._room - frames.nbytes
        return frames


@dataclass(frozen=True)
class FrameReader:
    """Observations as a model sees them: through its `transforms`, by speaker."""

    store: FrameStore
    streams: Sequence[Stream]
    transforms: Mapping[str, dict[str, np.ndarray]]

    def of_batch(self, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        """With each utterance's log Jacobian."""
        return self._transformed(batch, self.store.kept(batch))

    def of_utterance(self, utterance: Utterance) -> np.ndarray:
        batch = Batch.of([utterance])
        return self._transformed(batch, self.store.read(batch))[0]

    def _transformed(self, batch: Batch, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        frames = frames.copy() if any(self.transforms.values()) else frames
        jacobians = [
            transform_frames(frames[start:stop], self.streams, own)
            if (own := self.transforms.get(utterance.speaker))
            else 0.0
            for utterance, (start, stop) in zip(batch.utterances, batch.spans[:, :2].tolist(), strict=True)
        ]
        return frames, np.array(jacobians)
