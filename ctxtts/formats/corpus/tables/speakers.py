"""The ids and speakers of a table that may have other columns too."""

import logging
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import multimode

from ctxtts.errors import FileError, excerpt
from ctxtts.formats.corpus.tables.cells import Row, column, heading, place_of, split_table
from ctxtts.formats.corpus.tables.choice import id_column
from ctxtts.formats.corpus.tables.kinds import Kind, kind_of
from ctxtts.formats.corpus.tables.transcript import ID_HEADINGS
from ctxtts.formats.io.files import numbered_lines

log = logging.getLogger(__name__)

ADVICE = "Write an utterance id and then its speaker on each line."
_SPEAKER_HEADINGS = (
    *("speaker", "speaker_id", "speakerid", "speaker_name", "spk", "spk_id", "spkr", "client_id", "talker"),
    *("reader", "narrator", "voice"),
)
_NOT_A_NAME = re.compile(
    r"[mfwxu]|(fe)?male(_\w+)?|(wo)?man|other|unknown|train|dev|test|valid|[0-9]+[.,:/][0-9.,:/]*", re.IGNORECASE
)
_LONGEST_LINE, _SAMPLE_ROWS, _FEW_ROWS = 5000, 1000, 6


def _rows(text: str, path: Path) -> list[Row]:
    lines = numbered_lines(text := re.sub(r"(?m)^[ \t]*(?:#|sep=).*", "", text))
    for number, line in lines:
        if len(line) > _LONGEST_LINE:
            raise FileError(path, f"expected two columns, but found {excerpt(line)}. {ADVICE}", number)
    sample = [re.sub(r'"[^"]*"', "x", line) for _, line in lines[:_SAMPLE_ROWS]]
    marks = [mark for mark in "|\t;," if 2 * sum(mark in line.strip(mark) for line in sample) > len(sample)]
    if marks:
        return split_table(text, marks[0], path).rows
    headings = [heading(cell) for cell in lines[0][1].split()] if lines else []
    cuts = len(headings) - 1 if place_of(headings, _SPEAKER_HEADINGS) is not None else 1
    return [Row(number, line.split(maxsplit=cuts)) for number, line in lines if line.strip(",;|\t ")]


def _speaker_column(columns: Sequence[Sequence[str]], ids: int, path: Path) -> int:
    """Return the first column that may hold speakers, which sexes, splits, times and sentences may not."""
    others = [place for place in range(len(columns)) if place != ids]
    possible = [
        place
        for place in others
        if kind_of(columns[place]) not in (Kind.BLANK, Kind.PHONES, Kind.SENTENCES)
        and not all(_NOT_A_NAME.fullmatch(cell) for cell in columns[place] if cell)
    ]
    possible = [place for place in possible if len(set(columns[place])) < max(len(columns[0]), _FEW_ROWS)] or possible
    # Ages are numbers too, so numbers are speakers only where nothing else can be.
    possible = [place for place in possible if kind_of(columns[place]) is not Kind.NUMBERS] or possible or others
    groupings = {tuple(map(list(columns[place]).index, columns[place])) for place in possible}
    if possible[0] != ids + 1 and len(groupings) > 1:
        choices = " or ".join(f"{place + 1} ({excerpt(columns[place][0], 20)})" for place in possible[:4])
        raise FileError(path, f"the speakers could be in column {choices}. Add a header that calls one speaker.")
    return possible[0]


def speaker_entries(text: str, path: Path) -> Iterator[tuple[int, str, str]]:
    """Yield each row's line number, id and speaker, and log the choice among more than two columns."""
    rows = _rows(text, path)
    headings = [heading(cell) for cell in rows[0].cells] if rows else []
    ids, speakers = place_of(headings, ID_HEADINGS), place_of(headings, _SPEAKER_HEADINGS)
    if speakers is None and headings[1:].count("name") and ids != headings.index("name"):
        speakers = headings.index("name")
    if not (rows := rows[speakers is not None or ids is not None :]):
        return
    sample = rows[:: len(rows) // _SAMPLE_ROWS + 1]
    width = max(2, *multimode(len(row.cells) for row in sample), (speakers or 0) + 1, (ids or 0) + 1)
    columns = [column(sample, place) for place in range(width)]
    if ids is None:
        others = [place for place in range(width) if place != speakers]
        ids = others[id_column([columns[place] for place in others], ())]
    speakers = _speaker_column(columns, ids, path) if speakers is None else speakers
    if width > 2:
        log.info("%s: the speakers are in column %d (%s).", path, speakers + 1, excerpt(columns[speakers][0]))
    for row in rows:
        if len(row.cells) <= max(ids, speakers):
            raise FileError(path, f"expected two columns, but found {excerpt(' '.join(row.cells))}. {ADVICE}", row.line)
        yield row.line, row.cells[ids].strip(), " ".join(row.cells[speakers].strip().strip('"').split())
