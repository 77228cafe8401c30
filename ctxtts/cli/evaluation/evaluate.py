"""The `evaluate` subcommand, which scores generated parameters against natural ones."""

from pathlib import Path

import click

from ctxtts.cli import options


@click.command("evaluate")
@options.path("--reference", "DIR", "The features of the natural recordings, from extract.")
@click.option(
    "--generated",
    type=options.PATH,
    metavar="DIR",
    required=True,
    multiple=True,
    help="The output of `generate --durations labels --no-gv`. Repeat it to compare systems with the first.",
)
@options.path("--labels", "PATH", "The alignment (from align) that the parameters were generated from.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")
@options.stage
def command(stage: options.Stage, reference: Path, generated: tuple[Path, ...], labels: Path, as_json: bool) -> None:
    """Measure spectral, F0, voicing and duration errors, with 95% intervals.

    \b
    Example:
      ctxtts align --model voice --features feat --labels labels --list test.ids --out ali
      ctxtts generate --model voice --labels ali --durations labels --no-gv --out gen
      ctxtts evaluate --reference feat --generated gen --labels ali
    """
    from ctxtts.evaluation.comparison import compare

    comparison = compare(reference, generated, labels, stage.ids, stage.config)
    report = comparison if len(generated) > 1 else next(iter(comparison.scores.values()))
    click.echo(report.as_json() if as_json else report.as_table())
