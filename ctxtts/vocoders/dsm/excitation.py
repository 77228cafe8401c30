"""A speaker's excitation for the DSM vocoders: prototype pulses, their principal components, and the noise."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.questions import Question
from ctxtts.context.tree import Tree
from ctxtts.methods.base import Stored, restored_questions, stored_questions
from ctxtts.streams import FeatureSpec

WEIGHTS = "dsm"
"""The name of the stream of the components' weights."""

COMPONENTS = 32
"""The number of principal components that are kept, however few have weights: prototype trees are grown on all."""

_ARRAYS = ("prototypes", "components", "noise_filter", "envelope")
_MAX_VALUES = 4096
_SMOOTHING_SECONDS = 0.025  # To each side, in each of two moving averages.


def weight_count(spec: FeatureSpec) -> int:
    """Return the number of weights a frame, which is 0 if there is no stream of them."""
    return next((stream.size for stream in spec.streams if stream.name == WEIGHTS), 0)


class Blend(NamedTuple):
    """Each frame's few prototypes or states: their `numbers`, and their occupancies in `shares`, both [frames, few]."""

    numbers: np.ndarray
    shares: np.ndarray

    def take(self, frames: np.ndarray) -> "Blend":
        """Return the blend at these frames."""
        return Blend(self.numbers[frames], self.shares[frames])

    def as_frames(self) -> np.ndarray:
        """Return float32 [frames, 2 * few], in which each prototype's number is followed by its weight in the blend."""
        return np.stack(self, axis=-1).astype(np.float32).reshape(len(self.numbers), -1)

    @classmethod
    def from_frames(cls, frames: np.ndarray) -> "Blend":
        """Return the blend that `as_frames` turned into `frames`."""
        return cls(frames[:, 0::2].astype(np.int64), frames[:, 1::2])


@dataclass(frozen=True)
class DsmExcitation:
    """A speaker's DSM or CD-DSM excitation model.

    `prototypes` and the principal `components` are rows of 2 * bins values, as `Pulses.emphasised` gives them. The
    first prototype is the mean of all pulses. For CD-DSM, the leaves of each state's tree follow it. `noise_filter` is
    a gain and then an all-pole filter's coefficients, and `envelope` is the noise's amplitude from one glottal closure
    to the next.
    """

    max_voiced_hz: float
    prototypes: np.ndarray
    components: np.ndarray
    noise_filter: np.ndarray
    envelope: np.ndarray
    questions: tuple[Question, ...] = ()
    trees: tuple[Tree, ...] = ()

    @property
    def bins(self) -> int:
        """The number of complex Fourier bins in a pulse."""
        return self.prototypes.shape[1] // 2

    @property
    def summary(self) -> str:
        """The excitation's kind and size, in a few words."""
        return f"cd-dsm with {len(self.prototypes) - 1} prototypes" if self.trees else "dsm"

    @property
    def depends_on_context(self) -> bool:
        """Whether the excitation has prototype trees, as CD-DSM's does."""
        return bool(self.trees)

    @property
    def analysis_settings(self) -> dict[str, Any]:
        """The maximum voiced frequency, up to which its pulses were kept."""
        return {"max_voiced_hz": self.max_voiced_hz}

    def describe(self) -> str:
        """Return the line that `inspect` prints."""
        return f"excitation: {self.summary}, voiced up to {self.max_voiced_hz:g} Hz"

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the arrays and trees. Component weights are comparable only under equal fingerprints."""
        arrays = [*(getattr(self, name) for name in _ARRAYS), *(tree.nodes for tree in self.trees)]
        return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:16]

    def numbers(self, contexts: Contexts) -> np.ndarray:
        """Return the number of each state's prototype in each context, as [contexts, states]."""
        answers, firsts = contexts.answers(self.questions), np.cumsum([1, *(tree.leaf_count for tree in self.trees)])
        return np.stack([tree.leaves(answers) for tree in self.trees], axis=1) + firsts[:-1]

    def means(self, blend: Blend | None, frames: np.ndarray, step: float, axes: np.ndarray | None = None) -> np.ndarray:
        """Return the occupancy-weighted mean prototype [frames, 2 * bins] at some `frames` of `blend`.

        With no blend, it is one row for all: the global mean. `step` is the frame shift in seconds. The means are
        smoothed over time, since a change of phase at every state would blur the harmonics. Given `axes`
        [count, 2 * bins], the result is the means' projections [frames, count], which cost far less.
        """
        if blend is None or not len(frames):
            return self.prototypes[:1] if axes is None else self.prototypes[:1] @ axes.T
        prototypes = self.prototypes if axes is None else self.prototypes @ axes.T
        reach, first = round(_SMOOTHING_SECONDS / step), frames.min()
        near = blend.take(np.clip(np.arange(first - 2 * reach, frames.max() + 2 * reach + 1), 0, len(blend.shares) - 1))
        means = np.einsum("fk,fkd->fd", near.shares, prototypes[near.numbers])
        for _ in range(2):
            totals = np.cumsum(np.pad(means, ((1, 0), (0, 0))), axis=0, dtype=np.float64)
            means = (totals[2 * reach + 1 :] - totals[: -2 * reach - 1]) / (2 * reach + 1)
        return means[frames - first]

    def stored(self) -> Stored:
        """Return the excitation as JSON values and named arrays."""
        values = {"max_voiced_hz": self.max_voiced_hz, "questions": stored_questions(self.questions)}
        trees = {f"tree{state}": tree.nodes for state, tree in enumerate(self.trees)}
        return values | {"trees": len(trees)}, {name: getattr(self, name) for name in _ARRAYS} | trees

    @classmethod
    def restored(cls, stored: Stored) -> "DsmExcitation":
        """Rebuild an excitation from what `stored` gave.

        Raises ValueError, TypeError or KeyError if that is damaged.
        """
        values, arrays = stored
        questions = restored_questions(values["questions"])
        trees = (Tree(arrays[f"tree{n}"]) for n in range(values["trees"]))
        prototypes, components, noise_filter, envelope = (arrays[name] for name in _ARRAYS)
        excitation = cls(
            float(values["max_voiced_hz"]), prototypes, components, noise_filter, envelope, questions, tuple(trees)
        )
        for tree in excitation.trees:
            tree.check(len(questions))
        rows, width = 1 + sum(tree.leaf_count for tree in excitation.trees), components.shape[-1]
        shapes = prototypes.shape, components.shape, noise_filter.ndim, envelope.ndim
        if shapes != ((rows, width), (COMPONENTS, width), 1, 1) or width % 2:
            raise ValueError("the arrays of its excitation have the wrong shapes")
        sizes_fit = all(2 <= size <= _MAX_VALUES for size in (width, len(noise_filter), len(envelope)))
        if not (
            sizes_fit
            and 100 <= excitation.max_voiced_hz <= 1e6
            and all((np.abs(arrays[n]) < 1e6).all() for n in _ARRAYS)
        ):
            raise ValueError("its excitation holds a NaN, or a value out of range")
        return excitation
