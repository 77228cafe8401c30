"""Running the HTS programs by name, and writing executables that stand in for them."""

import importlib
import logging
import shlex
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ctxtts.errors import FileError
from ctxtts.formats.io.files import write_text

if TYPE_CHECKING:
    from ctxtts.hts.options.call import Program

NAMES = ("HCompV", "HInit", "HRest", "HERest", "HHEd", "HSMMAlign", "HMGenS", "HList", "HCopy", "HLEd", "HVite")
_SIGNATURE = "# Made by `ctxtts hts link`."
_START = "from ctxtts.__main__ import main; main()"  # Python's -m would add half to its own start-up.


def run_program(name: str, words: Sequence[str], jobs: int = 0, show: Callable[[str], None] = print) -> None:
    """Run the HTS program `name` with the command-line arguments `words`, or show its help if there are none."""
    from ctxtts.runtime.parallel import Workers

    program: Program = importlib.import_module(f"ctxtts.hts.programs.{name.lower()}").PROGRAM
    if not words:
        return show(program.help())
    call = program.parse(words, Workers(jobs))
    if call.has("A"):
        show(shlex.join([name, *words]))
    if call.has("D"):
        show("".join(f"{key} = {value}\n" for key, value in call.config.items()))
    if call.has("V"):
        from importlib.metadata import version

        show(f"{name} of ctxtts {version('ctxtts')}, which stands in for HTS 2.3")
        if not call.arguments:
            return None
    logger = logging.getLogger("ctxtts")
    level = logger.level
    logger.setLevel(logging.INFO if call.get("T", 0, "TRACE") else logging.WARNING)
    try:
        program.run(call)
    finally:
        logger.setLevel(level)


def link(folder: Path, overwrite: bool = False) -> None:
    """Write into `folder` a shell script for each program, which calls this Python.

    Raises FileError rather than replace a file that it did not write, unless `overwrite` is set.
    """
    for path in (folder / name for name in NAMES):
        if path.exists() and not overwrite and _SIGNATURE.encode() not in path.read_bytes()[:100]:
            raise FileError(path, "exists, and may be the real program. Choose another folder, or pass --overwrite.")
    start = shlex.join([sys.executable, "-P", "-c", _START])
    for name in NAMES:
        write_text(folder / name, f'#!/bin/sh\n{_SIGNATURE}\nexec {start} hts {name} "$@"\n')
        (folder / name).chmod(0o755)
