"""One round of CD-DSM: trees of prototypes on a model's occupancies, components about them, and new weights."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import reduce
from operator import add
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from ctxtts.context.numeric import QuestionSet
from ctxtts.corpus.batches import Batch, Utterance
from ctxtts.corpus.corpus import Corpus
from ctxtts.corpus.excitation import excitation_of, linked_copy, with_features
from ctxtts.errors import FileError
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.hsmm.gaussians import Statistics
from ctxtts.methods.base import Task
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config
from ctxtts.training.baum_welch import reestimate
from ctxtts.training.e_step import record_failures
from ctxtts.vocoders.dsm import prototypes
from ctxtts.vocoders.dsm.blending import PrototypeSelector
from ctxtts.vocoders.dsm.excitation import COMPONENTS, WEIGHTS, Blend, DsmExcitation, weight_count
from ctxtts.vocoders.dsm.files import PULSES, read_pulses
from ctxtts.vocoders.dsm.learning import write_weights
from ctxtts.voice.model import Model

log = logging.getLogger(__name__)

Occupancies = Mapping[str, Blend]
"""Each frame's blend of its utterance's states, for the utterances that have a path."""


def excite(
    model: Model,
    corpus: Corpus,
    questions: QuestionSet,
    out: Path,
    config: Config,
    workers: Workers,
    overwrite: bool = False,
) -> Model:
    """The model with the new excitation, and fitted once to the new weights. `out` gets the features that have them."""
    source, old = corpus.features, excitation_of(corpus.features, corpus.ids)
    natural = isinstance(source, ParameterFolder) and source.notes.get("kind") == "natural"
    if not (natural and isinstance(old, DsmExcitation) and isinstance(source, ParameterFolder)):
        raise FileError(source.path, "holds no pulses. Extract with --vocoder dsm, and train on that.")
    folder, states = linked_copy(source, corpus.ids, out, overwrite), occupancies(model, corpus, config, workers)
    task = Task(corpus.contexts, corpus.samples[0], questions, config, workers)
    with threadpool_limits(1):
        asked, trees = prototypes.grow_prototype_trees(
            task, _statistics(source, corpus, states, old, model.states, workers)
        )
        excitation = _with_prototypes(replace(old, questions=asked, trees=trees), source, corpus, states, workers)
    log.info("excitation: %s", excitation.summary)

    model = replace(model, excitation=excitation)
    write_context_weights(model, corpus, states, folder, config, workers)
    if not weight_count(model.spec):
        return model
    floors = model.variance_floors | {WEIGHTS: 0 * model.variance_floors[WEIGHTS]}
    return reestimate(replace(model, variance_floors=floors), with_features(corpus, folder), config.training, workers)[
        0
    ]


def occupancies(model: Model, corpus: Corpus, config: Config, workers: Workers) -> Occupancies:
    selector = PrototypeSelector(model, corpus.contexts, model.tables(corpus.contexts), config)

    def work(own: Utterance) -> Blend | None:
        return selector.state_occupancies(corpus.reader(model).of_utterance(own), own.contexts)

    found = dict(zip(corpus.ids, workers.map(work, corpus.utterances, "aligning"), strict=True))
    record_failures(corpus.tally, corpus.ids, [name for name, own in found.items() if own is None], config.training)
    return {name: own for name, own in found.items() if own}


def write_context_weights(
    model: Model, corpus: Corpus, states: Occupancies, folder: ParameterFolder, config: Config, workers: Workers
) -> None:
    assert isinstance(model.excitation, DsmExcitation)
    selector = PrototypeSelector(model, corpus.contexts, {}, config)
    contexts = {own.id: own.contexts for own in corpus.utterances}

    def blend_of(name: str) -> Blend | None:
        return selector.prototypes(states[name], contexts[name]) if name in states else None

    folder.notes.pop("learnt_from", None)
    write_weights(folder, corpus.ids, model.excitation, workers, blend_of)


def _pulses(
    source: ParameterFolder, own: Utterance, states: Occupancies, like: DsmExcitation
) -> tuple[np.ndarray, Blend]:
    """And each one's blend of states."""
    pulses = read_pulses(source.file(PULSES, own.id))
    return pulses.emphasised(like.prototypes[0]), states[own.id].take(
        pulses.frames(source.spec.frame_shift, own.frame_count)
    )


def _statistics(
    source: ParameterFolder, corpus: Corpus, states: Occupancies, old: DsmExcitation, count: int, workers: Workers
) -> Statistics:
    """[states, samples, ...] of the pulses' weights under the `old` components, which hold nearly all that varies."""

    def work(own: Utterance) -> np.ndarray:
        if own.id not in states:
            return np.zeros((len(own.contexts), count, 2 + 2 * COMPONENTS))
        pulses, blend = _pulses(source, own, states, old)
        each = Statistics.of_samples(((pulses - old.prototypes[0]) @ old.components.T).astype(np.float64))
        sums: np.ndarray = prototypes.blend_matrix(blend, count * len(own.contexts)).T @ each.values
        return sums.reshape(len(own.contexts), count, -1)

    (samples, of_phones), first = corpus.samples, 0
    statistics = Statistics.zeros((count, len(samples)), COMPONENTS)
    for sums in workers.map(work, corpus.utterances, "summing pulses"):
        np.add.at(statistics.values.swapaxes(0, 1), of_phones[first : (first := first + len(sums))], sums)
    return statistics


def _with_prototypes(
    excitation: DsmExcitation, source: ParameterFolder, corpus: Corpus, states: Occupancies, workers: Workers
) -> DsmExcitation:
    numbers, count = excitation.numbers(corpus.contexts), 1 + sum(tree.leaf_count for tree in excitation.trees)

    def each(batch: Batch) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        for own in (own for own in batch.utterances if own.id in states):
            pulses, blend = _pulses(source, own, states, excitation)
            yield pulses, numbers[own.contexts].ravel()[blend.numbers], blend.shares

    def work(batch: Batch) -> prototypes.PulseSums:
        pulses, own_numbers, shares = map(np.concatenate, zip(*each(batch), strict=True))
        return prototypes.PulseSums.of(pulses, Blend(own_numbers, shares), count)

    batches = [batch for batch in corpus.batches if any(own.id in states for own in batch.utterances)]
    means, components = reduce(add, workers.map(work, batches, "learning pulses")).solved()
    return replace(excitation, prototypes=means, components=components)
