"""The `check` command, which makes all the checks of `build`, but goes on past what would stop a build."""

import logging
from dataclasses import dataclass, field, replace
from pathlib import Path

from ctxtts.context.contexts import Contexts
from ctxtts.corpus.corpus import length_mismatches
from ctxtts.corpus.recordings import RecordingSet, survey_leniently
from ctxtts.corpus.selection import Tally, for_each
from ctxtts.errors import CtxttsError
from ctxtts.formats.io.files import check_writable
from ctxtts.intake.audio_faults import Finding, audio_faults
from ctxtts.intake.long_recordings import with_long_recordings_cut
from ctxtts.intake.preparation import PendingCorpus, Sources
from ctxtts.intake.suspects import Examination, Suspect, examine, warn_of_findings
from ctxtts.intake.verdict import alignment_failure, text_fit, warn_of_doubtful_fit
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config
from ctxtts.training.baum_welch import train
from ctxtts.training.checkpoints import lock_folder
from ctxtts.training.monophones import initial_monophones

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Report:
    """The result of `check`. `problems` would stop a build; lesser faults have been logged as warnings.

    `suspects` ranks the utterances by how badly their labels fit, and `seconds` is the length of the usable audio.
    `findings` holds the faults of single recordings and texts, worst first.
    """

    problems: list[CtxttsError]
    suspects: list[Suspect]
    tally: Tally
    seconds: float = 0.0
    findings: list[Finding] = field(default_factory=list)


def check(sources: Sources, work: Path, config: Config, workers: Workers, overwrite: bool = False) -> Report:
    """Check a corpus, and return its problems, its findings and its suspect utterances.

    Features and pauses are left in `work`, where a build would find them.
    """
    check_writable(work, folder=True)
    sources = with_long_recordings_cut(sources, work, config, workers, overwrite)
    pending = PendingCorpus.read(sources, config, workers)
    recordings, settings, problems = survey_leniently(
        sources.wav, list(pending.labels), config.analysis, sources.speakers
    )
    config = replace(config, analysis=settings)
    _leave_out(
        pending, [name for name in pending.labels if name not in recordings.recordings], "its recording is unusable"
    )
    seconds = sum(recording.samples / recording.sample_rate for recording in recordings.recordings.values())
    found = Examination([], [])
    try:
        if pending.labels:
            found = _check_and_examine(pending, recordings, problems, work, config, workers, overwrite)
    except CtxttsError as problem:
        problems.append(problem)
    return Report(problems, found.suspects, pending.tally, seconds, found.findings)


def _leave_out(pending: PendingCorpus, ids: list[str], reason: str) -> None:
    """Remove utterances from the corpus, and record them as skipped without a warning."""
    pending.tally.skipped.update(dict.fromkeys(ids, reason))
    pending.keep([name for name in pending.labels if name not in pending.tally.skipped])


def _check_and_examine(
    pending: PendingCorpus,
    recordings: RecordingSet,
    problems: list[CtxttsError],
    work: Path,
    config: Config,
    workers: Workers,
    overwrite: bool,
) -> Examination:
    """Check lengths and questions, adding to `problems`. Then train monophones, and examine the corpus."""
    try:
        pending.check_lengths(recordings, config)
    except CtxttsError as problem:
        problems.append(problem)
        frame_counts = for_each(pending.labels, recordings.frame_count)
        unfit = length_mismatches(pending.labels, frame_counts, recordings.spec, config.model.states, config)
        _leave_out(pending, list(unfit), "its labels do not fit")
    if not pending.labels:
        return Examination([], [])
    try:
        contexts = pending.questions()[1]
    except CtxttsError as problem:
        problems.append(problem)
        contexts = Contexts(name for lab in pending.labels.values() for name in lab.names)
    with lock_folder(work):
        features = pending.features(recordings, work, config, workers, overwrite)
        corpus = pending.corpus(features, contexts, work, config, workers)[0]
    monophones = train(initial_monophones(corpus, config, workers), corpus, config.training, workers)
    findings, suspects, warnings = examine(monophones, corpus, workers)
    warn_of_findings(findings)
    for warning in warnings:
        log.warning("%s", warning)
    warn_of_doubtful_fit(fit := text_fit(monophones, corpus, workers), len(corpus.utterances))
    if failure := alignment_failure(fit, len(corpus.utterances)):
        problems.append(failure)
    return Examination([*audio_faults(features, pending.speechless), *findings], suspects)
