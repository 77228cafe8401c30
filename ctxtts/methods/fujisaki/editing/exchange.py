"""Fujisaki commands out of `generate`, and edited ones back in."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ctxtts.corpus.selection import for_each
from ctxtts.errors import CtxttsError, FileError
from ctxtts.formats.io.files import check_writable, files_by_id, write_text
from ctxtts.methods.fujisaki.commands import F0_LIMITS, LOG_F0_LIMITS, Commands
from ctxtts.methods.fujisaki.editing.command_files import SUFFIXES, commands_text, read_commands
from ctxtts.settings import GenerationSettings
from ctxtts.voice.model import Model

log = logging.getLogger(__name__)

_ADVICE = "Give it some with `cluster --method fujisaki`."


@dataclass(frozen=True)
class Exchange:
    """Commands are read from `source`, a folder of ID.txt or ID.TextGrid or one such file, and written to `out`."""

    source: Path | None = None
    out: Path | None = None
    as_textgrid: bool = False

    def read(self, frames: Mapping[str, int], step: float) -> dict[str, Commands]:
        """For those of the utterances, of so many `frames`, that have a file."""
        if not self.source:
            return {}
        if self.source.is_file():
            files = {next(iter(frames)) if len(frames) == 1 else self.source.stem: self.source}
        else:
            files = files_by_id(self.source, SUFFIXES)
        if not (wanted := [own for own in files if own in frames]):
            raise FileError(
                self.source, f"has commands for none of these labels. Name a file as in {next(iter(frames))}.txt."
            )
        if strays := [files[own].name for own in files if own not in frames]:
            log.warning(
                "%s: these are for none of the labels, and are not used: %s",
                self.source,
                ", ".join(strays[:8]) + ", ..." * (len(strays) > 8),
            )
        log.info("%d of %d utterances take their commands from %s", len(wanted), len(frames), self.source)
        return for_each(wanted, lambda own: _fitting(files[own], frames[own], step))

    def write(self, commands: Mapping[str, Commands], seconds: Mapping[str, float], overwrite: bool) -> None:
        """A file that says otherwise may have been edited, and is kept unless `overwrite` is set."""
        if not self.out:
            return
        check_writable(self.out, folder=True)
        suffix = ".TextGrid" if self.as_textgrid else ".txt"
        texts = {
            self.out / (own + suffix): commands_text(commands[own], seconds[own], self.as_textgrid) for own in commands
        }
        for file, text in texts.items():
            refuse_to_replace(file, text, overwrite)
        for file, text in texts.items():
            write_text(file, text)


def refuse_to_replace(file: Path, text: str, overwrite: bool) -> None:
    if (
        not overwrite
        and file.is_file()
        and (file.stat().st_size != len(text.encode()) or file.read_bytes() != text.encode())
    ):
        raise FileError(file, "holds other commands, perhaps edited ones. Write elsewhere, or pass --overwrite.")


def _fitting(file: Path, frames: int, step: float) -> Commands:
    commands = read_commands(file)
    if late := int((commands.times[:, 0] > frames * step).sum()):
        log.warning(
            "%s: %d commands start after the end, at %.2f s. Were they made for these durations?",
            file,
            late,
            frames * step,
        )
    contour = commands.contour(frames, step)
    if len(wild := np.flatnonzero(contour != np.clip(contour, *LOG_F0_LIMITS))):
        cause = "takes F0 out of {:g} to {:g} Hz at {:.2f} s".format(*F0_LIMITS, wild[0] * step)
        raise FileError(file, f"{cause}. Amplitudes are in log F0, and seldom over 1.")
    return commands


def require_commands(model: Model, settings: GenerationSettings, exchange: Exchange | None = None) -> None:
    """Refuse what would do nothing to a voice that has none."""
    if model.intonation or (exchange and exchange.source):
        return
    if exchange and exchange.out:
        raise CtxttsError(f"the voice has no Fujisaki commands to write. {_ADVICE}")
    if (settings.phrase_strength, settings.accent_strength) != (1, 1):
        raise CtxttsError(f"the voice has no phrase and accent commands whose strength could change. {_ADVICE}")
