"""The `demo` subcommand, which trains a voice on the bundled corpus."""

import logging
from pathlib import Path

import click

from ctxtts.cli import options


@click.command("demo")
@click.option(
    "--out",
    type=options.PATH,
    metavar="DIR",
    default="ctxtts-demo",
    show_default=True,
    help="Where to write the voice and its audio.",
)
@options.overwrite
@options.stage
def command(stage: options.Stage, out: Path, overwrite: bool) -> None:
    """Train a voice on the bundled synthetic corpus, and make it speak.

    The first run also compiles the numeric kernels, which takes about half a minute.

    \b
    Example:
      ctxtts demo --out ctxtts-demo
    """
    from ctxtts.intake import verdict
    from ctxtts.pipeline.demo import run_demo

    if not (everything := logging.getLogger("ctxtts")).isEnabledFor(logging.DEBUG):
        everything.setLevel(logging.WARNING)  # A first run should show its progress and its verdict, not likelihoods.
        verdict.log.setLevel(logging.INFO)
    click.echo("Training a voice on the synthetic demo corpus. The first run also compiles, for about half a minute.")
    spoken, tally = run_demo(out, stage.ids, stage.config, stage.workers, overwrite)
    click.echo(f"{tally}\nListen to these sentences, which the voice was not trained on:")
    for file, sentence in spoken.items():
        click.echo(f"  {file}  {sentence}")
