"""The `check` subcommand, which looks for faults in a corpus."""

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ctxtts.cli import options, settings

if TYPE_CHECKING:
    from ctxtts.intake.audio_faults import Finding


@click.command("check")
@options.wav
@options.speakers
@options.text_or_labels
@options.path(
    "--questions", "FILE", "A question file: also report its questions that never split the labels.", required=False
)
@options.path(
    "--out", "DIR", "Keep the features in this folder, so that `build` with the same --out reuses them.", required=False
)
@click.option(
    "--top",
    type=click.IntRange(0),
    default=12,
    show_default=True,
    help="How many recordings to redo, and how many suspect texts, to list.",
)
@settings.analysis
@options.ignore_times
@options.overwrite
@options.scheduler
@options.stage
def command(
    stage: options.Stage,
    wav: Path,
    text: Path | None,
    lexicon: Path | None,
    labels: Path | None,
    questions: Path | None,
    out: Path | None,
    top: int,
    overwrite: bool,
) -> None:
    """Look for faults in a corpus: rank the recordings to redo, and the texts that may not match their audio.

    It listens for noise, echo, clipping, wrong levels, a narrow band and other speakers.
    The exit status is 1 if something would make `build` fail.

    \b
    Example:
      ctxtts check --wav wav --text metadata.csv --language en
    """
    from ctxtts.corpus.labelling import labeller_of
    from ctxtts.errors import raise_all
    from ctxtts.intake.checking import check
    from ctxtts.intake.preparation import Sources
    from ctxtts.intake.suspects import SUSPECT_SCORE

    labeller = labeller_of(stage.config.text, lexicon)
    sources = Sources(wav, labels, questions, stage.ids, None, text, labeller, stage.speakers)
    with tempfile.TemporaryDirectory() as scratch:
        report = check(sources, out or Path(scratch), stage.config, stage.workers, overwrite)
    click.echo(f"{report.tally}; {report.seconds / 60:.1f} minutes of audio")
    _print_recordings_to_redo([finding for finding in report.findings if finding.kind != "text"], top)
    if report.suspects[:top]:
        click.echo(f"most suspect (a score over {SUSPECT_SCORE:g} is worth a listen):")
    for suspect in report.suspects[:top]:
        click.echo(f"  {suspect.score:5.1f}  {suspect.id}")
    raise_all(report.problems)


def _print_recordings_to_redo(findings: "list[Finding]", top: int) -> None:
    """Print the first `top` recordings of the findings, each with its faults, and then what to do about each kind."""
    from ctxtts.intake.suspects import ADVICE

    messages: dict[str, list[str]] = {}
    for finding in findings:
        messages.setdefault(finding.id, []).append(finding.message)
    if not messages:
        return
    click.echo(f"recordings to redo, worst first ({min(top, len(messages))} of {len(messages)}):")
    for name in list(messages)[:top]:
        click.echo(f"  {name} {'; it '.join(messages[name])}")
    click.echo("what to do:")
    for kind in dict.fromkeys(finding.kind for finding in findings):
        click.echo(f"  {kind}: {ADVICE[kind]}")
