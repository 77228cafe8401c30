"""Pause detection: monophones are trained, and then aligned with an optional silence between any two words."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.corpus.corpus import Corpus
from ctxtts.corpus.feature_sources import FeatureSource, observations_of
from ctxtts.corpus.selection import Tally, for_each
from ctxtts.formats.htk.labels import Labels
from ctxtts.frontend.base import Reading
from ctxtts.frontend.scheme import PAUSE, Scheme
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config, TextSettings
from ctxtts.training.baum_welch import reestimate, report_iteration
from ctxtts.training.checkpoints import Step, digest, run_steps
from ctxtts.training.e_step import record_failures
from ctxtts.training.monophone_viterbi import MonophoneViterbi
from ctxtts.training.monophones import flat_start
from ctxtts.voice.model import Model

log = logging.getLogger(__name__)

_SEED_FRAMES = 180_000  # A flat start cannot prune, so it takes the shortest utterances: 15 minutes of them.
_ITERATIONS_PER_ROUND = 2


def find_pauses(
    readings: Mapping[str, Reading],
    scheme: Scheme,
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
    finder = _PauseFinder(readings, features, config, workers)
    inputs = digest(readings), features.spec, source, config.model, replace(config.training, iterations=0)
    costs = config.text.shortest_pause_ms, config.text.pause_cost
    steps = [Step("pauses", costs, partial(finder.round, number + 1)) for number in range(config.text.pause_rounds)]
    monophones, _ = run_steps(checkpoints, ("flat", inputs, finder.start), steps, {})
    return align_pauses(monophones, readings, scheme, features, tally, config, workers)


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
    aligned = _PauseFinder(readings, features, config, workers).find(monophones)
    failed = [name for name in readings if name not in aligned]
    record_failures(tally, list(readings), failed, config.training)

    pairs = [zip(readings[name].words[:-1], reading.words, strict=False) for name, (reading, _) in aligned.items()]
    kinds = [(written.pause, detected.pause) for word_pairs in pairs for written, detected in word_pairs]
    counts = kinds.count((True, True)), kinds.count((False, True)), kinds.count((True, False))
    log.log(level, "pauses: %d at punctuation and %d elsewhere; %d punctuation marks have none", *counts)
    ticks = features.spec.frame_ticks
    return {
        name: Labels.aligned(scheme.contexts(reading), frames[:, None], ticks)
        for name, (reading, frames) in aligned.items()
    }


class _PauseFinder:
    """The training steps that alternate between detecting pauses and re-estimating the monophones."""

    def __init__(
        self, readings: Mapping[str, Reading], features: FeatureSource, config: Config, workers: Workers
    ) -> None:
        self.readings, self.features = readings, features
        self.config, self.workers, self.tally = config, workers, Tally(len(readings))
        self.frame_counts = for_each(readings, features.frame_count)
        self.phones = Contexts([PAUSE, *(phone for reading in readings.values() for phone in reading.phones)])

    def _corpus(self, readings: Mapping[str, Reading]) -> Corpus:
        """Return a monophone corpus with one silence for ends and pauses, so that it is trained before any is found."""
        labels = {}
        for name, reading in readings.items():
            phrases = ([*(phone for word in phrase for phone in word.phones), PAUSE] for phrase in reading.phrases)
            labels[name] = Labels([PAUSE, *(phone for phrase in phrases for phone in phrase)])
        return Corpus(self.features, labels, self.frame_counts, self.tally, self.phones)

    def start(self) -> Model:
        """Return monophones from a flat start on the shortest utterances."""
        names = sorted(self.readings, key=self.frame_counts.__getitem__)
        enough = np.searchsorted(np.cumsum([self.frame_counts[name] for name in names]), _SEED_FRAMES) + 1
        return flat_start(
            self._corpus({name: self.readings[name] for name in names[:enough]}), self.config, self.workers
        )

    def round(self, number: int, model: Model) -> Model:
        """Detect the pauses with `model`, and return it re-estimated on the labels that result."""
        corpus = self._corpus({name: reading for name, (reading, _) in self.find(model).items()})
        for _ in range(_ITERATIONS_PER_ROUND):
            model, log_likelihood = reestimate(model, corpus, self.config.training, self.workers)
        report_iteration("finding pauses", number, self.config.text.pause_rounds, log_likelihood)
        return model

    def find(self, model: Model) -> dict[str, tuple[Reading, np.ndarray]]:
        """Return each alignable reading with its detected pauses, and the frames of each phone and silence."""
        work = partial(_align_utterance, MonophoneViterbi(model), self.features, self.config.text)
        results = self.workers.map(work, list(self.readings.items()), "finding pauses", remote=True)
        return {name: result for name, result in zip(self.readings, results, strict=True) if result}


def _align_utterance(
    aligner: MonophoneViterbi, features: FeatureSource, settings: TextSettings, job: tuple[str, Reading]
) -> tuple[Reading, np.ndarray] | None:
    """Return one reading with its detected pauses and its phone durations in frames, or None if no path fits.

    A pause is free at punctuation, and costs `settings.pause_cost` elsewhere.
    """
    name, words = job[0], job[1].words
    phones, places, costs = [PAUSE], {}, {}
    for number, word in enumerate(words):
        if word.syllables and len(phones) > 1:
            places[number - 1] = len(phones)
            costs[len(phones)] = settings.pause_cost * (not words[number - 1].pause)
            phones.append(PAUSE)
        phones += word.phones
    shortest = round(settings.shortest_pause_ms / 1000 / features.spec.frame_seconds)
    if not (alignment := aligner.align(observations_of(features, [name]), [*phones, PAUSE], costs, shortest)):
        return None
    marked = (replace(word, pause=at in places and bool(alignment.frames[places[at]])) for at, word in enumerate(words))
    return Reading(tuple(marked)), alignment.frames[alignment.frames > 0]
