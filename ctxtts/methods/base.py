"""The interface of a clustering method: the data that it is given, and the predictors that it returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.fields import Fields, fields_of
from ctxtts.context.numeric import QuestionSet
from ctxtts.context.questions import Question
from ctxtts.hsmm.computed_gaussians import gaussians_of
from ctxtts.hsmm.gaussians import Floors, Gaussians, Statistics, Table
from ctxtts.hsmm.stored_statistics import flattened, regrouped
from ctxtts.methods.trajectory import TrajectoryTrainer
from ctxtts.methods.validation import Curve, held_out_masks
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config
from ctxtts.streams import DURATION, Stream

Stored = tuple[dict[str, Any], dict[str, np.ndarray]]
"""The form of a predictor in a model file: values that JSON can hold, and named numeric arrays."""


class Predictor(Protocol):
    """A model that gives one stream's output distribution in each state, for any context."""

    kind: ClassVar[str]

    @property
    def questions(self) -> Sequence[Question]:
        """The questions that `table` will ask, so that all predictors' questions can be answered in one pass."""

    @property
    def summary(self) -> str:
        """A few words that give the predictor's size, such as "120 leaves"."""

    def table(self, contexts: Contexts) -> Table:
        """Return the Gaussians of these contexts, with the row [contexts, states] that each state uses."""

    def tree_questions(self, contexts: Contexts) -> Sequence[Question]:
        """Return yes-or-no questions that separate any two of these contexts that the predictor separates."""

    def refit(self, contexts: Contexts, statistics: Statistics, floors: Floors, workers: Workers) -> Self:
        """Run the M-step and return the re-estimated predictor.

        `statistics` has a row for each Gaussian of `table(contexts)`.
        """

    def stored(self) -> Stored:
        """Return the predictor as JSON values and named arrays, for the model file."""

    @classmethod
    def restored(cls, stored: Stored, stream: Stream, states: int) -> Self:
        """Rebuild a predictor from the output of `stored`.

        Raises ValueError, TypeError or KeyError if the data is damaged.
        """


def store_predictors(predictors: Mapping[str, Predictor]) -> Stored:
    """Return the stored form of several predictors, each under its name and tagged with its kind."""
    values, arrays = {}, {}
    for name, predictor in predictors.items():
        member_values, member_arrays = predictor.stored()
        values[name] = {"kind": predictor.kind, **member_values}
        arrays.update({f"{name}/{key}": array for key, array in member_arrays.items()})
    return values, arrays


def stored_member(stored: Stored, name: str) -> Stored:
    """Return the stored form of the predictor that `store_predictors` put under `name`."""
    prefix = f"{name}/"
    return stored[0][name], {
        key.removeprefix(prefix): array for key, array in stored[1].items() if key.startswith(prefix)
    }


def stored_questions(questions: Sequence[Question]) -> list[list[Any]]:
    """Return the questions as [name, patterns] lists that JSON can hold."""
    return [[question.name, list(question.patterns)] for question in questions]


def restored_questions(stored: Sequence[Sequence[Any]]) -> tuple[Question, ...]:
    """Rebuild the questions from the output of `stored_questions`."""
    return tuple(Question(str(name), tuple(map(str, patterns))) for name, patterns in stored)


def untied_table(contexts: int, states: int, width: int, of_state: Callable[[int, np.ndarray], Gaussians]) -> Table:
    """Return an untied table, whose rows are all the contexts of the first state, then all those of the next.

    `of_state(state, numbers)` gives the Gaussians of some contexts. A large table calls it whenever rows are taken.
    """

    def compute(rows: np.ndarray) -> Gaussians:
        owners, numbers = np.divmod(rows, max(contexts, 1))
        arrays: list[np.ndarray] = []
        for state in range(states):
            places = np.flatnonzero(owners == state)
            own = vars(of_state(state, numbers[places])).values()
            arrays = arrays or [np.empty((len(rows), array.shape[1])) for array in own]
            for whole, array in zip(arrays, own, strict=True):
                whole[places] = array
        return Gaussians(*arrays)

    rows = np.arange(contexts)[:, None] + contexts * np.arange(states)
    return Table(gaussians_of(states * contexts, width, compute), rows)


