"""Forced alignment of a corpus."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from ctxtts.corpus.batches import Utterance
from ctxtts.corpus.corpus import Corpus
from ctxtts.errors import check_choice
from ctxtts.formats.corpus.textgrid import alignment_tiers, textgrid_text
from ctxtts.formats.htk.labels import Labels, format_labels
from ctxtts.formats.io import ownership
from ctxtts.hsmm import passes
from ctxtts.hsmm.gaussians import Table
from ctxtts.hsmm.network import DurationScores
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import TrainingSettings
from ctxtts.streams import DURATION
from ctxtts.training.e_step import network_of, record_failures
from ctxtts.voice.model import Model

Aligned = tuple[Utterance, np.ndarray]
"""An utterance, and the frames of its states [phones, states]."""


def viterbi_aligner(
    model: Model, corpus: Corpus, settings: TrainingSettings, tables: Mapping[str, Table], duration_weight: float = 1.0
) -> Callable[[Utterance], np.ndarray | None]:
    """Gives the frames of an utterance's states [phones, states], or None if it has no path."""
    network = network_of(model, tables, DurationScores.gaussian(tables[DURATION], weight=duration_weight))
    reader = corpus.reader(model)

    def durations_of(utterance: Utterance) -> np.ndarray | None:
        found = passes.viterbi_align(reader.of_utterance(utterance), utterance.contexts, network, settings.beam)
        return found[0] if found else None

    return durations_of


def alignments(
    model: Model, corpus: Corpus, settings: TrainingSettings, workers: Workers, duration_weight: float = 1.0
) -> Iterator[tuple[Utterance, np.ndarray | None]]:
    work = viterbi_aligner(model, corpus, settings, model.tables(corpus.contexts), duration_weight)
    return zip(corpus.utterances, workers.map(work, corpus.utterances, "aligning", remote=True), strict=True)


def viterbi_paths(model: Model, corpus: Corpus, settings: TrainingSettings, workers: Workers) -> list[Aligned]:
    """Of the utterances that have one. The others are named."""
    found = list(alignments(model, corpus, settings, workers))
    record_failures(corpus.tally, corpus.ids, [own.id for own, path in found if path is None], settings)
    return [(own, path) for own, path in found if path is not None]


def rows_on_path(table: Table, aligned: Sequence[Aligned]) -> np.ndarray:
    """The Gaussian of each frame, with the utterances end to end."""
    return np.concatenate([np.repeat(table.rows[own.contexts].ravel(), frames.ravel()) for own, frames in aligned])


def align(
    model: Model,
    corpus: Corpus,
    out: Path,
    settings: TrainingSettings,
    workers: Workers,
    level: str = "state",
    formats: Collection[str] = ("lab",),
    overwrite: bool = False,
) -> None:
    """Write `out/ID.lab` and, or, `out/ID.TextGrid`, at the "state" or the "phone" level."""
    check_choice("level", level, ("state", "phone"))
    formats = [formats] if isinstance(formats, str) else formats
    for kind in formats:
        check_choice("a format", kind, ("lab", "textgrid"))
    suffixes = [{"lab": ".lab", "textgrid": ".TextGrid"}[own] for own in formats]
    ownership.claim_listed(out, (name + suffix for name in corpus.ids for suffix in suffixes), overwrite)
    failed = []
    for utterance, durations in alignments(model, corpus, settings, workers):
        if durations is None:
            failed.append(utterance.id)
            continue
        if level == "phone":
            durations = durations.sum(axis=1, keepdims=True)
        labels = Labels.aligned(utterance.labels.names, durations, model.spec.frame_ticks)
        if "lab" in formats:
            ownership.write_listed(out / f"{utterance.id}.lab", format_labels(labels))
        if "textgrid" in formats:
            ownership.write_listed(out / f"{utterance.id}.TextGrid", textgrid_text(alignment_tiers(labels), {}))
    record_failures(corpus.tally, corpus.ids, failed, settings)
