"""Forced (Viterbi) alignment of a corpus."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from ctxtts.corpus.batches import Utterance
from ctxtts.corpus.corpus import OVERLONG, Corpus, is_overlong
from ctxtts.corpus.voice_fit import warn_if_unsuited
from ctxtts.errors import CtxttsError, check_choice
from ctxtts.formats.corpus.spellings import SpellingSource
from ctxtts.formats.corpus.textgrid import alignment_tiers, textgrid_text
from ctxtts.formats.htk.label_sources import write_mlf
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

_USUAL_PAUSE_SECONDS = 0.25

Aligned = tuple[Utterance, np.ndarray]
"""An utterance, and its state durations [phones, states] in frames."""


def viterbi_aligner(
    model: Model, corpus: Corpus, settings: TrainingSettings, tables: Mapping[str, Table], duration_weight: float = 1.0
) -> Callable[[Utterance], np.ndarray | None]:
    """Return a function that gives an utterance's Viterbi state durations [phones, states] in frames, or None.

    None means that no path exists. `duration_weight` scales the log probabilities of the durations.
    """
    network = network_of(model, tables, DurationScores.gaussian(tables[DURATION], weight=duration_weight))
    reader = corpus.reader(model)

    def durations_of(utterance: Utterance) -> np.ndarray | None:
        result = passes.viterbi_align(reader.of_utterance(utterance), utterance.contexts, network, settings.beam)
        return result[0] if result else None

    return durations_of


def alignments(
    model: Model, corpus: Corpus, settings: TrainingSettings, workers: Workers, duration_weight: float = 1.0
) -> Iterator[tuple[Utterance, np.ndarray | None]]:
    """Return each utterance in turn with its Viterbi state durations [phones, states], or with None if it has none."""
    work = viterbi_aligner(model, corpus, settings, model.tables(corpus.contexts), duration_weight)
    paths = workers.map(
        work, corpus.utterances, "aligning", remote=True, reads=lambda u: corpus.features.files_of(u.id)
    )
    return zip(corpus.utterances, paths, strict=True)


def viterbi_paths(model: Model, corpus: Corpus, settings: TrainingSettings, workers: Workers) -> list[Aligned]:
    """Return the Viterbi alignments of the utterances that have one, and record the others as skipped."""
    results = list(alignments(model, corpus, settings, workers))
    record_failures(corpus.tally, corpus.ids, [utterance.id for utterance, path in results if path is None], settings)
    return [(utterance, path) for utterance, path in results if path is not None]


def aligned_pdf_rows(table: Table, aligned: Sequence[Aligned]) -> np.ndarray:
    """Return the row in `table.gaussians` of each frame's output pdf [frames], with the utterances end to end."""
    return np.concatenate(
        [np.repeat(table.rows[utterance.contexts].ravel(), durations.ravel()) for utterance, durations in aligned]
    )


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
    """Force-align the corpus by the Viterbi algorithm, as HSMMAlign does, and write timed labels into `out`.

    `out` is a folder, or NAME.mlf for one master label file.
    `level` is "state" or "phone". `formats` holds "lab" for `ID.lab`, "textgrid" for Praat's `ID.TextGrid`, or both.
    "hsmmalign" is "lab" with the name repeated on each phone's first state, which HMGenS -s needs.
    Files that ctxtts did not write, or that were edited, are replaced only with `overwrite`. Utterances that cannot be
    aligned are recorded in `corpus.tally`. Raises CtxttsError if they are over `settings.max_skipped_fraction`.
    """
    check_choice("level", level, ("state", "phone"))
    formats = [formats] if isinstance(formats, str) else formats
    for kind in formats:
        check_choice("a format", kind, ("lab", "hsmmalign", "textgrid"))
    if (name_again := "hsmmalign" in formats) and "lab" in formats:
        raise CtxttsError("the formats lab and hsmmalign both write ID.lab. Choose one.")
    name_again &= level == "state"
    suffixes = [".TextGrid" if kind == "textgrid" else ".lab" for kind in formats]
    warn_if_unsuited(model, corpus)
    spellings = SpellingSource()
    in_one_file, aligned = is_mlf_name(out), {}
    if not in_one_file:
        ownership.claim_listed(out, (name + suffix for name in corpus.ids for suffix in suffixes), overwrite)
    elif "textgrid" in formats:
        raise CtxttsError(f"{out} would be a master label file, which holds no TextGrids. Name a folder.")
    else:
        ownership.claim_listed(out.parent, [out.name], overwrite)
    checks_length = np.isfinite(settings.longest_silence_ms)  # Else a long recording may be mostly silence.
    failed, overlong, step = [], [], model.spec.frame_seconds
    table, is_speech = model.predictors[DURATION].table(corpus.contexts), ~corpus.contexts.matching(model.pauses)
    expected = table.gaussians.mean.sum(axis=1)[table.rows[:, 0]]
    for utterance, durations in alignments(model, corpus, settings, workers):
        if durations is None:
            failed.append(utterance.id)
            continue
        if checks_length and _says_more(utterance, expected, is_speech, step):
            overlong.append(utterance.id)
            continue
        durations = utterance.recorded_durations(durations)
        if level == "phone":
            durations = durations.sum(axis=1, keepdims=True)
        labels = Labels.aligned(utterance.labels.names, durations, model.spec.frame_ticks)
        if in_one_file:
            aligned[utterance.id] = labels
        elif ".lab" in suffixes:
            ownership.write_listed(out / f"{utterance.id}.lab", format_labels(labels, name_again))
        if "textgrid" in formats:
            tiers = alignment_tiers(labels, spellings.of(utterance.labels.path))
            ownership.write_listed(out / f"{utterance.id}.TextGrid", textgrid_text(tiers, {}))
    record_failures(corpus.tally, corpus.ids, failed, settings)
    if len(overlong) + len(failed) == len(corpus.ids):
        raise CtxttsError(f"in every utterance, such as {overlong[0]}, {OVERLONG}")
    corpus.tally.skip(overlong, OVERLONG)
    if in_one_file:
        write_mlf(out, aligned, name_again)
        ownership.record(out)


def is_mlf_name(out: Path) -> bool:
    """Return whether an alignment of this name is a master label file, and not a folder."""
    return out.suffix.lower() == ".mlf" and not out.is_dir()


def _says_more(utterance: Utterance, expected: np.ndarray, is_speech: np.ndarray, frame_seconds: float) -> bool:
    """Return whether the frames are far too many for the labels, by the `expected` frames [contexts] of a phone."""
    spoken = is_speech[utterance.contexts]
    seconds = expected[utterance.contexts[spoken]].sum() * frame_seconds + _USUAL_PAUSE_SECONDS * (~spoken).sum()
    return is_overlong(utterance.frame_count * frame_seconds, seconds)