@dataclass(frozen=True)
class StreamStatistics:
    """One stream's sufficient statistics [states, samples, ...], with its floors.

    An MSD stream may be separated into its values, for which `has_voicing` is false, and its voicing, a stream of size
    0. If `speakers` [samples] is given, the trees are to be shared decision trees over those speakers.
    """

    stream: Stream
    statistics: Statistics
    floors: Floors
    has_voicing: bool = False
    speakers: np.ndarray | None = None

    @property
    def name(self) -> str:
        """The stream's name in messages."""
        return stream_title(self.stream)

    @property
    def states(self) -> range:
        """The indices of the emitting states, from 0."""
        return range(self.statistics.shape[0])

    def title(self, state: int) -> str:
        """Return the name of one of the stream's states in messages."""
        return state_title(self.stream, state)


def stream_title(stream: Stream) -> str:
    """Return a stream's name in messages, such as "lf0", or "lf0 voicing" for its voicing alone."""
    return stream.name if stream.size else f"{stream.name} voicing"


def state_title(stream: Stream, state: int) -> str:
    """Return a state's name in messages, such as "mgc, state 2". Index 0 is state 2, as in HTS's files."""
    return DURATION if stream.name == DURATION else f"{stream_title(stream)}, state {state + 2}"


@dataclass(frozen=True)
class Samples:
    """The (context, utterance) pairs that occur in the corpus, in its order, as parallel arrays of indices."""

    contexts: np.ndarray
    utterances: np.ndarray
    speakers: np.ndarray | None = None  # Indices into `speaker_names`.
    speaker_names: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.contexts)


@dataclass(frozen=True)
class Task:
    """Everything that a method needs besides the statistics.

    If `curves` is a list, the method appends its learning curves to it. A method that trains for long may keep its
    progress in a file whose name is `checkpoint_stem` and a suffix, and removes that file when it is done.
    """

    contexts: Contexts
    samples: Samples
    questions: QuestionSet
    config: Config
    workers: Workers
    curves: list[Curve] | None = None
    pauses: tuple[str, ...] = ()  # Patterns of the contexts that must share no pdf with speech.
    checkpoint_stem: Path | None = None

    @cached_property
    def asked(self) -> list[Question]:
        """The yes-or-no questions that trees may ask of these contexts."""
        return self.questions.for_trees(self.contexts.names)

    @cached_property
    def fields(self) -> Fields:
        """The answers to `asked`, binned by label field, with a column for each sample."""
        return fields_of(self.contexts, self.asked).take(self.samples.contexts)

    @cached_property
    def pause_question(self) -> int:
        """The place in `asked` of the first question that parts the `pauses` from all other contexts, or -1.

        Without it, a numeric question may part them, and a count beyond any in training would then sound like a pause.
        """
        if not self.pauses:
            return -1
        is_pause = self.contexts.matching(self.pauses)
        about_phone = (n for n, question in enumerate(self.asked) if set(question.patterns).intersection(self.pauses))
        return next((n for n in about_phone if (self.contexts.answers([self.asked[n]])[0] == is_pause).all()), -1)

    @cached_property
    def folds(self) -> list[np.ndarray]:
        """The held-out mask [samples] of each cross-validation fold; empty if the utterances are too few."""
        return held_out_masks(self.samples.utterances, self.config.clustering.folds)

    def min_occupancy(self, stream_data: StreamStatistics) -> float:
        """Return the occupancy that a split must leave on each side in this stream."""
        return self.config.clustering.min_occupancy.get(stream_data.stream.name, 10.0)

    def by_context(self, stream_data: StreamStatistics) -> Statistics:
        """Return the statistics pooled over utterances, with a row for each state and context.

        This is the layout that `refit` takes in a predictor that makes its table with `untied_table`.
        """
        count, states = len(self.contexts), len(stream_data.states)
        rows = (count * np.arange(states)[:, None] + self.samples.contexts).ravel()
        return regrouped(flattened(stream_data.statistics), rows, count * states)


@dataclass(frozen=True)
class Method:
    """A clustering method, which `cluster --method` selects by name.

    `fit` returns a predictor for each stream that it is given. Unless the user names streams, the method takes
    `default_streams`, or all streams if that is empty. If `only_streams` is not empty, it can take no others. `check`
    refuses questions or settings that it cannot work with, before any long work. `predictors` are the kinds that it
    stores besides the built-in ones. With a `trajectory` trainer, the predictors only align their streams and decide
    their voicing. One that `can_share` heeds the `speakers` of its statistics, and so takes `clustering.shared`.
    """

    fit: Callable[[Task, Sequence[StreamStatistics]], list[Predictor]]
    default_streams: tuple[str, ...] = ()
    check: Callable[[QuestionSet, Contexts, Config], None] | None = None
    only_streams: tuple[str, ...] = ()
    predictors: tuple[type[Predictor], ...] = ()
    trajectory: TrajectoryTrainer | None = None
    can_share: bool = False
