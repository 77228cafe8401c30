"""The `train` subcommand, which trains monophones or re-estimates a model."""

from pathlib import Path

import click

from ctxtts.cli import options, settings


@click.command("train")
@options.corpus
@options.model(required=False)
@options.path("--out", "MODEL", "Where to write the model.")
@settings.iterations
@settings.speaker_normalisation
@options.overwrite
@options.scheduler
@options.stage
def command(
    stage: options.Stage, features: Path, labels: Path, model: options.ModelFiles | None, out: Path, overwrite: bool
) -> None:
    """Train monophones, or with --model re-estimate a model of any method.

    \b
    Examples:
      ctxtts train --features feat --labels labels --out mono
      ctxtts train --features feat --labels labels --model clustered --out tied
    """
    from ctxtts.training.baum_welch import train
    from ctxtts.training.monophones import initial_monophones
    from ctxtts.voice.loading import model_output
    from ctxtts.voice.model_file import write_model

    file = model_output(out, overwrite)
    initial = model.load(stage.config, features) if model else None
    corpus = stage.corpus(features, labels, initial)
    initial = initial or initial_monophones(corpus, stage.config, stage.workers)
    write_model(file, train(initial, corpus, stage.config.training, stage.workers))
    click.echo(corpus.tally)
