"""Models that are looked up by name: monophones, and full-context models that have no trees."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.questions import Question
from ctxtts.errors import CtxttsError, excerpt
from ctxtts.hsmm.gaussians import Floors, Gaussians, Statistics, Table, estimate
from ctxtts.methods.base import Stored
from ctxtts.runtime.parallel import Workers
from ctxtts.streams import Stream


@dataclass(frozen=True)
class Lookup:
    """`rows` [names, states] picks the Gaussians of each name: a whole context, or else its phone."""

    kind: ClassVar[str] = "lookup"
    questions: ClassVar[tuple[Question, ...]] = ()
    names: tuple[str, ...]
    rows: np.ndarray
    gaussians: Gaussians

    @classmethod
    def alike(cls, names: tuple[str, ...], states: int, start: Gaussians) -> "Lookup":
        """A Gaussian of its own for every state of every name, each a copy of the one in `start`."""
        rows = np.arange(len(names) * states).reshape(len(names), states)
        return cls(names, rows, start.take(np.zeros(rows.size, np.int64)))

    @property
    def summary(self) -> str:
        return f"{len(self.names)} models"

    def table(self, contexts: Contexts) -> Table:
        def places() -> np.ndarray:
            numbers = {name: number for number, name in enumerate(self.names)}
            pairs = zip(contexts.names, contexts.phones, strict=True)
            return np.array([numbers.get(name, numbers.get(phone, -1)) for name, phone in pairs], np.int64)

        found = contexts.remembered(self.names, places)
        if len(missing := np.flatnonzero(found < 0)):
            phones = ", ".join(sorted({contexts.phones[context] for context in missing}))
            raise CtxttsError(
                f"the model has no trees, and nothing for {len(missing)} contexts of the phones {phones} (first: "
                f"{excerpt(contexts.names[missing[0]])}). Use a clustered model, or train on labels that have them."
            )
        return Table(self.gaussians, self.rows[found])

    def tree_questions(self, contexts: Contexts) -> Sequence[Question]:
        return self.questions

    def refit(self, contexts: Contexts, statistics: Statistics, floors: Floors, workers: Workers) -> Self:
        return replace(self, gaussians=estimate(statistics, floors, self.gaussians))

    def stored(self) -> Stored:
        return {"names": list(self.names)}, {"rows": self.rows, **self.gaussians.stored()}

    @classmethod
    def restored(cls, stored: Stored, stream: Stream, states: int) -> Self:
        values, arrays = stored
        gaussians = Gaussians(arrays["mean"], arrays["variance"], arrays["presence"])
        names, rows = tuple(map(str, values["names"])), arrays["rows"].astype(np.int64)
        if rows.shape != (len(names), states) or rows.min() < 0 or rows.max() >= len(gaussians):
            raise ValueError("a name points to a distribution that is not there")
        owners = np.zeros(len(gaussians), np.int64)
        owners[rows] = np.arange(states)
        gaussians.check(stream.width, stream.parts, owners)
        return cls(names, rows, gaussians)
