"""An MSD stream whose voicing has a predictor of its own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.questions import Question
from ctxtts.hsmm.gaussians import Floors, Gaussians, Statistics, Table
from ctxtts.methods.base import Predictor, Stored, StreamStatistics, store_predictors, stored_member
from ctxtts.methods.predictors import predictor_kind
from ctxtts.runtime.parallel import Workers
from ctxtts.streams import Stream


def _of_voicing(statistics: Statistics, floors: Floors) -> tuple[Statistics, Floors]:
    counts = np.ascontiguousarray(statistics.values[..., : 1 + statistics.parts])
    return Statistics(counts, statistics.parts), Floors(floors.variance[:0], floors.msd_weight)


def _of_values(statistics: Statistics, floors: Floors) -> tuple[Statistics, Floors]:
    """With no more occupancy than any part has, no frame counts as absent."""
    values = statistics.values.copy()
    values[..., 0] = np.maximum(statistics.present.min(axis=-1), 1e-12 * statistics.present.max(axis=-1))
    return Statistics(values, statistics.parts), Floors(floors.variance)


def voicing_statistics(stream_data: StreamStatistics) -> StreamStatistics:
    """The voicing alone, as a stream with no values."""
    statistics, floors = _of_voicing(stream_data.statistics, stream_data.floors)
    return StreamStatistics(replace(stream_data.stream, size=0), statistics, floors, True, stream_data.speakers)


def value_statistics(stream_data: StreamStatistics) -> StreamStatistics:
    """The values alone, whatever share of the frames has them."""
    if not stream_data.stream.msd:
        return stream_data
    return StreamStatistics(
        stream_data.stream, *_of_values(stream_data.statistics, stream_data.floors), False, stream_data.speakers
    )


@dataclass(frozen=True)
class SeparateVoicing:
    """Means and variances come from `values`, and voiced weights from `voicing`."""

    kind: ClassVar[str] = "separate-voicing"
    values: Predictor
    voicing: Predictor

    @property
    def questions(self) -> Sequence[Question]:
        return [*self.values.questions, *self.voicing.questions]

    @property
    def summary(self) -> str:
        return f"{self.values.summary} and voicing in {self.voicing.summary}"

    def tree_questions(self, contexts: Contexts) -> Sequence[Question]:
        return [*self.values.tree_questions(contexts), *self.voicing.tree_questions(contexts)]

    def _pairs(self, contexts: Contexts) -> tuple[Table, Table, np.ndarray, np.ndarray]:
        """Both tables, the pairs of their rows that occur [2, pairs], and the pair of each context and state."""
        values, voicing = self.values.table(contexts), self.voicing.table(contexts)
        count = len(voicing.gaussians)
        pairs, rows = np.unique(values.rows.astype(np.int64) * count + voicing.rows, return_inverse=True)
        return values, voicing, np.array(np.divmod(pairs, count)), rows.reshape(values.rows.shape)

    def table(self, contexts: Contexts) -> Table:
        values, voicing, pairs, rows = self._pairs(contexts)
        own = values.gaussians.take(pairs[0])
        return Table(Gaussians(own.mean, own.variance, voicing.gaussians.msd_weight[pairs[1]]), rows)

    def refit(self, contexts: Contexts, statistics: Statistics, floors: Floors, workers: Workers) -> Self:
        values, voicing, pairs, _ = self._pairs(contexts)

        by_value, by_voicing = map(statistics.pooled, pairs, (len(values.gaussians), len(voicing.gaussians)))
        return replace(
            self,
            values=self.values.refit(contexts, *_of_values(by_value, floors), workers),
            voicing=self.voicing.refit(contexts, *_of_voicing(by_voicing, floors), workers),
        )

    def stored(self) -> Stored:
        return store_predictors({"values": self.values, "voicing": self.voicing})

    @classmethod
    def restored(cls, stored: Stored, stream: Stream, states: int) -> Self:
        def part(name: str, own: Stream) -> Predictor:
            if (kind := stored[0][name]["kind"]) == cls.kind or not stream.msd:
                raise ValueError("it has voicing where there can be none")
            return predictor_kind(kind).restored(stored_member(stored, name), own, states)

        return cls(part("values", stream), part("voicing", replace(stream, size=0)))
