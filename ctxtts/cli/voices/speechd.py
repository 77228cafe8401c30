"""The `speechd` subcommands, which give voices to Speech Dispatcher and so to screen readers."""

import sys
from contextlib import redirect_stdout
from pathlib import Path

import click

from ctxtts.cli import options

_RESTART = "Log out and in again, so that Speech Dispatcher restarts."


@click.group("speechd")
def command() -> None:
    """Use voices in Orca, Firefox and spd-say, through Speech Dispatcher.

    \b
    Examples:
      ctxtts speechd install --model voice
      ctxtts speechd remove
    """


@command.command()
@options.model()
@click.option("--name", help="The name that programs show for the voice. [default: from its path]")
@click.option("--default", "as_default", is_flag=True, help="Make ctxtts the default synthesizer too.")
@options.front_end
@options.stage
def install(
    stage: options.Stage, model: options.ModelFiles, name: str | None, as_default: bool, lexicon: Path | None
) -> None:
    """Install a copy of a voice for this user. Run it once for each voice."""
    import re
    import shutil

    from ctxtts.corpus.labelling import required_labeller
    from ctxtts.speaking.dispatcher import installing

    voice, path = model.load(stage.config), model.path.resolve()
    labeller = required_labeller(voice, model.path, stage.config.text, lexicon)
    name = name or re.sub(r"[^\w.-]+", "-", path.parent.name if path.name == "voice.ctxtts" else path.stem)
    for file in installing.install(voice, labeller, name, as_default):
        click.echo(f"written: {file}")
    if not shutil.which("speech-dispatcher"):
        click.echo("warning: Speech Dispatcher was not found. On Debian: apt install speech-dispatcher", err=True)
    click.echo(f'{_RESTART} Then try:\n  spd-say -o ctxtts -y {name} "Some words"')


@command.command()
@click.argument("name", required=False)
def remove(name: str | None) -> None:
    """Remove the voice NAME, or else all voices and the module."""
    from ctxtts.speaking.dispatcher import installing

    for file in (changed := installing.remove(name)):
        click.echo(f"{'restored' if file.exists() else 'removed'}: {file}")
    click.echo(_RESTART if changed else "Nothing is installed.")


@command.command(hidden=True)
@click.argument("folder", type=options.PATH)
def run(folder: Path) -> None:
    """Be the output module for the voices in FOLDER. Speech Dispatcher runs this."""
    import gc
    import logging

    from ctxtts.speaking.dispatcher.installing import load_voices
    from ctxtts.speaking.dispatcher.module import Module, Voice
    from ctxtts.speaking.session import shrink_pipe

    def load() -> list[Voice]:
        voices = load_voices(folder)
        gc.freeze()  # Collections are then quick, and can be frequent enough for a process that runs for days.
        gc.set_threshold(2000)
        return voices

    # Warnings about words would fill the log with what is on the listener's screen.
    logging.getLogger("ctxtts.synthesis.speech").setLevel(logging.ERROR)
    shrink_pipe(replies := sys.stdout.buffer)
    with redirect_stdout(sys.stderr):
        Module(sys.stdin.buffer, replies, load).serve()
