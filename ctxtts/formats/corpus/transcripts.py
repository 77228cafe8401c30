"""Reading of transcripts: Festival's txt.done.data, LJSpeech's metadata.csv, TSV, CSV, or a .txt for each id."""

import csv
import io
import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from statistics import multimode
from typing import NamedTuple

from ctxtts.errors import FileError, excerpt
from ctxtts.formats.corpus.id_list import is_id
from ctxtts.formats.corpus.speaker_folders import by_speaker
from ctxtts.formats.corpus.spoken_text import join_lines
from ctxtts.formats.corpus.timed_text import TIMED_SUFFIXES, Cue, read_cues
from ctxtts.formats.io.audio import recording_id
from ctxtts.formats.io.files import files_by_id, nfc, numbered_lines
from ctxtts.formats.io.prose import read_prose
from ctxtts.settings import TextSettings

MAX_TRANSCRIPT_BYTES = 256 << 20
MAX_DOCUMENT_BYTES = 4 << 20
MAX_TEXT_LENGTH = 5000

_ADVICE = 'Write a line for each recording, as ID<tab>text, ID|text, ID,text or ( ID "text" ).'
_FESTIVAL = re.compile(r'\(\s*(\S+)\s+"(.*)"\s*\)')
_SPACED = re.compile(r"(\S+)(?:\s+(.*))?")
_ID_HEADINGS = (
    "path",
    "file",
    "filename",
    "file_name",
    "audio",
    "wav",
    "wav_filename",
    "id",
    "utt_id",
    "utterance",
    "name",
)
_TEXT_HEADINGS = ("normalized_text", "normalized", "text", "sentence", "transcript", "transcription", "prompt")
_USUAL_NAMES = ("txt.done.data", "metadata.csv", "text.[tc]sv", "text.txt", "transcript.*", "*.trans.txt")
_NOT_IDS = ("readme", "license", "licence", "copying", "speakers")
_SAMPLE_LINES, _TITLE_ROWS = 50, 5

Entry = tuple[int, str, str]
"""A transcript's entry: its line number, the id as it was written, and the text."""


class Document(NamedTuple):
    """The text of one recording, with the file and line that it came from, and its `cues` if it has times."""

    text: str
    path: Path
    line: int | None = None
    cues: tuple[Cue, ...] = ()


def read_transcript(path: Path, settings: TextSettings) -> dict[str, str]:
    """Return each utterance's text by id, from one transcript file or a folder. A text may be empty.

    A file's layout is detected from its first lines. Raises FileError if it is malformed or holds no text.
    """
    return {name: _normalise_text(document) for name, document in read_documents(path, settings).items()}


def read_documents(path: Path, settings: TextSettings, recordings: Collection[str] = ()) -> dict[str, Document]:
    """Return each recording's text as it was written, of any length, from what `read_transcript` takes.

    A file that is named after one of `recordings`, or that has times, is the text of that one recording.
    """
    if not path.is_dir():
        if path.suffix.lower() in TIMED_SUFFIXES or (path.suffix.lower() == ".txt" and nfc(path.stem) in recordings):
            return _read_documents({nfc(path.stem): path}, settings)
        return _read_file(path, settings)
    subfolders = ("txt", "text", "etc")
    found = by_speaker(path, lambda folder: _read_folder(folder, folder != path, settings), subfolders).items
    if not found:
        kinds = "ID.txt files, subtitles, TextGrids or ELAN files"
        raise FileError(path, f"holds no {kinds}. Give such a folder, or one transcript file.")
    return found


def written_id(name: str, file: Path) -> str:
    """Return an id as an `ID|text` line must spell it to be read back, and not be taken for a comment, say.

    Raises FileError, which names the recording `file`, if no spelling will do.
    """
    for spelling in (name, f'"{name}"', f'"{name}.wav"'):
        if recording_id(spelling) == name and is_id(name) and not re.search(r"^\s*[#;(]|[|\t\r\n]", spelling):
            return spelling
    raise FileError(file, 'has a name that a transcript cannot hold. Rename it shorter, and without | \\ " or a tab.')


def _read_folder(folder: Path, is_speaker: bool, settings: TextSettings) -> dict[str, Document]:
    """Return the texts of a folder's files or, in a speaker's folder, of a transcript with a usual name."""
    if is_speaker and (single := next((file for name in _USUAL_NAMES for file in sorted(folder.glob(name))), None)):
        return _read_file(single, settings)
    files: dict[str, Path] = {}
    for suffix in (*sorted(TIMED_SUFFIXES), ".txt"):  # Plain text wins: a TextGrid beside it is often an alignment.
        files |= files_by_id(folder, frozenset({suffix}))
    return _read_documents({name: files[name] for name in sorted(files) if name.lower() not in _NOT_IDS}, settings)


def _read_documents(files: Mapping[str, Path], settings: TextSettings) -> dict[str, Document]:
    plain = [file for file in files.values() if file.suffix.lower() not in TIMED_SUFFIXES]
    texts, documents = dict(zip(plain, read_prose(plain, MAX_DOCUMENT_BYTES, settings), strict=True)), {}
    for name, file in files.items():
        cues = () if file in texts else tuple(read_cues(file, settings))
        documents[name] = Document(
            texts[file] if file in texts else join_lines(cue.text for cue in cues), file, None, cues
        )
    return documents


def _read_file(path: Path, settings: TextSettings) -> dict[str, Document]:
    found: dict[str, Document] = {}
    for number, written, text in _entries(read_prose([path], MAX_TRANSCRIPT_BYTES, settings)[0], path):
        if not is_id(name := recording_id(written)):
            raise FileError(path, f"{excerpt(written)} is not the name of a recording. {_ADVICE}", number)
        if name in found:
            raise FileError(path, f"{name} has a text at line {found[name].line} too. Remove one.", number)
        found[name] = Document(text, path, number)
    if not found:
        raise FileError(path, f"holds no text. {_ADVICE}")
    return found


