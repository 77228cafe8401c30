"""Learning of a DSM from a folder's pulses, and writing of its weights. Few utterances are in memory at once."""

import logging
from collections.abc import Callable, Sequence
from functools import reduce
from operator import add

import numpy as np
from threadpoolctl import threadpool_limits

from ctxtts.corpus.excitation import not_encoded_under, store_excitation
from ctxtts.formats.io.files import write_bytes
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.runtime.parallel import Workers
from ctxtts.streams import PRESENT_ABOVE
from ctxtts.training.checkpoints import digest
from ctxtts.vocoders.dsm.excitation import WEIGHTS, Blend, DsmExcitation, weight_count
from ctxtts.vocoders.dsm.files import PULSES, read_excitation, read_pulses, write_blend
from ctxtts.vocoders.dsm.noise import NoiseSums
from ctxtts.vocoders.dsm.prototypes import PulseSums
from ctxtts.vocoders.dsm.pulses import bins_for
from ctxtts.vocoders.excitation_file import EXCITATION_FILE
from ctxtts.vocoders.mlsa.residual import hertz

log = logging.getLogger(__name__)

_LOW_PERCENTILE, _SUBSET_SIZE = 2, 100


def ensure_excitation(
    folder: ParameterFolder, ids: Sequence[str], max_voiced_hz: float, workers: Workers, anew: bool
) -> None:
    """Learn the folder's excitation from `ids` if need be, and encode the folder's utterances under it.

    Unless `anew` is set, one that was learnt from the same recordings is kept. So is one that was learnt from none of
    `ids`, as suits a test set.
    """
    sources = {utterance: digest(folder.utterances[utterance]["source"]) for utterance in ids}
    learnt_from = folder.notes.get("learnt_from")
    if (
        not anew
        and (folder.path / EXCITATION_FILE).exists()
        and learnt_from
        and (learnt_from == sources or not set(learnt_from) & set(ids))
    ):
        excitation = read_excitation(folder.path)
        log.info("excitation: kept, from %d recordings", len(learnt_from))
    else:
        folder.notes.pop("learnt_from", None)
        excitation, learnt_from = learn_excitation(folder, ids, max_voiced_hz, workers), sources
        log.info("excitation: learnt from %d recordings", len(ids))
    present = [utterance for utterance in folder.utterances if folder.file(PULSES, utterance).exists()]
    write_weights(folder, not_encoded_under(excitation, folder, present), excitation, workers)
    folder.notes["learnt_from"] = learnt_from
    folder.save_manifest()


def learn_excitation(
    folder: ParameterFolder, ids: Sequence[str], max_voiced_hz: float, workers: Workers
) -> DsmExcitation:
    """Learn the mean pulse, its principal components and the noise model from these utterances.

    With no voiced frame to learn from, synthesis under the result falls back on plain impulses.
    """
    subset = ids[:: len(ids) // _SUBSET_SIZE + 1]
    f0 = np.concatenate([hertz(folder.read(utterance)["lf0"]) for utterance in subset])
    bins = bins_for(float(np.percentile(f0[f0 > 0], _LOW_PERCENTILE)) if f0.any() else np.inf, max_voiced_hz)
    polarity_reference = sum(
        (read_pulses(folder.file(PULSES, utterance)).emphasise(np.zeros(2 * bins)).sum(axis=0) for utterance in subset),
        np.zeros(2 * bins),
    )

    def sums_of(utterance: str) -> tuple[PulseSums, NoiseSums]:
        pulses = read_pulses(folder.file(PULSES, utterance))
        return PulseSums.of(pulses.emphasise(polarity_reference)), pulses.noise

    with threadpool_limits(1):
        pulse_sums, noise_sums = reduce(
            lambda one, other: tuple(map(add, one, other)), workers.map(sums_of, ids, "learning pulses")
        )
        return DsmExcitation(
            max_voiced_hz, *pulse_sums.solved(), *noise_sums.solved(1 - 2 * max_voiced_hz / folder.spec.sample_rate)
        )


def write_weights(
    folder: ParameterFolder,
    ids: Sequence[str],
    excitation: DsmExcitation,
    workers: Workers,
    blend_of: Callable[[str], Blend | None] = lambda _: None,
) -> None:
    """Make `excitation` the folder's, and give these utterances their weights and prototypes under it."""

    def work(utterance: str) -> None:
        voiced, blend = folder.read(utterance)["lf0"][:, 0] > PRESENT_ABOVE, blend_of(utterance)
        if excitation.trees:  # An utterance that could not be aligned has the mean of all.
            write_blend(folder.path, utterance, blend or Blend(np.zeros((len(voiced), 1)), np.ones((len(voiced), 1))))
        if weight_count(folder.spec):
            weights = read_pulses(folder.file(PULSES, utterance)).weights(excitation, blend, voiced, folder.spec)
            write_bytes(folder.file(WEIGHTS, utterance), weights.astype("<f4").tobytes())

    for utterance in ids:
        folder.utterances[utterance].pop("excitation", None)
    folder.save_manifest()
    mark = store_excitation(excitation, folder)
    with threadpool_limits(1):
        for utterance, _ in zip(ids, workers.map(work, ids, "weighing pulses"), strict=True):
            folder.utterances[utterance] |= mark
    folder.save_manifest()
