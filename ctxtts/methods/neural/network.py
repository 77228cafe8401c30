"""The network in NumPy: an encoder over phones, and a decoder over steps of about 10 ms.

Both are stacks of residual blocks, each a layer normalisation, a convolution of three taps, a ReLU and a projection.
Convolutions wrap around, so an utterance seems to follow itself, much as utterances follow each other in training.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ctxtts.methods.neural.inputs import TIMING_FEATURES

NORM_EPSILON = 1e-5
_DILATIONS = (1, 2, 4, 1)


@dataclass(frozen=True)
class Architecture:
    """The sizes of a network. `questions` is that of a phone's input, and `outputs` that of a step's output."""

    questions: int
    states: int
    outputs: int
    width: int
    encoder_blocks: int
    decoder_blocks: int

    def blocks(self, stack: str) -> list[tuple[str, int]]:
        """Return the name and the dilation of each block of the "encoder" or the "decoder"."""
        count = self.encoder_blocks if stack == "encoder" else self.decoder_blocks
        return [(f"{stack}{number}", _DILATIONS[number % len(_DILATIONS)]) for number in range(count)]

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each array. A layer has a matrix [outputs, inputs] under its name, and a bias."""
        width = self.width
        layers = {
            "labels": (width, self.questions),
            "durations": (self.states, width),
            "states": (self.states * width, width),
            "timing": (width, TIMING_FEATURES),
            "output": (self.outputs, width),
        }
        for name, _ in self.blocks("encoder") + self.blocks("decoder"):
            layers |= {f"{name}.taps": (width, 3 * width), f"{name}.projection": (width, width)}
        return {**layers, **{f"{name}.bias": shape[:1] for name, shape in layers.items()}}


@dataclass(frozen=True)
class Network:
    """A network's architecture, and its float32 arrays by name."""

    architecture: Architecture
    weights: Mapping[str, np.ndarray]

    @classmethod
    def initial(cls, architecture: Architecture, seed: int) -> "Network":
        """Return an untrained network. Its blocks pass their input on unchanged, and its outputs are 0."""
        random, weights = np.random.default_rng(seed), {}
        for name, shape in architecture.shapes.items():
            silent = name.endswith(("bias", "projection")) or name in ("durations", "output")
            weights[name] = random.standard_normal(shape, np.float32) * (0.0 if silent else shape[-1] ** -0.5)
        return cls(architecture, weights)

    def encode(self, labels: np.ndarray) -> np.ndarray:
        """Return the encoding [phones, width] of an utterance's label vectors [phones, questions]."""
        return self._stack("encoder", self._layer("labels", labels))

    def log_durations(self, encoding: np.ndarray) -> np.ndarray:
        """Return the log of each state's mean duration in frames [phones, states]."""
        return self._layer("durations", encoding)

    def decode(self, encoding: np.ndarray, states: np.ndarray, timing: np.ndarray) -> np.ndarray:
        """Return the outputs [steps, outputs], given the rows of `frame_timing` at those steps."""
        by_state = self._layer("states", encoding).reshape(-1, self.architecture.width)
        return self._layer("output", self._stack("decoder", by_state[states] + self._layer("timing", timing)))

    def _layer(self, name: str, values: np.ndarray) -> np.ndarray:
        return values @ self.weights[name].T + self.weights[f"{name}.bias"]

    def _stack(self, stack: str, values: np.ndarray) -> np.ndarray:
        for name, dilation in self.architecture.blocks(stack):
            centre = _normalised(values)
            taps = np.hstack([np.roll(centre, dilation, axis=0), centre, np.roll(centre, -dilation, axis=0)])
            values = values + self._layer(f"{name}.projection", np.maximum(self._layer(f"{name}.taps", taps), 0))
        return _normalised(values)


def _normalised(values: np.ndarray) -> np.ndarray:
    centred = values - values.mean(axis=1, keepdims=True)
    return centred / np.sqrt(np.square(centred).mean(axis=1, keepdims=True) + NORM_EPSILON)
