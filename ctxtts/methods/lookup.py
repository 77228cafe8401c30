"""Models that are looked up by name: monophones, and full-context models that have no trees."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import repeat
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
    """A predictor without trees, in which `rows` [names, states] picks the Gaussians of each model name.

    A context is looked up by its full label, or failing that by its phone.
    """

    kind: ClassVar[str] = "lookup"
    questions: ClassVar[tuple[Question, ...]] = ()
    names: tuple[str, ...]
    rows: np.ndarray
    gaussians: Gaussians
    macros: tuple[str, ...] = ()  # The name that an MMF had for each Gaussian, or "". They are not stored.

    @classmethod
    def alike(cls, names: tuple[str, ...], states: int, start: Gaussians) -> "Lookup":
        """Return a flat start: every state of every name has an untied copy of the first Gaussian in `start`."""
        rows = np.arange(len(names) * states).reshape(len(names), states)
        return cls(names, rows, start.take(np.zeros(rows.size, np.int64)))

    @property
    def summary(self) -> str:
        """The number of models, in words."""
        return f"{len(self.names)} models"

    def table(self, contexts: Contexts) -> Table:
        """Return the Gaussians of these contexts. Raises CtxttsError if one has no model."""

        def model_indices() -> np.ndarray:
            numbers = dict(zip(self.names, range(len(self.names)), strict=True))
            found = np.fromiter(map(numbers.get, contexts.names, repeat(-1)), np.int64, len(contexts))
            if (found >= 0).all():
                return found
            by_phone = np.fromiter(map(numbers.get, contexts.phones, repeat(-1)), np.int64, len(contexts))
            return np.where(found < 0, by_phone, found)

        found = contexts.remembered(self.names, model_indices)
        if len(missing := np.flatnonzero(found < 0)):
            phones = ", ".join(sorted({contexts.phones[context] for context in missing}))
            raise CtxttsError(
                f"the model has no trees, and nothing for {len(missing)} contexts of the phones {phones} (first: "
                f"{excerpt(contexts.names[missing[0]])}). Use a clustered model, or train on labels that have them."
            )
        return Table(self.gaussians, self.rows[found])

    def tree_questions(self, contexts: Contexts) -> Sequence[Question]:
        """Return no questions, since models are found by name."""
        return self.questions

    def refit(self, contexts: Contexts, statistics: Statistics, floors: Floors, workers: Workers) -> Self:
        """Run the M-step and return the new models. A state without data keeps its Gaussian."""
        return replace(self, gaussians=estimate(statistics, floors, self.gaussians))

    def stored(self) -> Stored:
        """Return the names, rows and Gaussians for the model file."""
        return {"names": list(self.names)}, {"rows": self.rows, **self.gaussians.stored()}

    @classmethod
    def restored(cls, stored: Stored, stream: Stream, states: int) -> Self:
        """Rebuild the models from the output of `stored`. Raises ValueError if a row or a Gaussian is invalid."""
        values, arrays = stored
        gaussians = Gaussians(arrays["mean"], arrays["variance"], arrays["presence"])
        names, rows = tuple(map(str, values["names"])), arrays["rows"].astype(np.int64)
        if rows.shape != (len(names), states) or rows.min() < 0 or rows.max() >= len(gaussians):
            raise ValueError("a name points to a distribution that is not there")
        gaussian_states = np.zeros(len(gaussians), np.int64)
        gaussian_states[rows] = np.arange(states)
        gaussians.check(stream.width, stream.parts, gaussian_states)
        return cls(names, rows, gaussians)
