"""The E-step of HERest: one pass over the training files, which fills the accumulators of its model sets."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ctxtts.corpus.batches import Batch, Utterance
from ctxtts.corpus.corpus import Corpus
from ctxtts.formats.htk.mmf import ModelSet
from ctxtts.hsmm.gaussians import Statistics, add_rows, pool_rows
from ctxtts.hsmm.network import DurationScores
from ctxtts.hsmm.posteriors import StatePosteriors
from ctxtts.hts.estimation.diagonal_mixtures import DiagonalMixtures, OccupiedCells
from ctxtts.hts.estimation.label_times import phone_windows
from ctxtts.hts.estimation.posteriors import SentenceScorer, StreamTransforms, UtterancePosteriors
from ctxtts.hts.estimation.statistics import GaussianSums
from ctxtts.hts.modelset import bridge
from ctxtts.hts.modelset.accumulators import HerestAccumulators
from ctxtts.hts.modelset.model_files import LoadedModelSet
from ctxtts.hts.options.call import Call
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import TrainingSettings
from ctxtts.training.alignment import alignments
from ctxtts.training.e_step import accumulate_statistics, embedded_e_step, record_failures, tied_pooling

Summary = TypeVar("Summary")


def training_settings(call: Call, posterior_flag: str = "c") -> TrainingSettings:
    """Return the training settings for HERest's or HMGenS's flags, with beams no narrower than the defaults.

    HTS prunes whole phones in the backward pass. The same beam on states in the forward pass would prune more.
    """
    defaults = TrainingSettings()
    return replace(
        defaults,
        beam=max(call.get("t") or np.inf, defaults.beam),
        posterior_beam=max(call.get(posterior_flag, 0.0), defaults.posterior_beam),
        longest_stay_deviations=call.config.get("MAXSTDDEVCOEF", 10.0),
        longest_stay_at_least=max(call.config.get("MINDUR", 5), 1),
        max_skipped_fraction=1.0,
    )


@dataclass(frozen=True)
class EmbeddedPass:
    """Forward-backward on the utterances of `corpus`, with HSMMs or, without `durations`, with plain HMMs.

    The Gaussians of `acoustic` see the features through `transforms`, if there are any. Their statistics are taken
    through `space`, unless that is None. With an `aligner`, its models find the states' posteriors in their place.
    With a `label_tolerance`, in frames, each phone stays that near the times of its label.
    """

    corpus: Corpus
    acoustic: LoadedModelSet
    durations: LoadedModelSet | None
    settings: TrainingSettings
    workers: Workers
    temperature: float = 1.0
    transforms: StreamTransforms | None = None
    space: StreamTransforms | None = None
    aligner: "EmbeddedPass | None" = None
    label_tolerance: int | None = None

    @property
    def _is_direct(self) -> bool:
        """Whether the models align the frames themselves, untransformed and free of the label times."""
        return not (self.transforms or self.space or self.aligner) and self.label_tolerance is None

    def _windows(self, utterance: Utterance) -> np.ndarray | None:
        """Return the frames [phones, 2] between which the phones must lie, or None if they are free."""
        if self.label_tolerance is None:
            return None
        period, states = self.corpus.features.spec.frame_ticks, self.acoustic.models.model_states.shape[1]
        return phone_windows(utterance.labels, utterance.frame_count, period, states, self.label_tolerance)

    def _models_of_contexts(self, loaded: LoadedModelSet) -> np.ndarray:
        numbers = loaded.numbers
        return np.array([numbers[name] for name in self.corpus.contexts.names])

    def duration_scores(self) -> DurationScores:
        """Return the duration scores of the contexts, whose rows are duration states or transition matrices."""
        models = self.acoustic.models
        if self.durations is None:
            rows = models.model_transitions[self._models_of_contexts(self.acoustic)]
            return bridge.geometric_durations(models, rows, self.temperature)
        table = bridge.duration_lookup(self.durations, models.model_states.shape[1]).table(self.corpus.contexts)
        limits = self.settings.longest_stay_deviations, self.settings.longest_stay_at_least
        return DurationScores.gaussian(table, *limits, self.temperature)

    def _sentence_scorer(self) -> tuple[SentenceScorer, np.ndarray]:
        """Return the scorer of the acoustic set, and the states [contexts, states] of the corpus's contexts in it."""
        models = self.acoustic.models
        return SentenceScorer(models, self.temperature), models.model_states[self._models_of_contexts(self.acoustic)]

    def summaries(self, summarise: Callable[[UtterancePosteriors], Summary]) -> Iterator[tuple[Utterance, Summary]]:
        """Yield each utterance that has a path, in order, with what `summarise` makes of its posteriors.

        `summarise` runs in parallel. The others are recorded as skipped, and CtxttsError is raised if all are.
        """
        scorer, states = self._sentence_scorer()
        duration_scores = (self.aligner or self).duration_scores()
        other_scorer, other_states = self.aligner._sentence_scorer() if self.aligner else (None, states)
        corpus, beams = self.corpus, (self.settings.beam, self.settings.posterior_beam)

        def work(utterance: Utterance) -> list[Summary]:
            frames, durations = corpus.frames.read(Batch.of([utterance])), duration_scores.of_states(utterance.contexts)
            own, other = states[utterance.contexts].ravel(), other_states[utterance.contexts].ravel()
            guide = other_scorer.log_probabilities(other, frames) if other_scorer else None
            found = scorer.posteriors(own, frames, durations, beams, self.transforms, guide, self._windows(utterance))
            return [summarise(found)] if found else []

        return self._with_paths(work)

    def _occupied_cells(self) -> Iterator[tuple[Utterance, OccupiedCells]]:
        """Do as `summaries` does, several times faster, for diagonal Gaussians that see the frames as they are."""
        models, corpus = self.acoustic.models, self.corpus
        scorer, duration_scores = DiagonalMixtures(models, self.temperature), self.duration_scores()
        states = models.model_states[self._models_of_contexts(self.acoustic)]
        beams = self.settings.beam, self.settings.posterior_beam

        def work(utterance: Utterance) -> list[OccupiedCells]:
            frames, durations = corpus.frames.read(Batch.of([utterance])), duration_scores.of_states(utterance.contexts)
            found = scorer.posteriors(states[utterance.contexts].ravel(), frames, durations, beams)
            return [found] if found else []

        return self._with_paths(work)

    def _with_paths(self, work: Callable[[Utterance], list[Summary]]) -> Iterator[tuple[Utterance, Summary]]:
        """Yield each utterance for which `work` finds a result, and record the others as skipped."""
        corpus, failed = self.corpus, []
        for utterance, found in zip(corpus.utterances, self.workers.map(work, corpus.utterances), strict=True):
            if found:
                yield utterance, found[0]
            else:
                failed.append(utterance.id)
        record_failures(corpus.tally, corpus.ids, failed, self.settings)

    def alignments(self, duration_weight: float = 1.0) -> Iterator[tuple[Utterance, np.ndarray | None]]:
        """Yield each utterance with its Viterbi state durations [phones, states] in frames, or None if it has no path.

        As in HSMMAlign, a state may last any number of frames. There must be duration models.
        """
        assert self.durations is not None
        models, corpus = self.acoustic.models, self.corpus
        if bridge.suits_engine(models) and not self.transforms and self.label_tolerance is None:
            model = bridge.engine_model(self.acoustic, self.durations, corpus.features.spec.frame_shift)
            return alignments(model, corpus, self.settings, self.workers, duration_weight=duration_weight)
        table = bridge.duration_lookup(self.durations, models.model_states.shape[1]).table(corpus.contexts)
        scorer, duration_scores = SentenceScorer(models), DurationScores.gaussian(table, weight=duration_weight)
        states = models.model_states[self._models_of_contexts(self.acoustic)]

        def work(utterance: Utterance) -> tuple[Utterance, np.ndarray | None]:
            frames, durations = corpus.frames.read(Batch.of([utterance])), duration_scores.of_states(utterance.contexts)
            path = scorer.align(
                states[utterance.contexts].ravel(),
                frames,
                durations,
                self.settings.beam,
                self.transforms,
                self._windows(utterance),
            )
            return utterance, None if path is None else path.reshape(len(utterance.contexts), -1)

        return self.workers.map(work, corpus.utterances)

    def accumulate(self, full: bool = False) -> list[HerestAccumulators]:
        """Return the accumulators of the acoustic set, and of any duration set.

        With `full`, diagonal Gaussians get the statistics of full covariances too.
        """
        simple = bridge.suits_engine(self.acoustic.models) and self._is_direct and not full
        streams, products, stays, occupancy, log_likelihood = self._by_engine() if simple else self._by_gaussian(full)
        used = [utterance for utterance in self.corpus.utterances if utterance.id not in self.corpus.tally.skipped]
        frames = float(sum(utterance.frame_count for utterance in used))
        occurrences = np.bincount(np.concatenate([utterance.contexts for utterance in used]), minlength=len(occupancy))

        def accumulators_for(loaded: LoadedModelSet, statistics: list[Statistics]) -> HerestAccumulators:
            owners = self._models_of_contexts(loaded)
            totals = pool_rows(np.column_stack([occurrences, occupancy]), owners, len(loaded.models.names))
            counts = totals[:, 0].astype(np.int64)
            return HerestAccumulators(statistics, counts, totals[:, 1:], log_likelihood * frames, frames)

        if self.durations is None:
            return [replace(accumulators_for(self.acoustic, [*streams, stays]), products=products)]
        return [
            replace(accumulators_for(self.acoustic, streams), products=products),
            accumulators_for(self.durations, _pool_by_stream(self.durations.models, stays)),
        ]

    def _by_engine(self) -> tuple[list[Statistics], dict[int, np.ndarray], Statistics, np.ndarray, float]:
        """Return what `_by_gaussian` does, from the kernels for single diagonal Gaussians, which are much faster."""
        model = bridge.engine_model(self.acoustic, self.durations, self.corpus.features.spec.frame_shift)
        model = replace(model, weights={name: self.temperature * weight for name, weight in model.weights.items()})
        tables = model.tables(self.corpus.contexts)
        e_step = embedded_e_step(model, tables, self.settings, self.duration_scores())
        pooling = tied_pooling(tables)
        found = accumulate_statistics(model, self.corpus, e_step, pooling, self.settings, self.workers, in_memory=True)
        *streams, stays = found.statistics.values()
        # The engine divides by the total occupancy, which pruning leaves a little short of the frames.
        frames = sum(one.frame_count for one in self.corpus.utterances if one.id not in self.corpus.tally.skipped)
        return streams, {}, stays, found.occupancy, found.log_likelihood * found.occupancy.sum() / frames

    def _by_gaussian(self, full: bool) -> tuple[list[Statistics], dict[int, np.ndarray], Statistics, np.ndarray, float]:
        """Return the streams' statistics and outer products, the durations' statistics, and two totals.

        The totals are the occupancy [contexts, states] and the log-likelihood per frame.
        """
        models, duration_scores = self.acoustic.models, self.duration_scores()
        totals = [GaussianSums.zeros(pool, full or pool.precision is not None) for pool in models.pools]
        states = models.model_states.shape[1]
        stays = Statistics.zeros((len(duration_scores.longest),), states)
        occupancy, log_likelihood, frames = np.zeros((len(self.corpus.contexts), states)), 0.0, 0

        def summarise(found: UtterancePosteriors) -> tuple[Sequence[GaussianSums], StatePosteriors]:
            space, pairs = (
                self.transforms if self.space is None else self.space,
                zip(found.streams, totals, strict=True),
            )
            sums = [
                GaussianSums.of(stream, (space or {}).get(number), total.products is not None)
                for number, (stream, total) in enumerate(pairs)
            ]
            return sums, found.states

        def added() -> Iterator[tuple[Utterance, StatePosteriors]]:
            if self._is_direct and all(pool.precision is None for pool in models.pools):
                for utterance, cells in self._occupied_cells():
                    cells.add_to(totals)
                    yield utterance, cells.states
                for total in totals:
                    total.mirror_products()
                return
            for utterance, (sums, found) in self.summaries(summarise):
                for total, part in zip(totals, sums, strict=True):
                    total.add(part)
                yield utterance, found

        for utterance, found in added():
            moments = duration_moments(found, states)
            add_rows(stays.values, duration_scores.rows[utterance.contexts], moments)
            add_rows(occupancy, utterance.contexts, np.ascontiguousarray(Statistics(moments).sums))
            log_likelihood, frames = log_likelihood + found.log_likelihood, frames + utterance.frame_count
        products = {stream: total.products for stream, total in enumerate(totals) if total.products is not None}
        return [total.statistics for total in totals], products, stays, occupancy, log_likelihood / frames


def duration_moments(found: StatePosteriors, states: int) -> np.ndarray:
    """Return the statistics of each phone's state durations, as the values [phones, 2 + 2 * states] of `Statistics`."""
    means, squares = found.occupancy.sum(axis=1).reshape(-1, states), found.squared_durations
    return np.hstack([np.ones((len(means), 2)), means, squares.reshape(-1, states)])


def _pool_by_stream(models: ModelSet, statistics: Statistics) -> list[Statistics]:
    """Return duration `statistics`, which have a row for each state of the set, pooled by the pdfs of each stream."""
    result = []
    for stream, columns in enumerate(np.split(np.arange(statistics.width), np.cumsum(models.widths)[:-1])):
        values = np.hstack([statistics.values[:, :2], statistics.sums[:, columns], statistics.squares[:, columns]])
        result.append(Statistics(pool_rows(values, models.state_rows[:, stream], len(models.pools[stream].mean))))
    return result
