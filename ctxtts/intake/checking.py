"""`check`: all that `build` checks, but going on past what would stop it."""

from dataclasses import dataclass, replace
from pathlib import Path

from ctxtts.context.contexts import Contexts
from ctxtts.corpus.corpus import misfits
from ctxtts.corpus.recordings import Survey, survey_leniently
from ctxtts.corpus.selection import Tally, for_each
from ctxtts.errors import CtxttsError
from ctxtts.formats.io.files import check_writable
from ctxtts.intake.preparation import Draft, Sources
from ctxtts.intake.suspects import Suspect, ranked, warn_of_suspects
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
    draft = Draft.read(sources, config, workers)
    recordings, settings, problems = survey_leniently(
        sources.wav, list(draft.labels), config.analysis, sources.speakers
    )
    config = replace(config, analysis=settings)
    _leave_out(draft, [name for name in draft.labels if name not in recordings.recordings], "its recording is unusable")
    seconds = sum(own.samples / own.sample_rate for own in recordings.recordings.values())
    try:
        suspects = _suspects(draft, recordings, problems, work, config, workers, overwrite) if draft.labels else []
    except CtxttsError as problem:
        problems, suspects = [*problems, problem], []
    return Report(problems, suspects, draft.tally, seconds)


def _leave_out(draft: Draft, ids: list[str], reason: str) -> None:
    draft.tally.skipped.update(dict.fromkeys(ids, reason))
    draft.keep([name for name in draft.labels if name not in draft.tally.skipped])


def _suspects(
    draft: Draft,
    recordings: Survey,
    problems: list[CtxttsError],
    work: Path,
    config: Config,
    workers: Workers,
    overwrite: bool,
) -> list[Suspect]:
    try:
        draft.check_lengths(recordings, config)
    except CtxttsError as problem:
        problems.append(problem)
        frame_counts = for_each(draft.labels, recordings.frame_count)
        unfit = misfits(draft.labels, frame_counts, recordings.spec, config.model.states, config)
        _leave_out(draft, list(unfit), "its labels do not fit")
    if not draft.labels:
        return []
    try:
        contexts = draft.questions()[1]
    except CtxttsError as problem:
        problems.append(problem)
        contexts = Contexts(name for own in draft.labels.values() for name in own.names)
    with exclusive(work):
        features = draft.features(recordings, work, config, workers, overwrite)
        corpus = draft.corpus(features, contexts, work, config, workers)[0]
    monophones = train(initial_monophones(corpus, config, workers), corpus, config.training, workers)
    warn_of_suspects(suspects := ranked(monophones, corpus, workers))
    return suspects
