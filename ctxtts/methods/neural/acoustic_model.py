"""The trained network as a voice's trajectory model, and its form in a model file."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.questions import Question
from ctxtts.methods.base import Stored, restored_questions, stored_questions
from ctxtts.methods.neural.generation import NeuralGenerator
from ctxtts.methods.neural.inputs import LabelEncoder, frame_timing
from ctxtts.methods.neural.network import Architecture, Network
from ctxtts.methods.neural.outputs import OutputLayout, stride_of
from ctxtts.methods.neural.sharpening import Sharpening
from ctxtts.settings import MAX_BLOCKS, GenerationSettings, TrainingSettings
from ctxtts.voice.model import Model

if TYPE_CHECKING:
    from ctxtts.corpus.corpus import Corpus
    from ctxtts.runtime.parallel import Workers

log = logging.getLogger(__name__)

_SIZES = ("width", "encoder_blocks", "decoder_blocks")
_MAX_MAGNITUDE = 1e5


@dataclass(frozen=True)
class AcousticModel:
    """A network with the meaning of its inputs and outputs. It gives `streams`, which may include the durations.

    `steps` is the number of updates that made the weights.
    """

    streams: tuple[str, ...]
    encoder: LabelEncoder
    network: Network
    layout: OutputLayout
    sharpening: Sharpening
    steps: int

    @property
    def summary(self) -> str:
        """The number of weights, and of the steps that trained them."""
        return f"{sum(array.size for array in self.network.weights.values()):,} weights after {self.steps} steps"

    @property
    def questions(self) -> Sequence[Question]:
        """The network's questions, with those that move its first layer most at the front."""
        encoder = self.encoder
        spreads = encoder.scale * np.sqrt(encoder.mean * (1 - encoder.mean))
        effects = spreads * np.linalg.norm(self.network.weights["labels"], axis=0)
        return [encoder.questions[place] for place in np.argsort(-effects, kind="stable").tolist()]

    def describe(self, top: int) -> Iterator[str]:
        """Yield the network's streams, its sizes and its `top` questions."""
        sizes = self.network.architecture
        yield f"neural: gives {', '.join(self.streams)}, whose trees only align; {self.summary}"
        yield f"  {sizes.width} wide, {sizes.encoder_blocks} blocks over phones and {sizes.decoder_blocks} over frames"
        yield f"  {sizes.questions} questions, of which these weigh most:"
        yield from (f"    {question.name}" for question in self.questions[:top])

    def tree_questions(self, contexts: Contexts) -> Sequence[Question]:
        """Return no further questions, since the network asks only yes-or-no ones."""
        return ()

    def outputs(self, answers: np.ndarray, durations: np.ndarray, frame_seconds: float) -> np.ndarray:
        """Return the standardised outputs [frames, outputs], interpolated between the decoder's steps.

        `answers` is bool [phones, questions], and `durations` [phones, states] is in frames.
        """
        (states, timing), stride = frame_timing(durations, frame_seconds), stride_of(frame_seconds)
        encoding = self.network.encode(self.encoder.vectors(answers))
        steps = self.network.decode(encoding, states[::stride], timing[::stride])
        before, offsets = np.divmod(np.arange(len(states)), stride)
        after = np.minimum(before + 1, len(steps) - 1)
        return steps[before] + (offsets / stride)[:, None] * (steps[after] - steps[before])

    def generator(self, model: Model, contexts: Contexts, settings: GenerationSettings) -> NeuralGenerator:
        """Return a generator of trajectories and durations for utterances made of these contexts."""
        return NeuralGenerator(self, model, contexts, settings)

    def refit(self, model: Model, corpus: Corpus, settings: TrainingSettings, workers: Workers) -> AcousticModel:
        """Return the network unchanged, with a warning, since Baum-Welch training has no step for it."""
        log.warning(
            "`train` re-estimates the trees alone, and the neural model stays as it is. "
            "`cluster --method neural --start-from VOICE` trains it further."
        )
        return self

    def stored(self) -> Stored:
        """Return the model as JSON values and named arrays, with the weights as the bits of float16 numbers."""
        values = {"streams": self.streams, "questions": stored_questions(self.encoder.questions), "steps": self.steps}
        arrays = {
            "input_mean": self.encoder.mean,
            "input_scale": self.encoder.scale,
            "output_mean": self.layout.mean,
            "output_deviation": self.layout.deviation,
            "gains": self.sharpening.gains,
            "emphasis": np.array([self.sharpening.modulation, self.sharpening.formants], np.float32),
        }
        for name, array in self.network.weights.items():
            arrays[f"weights/{name}"] = array.astype(np.float16).view(np.uint16)
        return values | {name: getattr(self.network.architecture, name) for name in _SIZES}, arrays

    @classmethod
    def restored(cls, stored: Stored, model: Model) -> AcousticModel:
        """Invert `stored`. Raises ValueError, TypeError or KeyError if the data is damaged or not this model's."""
        values, arrays = stored
        checked = partial(_checked, arrays)

        names, questions = tuple(map(str, values["streams"])), restored_questions(values["questions"])
        if not names or names != tuple(stream.name for stream in model.streams if stream.name in names):
            raise ValueError("its streams are not the voice's")
        width, *blocks = (int(values[name]) for name in _SIZES)
        if not (width > 0 and questions and all(0 <= count <= MAX_BLOCKS for count in blocks)):
            raise ValueError("its sizes are out of range")
        streams = tuple(stream for stream in model.spec.streams if stream.name in names)
        inputs, outputs = (len(questions),), (sum(stream.size for stream in streams),)
        encoder = LabelEncoder(questions, checked("input_mean", inputs, 0, 1), checked("input_scale", inputs, 0, 1))
        layout = OutputLayout(streams, checked("output_mean", outputs), checked("output_deviation", outputs, 0))
        architecture = Architecture(len(questions), model.states, layout.size, width, *blocks)
        weights = {name: checked(f"weights/{name}", shape) for name, shape in architecture.shapes.items()}
        sharpening = Sharpening(checked("gains", outputs, 0, 10), *checked("emphasis", (2,), 0, 2).tolist())
        return cls(names, encoder, Network(architecture, weights), layout, sharpening, int(values["steps"]))


def _checked(
    arrays: Mapping[str, np.ndarray],
    name: str,
    shape: tuple[int, ...],
    low: float = -_MAX_MAGNITUDE,
    high: float = _MAX_MAGNITUDE,
) -> np.ndarray:
    """Return a stored array as float32. Raises ValueError unless it has this shape, and values in this range."""
    array = arrays[name].view(np.float16).astype(np.float32) if arrays[name].dtype == np.uint16 else arrays[name]
    if array.shape != shape or not ((low <= array) & (array <= high)).all():
        raise ValueError(f"{name} has the wrong shape, or a value out of range")
    return array.astype(np.float32)
