"""Splitting of a table into cells, where a comma may as well belong to a sentence."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ctxtts.errors import FileError

PUNCTUATION = ",;"
"""The separators that sentences use too."""

_SAMPLE_LINES = 200
_QUOTED = r'"((?:[^"]++|"")*+)"'


class Row(NamedTuple):
    """The cells of the row that begins on `line`, with their spaces. `quoted` holds the places of those in quotes."""

    line: int
    cells: list[str]
    quoted: frozenset[int] = frozenset()


@dataclass(frozen=True)
class Table:
    """The rows of a table that are not blank. In a `spaced` one, a space follows each separator, as in prose."""

    rows: list[Row]
    separator: str
    spaced: bool


def split_table(text: str, separator: str, path: Path) -> Table:
    """Return the cells of `text`. Raises FileError for a quotation mark that takes in later rows.

    Unless the table is spaced, a comma or semicolon that a space follows is punctuation, and stays in its cell.
    """
    if separator not in PUNCTUATION:
        rows, spaced = line_rows(text, separator), False
    else:
        lines = [re.sub(_QUOTED, '""', line[:1000]) for line in text.split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]]
        lines = [line for line in lines if separator in line.rstrip(f" {separator}")]
        tight = re.compile(rf"{separator}(?!\s|$|(?<=\s[0-9],)[0-9]|(?<=\s[0-9][0-9],)[0-9])")
        spaced = 2 * sum(tight.search(line) is None for line in lines) > len(lines)
        rows = _csv_rows(text, separator, spaced, path)
    kept = [row for row in rows if "".join(row.cells).strip()]
    if separator == "\t" and all(sum(bool(cell.strip()) for cell in row.cells) <= 2 for row in kept):
        # Typists line two columns up with as many tabs as it takes.
        kept = [
            Row(row.line, [row.cells[0], "".join(row.cells[1:])]) if row.cells[2:] and row.cells[0].strip() else row
            for row in kept
        ]
    return Table(kept, separator, spaced)


def line_rows(text: str, separator: str) -> Iterator[Row]:
    """Yield a row for each line. Quotes count only around a whole cell, since LJSpeech's sentences have loose ones."""
    mark = re.escape(separator)
    cell = re.compile(rf"(?:^|(?<={mark}))(?: *+{_QUOTED} *+(?={mark}|$)|([^{mark}]*+))(?:{mark}|$)")
    for number, line in enumerate(text.split("\n"), 1):
        if '"' not in line:
            yield Row(number, line.split(separator))
            continue
        found = list(cell.finditer(line))
        cells = [match[2] if match[1] is None else match[1].replace('""', '"') for match in found]
        yield Row(number, cells, frozenset(place for place, match in enumerate(found) if match[1] is not None))


def _csv_rows(text: str, separator: str, spaced: bool, path: Path) -> Iterator[Row]:
    plain = f"[^{separator}\n]*+"
    in_prose = rf"{separator}(?=[^\S\n]++\S)(?! *+{_QUOTED} *+(?:{separator}(?![^\S\n])|$))"
    rest = plain if spaced else f"{plain}(?:{in_prose}{plain})*+"
    cell = re.compile(rf'(?: *+{_QUOTED}|(?! *")) *?(?P<rest>{rest})(?P<end>{separator}|\n|\Z)', re.MULTILINE)
    later_row = re.compile(rf"\n\S*[0-9]\S*{separator}")
    at, line = 0, 1
    while at < len(text):
        cells: list[str] = []
        start, quoted = at, set()
        while True:
            match = cell.match(text, at)
            if not match or later_row.search(match[1] or ""):
                raise FileError(path, "a quotation mark is never closed, and takes in later lines. Close it.", line)
            if match[1] is not None and not match["rest"].strip():
                quoted.add(len(cells))
            cells.append(match["rest"] if match[1] is None else match[1].replace('""', '"') + match["rest"])
            at = match.end()
            if match["end"] != separator:
                break
        yield Row(line, cells, frozenset(quoted))
        line += text.count("\n", start, at)


def heading(cell: str) -> str:
    """Return a header's cell as it is compared: in lower case, with an underscore between its words."""
    return re.sub(r"[\s-]+", "_", cell.strip().strip('"').lower())


def place_of(headings: Sequence[str], names: Sequence[str]) -> int | None:
    """Return the column whose heading comes first in `names`, or None if no heading is among them."""
    return next((headings.index(name) for name in names if name in headings), None)


def column(rows: Sequence[Row], place: int) -> list[str]:
    """Return one column's cells without their outer spaces, and "" where a row is too short."""
    return [row.cells[place].strip() if -len(row.cells) <= place < len(row.cells) else "" for row in rows]
