"""The `vocode` subcommand, which turns speech parameters into audio."""

from pathlib import Path

import click

from ctxtts.cli import options, settings


@click.command("vocode")
@options.path("--params", "DIR", "Speech parameters: the output of generate, or of extract for copy synthesis.")
@options.path("--out", "DIR", "Where to write ID.wav.")
@settings.postfilter
@settings.used_weights
@options.overwrite
@options.stage
def command(stage: options.Stage, params: Path, out: Path, overwrite: bool) -> None:
    """Turn parameters into audio, with the vocoder that they were made for.

    \b
    Example:
      ctxtts vocode --params gen --out gen-wav
    """
    from ctxtts.corpus.feature_sources import open_features
    from ctxtts.synthesis.vocoding import vocode

    files = vocode(open_features(params, stage.config), stage.ids, out, stage.config.vocoder, stage.workers, overwrite)
    click.echo(f"wrote {len(files)} files to {out}")
