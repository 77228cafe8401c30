"""What a method is given, and what it must give back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.fields import Fields, group_by_field
from ctxtts.context.numeric import QuestionSet
from ctxtts.context.questions import Question
from ctxtts.hsmm.gaussians import Floors, Gaussians, Statistics, Table, pool_rows
from ctxtts.methods.trajectory import TrajectoryTrainer
from ctxtts.methods.validation import Curve, held_out_masks
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config
from ctxtts.streams import DURATION, Stream

Stored = tuple[dict[str, Any], dict[str, np.ndarray]]
"""A predictor in a model file: values that JSON can hold, and named numeric arrays."""


class Predictor(Protocol):
    """Gives the distribution of one stream in each state, for any context."""

    kind: ClassVar[str]

    @property
    def questions(self) -> Sequence[Question]:
        """What `table` will ask, so that all predictors' questions can be answered in one pass."""

    @property
    def summary(self) -> str:
        """Its size, in a few words."""

    def table(self, contexts: Contexts) -> Table: ...

    def tree_questions(self, contexts: Contexts) -> Sequence[Question]:
        """Yes-or-no questions that tell apart all of these contexts that it does."""

    def refit(self, contexts: Contexts, statistics: Statistics, floors: Floors, workers: Workers) -> Self:
        """The M-step. `statistics` has a row for each Gaussian of `table(contexts)`."""

    def stored(self) -> Stored: ...

    @classmethod
    def restored(cls, stored: Stored, stream: Stream, states: int) -> Self:
        """The inverse of `stored`. Raises ValueError, TypeError or KeyError if the data is damaged."""


def store_predictors(predictors: Mapping[str, Predictor]) -> Stored:
    """Several predictors, each under its name and with its kind."""
    values, arrays = {}, {}
    for name, predictor in predictors.items():
        own_values, own_arrays = predictor.stored()
        values[name] = {"kind": predictor.kind, **own_values}
        arrays.update({f"{name}/{key}": array for key, array in own_arrays.items()})
    return values, arrays


def stored_member(stored: Stored, name: str) -> Stored:
    """What was stored under one name."""
    prefix = f"{name}/"
    return stored[0][name], {key.removeprefix(prefix): own for key, own in stored[1].items() if key.startswith(prefix)}


def stored_questions(questions: Sequence[Question]) -> list[list[Any]]:
    return [[question.name, list(question.patterns)] for question in questions]


def restored_questions(stored: Sequence[Sequence[Any]]) -> tuple[Question, ...]:
    return tuple(Question(str(name), tuple(map(str, patterns))) for name, patterns in stored)


def per_context(states: Sequence[Gaussians]) -> Table:
    """A table in which every context has Gaussians of its own: those of the first state, then of the next."""
    count = len(states[0])
    return Table(Gaussians.joined(list(states)), np.arange(len(states) * count).reshape(len(states), count).T)


@dataclass(frozen=True)
class StreamStatistics:
    """One stream's training data: `statistics` is [states, samples, ...].

    An MSD stream may be taken apart, into its values without `has_voicing`, and its voicing with a size of 0.
    `speakers` [samples] asks for trees that they all share.
    """

    stream: Stream
    statistics: Statistics
    floors: Floors
    has_voicing: bool = False
    speakers: np.ndarray | None = None

    @property
    def name(self) -> str:
        return stream_title(self.stream)

    @property
    def states(self) -> range:
        return range(len(self.statistics.values))

    def title(self, state: int) -> str:
        return state_title(self.stream, state)


def stream_title(stream: Stream) -> str:
    return stream.name if stream.size else f"{stream.name} voicing"


def state_title(stream: Stream, state: int) -> str:
    """For messages. States are numbered from 2, as in HTS's files."""
    return DURATION if stream.name == DURATION else f"{stream_title(stream)}, state {state + 2}"


@dataclass(frozen=True)
class Samples:
    """The pairs of a context and an utterance that occur, by their numbers, in the order of the corpus."""

    contexts: np.ndarray
    utterances: np.ndarray
    speakers: np.ndarray | None = None  # Places in `speaker_names`.
    speaker_names: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.contexts)


@dataclass(frozen=True)
class Task:
    """What a method needs besides the evidence. If `curves` is a list, the method adds its learning curves."""

    contexts: Contexts
    samples: Samples
    questions: QuestionSet
    config: Config
    workers: Workers
    curves: list[Curve] | None = None

    @cached_property
    def asked(self) -> list[Question]:
        return self.questions.for_trees(self.contexts.names)

    @cached_property
    def fields(self) -> Fields:
        """Of `asked`, with a column a sample."""
        return group_by_field(self.asked, self.contexts.answers(self.asked)).take(self.samples.contexts)

    @cached_property
    def folds(self) -> list[np.ndarray]:
        return held_out_masks(self.samples.utterances, self.config.clustering.folds)

    def min_occupancy(self, stream_data: StreamStatistics) -> float:
        return self.config.clustering.min_occupancy.get(stream_data.stream.name, 10.0)

    def by_context(self, stream_data: StreamStatistics) -> Statistics:
        """The evidence as `refit` takes it, for a predictor that makes its table with `per_context`."""
        count, values = len(self.contexts), stream_data.statistics.values
        rows = (count * np.arange(len(values))[:, None] + self.samples.contexts).ravel()
        return Statistics(
            pool_rows(values.reshape(len(rows), -1), rows, count * len(values)), stream_data.statistics.parts
        )


@dataclass(frozen=True)
class Method:
    """A value of `cluster --method`.

    `fit` returns a predictor for each stream that it is given. The method takes `default_streams` unless told others,
    or all streams if there are none, and can take no streams but `only_streams` if there are any. `check` refuses
    questions or settings that it cannot work with, before any long work. `predictors` are the kinds that it stores
    besides the built-in ones. With a `trajectory` trainer, the predictors only align and voice their streams.
    """

    fit: Callable[[Task, Sequence[StreamStatistics]], list[Predictor]]
    default_streams: tuple[str, ...] = ()
    check: Callable[[QuestionSet, Contexts, Config], None] | None = None
    only_streams: tuple[str, ...] = ()
    predictors: tuple[type[Predictor], ...] = ()
    trajectory: TrajectoryTrainer | None = None
