"""The ids and texts of a transcript that is a table."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from statistics import multimode

from ctxtts.errors import FileError, excerpt
from ctxtts.formats.corpus.tables.cells import PUNCTUATION, Row, Table, column, heading, place_of
from ctxtts.formats.corpus.tables.choice import fits_lengths, id_column, outer_columns, text_columns
from ctxtts.formats.corpus.tables.kinds import Kind, ends_sentence, kind_of
from ctxtts.formats.io.audio import recording_id, seconds_of
from ctxtts.settings import TextSettings

ADVICE = 'Write a line for each recording, as ID<tab>text, ID|text, ID,text or ( ID "text" ).'
ID_HEADINGS = (
    *("path", "file", "filename", "file_name", "audio", "audio_file", "audio_path", "audio_filepath", "wav"),
    *("wav_filename", "recording", "id", "utt_id", "utterance_id", "utt", "utterance", "name"),
)
_TEXT_HEADINGS = (
    *("normalized_text", "normalised_text", "normalized", "normalised", "text", "sentence", "orthography"),
    *("transcript", "transcription", "prompt"),
)
_TITLE_ROWS, _SAMPLE_ROWS, _MOST_COLUMNS = 5, 1000, 100
_EVEN_SHARE = 0.8
_NUMBER_BEFORE, _NUMBER_AFTER = re.compile(r"(?<![\w.])[0-9]{1,3}$"), re.compile(r"[0-9]{3}(?![0-9])|[0-9]+ ")
_BARE_COMMA = re.compile(r"[A-Za-zÀ-ԯ][,;][A-Za-zÀ-ԯ]")

Entry = tuple[int, str, str]
"""A transcript's entry: its line number, the id as it was written, and the text."""


@dataclass(frozen=True)
class Recordings:
    """The `ids` of the recordings that a transcript is for, which help to find its columns.

    `seconds` gives an id's length, or 0 if that is unknown. With `announce`, the columns that are used are logged.
    """

    ids: Collection[str] = ()
    seconds: Callable[[str], float] = field(default=lambda _: 0.0)
    announce: bool = True

    @classmethod
    def of_files(cls, files: Mapping[str, Path], announce: bool = True) -> "Recordings":
        """Return the recordings in these audio files, whose lengths are read only when they are asked for."""
        return cls(files, lambda name: seconds_of(files[name]) if name in files else 0.0, announce)


@dataclass(frozen=True)
class Layout:
    """A table of `width` columns, and the `reason` why these are its columns of ids and texts, counted from 0.

    An empty text is taken from the `spare` columns. If the text `stretches`, it takes in any cells beyond the width.
    """

    width: int
    ids: int
    text: int
    reason: str
    spare: Sequence[int] = ()
    stretches: bool = False


def is_header(cells: Sequence[str], settings: TextSettings) -> bool:
    """Return whether a row names the column of texts, or that of ids among several that are not numbers."""
    headings = [heading(cell) for cell in cells]
    named = [heading(name) for name in (settings.text_column, settings.id_column) if name and not name[0].isdigit()]
    if len(cells) > 1 and place_of(headings, [*named, *_TEXT_HEADINGS]) is not None:
        return not any(re.search(r"[0-9]{2}|\w\.\w{3}$|^\w_?[0-9]$", cell) for cell in headings[:1])
    plain = all(len(cell) < 30 and not re.search("[0-9.?!]", cell) for cell in headings)
    return len(cells) > 1 and plain and place_of(headings, ID_HEADINGS[:-1]) is not None


def _cuts_in_numbers(cells: Sequence[str]) -> int:
    """Return how many of the separators between these cells stand within a number of a sentence, as in 1,000."""
    return sum(bool(_NUMBER_BEFORE.search(one) and _NUMBER_AFTER.match(other)) for one, other in pairwise(cells))


