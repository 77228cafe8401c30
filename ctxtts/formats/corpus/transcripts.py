"""What is said in each recording: Festival's txt.done.data, LJSpeech's metadata.csv, TSV, CSV, or one .txt each."""

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path
from statistics import multimode

from ctxtts.errors import FileError, excerpt
from ctxtts.formats.corpus.id_list import is_id
from ctxtts.formats.corpus.speaker_folders import by_speaker
from ctxtts.formats.io.audio import recording_id
from ctxtts.formats.io.files import files_by_id, numbered_lines
from ctxtts.formats.io.prose import read_prose
from ctxtts.settings import TextSettings

MAX_TRANSCRIPT_BYTES = 256 << 20
MAX_TEXT_LENGTH = 5000

_ADVICE = 'Write a line for each recording, as ID<tab>text, ID|text, ID,text or ( ID "text" ).'
_FESTIVAL = re.compile(r'\(\s*(\S+)\s+"(.*)"\s*\)')
_SPACED = re.compile(r"(\S+)(?:\s+(.*))?")
_ID_HEADS = (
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
_TEXT_HEADS = ("normalized_text", "normalized", "text", "sentence", "transcript", "transcription", "prompt")
_USUAL_NAMES = ("txt.done.data", "metadata.csv", "text.[tc]sv", "text.txt", "transcript.*", "*.trans.txt")
_NOT_IDS = ("readme", "license", "licence", "copying", "speakers")
_SAMPLE_LINES, _TITLE_ROWS = 50, 5

Entry = tuple[int, str, str]
"""The line, the id as it was written, and the text."""


def read_transcript(path: Path, settings: TextSettings) -> dict[str, str]:
    """Each utterance's text, which may be empty."""
    if not path.is_dir():
        return _from_file(path, settings)
    if not (
        found := by_speaker(path, lambda own: _in_folder(own, own != path, settings), ("txt", "text", "etc")).items
    ):
        raise FileError(path, "holds no ID.txt files. Give such a folder, or one transcript file.")
    return found


def _in_folder(folder: Path, of_speaker: bool, settings: TextSettings) -> dict[str, str]:
    """A speaker's folder may hold one transcript, under a usual name."""
    if of_speaker and (whole := next((file for name in _USUAL_NAMES for file in sorted(folder.glob(name))), None)):
        return _from_file(whole, settings)
    files = {
        name: file for name, file in files_by_id(folder, frozenset({".txt"})).items() if name.lower() not in _NOT_IDS
    }
    texts = read_prose(list(files.values()), 1 << 20, settings)
    return {name: _text(own, file, None) for (name, file), own in zip(files.items(), texts, strict=True)}


def _from_file(path: Path, settings: TextSettings) -> dict[str, str]:
    found, lines = {}, dict[str, int]()
    for number, written, text in _entries(read_prose([path], MAX_TRANSCRIPT_BYTES, settings)[0], path):
        if not is_id(name := recording_id(written)):
            raise FileError(path, f"{excerpt(written)} is not the name of a recording. {_ADVICE}", number)
        if name in lines:
            raise FileError(path, f"{name} has a text at line {lines[name]} too. Remove one.", number)
        found[name], lines[name] = _text(text, path, number), number
    if not found:
        raise FileError(path, f"holds no text. {_ADVICE}")
    return found


def _text(text: str, path: Path, line: int | None) -> str:
    if len(text) > MAX_TEXT_LENGTH:
        cause = f"this text is over the limit of {MAX_TEXT_LENGTH} characters. Cut its recording into sentences."
        raise FileError(path, cause, line)
    return " ".join(text.split())


def _entries(text: str, path: Path) -> Iterator[Entry]:
    text = re.sub(r"(?m)^[ \t]*(?:#|;;|sep=.[ \t]*$).*", "", text)
    lines = numbered_lines(text)
    if not lines:
        return iter(())
    sample = [line[:300] for _, line in lines[:_SAMPLE_LINES]]

    def mostly(pattern: str) -> bool:
        return 2 * sum(re.match(pattern, line) is not None for line in sample) > len(sample)

    if mostly(r'\(\s*\S+\s+"'):
        return _matched(_FESTIVAL, lines, path)
    for mark in "|\t":
        if mostly(f".*{re.escape(mark)}"):
            rows = [(number, line.split(mark)) for number, line in enumerate(text.split("\n"), 1)]
            return _from_table(rows, None, path)
    for mark in ",;":
        if mostly(f'(?:"[^"]*"|[^\\s,;]*|[^,;]*[.]\\w{{3,4}}|[^,;]{{1,30}}[0-9]) *{mark}') or _heads(
            sample[0].split(mark)
        ):
            return _from_table(_csv_rows(text, mark, path), mark, path)
    # Unless it has a digit, the first word is likelier to be a sentence's than an id.
    if not mostly(r"\S*[0-9_]\S*\s"):
        raise FileError(path, f"no id stands before the text. {_ADVICE}", lines[0][0])
    return _matched(_SPACED, lines, path)


def _matched(pattern: re.Pattern[str], lines: list[tuple[int, str]], path: Path) -> Iterator[Entry]:
    for number, line in lines:
        if not (match := pattern.fullmatch(line)):
            raise FileError(path, f'expected ( ID "text" ), but found {excerpt(line)}.', number)
        yield number, match[1], (match[2] or "").replace('\\"', '"')


def _csv_rows(text: str, mark: str, path: Path) -> list[tuple[int, list[str]]]:
    reader, rows, start = csv.reader(io.StringIO(text), delimiter=mark), [], 1
    try:
        for cells in reader:
            if any(re.search(f"\n\\S*[0-9]\\S*{mark}", cell) for cell in cells):
                raise csv.Error
            rows.append((start, cells))
            start = reader.line_num + 1
    except csv.Error:
        raise FileError(path, "a quotation mark is never closed, and takes in later lines. Close it.", start) from None
    return rows


def _heads(cells: list[str]) -> tuple[int, int] | None:
    """The columns of the id and the text, if this is a header."""
    names = [cell.strip().strip('"').lower().replace(" ", "_") for cell in cells]
    ids, texts = ([names.index(head) for head in heads if head in names] for heads in (_ID_HEADS, _TEXT_HEADS))
    return (ids[0] if ids else int(texts[0] == 0), texts[0]) if texts and len(cells) > 1 else None


def _from_table(rows: list[tuple[int, list[str]]], mark: str | None, path: Path) -> Iterator[Entry]:
    """`mark` is a separator that may stand unquoted in the last column."""
    rows = [(number, cells) for number, cells in rows if "".join(cells).strip()]
    if not rows:
        return
    header = next((place for place, (_, cells) in enumerate(rows[:_TITLE_ROWS]) if _heads(cells)), 0)
    if heads := _heads(rows[header][1]):
        width, (id_column, text_column), rows = len(rows[header][1]), heads, rows[header + 1 :]
    elif not mark and all(len(own) == 2 and " " not in own[1].strip() and " " in own[0].strip() for _, own in rows):
        width, id_column, text_column = 2, *(heads := (1, 0))
    elif mark:
        width, id_column, text_column = 2, 0, 1
    else:  # The text is the longest column. LJSpeech's second text, with numbers in words, is longer than its first.
        width, id_column = max(2, *multimode(len(cells) for _, cells in rows)), 0
        lengths = {column: sum(len("".join(own[column : column + 1])) for _, own in rows) for column in range(1, width)}
        text_column = max(column for column, length in lengths.items() if length >= 0.8 * max(lengths.values()))
    for number, cells in rows:
        if len(cells) <= max(id_column, text_column if heads else 1):
            raise FileError(path, f"a column is missing from {excerpt(' '.join(cells))}. {_ADVICE}", number)
        if text_column == width - 1 and (mark or heads):
            text = (mark or " ").join(cells[text_column:]).rstrip(f" {mark or ''}")
        elif "".join(cells[width:]).strip():
            advice = "Put its text in quotes" if mark else "Take the separator out of its text"
            raise FileError(
                path, f"this row has more columns than the {'header' if heads else 'others'}. {advice}.", number
            )
        else:
            text = cells[text_column] if heads else next((own for own in cells[text_column:0:-1] if own.strip()), "")
        yield number, cells[id_column], text
