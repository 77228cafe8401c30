"""What a method is given, and what it must give back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.numeric import QuestionSet
from ctxtts.context.questions import Question
from ctxtts.hsmm.gaussians import Floors, Statistics, Table
from ctxtts.parallel import Workers
from ctxtts.settings import Config
from ctxtts.streams import Stream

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

    def refit(self, contexts: Contexts, statistics: Statistics, floors: Floors) -> Self:
        """The M-step. `statistics` has a row for each Gaussian of `table(contexts)`."""

    def stored(self) -> Stored: ...

    @classmethod
    def restored(cls, stored: Stored, stream: Stream, states: int) -> Self:
        """The inverse of `stored`. Raises ValueError, TypeError or KeyError if the data is damaged."""


@dataclass(frozen=True)
class Evidence:
    """One stream's training data: `statistics` is [states, contexts, ...]."""

    stream: Stream
    statistics: Statistics
    floors: Floors


@dataclass(frozen=True)
class Task:
    """Everything from which a method fits a predictor for each stream in `evidence`."""

    evidence: Sequence[Evidence]
    contexts: Contexts
    questions: QuestionSet
    config: Config
    workers: Workers


@dataclass(frozen=True)
class Method:
    """A value of `cluster --method`. It replaces `default_streams`, or all streams if there are none."""

    fit: Callable[[Task], dict[str, Predictor]]
    default_streams: tuple[str, ...] = ()
