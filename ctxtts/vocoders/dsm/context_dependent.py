"""One round of CD-DSM training: prototype trees on a model's occupancies, PCA about the prototypes, and new weights."""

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
"""The state occupancies of each frame, by utterance, for the utterances that could be aligned."""


def excite(
    model: Model,
    corpus: Corpus,
    questions: QuestionSet,
    out: Path,
    config: Config,
    workers: Workers,
    overwrite: bool = False,
) -> Model:
    """Run one round of CD-DSM, and return the model with the new excitation, re-estimated once on the new weights.

    The features with those weights are written to `out`. Raises FileError if the corpus's features hold no pulses.
    """
    source, old = corpus.features, excitation_of(corpus.features, corpus.ids)
    natural = isinstance(source, ParameterFolder) and source.notes.get("kind") == "natural"
    if not (natural and isinstance(old, DsmExcitation) and isinstance(source, ParameterFolder)):
        raise FileError(source.path, "holds no pulses. Extract with --vocoder dsm, and train on that.")
    folder, states = linked_copy(source, corpus.ids, out, overwrite), occupancies(model, corpus, config, workers)
    task = Task(corpus.contexts, corpus.samples[0], questions, config, workers)
    with threadpool_limits(1):
        asked, trees = prototypes.grow_prototype_trees(
            task, _pulse_statistics(source, corpus, states, old, model.states, workers)
        )
        excitation = estimate_prototypes(
            replace(old, questions=asked, trees=trees), source, corpus, states, config, workers
        )
    log.info("excitation: %s", excitation.summary)

    model = replace(model, excitation=excitation)
    write_context_weights(model, corpus, states, folder, config, workers)
    if not weight_count(model.spec):
        return model
    for method in (name for name, found in model.trajectory_models.items() if WEIGHTS in found.streams):
        message = "the %s model knows the old weights, and is left out. `cluster --method %s` learns the new ones."
        log.warning(message, method, method)
    model = model.without_trajectories([WEIGHTS])
    floors = model.variance_floors | {WEIGHTS: 0 * model.variance_floors[WEIGHTS]}
    model = replace(model, variance_floors=floors)
    return reestimate(model, with_features(corpus, folder), config.training, workers)[0]


def occupancies(model: Model, corpus: Corpus, config: Config, workers: Workers) -> Occupancies:
    """Run forward-backward on the corpus, and return each frame's state occupancies. Failures go in its tally."""
    selector = PrototypeSelector(model, corpus.contexts, model.tables(corpus.contexts), config)

    def work(utterance: Utterance) -> Blend | None:
        blend = selector.state_occupancies(corpus.reader(model).of_utterance(utterance), utterance.contexts)
        # A frame of silence that training leaves out takes the states of the kept frame before it.
        kept_before = np.searchsorted(utterance.kept_frames, np.arange(utterance.recorded_frames), "right") - 1
        return blend and blend.take(np.maximum(kept_before, 0))

    found = dict(zip(corpus.ids, workers.map(work, corpus.utterances, "aligning"), strict=True))
    record_failures(corpus.tally, corpus.ids, [name for name, blend in found.items() if blend is None], config.training)
    return {name: blend for name, blend in found.items() if blend}


def write_context_weights(
    model: Model, corpus: Corpus, states: Occupancies, folder: ParameterFolder, config: Config, workers: Workers
) -> None:
    """Write each utterance's prototypes and component weights to `folder`, under the model's excitation."""
    assert isinstance(model.excitation, DsmExcitation)
    selector = PrototypeSelector(model, corpus.contexts, {}, config)
    contexts = {utterance.id: utterance.contexts for utterance in corpus.utterances}

    def blend_of(name: str) -> Blend | None:
        return selector.prototypes(states[name], contexts[name]) if name in states else None

    folder.notes.pop("learnt_from", None)
    write_weights(folder, corpus.ids, model.excitation, workers, blend_of)


def _aligned_pulses(
    source: ParameterFolder, utterance: Utterance, states: Occupancies, excitation: DsmExcitation
) -> tuple[np.ndarray, Blend]:
    """Return an utterance's emphasised pulses [pulses, 2 * bins], and the state occupancies at each pulse."""
    pulses = read_pulses(source.file(PULSES, utterance.id))
    return pulses.emphasise(excitation.prototypes[0]), states[utterance.id].take(
        pulses.frames(source.spec.frame_shift, utterance.recorded_frames)
    )


def _pulse_statistics(
    source: ParameterFolder, corpus: Corpus, states: Occupancies, old: DsmExcitation, state_count: int, workers: Workers
) -> Statistics:
    """Return the statistics [states, samples, ...] of the pulses' weights under the `old` components.

    Those components hold nearly all of the pulses' variance.
    """

    def work(utterance: Utterance) -> np.ndarray:
        if utterance.id not in states:
            return np.zeros((len(utterance.contexts), state_count, 2 + 2 * COMPONENTS))
        pulses, blend = _aligned_pulses(source, utterance, states, old)
        per_pulse = Statistics.of_samples(((pulses - old.prototypes[0]) @ old.components.T).astype(np.float64))
        sums: np.ndarray = prototypes.blend_matrix(blend, state_count * len(utterance.contexts)).T @ per_pulse.values
        return sums.reshape(len(utterance.contexts), state_count, -1)

    (samples, of_phones), first = corpus.samples, 0
    statistics = Statistics.zeros((state_count, len(samples)), COMPONENTS)
    for sums in workers.map(work, corpus.utterances, "summing pulses"):
        np.add.at(statistics.values.swapaxes(0, 1), of_phones[first : (first := first + len(sums))], sums)
    return statistics


def estimate_prototypes(
    excitation: DsmExcitation,
    source: ParameterFolder,
    corpus: Corpus,
    states: Occupancies,
    config: Config,
    workers: Workers,
) -> DsmExcitation:
    """Return the excitation with a prototype for each leaf of its trees, and principal components about those."""
    numbers, count = excitation.numbers(corpus.contexts), 1 + sum(tree.leaf_count for tree in excitation.trees)

    def batch_pulses(batch: Batch) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        for utterance in (member for member in batch.utterances if member.id in states):
            pulses, blend = _aligned_pulses(source, utterance, states, excitation)
            yield pulses, numbers[utterance.contexts].ravel()[blend.numbers], blend.shares

    def work(batch: Batch) -> prototypes.PulseSums:
        pulses, prototype_numbers, occupancy = map(np.concatenate, zip(*batch_pulses(batch), strict=True))
        return prototypes.PulseSums.of(pulses, Blend(prototype_numbers, occupancy), count)

    batches = [batch for batch in corpus.batches if any(utterance.id in states for utterance in batch.utterances)]
    sums = reduce(add, workers.map(work, batches, "learning pulses"))
    means, components = sums.solved(config.clustering.prototype_shrinkage)
    return replace(excitation, prototypes=means, components=components)
