"""Reading of utterance lists, which have one id on each line."""

from pathlib import Path

from ctxtts.errors import FileError, excerpt
from ctxtts.formats.io.audio import without_audio_suffix
from ctxtts.formats.io.files import nfc, numbered_lines, read_text

MAX_LIST_BYTES = 64 << 20
_LONGEST_ID = 200


def is_id(name: str) -> bool:
    """Return whether a name can be an utterance id: a file name that is not hidden, too long or a path."""
    return 0 < len(name.encode()) <= _LONGEST_ID and name[0] != "." and "/" not in name and "\\" not in name


def read_ids(path: Path) -> list[str]:
    """Return the ids in the order of the file, skipping blank lines and those that begin with #.

    An audio extension, as in a.wav, is dropped. Raises FileError if an id is invalid or repeated, or if there are none.
    """
    lines: dict[str, int] = {}
    for number, line in numbered_lines(nfc(read_text(path, MAX_LIST_BYTES))):
        utterance = without_audio_suffix(line[1:-1] if line[0] == '"' == line[-1] and len(line) > 2 else line)
        if line.startswith("#"):
            continue
        if not is_id(utterance):
            cause = f"{excerpt(line)} is not an utterance id. Give file names without their folder."
            raise FileError(path, cause, number)
        if lines.setdefault(utterance, number) != number:
            raise FileError(path, f"{utterance} is listed at line {lines[utterance]} too. Remove one.", number)
    if not lines:
        raise FileError(path, "lists no utterances. Write one id a line.")
    return list(lines)
