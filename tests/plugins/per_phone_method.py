"""An example method: one Gaussian for each state of each phone, whatever the rest of the context.

ctxtts build --method per-phone ...
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.questions import Question
from ctxtts.hsmm.gaussians import Floors, Gaussians, Statistics, Table, estimate
from ctxtts.methods.base import Method, Predictor, Stored, StreamStatistics, Task
from ctxtts.runtime.parallel import Workers
from ctxtts.streams import Stream


@dataclass(frozen=True)
class PerPhone:
    """A `Predictor`. For each state in turn, `gaussians` has a row for each phone and then one for unseen phones."""

    kind: ClassVar[str] = "per-phone"  # Its name in a model file.
    questions: ClassVar[tuple[Question, ...]] = ()  # It asks none from the question file.
    phones: tuple[str, ...]
    gaussians: Gaussians

    @property
    def summary(self) -> str:
        """Its size, for `build` and `inspect` to print."""
        return f"{len(self.phones)} phones"

    def table(self, contexts: Contexts) -> Table:
        """Return the Gaussians, and the row [contexts, states] that each state of each context takes."""
        first_rows = np.arange(0, len(self.gaussians), len(self.phones) + 1)
        return Table(self.gaussians, _phone_numbers(self.phones, contexts)[:, None] + first_rows)

    def tree_questions(self, contexts: Contexts) -> Sequence[Question]:
        """Return the questions with which export can turn it into decision trees."""
        return [Question(f"C-{phone}", (f"*-{phone}+*",)) for phone in self.phones]

    def refit(self, contexts: Contexts, statistics: Statistics, floors: Floors, workers: Workers) -> Self:
        """Do the M-step of Baum-Welch. `statistics` has a row for each Gaussian; one with no data stays as it is."""
        return replace(self, gaussians=estimate(statistics, floors, fallback=self.gaussians))

    def stored(self) -> Stored:
        """Return it as JSON values and named arrays."""
        return {"phones": list(self.phones)}, self.gaussians.stored()

    @classmethod
    def restored(cls, stored: Stored, stream: Stream, states: int) -> Self:
        """Invert `stored`. ctxtts reports a ValueError or a KeyError as damage to the file."""
        values, arrays = stored
        phones, gaussians = tuple(values["phones"]), Gaussians(arrays["mean"], arrays["variance"], arrays["presence"])
        if len(gaussians) != states * (len(phones) + 1):
            raise ValueError("it does not have a distribution for each state of each phone")
        gaussians.check(stream.width, stream.parts, np.arange(states).repeat(len(phones) + 1))
        return cls(phones, gaussians)


def _phone_numbers(phones: Sequence[str], contexts: Contexts) -> np.ndarray:
    numbers = {phone: number for number, phone in enumerate(phones)}
    return np.array([numbers.get(phone, len(phones)) for phone in contexts.phones])


def fit(task: Task, streams: Sequence[StreamStatistics]) -> list[Predictor]:
    """Return a predictor for each stream, from the statistics [states, samples, ...] of one E-step."""
    phones = tuple(sorted(set(task.contexts.phones)))
    rows = _phone_numbers(phones, task.contexts)[task.samples.contexts]  # The phone of each sample.

    def fit_state(data: StreamStatistics, state: int) -> Gaussians:
        # The last row gets no data, so `estimate` gives it the Gaussian of all phones together.
        return estimate(data.statistics.take(state).pooled(rows, len(phones) + 1), data.floors)

    return [PerPhone(phones, Gaussians.joined([fit_state(data, state) for state in data.states])) for data in streams]


METHOD = Method(fit, predictors=(PerPhone,))
