"""Finding where a speaker paused, by training monophones and letting silence stand between any two words."""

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
_PASSES_A_ROUND = 2


def with_found_pauses(
    readings: Mapping[str, Reading],
    scheme: Scheme,
    features: FeatureSource,
    tally: Tally,
    config: Config,
    workers: Workers,
    checkpoints: Path,
    source: object = None,
) -> dict[str, Labels]:
    """Timed labels whose phrases end where the speaker paused. `source` tells one set of features from another."""
    finder = _Finder(readings, features, config, workers)
    inputs = digest(readings), features.spec, source, config.model, replace(config.training, iterations=0)
    costs = config.text.shortest_pause_ms, config.text.pause_cost
    steps = [Step("pauses", costs, partial(finder.round, number + 1)) for number in range(config.text.pause_rounds)]
    monophones, _ = run_steps(checkpoints, ("flat", inputs, finder.start), steps, {})
    return with_pauses_heard_by(monophones, readings, scheme, features, tally, config, workers)


def with_pauses_heard_by(
    monophones: Model,
    readings: Mapping[str, Reading],
    scheme: Scheme,
    features: FeatureSource,
    tally: Tally,
    config: Config,
    workers: Workers,
    level: int = logging.INFO,
) -> dict[str, Labels]:
    """The monophones know every phone of the readings, and one silence. The count of pauses is logged at `level`."""
    found = _Finder(readings, features, config, workers).find(monophones)
    failed = [name for name in readings if name not in found]
    record_failures(tally, list(readings), failed, config.training)

    pairs = [zip(readings[name].words[:-1], own.words, strict=False) for name, (own, _) in found.items()]
    kinds = [(written.pause, heard.pause) for own in pairs for written, heard in own]
    counts = kinds.count((True, True)), kinds.count((False, True)), kinds.count((True, False))
    log.log(level, "pauses: %d at punctuation and %d elsewhere; %d marks have none", *counts)
    ticks = features.spec.frame_ticks
    return {name: Labels.aligned(scheme.contexts(own), frames[:, None], ticks) for name, (own, frames) in found.items()}


class _Finder:
    def __init__(
        self, readings: Mapping[str, Reading], features: FeatureSource, config: Config, workers: Workers
    ) -> None:
        self.readings, self.features = readings, features
        self.config, self.workers, self.tally = config, workers, Tally(len(readings))
        self.frame_counts = for_each(readings, features.frame_count)
        self.phones = Contexts([PAUSE, *(phone for own in readings.values() for phone in own.phones)])

    def _corpus(self, readings: Mapping[str, Reading]) -> Corpus:
        """One silence serves for the ends and for pauses, so that pauses are known before any is found."""
        labels = {}
        for name, own in readings.items():
            phrases = ([*(phone for word in phrase for phone in word.phones), PAUSE] for phrase in own.phrases)
            labels[name] = Labels([PAUSE, *(phone for phrase in phrases for phone in phrase)])
        return Corpus(self.features, labels, self.frame_counts, self.tally, self.phones)

    def start(self) -> Model:
        names = sorted(self.readings, key=self.frame_counts.__getitem__)
        enough = np.searchsorted(np.cumsum([self.frame_counts[name] for name in names]), _SEED_FRAMES) + 1
        return flat_start(
            self._corpus({name: self.readings[name] for name in names[:enough]}), self.config, self.workers
        )

    def round(self, number: int, model: Model) -> Model:
        corpus = self._corpus({name: own for name, (own, _) in self.find(model).items()})
        for _ in range(_PASSES_A_ROUND):
            model, log_likelihood = reestimate(model, corpus, self.config.training, self.workers)
        report_iteration("finding pauses", number, self.config.text.pause_rounds, log_likelihood)
        return model

    def find(self, model: Model) -> dict[str, tuple[Reading, np.ndarray]]:
        """The readings with the pauses that were heard, and the frames of each phone and silence."""
        work = partial(_with_heard_pauses, MonophoneViterbi(model), self.features, self.config.text)
        found = self.workers.map(work, list(self.readings.items()), "finding pauses", remote=True)
        return {name: own for name, own in zip(self.readings, found, strict=True) if own}


def _with_heard_pauses(
    aligner: MonophoneViterbi, features: FeatureSource, settings: TextSettings, job: tuple[str, Reading]
) -> tuple[Reading, np.ndarray] | None:
    name, words = job[0], job[1].words
    phones, places, costs = [PAUSE], {}, {}
    for number, word in enumerate(words):
        if word.syllables and len(phones) > 1:
            places[number - 1], costs[len(phones)] = (
                len(phones),
                settings.pause_cost * (not words[number - 1].pause),
            )
            phones.append(PAUSE)
        phones += word.phones
    shortest = round(settings.shortest_pause_ms / 1000 / features.spec.frame_seconds)
    if not (found := aligner.align(observations_of(features, [name]), [*phones, PAUSE], costs, shortest)):
        return None
    heard = (replace(own, pause=at in places and bool(found.frames[places[at]])) for at, own in enumerate(words))
    return Reading(tuple(heard)), found.frames[found.frames > 0]
