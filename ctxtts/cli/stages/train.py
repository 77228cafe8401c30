"""The `train` subcommand, which trains monophones or re-estimates a model."""

from pathlib import Path

import click

from ctxtts.cli import options, settings
from ctxtts.cli.stages import model_output


@click.command("train")
@options.corpus
@options.model(required=False)
@model_output.flags
@settings.iterations
@click.option(
    "--untie",
    is_flag=True,
    help="Give each context its own model, in one pass with no floors: the input of HHEd or `cluster --stats`.",
)
@settings.speaker_normalisation
@options.overwrite
@options.scheduler
@options.stage
def command(
    stage: options.Stage,
    features: Path,
    labels: Path,
    model: options.ModelFiles | None,
    out: Path,
    model_list: Path | None,
    mmf_encoding: str | None,
    untie: bool,
    overwrite: bool,
) -> None:
    """Train monophones, or with --model re-estimate a model of any method.

    \b
    Examples:
      ctxtts train --features feat --labels labels --out mono
      ctxtts train --features feat --labels labels --model clustered --out tied
      ctxtts train --features cmp --labels full.mlf --model clustered.mmf --out tied.mmf
    """
    if untie and (not model or click.get_current_context().params["training__iterations"] not in (None, 1)):
        raise click.UsageError("--untie needs --model, and runs one iteration.")
    from ctxtts.training import untied
    from ctxtts.training.baum_welch import train
    from ctxtts.training.monophones import initial_monophones

    output, names = model_output.claim(out, model_list, mmf_encoding, overwrite)
    initial = untied.within_floors(model.load(stage.config, features), stage.config.training) if model else None
    corpus = stage.corpus(features, labels, initial)
    config, workers = model_output.settings_for(stage.config, corpus.features.spec, output), stage.workers
    initial = initial or initial_monophones(corpus, config, workers)
    if untie:
        trained, seen = untied.untie(initial, corpus, config.training, workers, names)
        output.write(trained, config, workers, seen, names)
    else:
        model_output.write(output, train(initial, corpus, config.training, workers), corpus, config, workers, names)
    click.echo(corpus.tally)
