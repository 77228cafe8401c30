"""Conversion of HTS model sets into the engine's models, and the M-step that updates the sets.

Each HTS stream becomes one engine stream, looked up by model name, so any tying in the set is kept.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ctxtts.errors import CtxttsError
from ctxtts.formats.htk.mmf import ModelSet
from ctxtts.hsmm.gaussians import Gaussians
from ctxtts.hsmm.network import DurationScores
from ctxtts.hts.modelset.model_files import LoadedModelSet
from ctxtts.methods.base import Predictor
from ctxtts.methods.lookup import Lookup
from ctxtts.streams import DURATION, TICKS_PER_SECOND, FeatureSpec, Stream
from ctxtts.voice.from_mmf import gaussians_at
from ctxtts.voice.model import Model


def stream_name(stream: int) -> str:
    """Return the engine's name for an HTS stream that is counted from 0: "stream1" for 0."""
    return f"stream{stream + 1}"


def whole_pool(models: ModelSet, stream: int) -> Gaussians:
    """Return every pdf in the pool of one stream, in the pool's order."""
    return gaussians_at(models, [stream], np.arange(len(models.pools[stream].mean))[:, None])


def suits_engine(models: ModelSet) -> bool:
    """Return whether the set can become an engine model: single diagonal Gaussians, and one set of stream weights."""
    weights = models.state_weights[np.unique(models.model_states)]
    return models.plain and bool((weights == weights[0]).all())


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


def is_left_to_right(models: ModelSet) -> bool:
    """Return whether all models are of one size, and each state leads only to itself and the next."""
    size = models.transitions.shape[1]
    allowed = np.eye(size, k=1) + np.diag([0, *[1] * (size - 2), 0])
    return not (models.transitions * (1 - allowed)).any() and bool((models.emitting_counts == size - 2).all())


def self_loops(models: ModelSet) -> np.ndarray:
    """Return the self-loop probabilities [matrices, states]. Raises CtxttsError for skips or backward transitions."""
    if not is_left_to_right(models):
        cause = "transitions that skip a state or go back serve only HVite, and HERest without durations"
        raise CtxttsError(f"{cause}. Use left-to-right models of one size.")
    return np.diagonal(models.transitions, axis1=1, axis2=2)[:, 1:-1].astype(np.float64)


def geometric_durations(models: ModelSet, rows: np.ndarray, weight: float = 1.0) -> DurationScores:
    """Return the duration scores that the self-loops imply, where `rows` [contexts] picks a transition matrix."""
    return DurationScores.geometric(self_loops(models), rows, weight)


def with_self_loops(models: ModelSet, loops: np.ndarray) -> ModelSet:
    """Return the set with left-to-right transition matrices whose self-loops are `loops` [matrices, states]."""
    transitions, inner = np.zeros_like(models.transitions), np.arange(1, loops.shape[1] + 1)
    transitions[:, 0, 1], transitions[:, inner, inner], transitions[:, inner, inner + 1] = 1, loops, 1 - loops
    return replace(models, transitions=transitions)
