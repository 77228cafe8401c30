"""Conversion of HTS model sets into the engine's models, and the M-step that updates the sets.

Each HTS stream becomes one engine stream, looked up by model name, so any tying in the set is kept.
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
"""The unit in which the flag -w gives the MSD weight floor."""


def stream_name(stream: int) -> str:
    """Return the engine's name for an HTS stream that is counted from 0: "stream1" for 0."""
    return f"stream{stream + 1}"


def whole_pool(models: ModelSet, stream: int) -> Gaussians:
    """Return every pdf in the pool of one stream, in the pool's order."""
    return gaussians_at(models, [stream], np.arange(len(models.pools[stream].mean))[:, None])


def stream_weights(models: ModelSet) -> np.ndarray:
    """Return the stream weights [streams]. Raises CtxttsError if they differ from state to state."""
    weights = models.state_weights[np.unique(models.model_states)]
    if (weights != weights[0]).any():
        raise CtxttsError("stream weights that differ from state to state are not supported. Tie them with TI.")
    return weights[0]


def spec_of(models: ModelSet, period: int) -> FeatureSpec:
    """Return the layout of the set's frames, with one sample to a 100 ns tick and a frame shift of `period` ticks."""
    streams = [Stream(stream_name(s), width, msd=models.msd[s]) for s, width in enumerate(models.widths)]
    return FeatureSpec("", TICKS_PER_SECOND, period, 0.0, tuple(streams))


def lookup(loaded: LoadedModelSet, streams: Sequence[int]) -> Lookup:
    """Return a lookup by logical name of these `streams` side by side, with a pdf for each state of the set."""
    numbers, models = loaded.numbers, loaded.models
    rows = models.model_states[list(numbers.values())]
    return Lookup(tuple(numbers), rows, gaussians_at(models, streams, models.state_rows[:, streams]))


def engine_model(acoustic: LoadedModelSet, durations: LoadedModelSet | None, period: int) -> Model:
    """Return the engine's model for a set of `acoustic` models, with a frame shift of `period` ticks of 100 ns.

    Without `durations`, the rows of "dur" are the transition matrices, and hold the self-loop probabilities as means.
    """
    models, numbers = acoustic.models, acoustic.numbers
    names, physical = tuple(numbers), list(numbers.values())
    states = models.model_states.shape[1]
    predictors: dict[str, Predictor] = {
        stream_name(s): Lookup(names, models.state_rows[models.model_states[physical], s], whole_pool(models, s))
        for s in range(len(models.pools))
    }
    loops = self_loops(models)
    if durations:
        predictors[DURATION] = duration_lookup(durations, states)
    else:
        matrices = Gaussians(loops, np.ones_like(loops), np.ones((len(loops), 1)))
        predictors[DURATION] = Lookup(names, models.model_transitions[physical, None], matrices)
    weights = {stream_name(s): float(weight) for s, weight in enumerate(stream_weights(models))}
    return Model(spec_of(models, period), states, predictors, {}, weights, ())


def duration_lookup(durations: LoadedModelSet, states: int) -> Lookup:
    """Return the lookup of state duration pdfs. Raises CtxttsError unless they are for models of `states` states."""
    widths = durations.models.widths
    if sum(widths) != states or durations.models.model_states.shape[1] != 1 or any(durations.models.msd):
        raise CtxttsError(f"the duration models must have one state, with a value for each of the {states} states.")
    return lookup(durations, list(range(len(widths))))


def self_loops(models: ModelSet) -> np.ndarray:
    """Return the self-loop probabilities [matrices, states]. Raises CtxttsError for skips or backward transitions."""
    size = models.transitions.shape[1]
    allowed = np.eye(size, k=1) + np.diag([0, *[1] * (size - 2), 0])
    if (models.transitions * (1 - allowed)).any():
        raise CtxttsError("transitions that skip a state or go back are not supported. Use left-to-right models.")
    return np.diagonal(models.transitions, axis1=1, axis2=2)[:, 1:-1].astype(np.float64)


def geometric_durations(models: ModelSet, rows: np.ndarray, weight: float = 1.0) -> DurationScores:
    """Return the duration scores that the self-loops imply, where `rows` [contexts] picks a transition matrix."""
    return DurationScores.geometric(self_loops(models), rows, weight)


def with_self_loops(models: ModelSet, loops: np.ndarray) -> ModelSet:
    """Return the set with left-to-right transition matrices whose self-loops are `loops` [matrices, states]."""
    transitions, inner = np.zeros_like(models.transitions), np.arange(1, loops.shape[1] + 1)
    transitions[:, 0, 1], transitions[:, inner, inner], transitions[:, inner, inner + 1] = 1, loops, 1 - loops
    return replace(models, transitions=transitions)


@dataclass(frozen=True)
class Update:
    """An M-step: `what` holds letters of "tmvw", for transitions, means, variances and MSD weights.

    `least_variance` is the variance floor of streams that have no varFloor macro, and `least_weight` the MSD weight
    floor. Variances are floored only if `floored` is set.
    """

    what: str
    least_variance: float = 0.0
    least_weight: float = 0.0
    floored: bool = True

    def floors(self, models: ModelSet, stream: int) -> Floors:
        """Return the variance and MSD weight floors of one stream."""
        macro = variance_floor(models, [stream])
        variance = macro if f"varFloor{stream + 1}" in models.variance_macros else macro + self.least_variance
        return Floors(variance * self.floored, self.least_weight if models.msd[stream] else 0.0)

    def reestimate_pdfs(self, models: ModelSet, statistics: Sequence[Statistics], eligible: np.ndarray) -> ModelSet:
        """Return the set with the output pdfs of the `eligible` models re-estimated.

        `statistics` holds, for each stream, a row for each pdf in its pool.
        """
        states, pools = models.model_states[eligible].ravel(), []
        for stream, (pool, stream_statistics) in enumerate(zip(models.pools, statistics, strict=True)):
            floors, old = self.floors(models, stream), whole_pool(models, stream)
            new = estimate(stream_statistics, floors, old)
            variance = new.variance
            if "m" not in self.what:  # Then the variance is about the old mean.
                about_old = stream_statistics.moments()[1] + np.square(new.mean - old.mean)
                variance = np.where(stream_statistics.counts > 0, np.maximum(about_old, floors.variance), variance)
            used = (np.bincount(models.state_rows[states, stream], minlength=len(old)) > 0) & (
                stream_statistics.occupancy > 0
            )
            pools.append(
                StreamPool(
                    np.where(used[:, None] & ("m" in self.what), new.mean, pool.mean).astype(np.float32),
                    np.where(used[:, None] & ("v" in self.what), variance, pool.variance).astype(np.float32),
                    np.where(used & ("w" in self.what), new.msd_weight[:, 0], pool.weight).astype(np.float32),
                    pool.macros,
                )
            )
        return replace(models, pools=pools)

    def reestimate_transitions(self, models: ModelSet, statistics: Statistics, eligible: np.ndarray) -> ModelSet:
        """Return the set with the self-loops of the `eligible` models re-estimated, if `what` has "t".

        The duration `statistics` have a row for each transition matrix. A state is left once on each visit, so its
        self-loop probability is 1 - 1 / (mean duration).
        """
        used = np.isin(np.arange(len(statistics.values)), models.model_transitions[eligible])
        used &= statistics.occupancy > 0
        loops = np.maximum(1 - 1 / np.maximum(statistics.moments()[0], 1), 0)
        return with_self_loops(models, np.where(used[:, None] & ("t" in self.what), loops, self_loops(models)))
