"""Speaker adaptation from recordings, which are analysed as the voice's were and labelled by its front end."""

import logging
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.corpus.corpus import Corpus, trimmed_corpus
from ctxtts.corpus.recordings import survey
from ctxtts.corpus.selection import Tally
from ctxtts.corpus.silences import SilenceLimits
from ctxtts.frontend.scheme import PAUSE, Scheme
from ctxtts.hsmm.gaussians import Floors, Statistics, estimate
from ctxtts.intake.long_recordings import with_long_recordings_cut
from ctxtts.intake.preparation import PendingCorpus, Sources
from ctxtts.methods.base import Predictor
from ctxtts.methods.lookup import Lookup
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config
from ctxtts.training.adaptation import adapt
from ctxtts.training.pauses import align_pauses
from ctxtts.vocoders.specs import analysis_of, check_can_analyse
from ctxtts.voice.model import Model


def adapt_to_recordings(voice: Model, sources: Sources, config: Config, workers: Workers) -> tuple[Model, Tally]:
    """Analyse the recordings as the voice's were, and return the voice adapted to them, with the tally.

    With a transcript, the pauses are detected again before each iteration.
    """
    config = replace(
        config, analysis=analysis_of(voice.spec, config.analysis), model=replace(config.model, states=voice.states)
    )
    check_can_analyse(config.analysis)
    with tempfile.TemporaryDirectory() as scratch:
        sources = with_long_recordings_cut(sources, Path(scratch), config, workers)
        pending = PendingCorpus.read(sources, config, workers)
        recordings = survey(sources.wav, list(pending.labels), config.analysis, sources.speakers)
        pending.check_lengths(recordings, config)
        features = pending.features(recordings, Path(scratch), config, workers)
        readings, labeller = pending.readings, sources.labeller
        limits = SilenceLimits.for_text(config.training) if readings else None
        corpus = trimmed_corpus(features, pending.labels, pending.tally, voice.states, config, limits)

        def relabel(model: Model) -> Corpus:
            assert readings and labeller
            scheme, log_level = labeller.scheme, logging.DEBUG
            monophones = _pool_into_monophones(model, corpus.contexts, scheme)
            usable = {name: readings[name] for name in corpus.ids}
            labels = align_pauses(monophones, usable, scheme, features, pending.tally, config, workers, log_level)
            return trimmed_corpus(features, labels, pending.tally, voice.states, config, limits)

        model = adapt(voice, corpus, config, workers, relabel if readings else None)
    return labeller.store_in(model) if labeller else model, pending.tally


def _pool_into_monophones(model: Model, contexts: Contexts, scheme: Scheme) -> Model:
    """Return monophones that pool each phone's pdfs over these contexts, with one silence for the ends and pauses."""
    phones, numbers = np.unique(
        [PAUSE if phone == scheme.edge else phone for phone in contexts.phones], return_inverse=True
    )
    names, predictors = tuple(phones.tolist()), dict[str, Predictor]()
    for name, table in model.tables(contexts).items():
        rows = np.arange(len(names) * table.rows.shape[1]).reshape(len(names), -1)
        statistics = Statistics.of_gaussians(table.gaussians.take(table.rows.ravel()), np.ones(table.rows.size))
        floors = Floors(table.gaussians.variance.min(axis=0))
        predictors[name] = Lookup(names, rows, estimate(statistics.pooled(rows[numbers].ravel(), rows.size), floors))
    return replace(model, predictors=predictors, phones=names)
