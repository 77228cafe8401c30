"""Pause detection: monophones are trained, and then aligned with an optional silence between any two words."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ctxtts.corpus.batches import Batch, FrameStore, Utterance
from ctxtts.corpus.corpus import Corpus, trimmed_corpus
from ctxtts.corpus.feature_sources import FeatureSource
from ctxtts.corpus.labelling import warn_of_odd_rates
from ctxtts.corpus.selection import Tally
from ctxtts.corpus.silences import SilenceLimits
from ctxtts.formats.htk.labels import Labels
from ctxtts.frontend.base import Reading
from ctxtts.frontend.labeller import Labeller
from ctxtts.frontend.scheme import PAUSE, Scheme
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config, TextSettings
from ctxtts.training.baum_welch import reestimate, report_iteration
from ctxtts.training.checkpoints import Step, digest, run_steps
from ctxtts.training.class_start import seed_by_class
from ctxtts.training.e_step import record_failures
from ctxtts.training.hesitations import ends_phrases, long_pauses
from ctxtts.training.monophone_viterbi import MonophoneViterbi
from ctxtts.training.monophones import flat_start
from ctxtts.voice.model import Model

log = logging.getLogger(__name__)

_SEED_FRAMES = 180_000  # A flat start cannot prune, so it takes the shortest utterances: 15 minutes of them.
_ITERATIONS_PER_ROUND = 2
_HARMLESS_PAUSE_SECONDS = 0.04
_SURE_SILENCE_SECONDS = 0.04  # To each side of a cut.


def find_pauses(
    readings: Mapping[str, Reading],
    labeller: Labeller,
    features: FeatureSource,
    tally: Tally,
    config: Config,
    workers: Workers,
    checkpoints: Path,
    source: object = None,
) -> dict[str, Labels]:
    """Train monophones from a flat start, and return timed labels whose phrases end where the speaker paused.

    Training resumes from the folder `checkpoints`. `source` identifies the features, so that others are trained anew.
    """
    finder = _PauseFinder(readings, features, tally, config, workers)
    seconds = {name: u.frame_count * features.spec.frame_seconds for name, u in finder.utterances.items()}
    warn_of_odd_rates(finder.readings, seconds)
    inputs = (
        digest(readings, labeller.name),
        features.spec,
        source,
        config.model,
        replace(config.training, iterations=0),
    )
    costs = config.text.shortest_pause_ms, config.text.pause_cost
    steps = [Step("pauses", costs, partial(finder.round, number + 1)) for number in range(config.text.pause_rounds)]
    monophones, _ = run_steps(checkpoints, ("flat", inputs, partial(finder.start, labeller.front_end.ipa)), steps, {})
    return finder.labels(monophones, labeller.scheme, logging.INFO)


def align_pauses(
    monophones: Model,
    readings: Mapping[str, Reading],
    scheme: Scheme,
    features: FeatureSource,
    tally: Tally,
    config: Config,
    workers: Workers,
    level: int = logging.INFO,
) -> dict[str, Labels]:
    """Align the readings with optional pauses, and return timed labels that have the pauses that were found.

    `monophones` must have every phone of the readings, and one silence. The count of pauses is logged at `level`.
    """
    return _PauseFinder(readings, features, tally, config, workers).labels(monophones, scheme, level)


class _PauseFinder:
    """The training steps that alternate between detecting pauses and re-estimating the monophones."""

    def __init__(
        self, readings: Mapping[str, Reading], features: FeatureSource, tally: Tally, config: Config, workers: Workers
    ) -> None:
        self.features, self.tally, self.config, self.workers = features, tally, config, workers
        self.limits, labels = SilenceLimits.for_text(config.training), _monophone_labels(readings)
        corpus = trimmed_corpus(features, labels, tally, config.model.states, config, self.limits)
        self.utterances = {utterance.id: utterance for utterance in corpus.utterances}
        self.readings, self.phones = {name: readings[name] for name in self.utterances}, corpus.contexts

    def _corpus(self, readings: Mapping[str, Reading]) -> Corpus:
        frame_counts = {name: self.utterances[name].recorded_frames for name in readings}
        kept = {name: self.utterances[name].kept for name in readings}
        labels = _monophone_labels(readings)
        return Corpus(self.features, labels, frame_counts, Tally(len(readings)), self.phones, kept=kept)

    def start(self, ipa: Callable[[str], str]) -> Model:
        """Return monophones that are trained on the shortest utterances, starting from broad classes of sound."""
        names = sorted(self.readings, key=lambda name: self.utterances[name].frame_count)
        enough = np.searchsorted(np.cumsum([self.utterances[name].frame_count for name in names]), _SEED_FRAMES) + 1
        labels = _monophone_labels({name: self.readings[name] for name in names[:enough]})
        # Where the speaker paused is not known yet, so those silences are cut too short to harm the phones there.
        limits, states = self.limits._replace(pause=_HARMLESS_PAUSE_SECONDS), self.config.model.states
        corpus = trimmed_corpus(self.features, labels, Tally(len(labels)), states, self.config, limits, self.phones)
        return flat_start(corpus, self.config, self.workers, partial(seed_by_class, corpus=corpus, ipa=ipa))

    def round(self, number: int, model: Model) -> Model:
        """Detect the pauses with `model`, and return it re-estimated on the labels that result."""
        corpus = self._corpus({name: reading for name, (reading, _) in self.find(model).items()})
        for _ in range(_ITERATIONS_PER_ROUND):
            model, log_likelihood = reestimate(model, corpus, self.config.training, self.workers)
        report_iteration("finding pauses", number, self.config.text.pause_rounds, log_likelihood)
        return model

    def find(self, model: Model) -> dict[str, tuple[Reading, np.ndarray]]:
        """Return each alignable reading with its detected pauses, and the frames of each phone and silence."""
        work = partial(_align_utterance, MonophoneViterbi(model), FrameStore(self.features), self.config.text)
        jobs = [(self.utterances[name], reading) for name, reading in self.readings.items()]
        results = self.workers.map(
            work, jobs, "finding pauses", remote=True, reads=lambda job: self.features.files_of(job[0].id)
        )
        return {name: result for name, result in zip(self.readings, results, strict=True) if result}

    def labels(self, monophones: Model, scheme: Scheme, log_level: int) -> dict[str, Labels]:
        """Return full-context labels with the pauses that the monophones find, in the recordings' own times."""
        readings, aligned = self.readings, self.find(monophones)
        record_failures(
            self.tally, list(readings), [name for name in readings if name not in aligned], self.config.training
        )

        pairs = [zip(readings[name].words[:-1], reading.words, strict=False) for name, (reading, _) in aligned.items()]
        kinds = [(written.pause, detected.pause) for word_pairs in pairs for written, detected in word_pairs]
        counts = kinds.count((True, True)), kinds.count((False, True)), kinds.count((True, False))
        log.log(log_level, "pauses: %d at punctuation and %d elsewhere; %d punctuation marks have none", *counts)
        step, labels = self.features.spec.frame_seconds, {}
        timed = {name: self.utterances[name].recorded_durations(frames) for name, (_, frames) in aligned.items()}
        waits = {name: long_pauses(readings[name], aligned[name][0], timed[name] * step) for name in aligned}
        if ends_phrases([(aligned[name][0], timed[name], waits[name]) for name in aligned]):
            waits = {name: {} for name in aligned}
        for name, (reading, _) in aligned.items():
            words = (replace(word, pause=word.pause and at not in waits[name]) for at, word in enumerate(reading.words))
            contexts = scheme.contexts(Reading(tuple(words)), waits[name].values())
            labels[name] = Labels.aligned(contexts, timed[name][:, None], self.features.spec.frame_ticks)
        return labels


