"""The `hts` subcommand, which stands in for HTS's programs."""

from pathlib import Path

import click

from ctxtts.cli import options
from ctxtts.hts import dispatch


@click.group("hts")
def command() -> None:
    """Stand in for HTS's programs, with their own flags and files.

    Run a program with no arguments to list the flags that it supports.

    \b
    Examples:
      ctxtts hts link bin
      ctxtts hts HHEd -H cmp.mmf -w new.mmf edit.hed full.list
    """


@command.command("link")
@click.argument("folder", type=options.PATH)
@click.option("--overwrite", is_flag=True, help="Replace existing programs of the same names in FOLDER.")
def link(folder: Path, overwrite: bool) -> None:
    """Make executables in FOLDER that run ctxtts under HTS's names, such as HERest.

    \b
    Example:
      ctxtts hts link bin && export PATH="$PWD/bin:$PATH"
    """
    dispatch.link(folder, overwrite)
    click.echo(f"made {', '.join(dispatch.NAMES)} in {folder}")


def _add_program(name: str) -> None:
    """Register `ctxtts hts NAME`, which hands its arguments, all but --jobs, to the program of that name."""
    context_settings = {"ignore_unknown_options": True, "help_option_names": []}

    @command.command(name, context_settings=context_settings, short_help=f"Stand in for HTS's {name}.")
    @click.option("--jobs", type=click.IntRange(1, 1024), envvar="CTXTTS_JOBS")
    @click.argument("words", nargs=-1, type=click.UNPROCESSED)
    def program(jobs: int | None, words: tuple[str, ...]) -> None:
        dispatch.run_program(name, () if words == ("--help",) else words, jobs or 0, click.echo)


for _name in dispatch.NAMES:
    _add_program(_name)
