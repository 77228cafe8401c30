"""An MSD stream whose MSD weights and Gaussians come from separate predictors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.questions import Question
from ctxtts.hsmm.computed_gaussians import gaussians_of
from ctxtts.hsmm.gaussians import Floors, Gaussians, Statistics, Table
from ctxtts.hsmm.stored_statistics import changed, flattened, regrouped
from ctxtts.methods.base import Predictor, Stored, StreamStatistics, store_predictors, stored_member
from ctxtts.methods.predictors import predictor_kind
from ctxtts.runtime.parallel import Workers
from ctxtts.streams import Stream


def _voicing_part(statistics: Statistics, floors: Floors) -> tuple[Statistics, Floors]:
    """Return the statistics [states, rows] and floors of the MSD weights alone, with a width of 0."""

    def counts(state: int, span: slice, block: Statistics) -> Statistics:
        return Statistics(block.values[:, : 1 + block.parts], block.parts)

    return changed(statistics, counts), Floors(floors.variance[:0], floors.msd_weight)


def _value_part(statistics: Statistics, floors: Floors) -> tuple[Statistics, Floors]:
    """Return the statistics [states, rows] and floors of the voiced values alone.

    The occupancy is lowered to the least voiced occupancy of any part, so that no frame counts as unvoiced.
    """

    def voiced(state: int, span: slice, block: Statistics) -> Statistics:
        values, present = block.values.copy(), np.ascontiguousarray(block.present.T)
        values[:, 0] = np.maximum(present.min(axis=0), 1e-12 * present.max(axis=0))
        return Statistics(values, block.parts)

    return changed(statistics, voiced), Floors(floors.variance)


def voicing_statistics(stream_data: StreamStatistics) -> StreamStatistics:
    """Return the statistics of a stream's voicing alone, as a stream of size 0."""
    statistics, floors = _voicing_part(stream_data.statistics, stream_data.floors)
    return StreamStatistics(replace(stream_data.stream, size=0), statistics, floors, True, stream_data.speakers)


def value_statistics(stream_data: StreamStatistics) -> StreamStatistics:
    """Return the statistics of a stream's values alone, ignoring what fraction of the frames is voiced."""
    if not stream_data.stream.msd:
        return stream_data
    return StreamStatistics(
        stream_data.stream, *_value_part(stream_data.statistics, stream_data.floors), False, stream_data.speakers
    )


@dataclass(frozen=True)
class SeparateVoicing:
    """A predictor that takes means and variances from `values`, and MSD weights from `voicing`."""

    kind: ClassVar[str] = "separate-voicing"
    values: Predictor
    voicing: Predictor

    @property
    def questions(self) -> Sequence[Question]:
        """The questions of both predictors."""
        return [*self.values.questions, *self.voicing.questions]

    @property
    def summary(self) -> str:
        """The sizes of both predictors, in words."""
        return f"{self.values.summary} and voicing in {self.voicing.summary}"

    def tree_questions(self, contexts: Contexts) -> Sequence[Question]:
        """Return the yes-or-no questions that either predictor needs to separate these contexts."""
        return [*self.values.tree_questions(contexts), *self.voicing.tree_questions(contexts)]

    def _pairs(self, contexts: Contexts) -> tuple[Table, Table, np.ndarray, np.ndarray]:
        """Return both tables, the pairs of their rows that occur [2, pairs], and the pair [contexts, states] used."""
        values, voicing = self.values.table(contexts), self.voicing.table(contexts)
        count = len(voicing.gaussians)
        if len(values.gaussians) == values.rows.size and np.bincount(values.rows.ravel()).max(initial=0) == 1:
            pairs = np.empty((2, values.rows.size), np.int64)  # Untied values need no sorting to be told apart.
            pairs[0], pairs[1, values.rows] = np.arange(values.rows.size), voicing.rows
            return values, voicing, pairs, values.rows
        pairs, rows = np.unique(values.rows.astype(np.int64) * count + voicing.rows, return_inverse=True)
        return values, voicing, np.array(np.divmod(pairs, count)), rows.reshape(values.rows.shape)

    def table(self, contexts: Contexts) -> Table:
        """Return a table with a Gaussian for each combination of a value row and a voicing row that occurs."""
        values, voicing, pairs, rows = self._pairs(contexts)

        def compute(taken: np.ndarray) -> Gaussians:
            pdfs = values.gaussians.take(pairs[0, taken])
            return Gaussians(pdfs.mean, pdfs.variance, voicing.gaussians.take(pairs[1, taken]).msd_weight)

        width = values.gaussians.take(slice(0)).mean.shape[1]
        return Table(gaussians_of(pairs.shape[1], width, compute), rows)

    def refit(self, contexts: Contexts, statistics: Statistics, floors: Floors, workers: Workers) -> Self:
        """Run the M-step of each predictor on its part of the statistics, and return the new pair."""
        values, voicing, pairs, _ = self._pairs(contexts)
        by_value = regrouped(statistics, pairs[0], len(values.gaussians))
        by_value, value_floors = _value_part(by_value.by_state(1), floors)
        counts, voicing_floors = _voicing_part(statistics.by_state(1), floors)
        by_voicing = regrouped(flattened(counts), pairs[1], len(voicing.gaussians))
        return replace(
            self,
            values=self.values.refit(contexts, flattened(by_value), value_floors, workers),
            voicing=self.voicing.refit(contexts, by_voicing, voicing_floors, workers),
        )

    def stored(self) -> Stored:
        """Return both predictors as JSON values and named arrays."""
        return store_predictors({"values": self.values, "voicing": self.voicing})

    @classmethod
    def restored(cls, stored: Stored, stream: Stream, states: int) -> Self:
        """Rebuild both predictors. Raises ValueError if the stream is not MSD, or if either is itself such a pair."""

        def part(name: str, part_stream: Stream) -> Predictor:
            if (kind := stored[0][name]["kind"]) == cls.kind or not stream.msd:
                raise ValueError("it has voicing where there can be none")
            return predictor_kind(kind).restored(stored_member(stored, name), part_stream, states)

        return cls(part("values", stream), part("voicing", replace(stream, size=0)))
