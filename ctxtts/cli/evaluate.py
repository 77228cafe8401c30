from pathlib import Path

import click

from ctxtts.cli import options


@click.command("evaluate")
@options.path("--reference", "DIR", "The features of the recordings.")
@options.path("--generated", "DIR", "The output of `generate --durations labels --no-gv`.")
@options.path("--labels", "PATH", "The alignment that it was generated from.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")
@options.stage
def command(stage: options.Stage, reference: Path, generated: Path, labels: Path, as_json: bool) -> None:
    """Measure spectral, F0, voicing and duration errors, with 95% intervals.

    \b
    Example:
      ctxtts align --model voice --features feat --labels labels --list test.ids --out ali
      ctxtts generate --model voice --labels ali --durations labels --no-gv --out gen
      ctxtts evaluate --reference feat --generated gen --labels ali
    """
    from ctxtts.pipeline.scoring import evaluate, open_pair

    scores = evaluate(*open_pair(reference, generated, stage.config), labels, stage.ids, stage.config)
    click.echo(scores.as_json() if as_json else scores.as_table())
