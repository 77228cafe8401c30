"""`check`: all that `build` checks, but going on past what would stop it."""

from dataclasses import dataclass, replace
from pathlib import Path

from ctxtts.context.contexts import Contexts
from ctxtts.corpus.corpus import misfits
from ctxtts.corpus.recordings import RecordingSet, survey_leniently
from ctxtts.corpus.selection import Tally, for_each
from ctxtts.errors import CtxttsError
from ctxtts.formats.io.files import check_writable
from ctxtts.intake.preparation import PendingCorpus, Sources
from ctxtts.intake.suspects import Suspect, rank_suspects, warn_of_suspects
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config
from ctxtts.training.baum_welch import train
from ctxtts.training.checkpoints import exclusive
from ctxtts.training.monophones import initial_monophones


@dataclass(frozen=True)
class Report:
    """`problems` would stop a build. Lesser things have been logged as warnings."""

    problems: list[CtxttsError]
    suspects: list[Suspect]
    tally: Tally
    seconds: float = 0.0


def check(sources: Sources, work: Path, config: Config, workers: Workers, overwrite: bool = False) -> Report:
    """Features and pauses are left in `work`, where a build would find them."""
    check_writable(work, folder=True)
    pending = PendingCorpus.read(sources, config, workers)
    recordings, settings, problems = survey_leniently(
        sources.wav, list(pending.labels), config.analysis, sources.speakers
    )
    config = replace(config, analysis=settings)
    _leave_out(
        pending, [name for name in pending.labels if name not in recordings.recordings], "its recording is unusable"
    )
    seconds = sum(own.samples / own.sample_rate for own in recordings.recordings.values())
    try:
        suspects = _suspects(pending, recordings, problems, work, config, workers, overwrite) if pending.labels else []
    except CtxttsError as problem:
        problems, suspects = [*problems, problem], []
    return Report(problems, suspects, pending.tally, seconds)


def _leave_out(pending: PendingCorpus, ids: list[str], reason: str) -> None:
    pending.tally.skipped.update(dict.fromkeys(ids, reason))
    pending.keep([name for name in pending.labels if name not in pending.tally.skipped])


def _suspects(
    pending: PendingCorpus,
    recordings: RecordingSet,
    problems: list[CtxttsError],
    work: Path,
    config: Config,
    workers: Workers,
    overwrite: bool,
) -> list[Suspect]:
    try:
        pending.check_lengths(recordings, config)
    except CtxttsError as problem:
        problems.append(problem)
        frame_counts = for_each(pending.labels, recordings.frame_count)
        unfit = misfits(pending.labels, frame_counts, recordings.spec, config.model.states, config)
        _leave_out(pending, list(unfit), "its labels do not fit")
    if not pending.labels:
        return []
    try:
        contexts = pending.questions()[1]
    except CtxttsError as problem:
        problems.append(problem)
        contexts = Contexts(name for own in pending.labels.values() for name in own.names)
    with exclusive(work):
        features = pending.features(recordings, work, config, workers, overwrite)
        corpus = pending.corpus(features, contexts, work, config, workers)[0]
    monophones = train(initial_monophones(corpus, config, workers), corpus, config.training, workers)
    warn_of_suspects(suspects := rank_suspects(monophones, corpus, workers))
    return suspects
