"""The choice of each frame's CD-DSM prototype: that of its state, or a blend by the state occupancies."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from ctxtts.analysis.deltas import observations
from ctxtts.context.contexts import Contexts
from ctxtts.hsmm import passes
from ctxtts.hsmm.gaussians import Table
from ctxtts.hsmm.network import DurationScores, Network
from ctxtts.settings import Config
from ctxtts.streams import DURATION
from ctxtts.training.e_step import network_of
from ctxtts.vocoders.dsm.excitation import WEIGHTS, Blend, DsmExcitation
from ctxtts.vocoders.dsm.files import PROTOTYPES
from ctxtts.voice.model import Model


class PrototypeSelector:
    """Finds the prototypes of frames, for a model and a set of contexts. An utterance is its contexts' numbers."""

    def __init__(self, model: Model, contexts: Contexts, tables: Mapping[str, Table], config: Config) -> None:
        self._model, self._tables, self._config = model, tables, config
        excitation = model.excitation
        has_trees = isinstance(excitation, DsmExcitation) and excitation.trees
        self._numbers = excitation.numbers(contexts) if isinstance(excitation, DsmExcitation) and has_trees else None

    @cached_property
    def _network(self) -> Network:
        """The HSMM for forward-backward, without the stream of PCA weights, since those depend on the occupancies."""
        settings, model = self._config.training, replace(self._model, weights=self._model.weights | {WEIGHTS: 0.0})
        duration_scores = DurationScores.gaussian(
            self._tables[DURATION], settings.longest_stay_deviations, settings.longest_stay_at_least
        )
        return network_of(model, self._tables, duration_scores)

    def state_occupancies(self, frames: np.ndarray, utterance: np.ndarray) -> Blend | None:
        """Return each frame's likeliest states, numbered along the utterance, or None if no path survives the beam."""
        found = passes.occupancies(frames, utterance, self._network, self._config.training.beam)
        return found and Blend(*found)

    def prototypes(self, states: Blend, utterance: np.ndarray) -> Blend | None:
        """Turn a blend of states into one of their prototypes. Returns None if the model has only one prototype."""
        return None if self._numbers is None else Blend(self._numbers[utterance].ravel()[states.numbers], states.shares)

    def side_parameters(
        self, utterance: np.ndarray, durations: np.ndarray, parameters: Mapping[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        """Return the prototypes of generated frames, for state `durations` [phones, states]."""
        if self._numbers is None:
            return {}
        path, found = np.repeat(np.arange(durations.size), durations.ravel())[:, None], None
        if self._config.generation.blend_prototypes:
            found = self.state_occupancies(observations([parameters], self._model.spec.observed), utterance)
        blend = self.prototypes(found or Blend(path, np.ones(path.shape, np.float32)), utterance)
        return {PROTOTYPES: blend.as_frames()} if blend else {}
