"""HTS model sets as the engine sees them, and re-estimated parameters back into the sets.

Each HTS stream becomes a stream of its own, looked up by model name, so any tying in the set is kept.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ctxtts.errors import CtxttsError
from ctxtts.formats.htk.mmf import ModelSet, StreamPool
from ctxtts.hsmm.gaussians import Floors, Gaussians, Statistics, estimate
from ctxtts.hsmm.network import DurationScores
from ctxtts.hts.modelset.model_files import LoadedModelSet
from ctxtts.methods.base import Predictor
from ctxtts.methods.lookup import Lookup
from ctxtts.streams import DURATION, TICKS_PER_SECOND, FeatureSpec, Stream
from ctxtts.voice.from_mmf import gaussians_at, variance_floor
from ctxtts.voice.model import Model

WEIGHT_UNIT = 1e-5


def stream_name(stream: int) -> str:
    return f"stream{stream + 1}"


def whole_pool(models: ModelSet, stream: int) -> Gaussians:
    return gaussians_at(models, [stream], np.arange(len(models.pools[stream].mean))[:, None])


def stream_weights(models: ModelSet) -> np.ndarray:
    weights = models.state_weights[np.unique(models.model_states)]
    if (weights != weights[0]).any():
        raise CtxttsError("stream weights that differ from state to state are not supported. Tie them with TI.")
    return weights[0]


def spec_of(models: ModelSet, period: int) -> FeatureSpec:
    """Frames as the set reads them, with ticks for samples."""
    streams = [Stream(stream_name(s), width, msd=models.msd[s]) for s, width in enumerate(models.widths)]
    return FeatureSpec("", TICKS_PER_SECOND, period, 0.0, tuple(streams))


def lookup(loaded: LoadedModelSet, streams: Sequence[int]) -> Lookup:
    """These streams side by side, with a row for each state of the set."""
    numbers, models = loaded.numbers, loaded.models
    rows = models.model_states[list(numbers.values())]
    return Lookup(tuple(numbers), rows, gaussians_at(models, streams, models.state_rows[:, streams]))


def engine_model(acoustic: LoadedModelSet, durations: LoadedModelSet | None, period: int) -> Model:
    """Without `durations`, the rows of "dur" are the transition matrices, and hold the self-loops as means."""
    models, numbers = acoustic.models, acoustic.numbers
    names, own = tuple(numbers), list(numbers.values())
    states = models.model_states.shape[1]
    predictors: dict[str, Predictor] = {
        stream_name(s): Lookup(names, models.state_rows[models.model_states[own], s], whole_pool(models, s))
        for s in range(len(models.pools))
    }
    loops = self_loops(models)
    if durations:
        predictors[DURATION] = duration_lookup(durations, states)
    else:
        matrices = Gaussians(loops, np.ones_like(loops), np.ones((len(loops), 1)))
        predictors[DURATION] = Lookup(names, models.model_transitions[own, None], matrices)
    weights = {stream_name(s): float(weight) for s, weight in enumerate(stream_weights(models))}
    return Model(spec_of(models, period), states, predictors, {}, weights, ())


def duration_lookup(durations: LoadedModelSet, states: int) -> Lookup:
    widths = durations.models.widths
    if sum(widths) != states or durations.models.model_states.shape[1] != 1 or any(durations.models.msd):
        raise CtxttsError(f"the duration models must have one state, with a value for each of the {states} states.")
    return lookup(durations, list(range(len(widths))))


def self_loops(models: ModelSet) -> np.ndarray:
    """[matrices, states]: the probability of staying."""
    size = models.transitions.shape[1]
    allowed = np.eye(size, k=1) + np.diag([0, *[1] * (size - 2), 0])
    if (models.transitions * (1 - allowed)).any():
        raise CtxttsError("transitions that skip a state or go back are not supported. Use left-to-right models.")
    return np.diagonal(models.transitions, axis1=1, axis2=2)[:, 1:-1].astype(np.float64)


def geometric_durations(models: ModelSet, rows: np.ndarray, weight: float = 1.0) -> DurationScores:
    return DurationScores.geometric(self_loops(models), rows, weight)


def with_self_loops(models: ModelSet, loops: np.ndarray) -> ModelSet:
    transitions, inner = np.zeros_like(models.transitions), np.arange(1, loops.shape[1] + 1)
    transitions[:, 0, 1], transitions[:, inner, inner], transitions[:, inner, inner + 1] = 1, loops, 1 - loops
    return replace(models, transitions=transitions)


@dataclass(frozen=True)
class Update:
    """What to re-estimate: letters of "tmvw". `least_variance` serves streams that have no floor macro."""

    what: str
    least_variance: float = 0.0
    least_weight: float = 0.0
    floored: bool = True

    def floors(self, models: ModelSet, stream: int) -> Floors:
        macro = variance_floor(models, [stream])
        variance = macro if f"varFloor{stream + 1}" in models.variance_macros else macro + self.least_variance
        return Floors(variance * self.floored, self.least_weight if models.msd[stream] else 0.0)

    def applied(self, models: ModelSet, statistics: Sequence[Statistics], eligible: np.ndarray) -> ModelSet:
        """`statistics` has a row for each pool row of each stream. Only what `eligible` models use changes."""
        states, pools = models.model_states[eligible].ravel(), []
        for stream, (pool, own) in enumerate(zip(models.pools, statistics, strict=True)):
            floors, old = self.floors(models, stream), whole_pool(models, stream)
            new = estimate(own, floors, old)
            variance = new.variance
            if "m" not in self.what:  # Then the variance is about the old mean.
                about_old = own.moments()[1] + np.square(new.mean - old.mean)
                variance = np.where(own.counts > 0, np.maximum(about_old, floors.variance), variance)
            used = (np.bincount(models.state_rows[states, stream], minlength=len(old)) > 0) & (own.occupancy > 0)
            pools.append(
                StreamPool(
                    np.where(used[:, None] & ("m" in self.what), new.mean, pool.mean).astype(np.float32),
                    np.where(used[:, None] & ("v" in self.what), variance, pool.variance).astype(np.float32),
                    np.where(used & ("w" in self.what), new.msd_weight[:, 0], pool.weight).astype(np.float32),
                    pool.macros,
                )
            )
        return replace(models, pools=pools)

    def with_transitions(self, models: ModelSet, duration_scores: Statistics, eligible: np.ndarray) -> ModelSet:
        """`duration_scores` has a row for each transition matrix. A state is left once a stay."""
        used = np.isin(np.arange(len(duration_scores.values)), models.model_transitions[eligible]) & (
            duration_scores.occupancy > 0
        )
        loops = np.maximum(1 - 1 / np.maximum(duration_scores.moments()[0], 1), 0)
        return with_self_loops(models, np.where(used[:, None] & ("t" in self.what), loops, self_loops(models)))
