"""Reading of transcripts: Festival's txt.done.data, LJSpeech's metadata.csv, TSV, CSV, or a .txt for each id."""

import logging
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from ctxtts.errors import FileError, excerpt
from ctxtts.formats.corpus.id_list import is_id
from ctxtts.formats.corpus.speaker_folders import by_speaker
from ctxtts.formats.corpus.spoken_text import join_lines
from ctxtts.formats.corpus.tables.cells import split_table
from ctxtts.formats.corpus.tables.transcript import ADVICE, Entry, Recordings, TranscriptTable, is_header
from ctxtts.formats.corpus.timed_text import TIMED_SUFFIXES, Cue, read_cues
from ctxtts.formats.io.audio import recording_id
from ctxtts.formats.io.files import files_by_id, nfc, numbered_lines
from ctxtts.formats.io.prose import read_prose
from ctxtts.settings import TextSettings

MAX_TRANSCRIPT_BYTES = 256 << 20
MAX_DOCUMENT_BYTES = 4 << 20
MAX_TEXT_LENGTH = 5000

log = logging.getLogger(__name__)

_FESTIVAL = re.compile(r'\(\s*(\S+)\s+"(.*)"\s*\)')
_SPACED = re.compile(r"(\S+)(?:\s+(.*))?")
_USUAL_NAMES = ("txt.done.data", "metadata.csv", "text.[tc]sv", "text.txt", "transcript.*", "*.trans.txt")
_NOT_IDS = ("readme", "license", "licence", "copying", "speakers")
_SAMPLE_LINES = 50


class Document(NamedTuple):
    """The text of one recording, with the file and line that it came from, and its `cues` if it has times."""

    text: str
    path: Path
    line: int | None = None
    cues: tuple[Cue, ...] = ()


def read_transcript(path: Path, settings: TextSettings, recordings: Recordings | None = None) -> dict[str, str]:
    """Return each utterance's text by id, from one transcript file or a folder. A text may be empty.

    A file's layout is detected. Raises FileError if it is malformed or holds no text.
    """
    recordings = recordings or Recordings(announce=False)
    return {name: _normalise_text(text) for name, text in _read_any(path, settings, recordings).items()}


def read_documents(path: Path, settings: TextSettings, recordings: Recordings) -> dict[str, Document]:
    """Return each recording's text as it was written, of any length, from what `read_transcript` takes.

    A file that is named after one of `recordings`, or that has times, is the text of that one recording.
    """
    if path.suffix.lower() == ".txt" and nfc(path.stem) in recordings.ids and not path.is_dir():
        return _read_documents({nfc(path.stem): path}, settings)
    return _read_any(path, settings, recordings)


def _read_any(path: Path, settings: TextSettings, recordings: Recordings) -> dict[str, Document]:
    if not path.is_dir():
        if path.suffix.lower() in TIMED_SUFFIXES:
            return _read_documents({nfc(path.stem): path}, settings)
        return _read_file(path, settings, recordings)
    subfolders = ("txt", "text", "etc")
    found = by_speaker(
        path, lambda folder: _read_folder(folder, folder != path, settings, recordings), subfolders
    ).items
    if not found:
        kinds = "ID.txt files, subtitles, TextGrids or ELAN files"
        raise FileError(path, f"holds no {kinds}. Give such a folder, or one transcript file.")
    return found


def written_id(name: str, file: Path) -> str:
    """Return an id as an `ID|text` line must spell it to be read back, and not be taken for a comment, say.

    Raises FileError, which names the recording `file`, if no spelling will do.
    """
    # A table's cell loses its outer spaces even in quotes, so a path has to keep those.
    for spelling in (name, f'"{name}"', f'"{name}.wav"') if name == name.strip() else (f"./{name}.wav",):
        if recording_id(spelling) == name and is_id(name) and not re.search(r"^\s*[#;(]|[|\t\r\n]", spelling):
            return spelling
    raise FileError(file, 'has a name that a transcript cannot hold. Rename it shorter, and without | \\ " or a tab.')


def _read_folder(folder: Path, is_speaker: bool, settings: TextSettings, recordings: Recordings) -> dict[str, Document]:
    """Return the texts of a folder's files or, in a speaker's folder, of a transcript with a usual name."""
    if is_speaker and (single := next((file for name in _USUAL_NAMES for file in sorted(folder.glob(name))), None)):
        return _read_file(single, settings, recordings)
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


def _read_file(path: Path, settings: TextSettings, recordings: Recordings) -> dict[str, Document]:
    found: dict[str, Document] = {}
    contents = read_prose([path], MAX_TRANSCRIPT_BYTES, settings)[0]
    for number, written, text in _entries(contents, path, settings, recordings):
        if not is_id(name := recording_id(written)):
            raise FileError(path, f"{excerpt(written)} is not the name of a recording. {ADVICE}", number)
        if name in found:
            raise FileError(path, f"{name} has a text at line {found[name].line} too. Remove one.", number)
        found[name] = Document(text, path, number)
    if not found:
        raise FileError(path, f"holds no text. {ADVICE}")
    return found


def _normalise_text(document: Document) -> str:
    """Return the text with single spaces between its words. Raises FileError if it is too long."""
    if len(document.text) > MAX_TEXT_LENGTH:
        cause = f"this text is over the limit of {MAX_TEXT_LENGTH} characters. Cut it up with `ctxtts segment`."
        raise FileError(document.path, cause, document.line)
    return " ".join(document.text.split())


def _entries(text: str, path: Path, settings: TextSettings, recordings: Recordings) -> Iterator[Entry]:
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
    separators = [mark for mark in "|\t" if mostly(f".*{re.escape(mark)}")]
    if mostly(r"[^|\t]*\t\s*[^|\s]"):  # A tab ends the first cell, so a bar is text: some type it for a danda.
        separators.reverse()
    for mark in ",;":
        id_first = f'(?:"[^"]*"|[^\\s,;]*|[^,;]*[.]\\w{{3,4}}|[^,;]{{1,30}}[0-9]) *{mark}'
        id_later = f'.*{mark}"?[\\w/.-]*[A-Za-z_][\\w/.-]*[0-9](?:[.]\\w{{3,4}})?"?(?:{mark}|$)'
        if is_header(sample[0].split(mark), settings) or mostly(id_later):
            separators.insert(sum(own in "|\t" for own in separators), mark)
        elif mostly(id_first):
            separators.append(mark)
    if separators:
        table = TranscriptTable(split_table(text, separators[0], path), path, settings, recordings)
        if recordings.announce and (choice := table.choice):
            log.info("%s", choice)
        if recordings.announce and (doubt := table.doubt()):
            log.warning("%s", doubt)
        return table.entries()
    # Unless it has a digit, the first word is likelier to be a sentence's than an id.
    if not mostly(r"\S*[0-9_]\S*\s"):
        raise FileError(path, f"no id stands before the text. {ADVICE}", lines[0][0])
    return _match_lines(_SPACED, lines, path)


def _match_lines(pattern: re.Pattern[str], lines: list[tuple[int, str]], path: Path) -> Iterator[Entry]:
    for number, line in lines:
        if not (match := pattern.fullmatch(line)):
            raise FileError(path, f'expected ( ID "text" ), but found {excerpt(line)}.', number)
        yield number, match[1], (match[2] or "").replace('\\"', '"')
