"""The `check` subcommand, which looks for faults in a corpus."""

import tempfile
from pathlib import Path

import click

from ctxtts.cli import options, settings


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
    help="How many of the most suspect utterances to list.",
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
    """Look for faults in a corpus, and rank the texts that may not match their audio.

    The exit status is 1 if something would stop `build`.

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
    if report.suspects[:top]:
        click.echo(f"most suspect (a score over {SUSPECT_SCORE:g} is worth a listen):")
    for suspect in report.suspects[:top]:
        click.echo(f"  {suspect.score:5.1f}  {suspect.id}")
    raise_all(report.problems)
