"""The model of a voice: a predictor of pdfs for each stream and for durations, and all that is needed to use them."""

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
from ctxtts.voice.calibration import Calibration, Contrast


@dataclass(frozen=True)
class Model:
    """A voice: context-dependent HSMMs with `states` emitting states for each phone.

    The dictionaries are keyed by stream name; `predictors` and `variance_floors` hold "dur" too.
    `weights` are the stream weights, the exponents of the streams' likelihoods in alignment.
    `pauses` are patterns for the contexts that are not speech.
    `speakers` has, for each speaker of an average voice, the transforms from that speaker's features to the model's.
    """

    spec: FeatureSpec
    states: int
    predictors: dict[str, Predictor]
    variance_floors: dict[str, np.ndarray]
    weights: dict[str, float]
    pauses: tuple[str, ...]
    gv: dict[str, HardTrees] = field(default_factory=dict)
    phones: tuple[str, ...] = ()  # The phones of the training data, where they are known.
    notes: dict[str, str] = field(default_factory=dict)  # Such as the comment of an imported voice.
    examples: tuple[str, ...] = ()  # Contexts from training, kept where export will have to distil.
    speakers: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)
    leaf_speakers: dict[str, np.ndarray] = field(default_factory=dict)  # Speakers with data in each hard leaf.
    example_lengths: tuple[int, ...] = ()  # The number of contexts in each utterance of `examples`.
    trajectory_models: dict[str, TrajectoryModel] = field(default_factory=dict)  # By the name of their method.
    excitation: Excitation | None = None  # What the vocoder has learnt, if it learns.
    calibration: Calibration | None = None  # Imported voices, monophones and the first release's voices have none.
    engine_postfilter: float | None = None  # The postfilter that an imported voice's own engine plays it with.
    model_names: tuple[str, ...] = ()  # The models of the MMF that it was read from. They are not stored.

    @property
    def intonation(self) -> TrajectoryModel | None:
        """The trajectory model that generates log F0, if any. The lf0 predictor still aligns and decides voicing."""
        return next((model for model in self.trajectory_models.values() if "lf0" in model.streams), None)

    @property
    def gain(self) -> float:
        """The factor by which every waveform of this voice is scaled."""
        return self.calibration.gain if self.calibration else 1.0

    @property
    def postfilter(self) -> float:
        """The strength of the voice's own postfilter. A trajectory model of the spectrum does without it."""
        if self.engine_postfilter is not None and not self.calibration:
            return self.engine_postfilter
        return self._spectral_calibration.postfilter

    @property
    def contrast(self) -> Contrast:
        """What goes with the voice's own postfilter under GV."""
        return Contrast(self._spectral_calibration.modulation, self._spectral_calibration.valley_db)

    @property
    def _spectral_calibration(self) -> Calibration:
        by_frame = any("mgc" in found.streams for found in self.trajectory_models.values())
        return self.calibration if self.calibration and not by_frame else Calibration()

    @property
    def is_meant_without_gv(self) -> bool:
        """Whether the voice was made to be played without GV, and so needs no postfilter to make up for that."""
        return self.engine_postfilter is not None and "mgc" not in self.gv

    def without_trajectories(self, streams: Collection[str] | None = None) -> "Model":
        """Return the model without the trajectory models that give any of these streams, or without them all."""
        models = self.trajectory_models.items()
        kept = {name: model for name, model in models if streams is not None and set(model.streams).isdisjoint(streams)}
        return replace(self, trajectory_models=kept)

    @property
    def streams(self) -> tuple[Stream, ...]:
        """The streams of a frame, then the duration stream: one "state" with a dimension for each state duration."""
        return (*self.spec.streams, Stream(DURATION, self.states))

    def states_of(self, stream: Stream) -> int:
        """Return the number of states that have a pdf for this stream, which is 1 for the duration stream."""
        return 1 if stream.name == DURATION else self.states

    @property
    def questions(self) -> list[Question]:
        """The questions of every stream's predictor, and one for the pauses. One pass over the labels answers all."""
        asked = [question for predictor in self.predictors.values() for question in predictor.questions]
        return [*asked, Question("pause", self.pauses)]

    def tables(self, contexts: Contexts) -> dict[str, Table]:
        """Return each stream's pdfs for these contexts, in the order of `streams`."""
        contexts.learn(self.questions)
        return {stream.name: self.predictors[stream.name].table(contexts) for stream in self.streams}

    @property
    def summary(self) -> str:
        """A one-line description of each stream's predictor, any trajectory models and any learnt excitation."""
        streams = ", ".join(f"{stream.name}: {self.predictors[stream.name].summary}" for stream in self.streams)
        models = self.trajectory_models.items()
        extras = [f"{VERSION_1_KEYS.get(name, name)}: {model.summary}" for name, model in models]
        return ", ".join([streams, *extras, *([f"excitation: {self.excitation.summary}"] if self.excitation else [])])
