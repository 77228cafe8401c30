"""Reading and writing of spellings.tsv, which names the words of the labels in its folder."""

from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

from ctxtts.errors import FileError, excerpt
from ctxtts.formats.io.files import nfc, numbered_lines, read_text

SPELLINGS_FILE = "spellings.tsv"
MAX_SPELLINGS_BYTES = 256 << 20
CONTINUATION = "…"
"""The spelling of a word that goes on with the token of the word before it, as the later words of a number do."""

_HEADER = "id\tword\tphones"


class SpeltWord(NamedTuple):
    """A word's spelling, which is empty if it is not known, and its phones with spaces between them."""

    spelling: str
    phones: str


def format_spellings(utterances: Mapping[str, Sequence[SpeltWord]]) -> str:
    """Return a table with a header, and a line for each word of each utterance."""
    rows = (f"{name}\t{word.spelling}\t{word.phones}" for name, words in utterances.items() for word in words)
    return "\n".join([_HEADER, *rows]) + "\n"


def read_spellings(folder: Path) -> dict[str, list[SpeltWord]]:
    """Return each utterance's words from a label folder, or nothing if it has no such table.

    A file of that name without the header is someone else's, and is passed over. Raises FileError for a damaged line.
    """
    path = folder / SPELLINGS_FILE
    try:
        lines = numbered_lines(nfc(read_text(path, MAX_SPELLINGS_BYTES)))
    except FileError:
        return {}
    utterances: dict[str, list[SpeltWord]] = {}
    for number, line in lines[1:] if lines and lines[0][1] == _HEADER else ():
        if len(cells := line.split("\t")) != 3:
            cause = f"expected an id, a word and its phones between tabs, but found {excerpt(line)}."
            raise FileError(path, f"{cause} Mend the line, or delete the file.", number)
        utterances.setdefault(cells[0], []).append(SpeltWord(*cells[1:]))
    return utterances


class SpellingSource:
    """The spellings that lie beside label files. Each folder's table is read once, when it is first needed."""

    def __init__(self) -> None:
        self._read = cache(read_spellings)

    def of(self, labels: Path) -> list[SpeltWord]:
        """Return the words of the utterance whose label file is `labels`, or none if they are not recorded."""
        return self._read(labels.parent).get(nfc(labels.stem), []) if labels.name else []
