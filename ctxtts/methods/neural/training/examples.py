"""The aligned corpus as the network's inputs and targets."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ctxtts.corpus.corpus import Corpus
from ctxtts.methods.neural.outputs import OutputLayout
from ctxtts.streams import PRESENT_ABOVE, Stream
from ctxtts.training.alignment import Aligned

_HELD_OUT_EVERY, _MOST_HELD_OUT = 16, 32
_LEAST_DEVIATION = 1e-4


@dataclass(frozen=True)
class Example:
    """One utterance, with its context numbers [phones] and state `durations` [phones, states] in frames.

    `values` [frames, values] is standardised, with MSD streams interpolated across their gaps. `voiced` is [frames].
    """

    contexts: np.ndarray
    durations: np.ndarray
    values: np.ndarray
    voiced: np.ndarray


def read_examples(
    corpus: Corpus, paths: Sequence[Aligned], streams: Sequence[Stream]
) -> tuple[list[Example], OutputLayout]:
    """Return the examples of the aligned utterances, and the layout that undoes their standardisation.

    Each speaker's mean is moved to that of all, since the network is not told who speaks.
    """
    examples, by_speaker = [], dict[str, list[np.ndarray]]()
    for utterance, durations in paths:
        parameters, frames = corpus.parameters(utterance), int(durations.sum())
        columns = [_without_gaps(parameters[stream.name]) for stream in streams]
        values = np.hstack([np.zeros((frames, 0)), *columns], dtype=np.float32)
        voiced = parameters["lf0"][:, 0] > PRESENT_ABOVE if "lf0" in parameters else np.ones(frames, np.bool_)
        examples.append(Example(utterance.contexts, durations, values, voiced))
        by_speaker.setdefault(utterance.speaker, []).append(values)
    mean = _mean([example.values for example in examples])
    for arrays in by_speaker.values():
        speaker_mean = _mean(arrays)
        for values in arrays:
            values[:] = np.nan_to_num(values - speaker_mean)
    deviation = np.maximum(np.sqrt(_mean([example.values for example in examples], 2)), _LEAST_DEVIATION)
    for example in examples:
        example.values[:] /= deviation
    return examples, OutputLayout(tuple(streams), mean, deviation)


def hold_out(examples: Sequence[Example]) -> tuple[list[Example], list[Example]]:
    """Return the examples to train on, and a few others to stop by. A lone example is both."""
    every = max(_HELD_OUT_EVERY, -(-len(examples) // _MOST_HELD_OUT))
    held_out = list(examples[::every])
    return [example for place, example in enumerate(examples) if place % every] or held_out, held_out


def fingerprint(examples: Sequence[Example], *arrays: np.ndarray) -> str:
    """Return a hash of the examples and of any further arrays."""
    digest = hashlib.sha256()
    for array in (*(array for example in examples for array in vars(example).values()), *arrays):
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def _without_gaps(values: np.ndarray) -> np.ndarray:
    """Return values [frames, size] with their unvoiced frames interpolated, or all NaN if none is voiced."""
    present = np.flatnonzero(values[:, 0] > PRESENT_ABOVE)
    if len(present) in (0, len(values)):
        return values if len(present) else np.full_like(values, np.nan)
    return np.column_stack([np.interp(np.arange(len(values)), present, column) for column in values[present].T])


def _mean(arrays: Sequence[np.ndarray], power: int = 1) -> np.ndarray:
    """Return the float32 mean [values] of a power of the rows of all the arrays, NaN aside."""
    total = sum(np.nansum(array**power, axis=0, dtype=np.float64) for array in arrays)
    return (total / np.maximum(sum(np.isfinite(array).sum(axis=0) for array in arrays), 1)).astype(np.float32)
