"""Batches of utterances packed end to end, so that no work goes to padding and every product has a usual shape."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ctxtts.methods.neural.inputs import LabelEncoder, frame_timing
from ctxtts.methods.neural.outputs import stride_of
from ctxtts.methods.neural.training.examples import Example

BATCH_STEPS = 1024
_PHONE_MULTIPLE = 32  # torch compiles a kernel for each new shape.


class Batch(NamedTuple):
    """The inputs and targets of one update. The first three have a row for each phone, and the rest for each step."""

    labels: np.ndarray
    durations: np.ndarray
    counted: np.ndarray  # 0 for the phones that only fill the batch up, and else 1
    states: np.ndarray
    timing: np.ndarray
    values: np.ndarray
    voiced: np.ndarray


class Batches:
    """An endless series of batches, each of which depends on the seed and its number alone.

    Each epoch shuffles the utterances, and picks anew which frame of each step is its target. `answers` is bool
    [contexts, questions].
    """

    def __init__(
        self, examples: Sequence[Example], encoder: LabelEncoder, answers: np.ndarray, frame_seconds: float, seed: int
    ) -> None:
        self.examples, self._encoder, self._answers, self._seed = examples, encoder, answers, seed
        self._timing = [frame_timing(example.durations, frame_seconds) for example in examples]
        self._stride = stride_of(frame_seconds)
        self._lengths = np.array([-(-len(example.values) // self._stride) for example in examples])
        self.per_epoch = -(-int(self._lengths.sum()) // BATCH_STEPS)

    def __getitem__(self, number: int) -> Batch:
        epoch, place = divmod(number, self.per_epoch)
        random = np.random.default_rng([self._seed, epoch])
        order, phase = random.permutation(len(self.examples)), int(random.integers(self._stride))
        ends = np.cumsum(self._lengths[order])
        start = max(min(place * BATCH_STEPS, ends[-1] - BATCH_STEPS), 0)
        first, last = np.searchsorted(ends, [start + 1, start + BATCH_STEPS])
        skipped = start - (ends[first] - self._lengths[order[first]])
        return self._packed(order[first : last + 1].tolist(), phase, slice(skipped, skipped + BATCH_STEPS))

    def whole(self) -> Batch:
        """Return all the utterances as one batch."""
        return self._packed(range(len(self.examples)), 0, slice(None))

    def _packed(self, chosen: Sequence[int], phase: int, kept: slice) -> Batch:
        """Return the `kept` steps of these utterances, with all their phones."""
        rows, first_state = [], 0
        for number in chosen:
            example, (states, timing) = self.examples[number], self._timing[number]
            frames = np.minimum(phase + self._stride * np.arange(self._lengths[number]), len(states) - 1)
            rows.append((first_state + states[frames], timing[frames], example.values[frames], example.voiced[frames]))
            first_state += example.durations.size
        states, timing, values, voiced = (np.concatenate(column)[kept] for column in zip(*rows, strict=True))
        contexts = np.concatenate([self.examples[number].contexts for number in chosen])
        durations = np.concatenate([self.examples[number].durations for number in chosen], dtype=np.float32)
        phones = np.arange(len(contexts) + -len(contexts) % _PHONE_MULTIPLE)
        counted, phones = (phones < len(contexts)).astype(np.float32), phones % len(contexts)
        labels = self._encoder.vectors(self._answers[contexts[phones]])
        return Batch(labels, durations[phones], counted, states, timing, values, voiced.astype(np.float32))
