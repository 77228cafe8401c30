"""The `label` subcommand, which turns text into full-context labels."""

from pathlib import Path

import click

from ctxtts.cli import options


@click.command("label")
@options.transcript(required=True)
@options.front_end
@options.path(
    "--features",
    "DIR",
    "The recordings' features, from extract. With them, phone times and pauses are found too.",
    required=False,
)
@options.path("--out", "DIR", "Where to write ID.lab and questions.hed.")
@options.overwrite
@options.stage
def command(
    stage: options.Stage, text: Path, lexicon: Path | None, features: Path | None, out: Path, overwrite: bool
) -> None:
    """Turn text into full-context labels, with a question file.

    \b
    Example:
      ctxtts label --text metadata.csv --language ru --out labels
    """
    from ctxtts.corpus.feature_sources import open_features
    from ctxtts.corpus.labelling import Transcript, labeller_of
    from ctxtts.intake.preparation import label

    transcript = Transcript.of(text, labeller_of(stage.config.text, lexicon))
    source = open_features(features, stage.config) if features else None
    click.echo(f"labels: {out}\n{label(transcript, stage.ids, source, out, stage.config, stage.workers, overwrite)}")