def _may_stretch(columns: Sequence[Sequence[str]], ids: int, text: int) -> bool:
    """Return whether a row's extra cells can only be the text's: it is last, and no other column holds sentences."""
    others = (cells for place, cells in enumerate(columns[:-1]) if place != ids)
    return text == len(columns) - 1 and all(kind_of(cells) is not Kind.SENTENCES for cells in others)


class TranscriptTable:
    """A table, with its layout found from the settings, its header, or its cells and the recordings."""

    def __init__(self, table: Table, path: Path, settings: TextSettings, recordings: Recordings) -> None:
        self._table, self._path, self._recordings = table, path, recordings
        top = next((n for n, row in enumerate(table.rows[:_TITLE_ROWS]) if is_header(row.cells, settings)), None)
        self._headings = [] if top is None else [heading(cell) for cell in table.rows[top].cells]
        self._rows = table.rows if top is None else table.rows[top + 1 :]
        self._sample = self._rows[:: len(self._rows) // _SAMPLE_ROWS + 1]
        self._layout = self._find_layout(settings) if self._rows else Layout(2, 0, 1, "")

    def _named(self, given: str | None, flag: str, width: int) -> int | None:
        """Return the column that a flag names by its heading or its number, or None if the flag is not given."""
        if not given:
            return None
        if heading(given) in self._headings:
            return self._headings.index(heading(given))
        if not re.fullmatch("[0-9]{1,3}-?", given) or not 1 <= int(given.rstrip("-")) <= width:
            headings = f", or one of the headings {', '.join(self._headings)}" if self._headings else ""
            raise FileError(
                self._path, f"has no column {excerpt(given)}. Give {flag} a number up to {width}{headings}."
            )
        return int(given.rstrip("-")) - 1

    def _find_layout(self, settings: TextSettings) -> Layout:
        in_prose = self._table.separator in PUNCTUATION
        widths = [len(row.cells) - in_prose * _cuts_in_numbers(row.cells[1:]) for row in self._sample]
        width = len(self._headings) or max(2, (min if in_prose else max)(multimode(widths)))
        if width > _MOST_COLUMNS:
            raise FileError(self._path, f"has {width} columns, over the limit of {_MOST_COLUMNS}. {ADVICE}")
        columns = [column(self._sample, place) for place in range(width)]
        ids = self._named(settings.id_column, "--id-column", width)
        ids = place_of(self._headings, ID_HEADINGS) if ids is None else ids
        text, reason = self._named(settings.text_column, "--text-column", width), "as --text-column says"
        if text is None:
            text, reason = place_of(self._headings, _TEXT_HEADINGS), "by the header"
        if ids is None:
            others = [place for place in range(width) if place != text]
            ids = others[id_column([columns[place] for place in others], self._recordings.ids)]
        if text is not None:
            if text == ids:
                raise FileError(self._path, f"column {ids + 1} cannot be both the id and the text. Pass --id-column.")
            width = text + 1 if (settings.text_column or "").endswith("-") else width
            return Layout(width, ids, text, reason, stretches=_may_stretch(columns[:width], ids, text))
        uneven = widths.count(width) < _EVEN_SHARE * len(widths)
        loose = self._table.spaced and not any(row.quoted for row in self._sample)
        if in_prose and not self._headings and ids == 0 and (uneven or loose):
            room = max(min(widths) - 2, 0)
            before, after = outer_columns({n: column(self._sample, n) for n in range(-room, room + 1)}, room)
            return Layout(2 + before + after, 0, 1 + before, "by what the columns hold", stretches=True)
        return self._judge_columns(columns, ids)

    def _judge_columns(self, columns: list[list[str]], ids: int) -> Layout:
        """Return the layout that the cells and the recordings' lengths show. Raises FileError if they show none."""
        width, separator = len(columns), self._table.separator
        by_key = {str(place + 1): cells for place, cells in enumerate(columns) if place != ids}
        groups, reason = text_columns(by_key), "by what the columns hold"
        first, several = min(groups[0], key=int), len(groups) > 1
        unquoted = separator in PUNCTUATION and not any(row.quoted for row in self._sample)
        if several and unquoted and ids < int(first) and 2 * sum(map(ends_sentence, by_key[first])) < len(columns[0]):
            by_key[f"{first}-"] = [separator.join(row.cells[int(first) - 1 :]).strip() for row in self._sample]
            groups.append([f"{first}-"])
        if several:
            seconds = [self._recordings.seconds(recording_id(name)) for name in columns[ids]]
            best = fits_lengths({group[0]: by_key[group[0]] for group in groups}, seconds)
            if best is None:
                shown = [f"{group[0]} for {excerpt(max(by_key[group[0]][:5], key=len))}" for group in groups[:4]]
                raise FileError(
                    self._path, f"more than one column could be the text. Pass --text-column {', or '.join(shown)}."
                )
            groups, reason = [group for group in groups if group[0] == best], "by the recordings' lengths"
        text, *spare = (int(key.rstrip("-")) - 1 for key in groups[0])
        width = text + 1 if groups[0][0].endswith("-") else width
        return Layout(
            width, ids, text, reason, spare, separator in PUNCTUATION and _may_stretch(columns[:width], ids, text)
        )

    @property
    def choice(self) -> str | None:
        """Return a sentence on the columns that are used, or None if the table has just an id and then a text."""
        layout = self._layout
        if (layout.width, layout.ids) == (2, 0):
            return None
        example = next((text for _, _, text in self.entries() if text.strip()), "").strip()
        where = f"the ids are in column {layout.ids + 1}, and the text in column {layout.text + 1} ({excerpt(example)})"
        return f"{self._path}: {where}, {layout.reason}. --id-column and --text-column choose others."

    def entries(self) -> Iterator[Entry]:
        """Yield each row's entry. Raises FileError at a row whose columns do not fit the others'."""
        layout = self._layout
        for row in self._rows:
            cells = self._fitted(row)
            if len(cells) <= max(layout.ids, min([layout.text, *layout.spare])):
                raise FileError(self._path, f"a column is missing from {excerpt(' '.join(cells))}. {ADVICE}", row.line)
            texts = (cells[place] for place in (layout.text, *layout.spare) if place < len(cells))
            yield row.line, cells[layout.ids], next((text for text in texts if text.strip()), "")

    def _fitted(self, row: Row) -> list[str]:
        """Return a row's cells, with any beyond the table's width joined to the text that they were cut from."""
        layout, separator, cells = self._layout, self._table.separator, list(row.cells)
        text, in_prose = layout.text, separator in PUNCTUATION
        while in_prose and text not in row.quoted and _cuts_in_numbers(cells[text : text + 2]):
            if len(cells) <= layout.width and cells[text + 1].strip().isdigit():
                break
            cells[text : text + 2] = [separator.join(cells[text : text + 2])]
        while len(cells) > layout.width and not cells[-1].strip():
            cells.pop()
        if (extra := len(cells) - layout.width) <= 0:
            return cells
        pieces = cells[text : text + extra + 1]
        closed = in_prose and not self._table.spaced and (text in row.quoted or any(map(ends_sentence, pieces[:-1])))
        if closed or not layout.stretches:
            advice = "Put its text in quotes" if in_prose else "Take the separator out of its text"
            others = "header" if self._headings else "others"
            raise FileError(self._path, f"this row has more columns than the {others}. {advice}.", row.line)
        return [*cells[:text], (separator if in_prose else " ").join(pieces), *cells[text + extra + 1 :]]

    def doubt(self) -> str | None:
        """Return a warning if a text holds what may be another column, or else None."""
        if self._headings or not self._layout.stretches or self._table.separator not in PUNCTUATION:
            return None
        for row in self._rows:
            if len(row.cells) > self._layout.width and _BARE_COMMA.search(text := self._fitted(row)[self._layout.text]):
                advice = "If part of it is another column, give the file a header such as id,text,notes."
                return f"{self._path}, line {row.line}: {excerpt(text)} is read as one text. {advice}"
        return None
