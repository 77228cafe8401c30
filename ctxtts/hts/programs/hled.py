"""HLEd: edits label files, gathers them into a master label file, and lists their names."""

import logging
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from ctxtts.context.questions import phone_of
from ctxtts.errors import FileError
from ctxtts.formats.htk.dictionary import read_dictionary
from ctxtts.formats.htk.label_sources import LabelSource
from ctxtts.formats.htk.labels import Line
from ctxtts.formats.htk.lists import write_model_list
from ctxtts.formats.htk.transcriptions import Segment, parse_segments, write_transcriptions
from ctxtts.hts.data import output_label_path
from ctxtts.hts.options.call import Call, Flag, Program
from ctxtts.hts.recognition.label_edits import read_label_edits, rename

log = logging.getLogger(__name__)


def _transcriptions(file: Path, masters: Sequence[LabelSource]) -> Iterator[tuple[Path, Path, list[Line]]]:
    """Yield the name, the file and the lines of each transcription in `file`, unless an MLF of -I has that name."""
    if file.is_dir():
        raise FileError(file, "is a folder. Name the label files in it, or list them with -S.")
    master = next((master for master in masters if file.stem in master and file != master.path), None)
    if master and not (file.is_file() and LabelSource(file).is_mlf):
        yield file, *master.lines(file.stem)
        return
    source = LabelSource(file)
    for utterance, name in source.written_names().items():
        yield name, *source.lines(utterance)


def run(call: Call) -> None:
    """Run HLEd: apply an edit script to each transcription, and write nothing unless all succeed."""
    script, *files = call.files("an edit script", more="label files or master label files")
    edits = read_label_edits(script, read_dictionary(call.get("d")) if call.has("d") else None)
    if call.has("m"):
        edits.insert(0, partial(rename, phone_of))
    masters = [LabelSource(path) for path in call.every("I")]
    edited: dict[Path, list[Segment]] = {}
    for name, path, lines in (found for file in files for found in _transcriptions(file, masters)):
        segments, target = parse_segments(lines, path), output_label_path(call, name, call.get("X", "lab"))
        for edit in edits:
            segments = edit(segments, path)
        if call.has("b"):
            segments = [segment._replace(times=None) for segment in segments]
        segments = [segment._replace(line=None) for segment in segments]  # Two copies may stand on different lines.
        if edited.setdefault(target, segments) != segments:
            raise FileError(path, f"would be a second {target}, with other labels. Rename one, or run them apart.")
    write_transcriptions(edited.items(), call.get("i"))
    if call.has("n"):
        write_model_list(call.get("n"), dict.fromkeys(part.name for whole in edited.values() for part in whole).keys())
    log.info("edited %d transcriptions", len(edited))


FLAGS = {
    "I": Flag("master label file in which to look for the label files", Path),
    "X": Flag("extension of the new label files", str),
    "b": Flag("leave out the times"),
    "d": Flag("dictionary for EX", Path),
    "i": Flag("write all into this master label file", Path),
    "l": Flag("folder of the new label files; * in a master label file", Path),
    "m": Flag("strip each label to its phone"),
    "n": Flag("write a list of the names to this file", Path),
}
PROGRAM = Program("HLEd", "script labels...", FLAGS, run, lacks="BHM")
