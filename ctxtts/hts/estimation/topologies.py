"""The E-step for plain HMMs of any topology: with skips, backward jumps, tee models and differing sizes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ctxtts.corpus.batches import Batch, Utterance
from ctxtts.errors import CtxttsError
from ctxtts.formats.htk.dictionary import Pronunciation
from ctxtts.hsmm.gaussians import Statistics
from ctxtts.hts.estimation.e_step import EmbeddedPass
from ctxtts.hts.estimation.label_times import confine, phone_windows
from ctxtts.hts.estimation.posteriors import SentenceScorer
from ctxtts.hts.estimation.statistics import GaussianSums
from ctxtts.hts.modelset.accumulators import HerestAccumulators
from ctxtts.hts.recognition.forward_backward import network_posteriors
from ctxtts.hts.recognition.network import NO_STATE, Hmm, build_network
from ctxtts.training.e_step import record_failures


class _UtteranceSums(NamedTuple):
    """What one utterance adds. Its phones' transition counts are [phones, n + 2, n + 2], padded as the matrices are."""

    log_likelihood: float
    streams: Sequence[GaussianSums]
    transitions: np.ndarray


def fewest_frames(transitions: np.ndarray) -> int:
    """Return the fewest frames in which a model can be crossed, or its size if it cannot be."""
    reached, frames = transitions[0] > 0, 0
    while not reached[-1] and frames < len(transitions):
        reached, frames = reached[:-1] @ (transitions[:-1] > 0), frames + 1
    return frames


@dataclass(frozen=True)
class TopologyPass(EmbeddedPass):
    """A pass that joins the models of each utterance into a network, where `EmbeddedPass` needs a chain.

    The last of its statistics has a row for each transition matrix, with the counts of all its transitions.
    """

    def _utterance_sums(
        self, utterance: Utterance, scorer: SentenceScorer, hmms: dict[str, Hmm], full: list[bool]
    ) -> _UtteranceSums | None:
        names, frames = utterance.labels.names, self.corpus.frames.read(Batch.of([utterance]))
        network = build_network([[Pronunciation(tuple(names), "", 1.0, 0)]], hmms.__getitem__)
        phones, numbers = np.array(
            [(place.phone, place.state - 1) if place else (-1, -1) for place in network.places]
        ).T
        emits, windows = network.states != NO_STATE, None
        if self.label_tolerance is not None:
            fewest = np.array([fewest_frames(hmms[name].transitions) for name in names])
            period = self.corpus.features.spec.frame_ticks
            windows = phone_windows(utterance.labels, len(frames), period, fewest, self.label_tolerance)
        scores, streams = scorer.scores(network.states[emits], frames, {})
        scores = confine(scores, None if windows is None else windows[phones[emits]])
        if not (found := network_posteriors(network, scores, self.temperature)):
            return None

        targets = np.repeat(np.arange(len(phones)), np.diff(network.first_arc))
        inside = numbers[targets] > 0  # The other arcs join one model to the next.
        sources, targets = network.sources[inside], targets[inside]
        transitions = np.zeros((len(names), *scorer.models.transitions.shape[1:]))
        transitions[phones[targets], numbers[sources], numbers[targets]] = found.arc_counts[inside]
        pairs = zip(scorer.stream_posteriors(streams, found.occupancy, {}), full, strict=True)
        return _UtteranceSums(found.log_likelihood, [GaussianSums.of(s, None, full) for s, full in pairs], transitions)

    def accumulate(self, full: bool = False) -> list[HerestAccumulators]:
        """Return the accumulators of the acoustic set. Raises CtxttsError if transforms or other models take part."""
        if full or self.transforms or self.space or self.aligner:
            raise CtxttsError("transforms and alignment models need left-to-right models of one size, without skips.")
        models, corpus, numbers = self.acoustic.models, self.corpus, self.acoustic.numbers
        scorer, owners = SentenceScorer(models, self.temperature), self._models_of_contexts(self.acoustic)
        hmms = {name: Hmm(*models.topology(numbers[name])) for name in corpus.contexts.names}
        covariances = [pool.precision is not None for pool in models.pools]
        totals = [GaussianSums.zeros(*pair) for pair in zip(models.pools, covariances, strict=True)]
        transitions, occupancy = np.zeros(models.transitions.shape), np.zeros(models.model_states.shape)
        counts, log_likelihood, frames, failed = np.zeros(len(models.names), np.int64), 0.0, 0.0, []

        results = self.workers.map(lambda one: self._utterance_sums(one, scorer, hmms, covariances), corpus.utterances)
        for utterance, sums in zip(corpus.utterances, results, strict=True):
            if sums is None:
                failed.append(utterance.id)
                continue
            for total, part in zip(totals, sums.streams, strict=True):
                total.add(part)
            used = owners[utterance.contexts]
            np.add.at(transitions, models.model_transitions[used], sums.transitions)
            np.add.at(occupancy, used, sums.transitions[:, 1:-1].sum(axis=2))  # Each frame ends with one transition.
            np.add.at(counts, used, 1)
            log_likelihood, frames = log_likelihood + sums.log_likelihood, frames + utterance.frame_count
        record_failures(corpus.tally, corpus.ids, failed, self.settings)
        statistics = [*(total.statistics for total in totals), Statistics(transitions.reshape(len(transitions), -1))]
        products = {stream: total.products for stream, total in enumerate(totals) if total.products is not None}
        return [HerestAccumulators(statistics, counts, occupancy, log_likelihood, frames, products)]
