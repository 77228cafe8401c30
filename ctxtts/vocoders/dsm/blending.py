"""Which of CD-DSM's prototypes each frame has: those of its state, or a blend by the states' occupancies."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from ctxtts.analysis.deltas import observations
from ctxtts.context.contexts import Contexts
from ctxtts.hsmm import passes
from ctxtts.hsmm.gaussians import Table
from ctxtts.hsmm.network import Network, Stays
from ctxtts.settings import TrainingSettings
from ctxtts.streams import DSM_WEIGHTS, DURATION
from ctxtts.synthesis.generator import Generator
from ctxtts.training.e_step import network_of
from ctxtts.vocoders.dsm.excitation import Blend
from ctxtts.voice.model import Model


class Blender:
    """A model prepared for a set of contexts."""

    def __init__(self, model: Model, contexts: Contexts, tables: Mapping[str, Table], blends: bool = True) -> None:
        self._model, self._tables, self._blends = model, tables, blends
        self._numbers = model.excitation.numbers(contexts) if model.excitation and model.excitation.trees else None

    @classmethod
    def of(cls, generator: Generator) -> "Blender":
        return cls(generator.model, generator.contexts, generator.tables, generator.settings.blend_prototypes)

    @cached_property
    def _network(self) -> Network:
        """The weights depend on the occupancies, and so have no say in them."""
        settings, deaf = TrainingSettings(), replace(self._model, weights=self._model.weights | {DSM_WEIGHTS: 0.0})
        stays = Stays.gaussian(self._tables[DURATION], settings.longest_stay_deviations, settings.longest_stay_at_least)
        return network_of(deaf, self._tables, stays)

    def states(self, frames: np.ndarray, utterance: np.ndarray) -> Blend | None:
        """Of the utterance's own states, numbered in order, from its observations. None if there is no path."""
        found = passes.occupancies(frames, utterance, self._network, TrainingSettings().beam)
        return found and Blend(*found)

    def prototypes(self, states: Blend, utterance: np.ndarray) -> Blend | None:
        """None for a model with only one."""
        return None if self._numbers is None else Blend(self._numbers[utterance].ravel()[states.numbers], states.shares)

    def of_generated(
        self, utterance: np.ndarray, durations: np.ndarray, parameters: Mapping[str, np.ndarray]
    ) -> Blend | None:
        if self._numbers is None:
            return None
        path = np.repeat(np.arange(durations.size), durations.ravel())[:, None]
        found = self.states(observations([parameters], self._model.spec.observed), utterance) if self._blends else None
        return self.prototypes(found or Blend(path, np.ones(path.shape, np.float32)), utterance)
