"""Export of Fujisaki commands from `generate`, and import of edited ones."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.corpus.selection import for_each
from ctxtts.errors import CtxttsError, FileError
from ctxtts.formats.io.files import check_writable, files_by_id, write_text
from ctxtts.methods.fujisaki.commands import F0_LIMITS, LOG_F0_LIMITS, Commands
from ctxtts.methods.fujisaki.editing.command_files import SUFFIXES, commands_text, read_commands
from ctxtts.methods.fujisaki.generation import ContourGenerator
from ctxtts.methods.fujisaki.intonation import Intonation
from ctxtts.methods.trajectory import TimedContexts, TrajectoryExchange, TrajectoryGenerator
from ctxtts.settings import GenerationSettings
from ctxtts.synthesis.synthesizer import refuse_idle_settings
from ctxtts.voice.model import Model

log = logging.getLogger(__name__)

_ADVICE = "Give it some with `cluster --method fujisaki`."


@dataclass(frozen=True)
class CommandExchange(TrajectoryExchange):
    """Reads commands from `source`, a folder of ID.txt or ID.TextGrid or one such file, and writes them to `out`."""

    source: Path | None = None
    out: Path | None = None
    as_textgrid: bool = False

    def read(
        self, model: Model, contexts: Contexts, timed: TimedContexts, settings: GenerationSettings
    ) -> dict[str, dict[str, TrajectoryGenerator]]:
        """Return a generator of log F0 for each utterance that has a file of commands."""
        if not self.source:
            if self.out and not fujisaki_intonation(model):
                raise CtxttsError(f"the voice has no Fujisaki commands to write. {_ADVICE}")
            refuse_idle_settings(model, settings)
            return {}
        frames = {utterance: int(durations.sum()) for utterance, (_, durations) in timed.items()}
        generator = ContourGenerator.of(fujisaki_intonation(model), model, contexts, settings)
        edited = self._commands(frames, model.spec.frame_seconds)
        return {utterance: {"lf0": replace(generator, edited=commands)} for utterance, commands in edited.items()}

    def _commands(self, frames: Mapping[str, int], step: float) -> dict[str, Commands]:
        assert self.source
        if self.source.is_file():
            files = {next(iter(frames)) if len(frames) == 1 else self.source.stem: self.source}
        else:
            files = files_by_id(self.source, SUFFIXES)
        if not (wanted := [utterance for utterance in files if utterance in frames]):
            raise FileError(
                self.source, f"has commands for none of these labels. Name a file as in {next(iter(frames))}.txt."
            )
        if unused := [files[utterance].name for utterance in files if utterance not in frames]:
            log.warning(
                "%s: these are for none of the labels, and are not used: %s",
                self.source,
                ", ".join(unused[:8]) + ", ..." * (len(unused) > 8),
            )
        log.info("%d of %d utterances take their commands from %s", len(wanted), len(frames), self.source)
        return for_each(wanted, lambda utterance: _read_checked_commands(files[utterance], frames[utterance], step))

    def write(
        self,
        model: Model,
        contexts: Contexts,
        timed: TimedContexts,
        settings: GenerationSettings,
        edits: Mapping[str, Mapping[str, TrajectoryGenerator]],
        overwrite: bool,
    ) -> None:
        """Write the commands that will be spoken. A file with other commands is kept unless `overwrite` is set."""
        if not self.out:
            return
        check_writable(self.out, folder=True)
        unedited, texts = ContourGenerator.of(fujisaki_intonation(model), model, contexts, settings), {}
        for utterance, (numbers, durations) in timed.items():
            generator = edits.get(utterance, {}).get("lf0", unedited)
            assert isinstance(generator, ContourGenerator)
            if (commands := generator.commands(numbers, durations)) is not None:
                file = self.out / (utterance + (".TextGrid" if self.as_textgrid else ".txt"))
                texts[file] = commands_text(commands, model.spec.frame_seconds * int(durations.sum()), self.as_textgrid)
        for file, text in texts.items():
            refuse_to_replace(file, text, overwrite)
        for file, text in texts.items():
            write_text(file, text)


def refuse_to_replace(file: Path, text: str, overwrite: bool) -> None:
    """Raise FileError if `file` exists and holds anything but `text`, unless `overwrite` is set."""
    if (
        not overwrite
        and file.is_file()
        and (file.stat().st_size != len(text.encode()) or file.read_bytes() != text.encode())
    ):
        raise FileError(file, "holds other commands, perhaps edited ones. Write elsewhere, or pass --overwrite.")


def _read_checked_commands(file: Path, frames: int, step: float) -> Commands:
    """Read an utterance's commands, and warn of any that start after its end.

    Raises FileError if they take F0 out of range.
    """
    commands = read_commands(file)
    if late := int((commands.times[:, 0] > frames * step).sum()):
        log.warning(
            "%s: %d commands start after the end, at %.2f s. Were they made for these durations?",
            file,
            late,
            frames * step,
        )
    contour = commands.contour(frames, step)
    if len(out_of_range := np.flatnonzero(contour != np.clip(contour, *LOG_F0_LIMITS))):
        cause = "takes F0 out of {:g} to {:g} Hz at {:.2f} s".format(*F0_LIMITS, out_of_range[0] * step)
        raise FileError(file, f"{cause}. Amplitudes are in log F0, and seldom over 1.")
    return commands


def fujisaki_intonation(model: Model) -> Intonation | None:
    """Return the voice's trajectory model of log F0, if that is Fujisaki's."""
    return model.intonation if isinstance(model.intonation, Intonation) else None
