"""The `interpolate` subcommand, which mixes voices by weight."""

from pathlib import Path

import click

from ctxtts.cli import options


@click.command("interpolate")
@click.option(
    "--voice",
    "voices",
    type=(options.PATH, float),
    multiple=True,
    required=True,
    metavar="MODEL WEIGHT",
    help="A voice and its weight; give it once per voice. The weights are scaled to sum to 1.",
)
@options.path("--out", "MODEL", "Where to write the model.")
@options.overwrite
@options.stage
def command(stage: options.Stage, voices: tuple[tuple[Path, float], ...], out: Path, overwrite: bool) -> None:
    """Mix voices of hard trees that have the same analysis and take the same labels.

    \b
    Example:
      ctxtts interpolate --voice ann 0.7 --voice bob 0.3 --out between
    """
    from ctxtts.voice.interpolation import interpolate
    from ctxtts.voice.loading import load_model, model_output
    from ctxtts.voice.model_file import write_model

    if len(voices) < 2:
        raise click.UsageError("Give --voice at least twice.")
    file = model_output(out, overwrite)
    models = [(path, load_model(path, stage.config)) for path, _ in voices]
    write_model(file, interpolate(models, [weight for _, weight in voices]))
    click.echo(f"voice: {out}")
