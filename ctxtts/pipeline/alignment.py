"""Forced alignment of a corpus."""

from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np

from ctxtts.formats.labels import Labels, write_labels
from ctxtts.formats.textgrid import alignment_tiers, write_textgrid
from ctxtts.hsmm import passes
from ctxtts.hsmm.network import Stays
from ctxtts.model import Model
from ctxtts.parallel import Workers
from ctxtts.pipeline.corpus import Corpus, Utterance
from ctxtts.pipeline.expectation import network_of, record_failures
from ctxtts.pipeline.feature_sources import observations_of
from ctxtts.settings import TrainingSettings
from ctxtts.streams import DURATION


def alignments(
    model: Model, corpus: Corpus, settings: TrainingSettings, workers: Workers, duration_weight: float = 1.0
) -> Iterator[tuple[Utterance, np.ndarray | None]]:
    """Each utterance with the frames of its states [phones, states], or None if it has no path."""
    tables = model.tables(corpus.contexts)
    network = network_of(model, tables, Stays.gaussian(tables[DURATION], weight=duration_weight))

    def work(utterance: Utterance) -> tuple[Utterance, np.ndarray | None]:
        frames = observations_of(corpus.features, [utterance.id])
        found = passes.align(frames, utterance.contexts, network, settings.beam)
        return utterance, found[0] if found else None

    return workers.map(work, corpus.utterances, "aligning")


def align(
    model: Model,
    corpus: Corpus,
    out: Path,
    settings: TrainingSettings,
    workers: Workers,
    level: str = "state",
    formats: Collection[str] = ("lab",),
) -> None:
    """Write `out/ID.lab` and, or, `out/ID.TextGrid`, at the "state" or the "phone" level."""
    failed = []
    for utterance, durations in alignments(model, corpus, settings, workers):
        if durations is None:
            failed.append(utterance.id)
            continue
        if level == "phone":
            durations = durations.sum(axis=1, keepdims=True)
        labels = Labels.aligned(utterance.labels.names, durations, model.spec.frame_ticks)
        if "lab" in formats:
            write_labels(out / f"{utterance.id}.lab", labels)
        if "textgrid" in formats:
            write_textgrid(out / f"{utterance.id}.TextGrid", alignment_tiers(labels))
    record_failures(corpus.tally, corpus.ids, failed, settings)
