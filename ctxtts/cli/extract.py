from pathlib import Path

import click

from ctxtts.cli import options


@click.command("extract")
@options.wav
@options.speakers
@options.path("--out", "DIR", "Where to write mgc/ID.mgc, lf0/ID.lf0 and their settings.")
@options.analysis
@options.overwrite
@options.stage
def command(stage: options.Stage, wav: Path, out: Path, overwrite: bool) -> None:
    """Analyse recordings into mel-cepstra and log F0.

    \b
    Example:
      ctxtts extract --wav wav --out feat --f0-range 110 320
    """
    from ctxtts.pipeline.extraction import extract, survey

    settings = stage.config.analysis
    extract(survey(wav, stage.ids, settings, stage.speakers), out, settings, stage.workers, overwrite)