def _normalise_text(document: Document) -> str:
    """Return the text with single spaces between its words. Raises FileError if it is too long."""
    if len(document.text) > MAX_TEXT_LENGTH:
        cause = f"this text is over the limit of {MAX_TEXT_LENGTH} characters. Cut it up with `ctxtts segment`."
        raise FileError(document.path, cause, document.line)
    return " ".join(document.text.split())


def _entries(text: str, path: Path) -> Iterator[Entry]:
    """Detect a transcript's layout from its first lines, and return its entries."""
    text = re.sub(r"(?m)^[ \t]*(?:#|;;|sep=.[ \t]*$).*", "", text)
    lines = numbered_lines(text)
    if not lines:
        return iter(())
    sample = [line[:300] for _, line in lines[:_SAMPLE_LINES]]

    def mostly(pattern: str) -> bool:
        return 2 * sum(re.match(pattern, line) is not None for line in sample) > len(sample)

    if mostly(r'\(\s*\S+\s+"'):
        return _match_lines(_FESTIVAL, lines, path)
    for separator in "|\t":
        if mostly(f".*{re.escape(separator)}"):
            rows = [(number, line.split(separator)) for number, line in enumerate(text.split("\n"), 1)]
            return _table_entries(rows, None, path)
    for separator in ",;":
        id_cell = f'(?:"[^"]*"|[^\\s,;]*|[^,;]*[.]\\w{{3,4}}|[^,;]{{1,30}}[0-9]) *{separator}'
        if mostly(id_cell) or _header_columns(sample[0].split(separator)):
            return _table_entries(_csv_rows(text, separator, path), separator, path)
    # Unless it has a digit, the first word is likelier to be a sentence's than an id.
    if not mostly(r"\S*[0-9_]\S*\s"):
        raise FileError(path, f"no id stands before the text. {_ADVICE}", lines[0][0])
    return _match_lines(_SPACED, lines, path)


def _match_lines(pattern: re.Pattern[str], lines: list[tuple[int, str]], path: Path) -> Iterator[Entry]:
    for number, line in lines:
        if not (match := pattern.fullmatch(line)):
            raise FileError(path, f'expected ( ID "text" ), but found {excerpt(line)}.', number)
        yield number, match[1], (match[2] or "").replace('\\"', '"')


def _csv_rows(text: str, separator: str, path: Path) -> list[tuple[int, list[str]]]:
    reader, rows, start = csv.reader(io.StringIO(text), delimiter=separator), [], 1
    try:
        for cells in reader:
            if any(re.search(f"\n\\S*[0-9]\\S*{separator}", cell) for cell in cells):
                raise csv.Error
            rows.append((start, cells))
            start = reader.line_num + 1
    except csv.Error:
        raise FileError(path, "a quotation mark is never closed, and takes in later lines. Close it.", start) from None
    return rows


def _header_columns(cells: list[str]) -> tuple[int, int] | None:
    """Return the columns of the id and the text if this row is a header, or else None."""
    names = [cell.strip().strip('"').lower().replace(" ", "_") for cell in cells]
    ids, texts = ([names.index(head) for head in heads if head in names] for heads in (_ID_HEADINGS, _TEXT_HEADINGS))
    return (ids[0] if ids else int(texts[0] == 0), texts[0]) if texts and len(cells) > 1 else None


def _table_entries(rows: list[tuple[int, list[str]]], separator: str | None, path: Path) -> Iterator[Entry]:
    """Yield the entries of a table, finding its id and text columns from the header or else from the cells.

    `separator`, if given, may stand unquoted in the last column.
    """
    rows = [(number, cells) for number, cells in rows if "".join(cells).strip()]
    if not rows:
        return
    header = next((place for place, (_, cells) in enumerate(rows[:_TITLE_ROWS]) if _header_columns(cells)), 0)
    if columns := _header_columns(rows[header][1]):
        width, (id_column, text_column), rows = len(rows[header][1]), columns, rows[header + 1 :]
    elif not separator and all(
        len(row) == 2 and " " not in row[1].strip() and " " in row[0].strip() for _, row in rows
    ):
        width, id_column, text_column = 2, *(columns := (1, 0))
    elif separator:
        width, id_column, text_column = 2, 0, 1
    else:  # The text is the longest column. LJSpeech's second text, with numbers in words, is longer than its first.
        width, id_column = max(2, *multimode(len(cells) for _, cells in rows)), 0
        lengths = {column: sum(len("".join(row[column : column + 1])) for _, row in rows) for column in range(1, width)}
        text_column = max(column for column, length in lengths.items() if length >= 0.8 * max(lengths.values()))
    for number, cells in rows:
        if len(cells) <= max(id_column, text_column if columns else 1):
            raise FileError(path, f"a column is missing from {excerpt(' '.join(cells))}. {_ADVICE}", number)
        if text_column == width - 1 and (separator or columns):
            text = (separator or " ").join(cells[text_column:]).rstrip(f" {separator or ''}")
        elif "".join(cells[width:]).strip():
            advice = "Put its text in quotes" if separator else "Take the separator out of its text"
            raise FileError(
                path, f"this row has more columns than the {'header' if columns else 'others'}. {advice}.", number
            )
        else:
            text = (
                cells[text_column] if columns else next((cell for cell in cells[text_column:0:-1] if cell.strip()), "")
            )
        yield number, cells[id_column], text