def _monophone_labels(readings: Mapping[str, Reading]) -> dict[str, Labels]:
    """Return phone labels with one silence for ends and pauses, so that it is trained before any pause is found."""
    labels = {}
    for name, reading in readings.items():
        phrases = ([*(phone for word in phrase for phone in word.phones), PAUSE] for phrase in reading.phrases)
        labels[name] = Labels([PAUSE, *(phone for phrase in phrases for phone in phrase)])
    return labels


def _align_utterance(
    aligner: MonophoneViterbi, store: FrameStore, settings: TextSettings, job: tuple[Utterance, Reading]
) -> tuple[Reading, np.ndarray] | None:
    """Return one reading with its detected pauses and its phone durations in frames, or None if no path fits.

    A pause is free at punctuation, and costs `settings.pause_cost` elsewhere.
    """
    frames, words = store.read(Batch.of([job[0]])), job[1].words
    phones, places, costs = [PAUSE], {}, {}
    for number, word in enumerate(words):
        if word.syllables and len(phones) > 1:
            places[number - 1] = len(phones)
            costs[len(phones)] = settings.pause_cost * (not words[number - 1].pause)
            phones.append(PAUSE)
        phones += word.phones
    step = store.features.spec.frame_seconds
    shortest, silent = round(settings.shortest_pause_ms / 1000 / step), np.zeros(len(frames), np.bool_)
    for cut in np.flatnonzero(np.diff(job[0].kept_frames) > 1) + 1:
        silent[max(cut - round(_SURE_SILENCE_SECONDS / step), 0) : cut + round(_SURE_SILENCE_SECONDS / step)] = True
    if not (alignment := aligner.align(frames, [*phones, PAUSE], costs, shortest, silent)):
        return None
    marked = (replace(word, pause=at in places and bool(alignment.frames[places[at]])) for at, word in enumerate(words))
    return Reading(tuple(marked)), alignment.frames[alignment.frames > 0]
