from pathlib import Path

import click

from ctxtts.cli import options
from ctxtts.hts import dispatch


@click.group("hts")
def command() -> None:
    """Stand in for HTS's programs, with their own flags and files.

    A program with no arguments lists the flags that it supports.

    \b
    Examples:
      ctxtts hts link bin
      ctxtts hts HHEd -H cmp.mmf -w new.mmf edit.hed full.list
    """


@command.command("link")
@click.argument("folder", type=options.PATH)
@click.option("--overwrite", is_flag=True, help="Replace other programs of these names.")
def link(folder: Path, overwrite: bool) -> None:
    """Make executables named HERest and so on in FOLDER.

    \b
    Example:
      ctxtts hts link bin && export PATH="$PWD/bin:$PATH"
    """
    dispatch.link(folder, overwrite)
    click.echo(f"made {', '.join(dispatch.NAMES)} in {folder}")


def _add_program(name: str) -> None:
    settings = {"ignore_unknown_options": True, "help_option_names": []}

    @command.command(name, context_settings=settings, short_help=f"As HTS's {name}.")
    @click.option("--jobs", type=click.IntRange(1, 1024), envvar="CTXTTS_JOBS")
    @click.argument("words", nargs=-1, type=click.UNPROCESSED)
    def program(jobs: int | None, words: tuple[str, ...]) -> None:
        dispatch.run_program(name, () if words == ("--help",) else words, jobs or 0, click.echo)


for _name in dispatch.NAMES:
    _add_program(_name)
