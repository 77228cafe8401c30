"""A voice: one predictor for each stream and for durations, and all that is needed to use them."""

from dataclasses import dataclass, field

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.questions import Question
from ctxtts.hsmm.gaussians import Table
from ctxtts.methods.base import Predictor
from ctxtts.methods.fujisaki.intonation import Intonation
from ctxtts.methods.hard.trees import HardTrees
from ctxtts.streams import DURATION, FeatureSpec, Stream
from ctxtts.vocoders.dsm.excitation import Excitation


@dataclass(frozen=True)
class Model:
    """The dictionaries are keyed by stream name; `predictors` and `variance_floors` hold "dur" too.

    `weights` are the streams' exponents in alignment. `pauses` are patterns for contexts that are not speech.
    `speakers` has, for each one of an average voice, the transforms that take their streams to the model's.
    """

    spec: FeatureSpec
    states: int
    predictors: dict[str, Predictor]
    variance_floors: dict[str, np.ndarray]
    weights: dict[str, float]
    pauses: tuple[str, ...]
    gv: dict[str, HardTrees] = field(default_factory=dict)
    phones: tuple[str, ...] = ()  # Those that it was trained on, where that is known.
    notes: dict[str, str] = field(default_factory=dict)  # Such as the comment of an imported voice.
    examples: tuple[str, ...] = ()  # Contexts from training, kept where export will have to distil.
    speakers: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)
    leaf_speakers: dict[str, np.ndarray] = field(default_factory=dict)  # How many had data in each hard leaf.
    example_lengths: tuple[int, ...] = ()  # Of the utterances that `examples` are.
    intonation: Intonation | None = None  # It gives F0 when speaking. The predictor of lf0 still aligns and voices.
    excitation: Excitation | None = None  # For the DSM vocoders.

    @property
    def streams(self) -> tuple[Stream, ...]:
        """The streams of a frame, then the durations: one "state" whose values are the states' lengths."""
        return (*self.spec.streams, Stream(DURATION, self.states))

    def states_of(self, stream: Stream) -> int:
        return 1 if stream.name == DURATION else self.states

    def tables(self, contexts: Contexts) -> dict[str, Table]:
        """Each stream's distributions for these contexts, in the order of `streams`."""
        asked = [question for predictor in self.predictors.values() for question in predictor.questions]
        contexts.learn([*asked, Question("pause", self.pauses)])
        return {stream.name: self.predictors[stream.name].table(contexts) for stream in self.streams}

    @property
    def summary(self) -> str:
        streams = ", ".join(f"{stream.name}: {self.predictors[stream.name].summary}" for stream in self.streams)
        extras = {"intonation": self.intonation, "excitation": self.excitation}
        return streams + "".join(f", {name}: {own.summary}" for name, own in extras.items() if own)
