"""A voice: one predictor for each stream and for durations, and all that is needed to use them."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.questions import Question
from ctxtts.hsmm.gaussians import Table
from ctxtts.methods.base import Predictor
from ctxtts.methods.hard.trees import HardTrees
from ctxtts.methods.trajectory import TrajectoryModel
from ctxtts.registry import VERSION_1_KEYS
from ctxtts.streams import DURATION, FeatureSpec, Stream
from ctxtts.vocoders.base import Excitation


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
    trajectory_models: dict[str, TrajectoryModel] = field(default_factory=dict)  # By the name of their method.
    excitation: Excitation | None = None  # What the vocoder has learnt, if it learns.

    @property
    def intonation(self) -> TrajectoryModel | None:
        """The trajectory model that gives log F0, if there is one. The predictor of lf0 still aligns and voices."""
        return next((found for found in self.trajectory_models.values() if "lf0" in found.streams), None)

    def without_trajectories(self, streams: Collection[str] | None = None) -> "Model":
        """Return the model without the trajectory models that give any of these streams, or without them all."""
        models = self.trajectory_models.items()
        kept = {name: found for name, found in models if streams is not None and set(found.streams).isdisjoint(streams)}
        return replace(self, trajectory_models=kept)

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
        models = self.trajectory_models.items()
        extras = [f"{VERSION_1_KEYS.get(name, name)}: {found.summary}" for name, found in models]
        return ", ".join([streams, *extras, *([f"excitation: {self.excitation.summary}"] if self.excitation else [])])
