"""An MSD stream whose MSD weights and Gaussians come from separate predictors."""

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


def _voicing_part(statistics: Statistics, floors: Floors) -> tuple[Statistics, Floors]:
    """Return the statistics and floors of the MSD weights alone, with a width of 0."""
    counts = np.ascontiguousarray(statistics.values[..., : 1 + statistics.parts])
    return Statistics(counts, statistics.parts), Floors(floors.variance[:0], floors.msd_weight)


def _value_part(statistics: Statistics, floors: Floors) -> tuple[Statistics, Floors]:
    """Return the statistics and floors of the voiced values alone.

    The occupancy is lowered to the least voiced occupancy of any part, so that no frame counts as unvoiced.
    """
    values = statistics.values.copy()
    values[..., 0] = np.maximum(statistics.present.min(axis=-1), 1e-12 * statistics.present.max(axis=-1))
    return Statistics(values, statistics.parts), Floors(floors.variance)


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
        pairs, rows = np.unique(values.rows.astype(np.int64) * count + voicing.rows, return_inverse=True)
        return values, voicing, np.array(np.divmod(pairs, count)), rows.reshape(values.rows.shape)

    def table(self, contexts: Contexts) -> Table:
        """Return a table with a Gaussian for each combination of a value row and a voicing row that occurs."""
        values, voicing, pairs, rows = self._pairs(contexts)
        pdfs = values.gaussians.take(pairs[0])
        return Table(Gaussians(pdfs.mean, pdfs.variance, voicing.gaussians.msd_weight[pairs[1]]), rows)

    def refit(self, contexts: Contexts, statistics: Statistics, floors: Floors, workers: Workers) -> Self:
        """Run the M-step of each predictor on its part of the statistics, and return the new pair."""
        values, voicing, pairs, _ = self._pairs(contexts)

        by_value, by_voicing = map(statistics.pooled, pairs, (len(values.gaussians), len(voicing.gaussians)))
        return replace(
            self,
            values=self.values.refit(contexts, *_value_part(by_value, floors), workers),
            voicing=self.voicing.refit(contexts, *_voicing_part(by_voicing, floors), workers),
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
