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
    """Mix voices that have the same analysis and take the same labels.

    \b
    Example:
      ctxtts interpolate --voice ann 0.7 --voice bob 0.3 --out between
    """
    from ctxtts.export.outputs import ModelOutput
    from ctxtts.voice.interpolation import interpolate
    from ctxtts.voice.loading import load_model

    if len(voices) < 2:
        raise click.UsageError("Give --voice at least twice.")
    output = ModelOutput.claim(out, overwrite)
    models = [(path, load_model(path, stage.config)) for path, _ in voices]
    output.write(interpolate(models, [weight for _, weight in voices]), stage.config, stage.workers)
    click.echo(f"voice: {out}")
