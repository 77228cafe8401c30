"""Trajectory models, which give a stream frame by frame where a `Predictor` gives it state by state.

The stream keeps a predictor too, which aligns it and decides its voicing.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Protocol, Self, runtime_checkable

import numpy as np

if TYPE_CHECKING:
    from ctxtts.context.contexts import Contexts
    from ctxtts.context.questions import Question
    from ctxtts.corpus.corpus import Corpus
    from ctxtts.hsmm.gaussians import Gaussians
    from ctxtts.methods.base import Stored, Task
    from ctxtts.runtime.parallel import Workers
    from ctxtts.settings import Config, GenerationSettings, TrainingSettings
    from ctxtts.streams import Stream
    from ctxtts.voice.model import Model

TimedContexts = Mapping[str, tuple[np.ndarray, np.ndarray]]
"""A map from each utterance to its context numbers [phones], and its state durations [phones, states] in frames."""


class TrajectoryGenerator(Protocol):
    """A trajectory model that has been prepared for a set of contexts."""

    def __call__(self, stream: Stream, pdfs: Gaussians, utterance: np.ndarray, durations: np.ndarray) -> np.ndarray:
        """Return the stream's static values as float32 [frames, size], with UNVOICED where an MSD stream is absent.

        `utterance` [phones] holds context numbers, `durations` [phones, states] is in frames, and `pdfs` has the
        predictor's output distribution for each of those states.
        """


@runtime_checkable
class DurationGenerator(Protocol):
    """What the generator also is, if a trajectory model has "dur" among its streams."""

    def duration_means(self, utterance: np.ndarray) -> np.ndarray:
        """Return the mean state durations [phones, states] in frames. The predictor still gives their variances."""


class TrajectoryModel(Protocol):
    """The trained part of a voice that gives some streams' trajectories."""

    @property
    def streams(self) -> tuple[str, ...]:
        """The names of the streams whose trajectories the model generates."""

    @property
    def summary(self) -> str:
        """A few words that give the model's size."""

    @property
    def questions(self) -> Sequence[Question]:
        """The questions that matter most to the model, which win ties when export distils it into trees."""

    def describe(self, top: int) -> Iterator[str]:
        """Yield the lines that `inspect` prints, with at most `top` entries in any list."""

    def tree_questions(self, contexts: Contexts) -> Sequence[Question]:
        """Return any further yes-or-no questions needed to separate the contexts that the model separates."""

    def generator(self, model: Model, contexts: Contexts, settings: GenerationSettings) -> TrajectoryGenerator:
        """Return a generator of trajectories for utterances made of these contexts."""

    def refit(self, model: Model, corpus: Corpus, settings: TrainingSettings, workers: Workers) -> TrajectoryModel:
        """Return the trajectory model re-estimated on the alignment that `model` now gives the corpus."""

    def stored(self) -> Stored:
        """Return the trajectory model as JSON values and named arrays, for the model file."""


@runtime_checkable
class AdaptableIntonation(TrajectoryModel, Protocol):
    """What a trajectory model of log F0 alone also is, if `adapt` is to keep it."""

    def moved(self, shift: float, stretch: float) -> AdaptableIntonation:
        """Return the model with `shift` added to its log F0, and its rises and falls about `stretch` times as large."""


@runtime_checkable
class MixableTrajectoryModel(TrajectoryModel, Protocol):
    """What a trajectory model also is, if `interpolate` is to mix it."""

    def mixed(self, others: Sequence[Self], weights: np.ndarray) -> TrajectoryModel:
        """Return the mix of this model and `others` of its method, by `weights` [1 + others] that sum to 1.

        Raises CtxttsError if they are too unlike.
        """


class TrajectoryTrainer(Protocol):
    """The part of a `Method` that makes and reads its trajectory model."""

    def fit(self, model: Model, corpus: Corpus, task: Task, streams: Sequence[str]) -> TrajectoryModel:
        """Train a model of these streams on the alignment that `model` gives."""

    def restore(self, stored: Stored, model: Model) -> TrajectoryModel:
        """Invert `TrajectoryModel.stored`. Raises ValueError, TypeError or KeyError if the data is damaged."""

    def inputs(self, contexts: Contexts, config: Config) -> object:
        """Return the settings that training depends on. A resumed build trains again if their `repr` has changed."""


class TrajectoryExchange(Protocol):
    """Files through which a user reads and edits what `generate` makes trajectories from."""

    def read(
        self, model: Model, contexts: Contexts, timed: TimedContexts, settings: GenerationSettings
    ) -> dict[str, dict[str, TrajectoryGenerator]]:
        """Return, by utterance and stream, the generators that follow the user's files."""

    def write(
        self,
        model: Model,
        contexts: Contexts,
        timed: TimedContexts,
        settings: GenerationSettings,
        edits: Mapping[str, Mapping[str, TrajectoryGenerator]],
        overwrite: bool,
    ) -> None:
        """Write a file for each utterance. `edits` is what `read` returned."""
