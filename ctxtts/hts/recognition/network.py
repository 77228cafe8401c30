"""The network of HMM states for a sequence of words, with a branch for each pronunciation."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ctxtts.formats.htk.dictionary import Pronunciation

NO_STATE = -1


class Hmm(NamedTuple):
    """A model's emitting `states` [n] as numbers in its set, and its `transitions` [n + 2, n + 2] as probabilities."""

    states: np.ndarray
    transitions: np.ndarray


class Place(NamedTuple):
    """What a node stands for: which pronunciation of which word of the sentence, and which state of which phone.

    `state` is HTK's number, with 1 for the model's entry. The node at which a pronunciation ends has phone -1.
    """

    word: int
    variant: int
    phone: int
    state: int


@dataclass(frozen=True)
class Network:
    """Nodes that emit a frame or nothing, from the start, node 0, to the end, which is the last.

    The arcs into node i are those from `first_arc[i]` up to `first_arc[i + 1]`. An arc into a node that emits
    nothing comes from an earlier node. `reach[i]` is the last node that i or an earlier node leads to, and
    `recoil[i]` the first that i or a later one leads to.
    """

    states: np.ndarray  # int32 [nodes]: the state of the model set that emits here, or NO_STATE
    first_arc: np.ndarray  # int32 [nodes + 1]
    sources: np.ndarray  # int32 [arcs]
    log_probabilities: np.ndarray  # float64 [arcs]
    reach: np.ndarray  # int32 [nodes]
    recoil: np.ndarray  # int32 [nodes]
    places: list[Place | None]  # None for the nodes between words


class _Builder:
    """A network that grows by one node at a time."""

    def __init__(self) -> None:
        self.states: list[int] = []
        self.places: list[Place | None] = []
        self.arcs: list[tuple[int, int, float]] = []

    def add(self, place: Place | None, arcs: Sequence[tuple[int, float]], state: int = NO_STATE) -> int:
        """Add a node with `arcs` of (source, log probability) into it, and return its number."""
        self.arcs += [(len(self.states), *arc) for arc in arcs]
        self.states.append(state)
        self.places.append(place)
        return len(self.states) - 1

    def add_model(self, model: Hmm, before: int, place: Place) -> int:
        """Add a model's states after the node `before`, and return its exit."""
        entry = self.add(place, [(before, 0.0)])
        for number, state in enumerate([*model.states.tolist(), NO_STATE], 1):
            column = model.transitions[:-1, number].tolist()
            arcs = [(entry + row, math.log(probability)) for row, probability in enumerate(column) if probability > 0]
            last = self.add(place._replace(state=number + 1), arcs, state)
        return last

    def network(self) -> Network:
        """Return the network of all that was added."""
        targets, sources, scores = (np.array(column) for column in zip(*self.arcs, strict=True))
        reach, recoil = (np.arange(len(self.states), dtype=np.int32) for _ in range(2))
        np.maximum.at(reach, sources, targets)
        np.minimum.at(recoil, sources, targets)
        return Network(
            np.array(self.states, np.int32),
            np.searchsorted(targets, np.arange(len(self.states) + 1)).astype(np.int32),
            sources.astype(np.int32),
            scores.astype(np.float64),
            np.maximum.accumulate(reach),
            np.minimum.accumulate(recoil[::-1])[::-1].copy(),
            self.places,
        )


def build_network(
    words: Sequence[Sequence[Pronunciation]],
    model_of: Callable[[str], Hmm],
    word_score: Callable[[Pronunciation], float] = lambda _: 0.0,
) -> Network:
    """Return the network of `words`, each a list of pronunciations, which score `word_score` as they end."""
    builder = _Builder()
    boundary = builder.add(None, [])
    for word, pronunciations in enumerate(words):
        ends = []
        for variant, pronunciation in enumerate(pronunciations):
            last = boundary
            for phone, name in enumerate(pronunciation.phones):
                last = builder.add_model(model_of(name), last, Place(word, variant, phone, 1))
            ends.append((builder.add(Place(word, variant, -1, 0), [(last, word_score(pronunciation))]), 0.0))
        boundary = builder.add(None, ends)
    return builder.network()
