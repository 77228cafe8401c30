"""HHEd: the model editor. Its commands are listed in `ctxtts.hts.editing.commands`."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from ctxtts.errors import CtxttsError, FileError
from ctxtts.formats.htk.mmf import write_mmf
from ctxtts.hts.editing.commands import COMMANDS, FOR_MIXED_SIZES
from ctxtts.hts.editing.editor import Editor
from ctxtts.hts.modelset.model_files import load_set, save_set
from ctxtts.hts.options.call import MODEL_FILES, Call, Flag, Program
from ctxtts.hts.options.config import number, whole
from ctxtts.hts.options.edit_script import Command, read_edit_script


@contextmanager
def _locate_errors(script: Path, command: Command) -> Iterator[None]:
    """Add the script's name, the line and the command to any CtxttsError that is raised inside."""
    try:
        yield
    except CtxttsError as error:
        raise FileError(script, f"{command.name}: {error}", command.line) from None


def run(call: Call) -> None:
    """Run HHEd: apply an edit script to the listed models, and save them and the script's outputs."""
    script, model_list = call.files("an edit script", "a model list")
    commands = read_edit_script(script, COMMANDS)
    loaded = load_set(call, model_list, mixed_sizes=all(command.name in FOR_MIXED_SIZES for command in commands))
    editor = Editor(call, loaded)
    for name, group in groupby(commands, lambda command: command.name):
        definition, results, in_group = COMMANDS[name], [], list(group)
        for command in in_group:
            with _locate_errors(script, command):
                results.append(definition.run(editor, *command.arguments))
        if definition.finish:
            with _locate_errors(script, in_group[0]):
                definition.finish(editor, results)

    if not editor.converted:  # As in HTS, CT and CM leave the models unsaved.
        if call.has("w"):
            folder, file = call.get("M"), call.get("w")
            write_mmf(folder / file.name if folder else file, editor.models, call.binary, call.byte_order)
        else:
            save_set(call, replace(loaded, models=editor.models), call.get("M"), call.get("o"))
    for write in editor.outputs:
        write()


FLAGS = {
    **MODEL_FILES,
    "a": Flag("MDL factor", number()),
    "i": Flag("ignore stream weights when clustering"),
    "m": Flag("stop trees by MDL"),
    "o": Flag("extension of the new files", str),
    "p": Flag("choose a tree's models by pattern, not by base phone"),
    "q": Flag(
        "follow the loaded trees: 0 while they gain the threshold, 1 while they gain; 2, 3 then stop", whole(0, 3)
    ),
    "r": Flag("how much to save memory, which changes no result", whole(0, 2)),
    "s": Flag("one tree for each state serves all phones"),
    "v": Flag("variance floor, where there is no varFloor macro", number()),
    "w": Flag("save all models in this MMF", Path),
}
PROGRAM = Program("HHEd", "script models.list", FLAGS, run)
