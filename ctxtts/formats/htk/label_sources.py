"""The labels of many utterances: a folder, one label file, or an HTK master label file (MLF)."""

import os
import re
from collections.abc import Mapping
from fnmatch import fnmatchcase
from pathlib import Path

from ctxtts.errors import FileError, excerpt
from ctxtts.formats.corpus.speaker_folders import by_speaker
from ctxtts.formats.htk.labels import Labels, Line, format_labels, parse_labels, read_labels
from ctxtts.formats.io.files import files_by_id, nfc, numbered_lines, read_text, write_text

_SUFFIXES = frozenset({".lab", ".rec"})
_MLF_HEADER = "#!MLF!#"
_ENTRY = re.compile(r"""("[^"]*"|'[^']*'|\S+)(?:\s*([-=]>)\s*("[^"]*"|'[^']*'|\S+))?""")
_ENTRY_AMONG_LABELS = re.compile(r"""#!MLF!#|["'].*\.(?:lab|rec)["']""", re.IGNORECASE)
_LONGEST_ENTRY = 2048
_MAX_PATTERNS = 1000  # Each is tried on every utterance.


class LabelSource:
    """An index of labels by utterance id, which parses each utterance's labels on request.

    `speakers` gives each id's speaker if `path` has a folder for each speaker, and is otherwise empty.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.speakers = path, dict[str, str]()
        self._entries: dict[str, Path | list[Line]] = {}
        self._wildcards: list[tuple[str, list[Line]]] = []
        self._written: dict[str, Path] = {}
        self.is_mlf = False
        if path.is_dir():
            files, self.speakers = by_speaker(
                path, lambda place: files_by_id(place, _SUFFIXES), ("labels", "full", "lab")
            )
            self._entries.update(files)
        elif not path.exists():
            raise FileError(path, "no such folder or file. Check the path of the labels.")
        elif (lines := numbered_lines(read_text(path))) and lines[0][1] == _MLF_HEADER:
            self.is_mlf = True
            self._read_mlf(lines[1:])
        else:
            self._entries[nfc(path.stem)] = lines
        if not self._entries and not self._wildcards:
            raise FileError(path, "holds no labels. Give a folder of ID.lab files, or a master label file.")

    @property
    def ids(self) -> list[str]:
        """The sorted ids of the utterances, leaving out those that only an MLF's wildcard entries would match."""
        return sorted(self._entries)

    def __contains__(self, utterance: str) -> bool:
        return self._find(utterance) is not None

    def read(self, utterance: str) -> Labels:
        """Parse and return an utterance's labels. Raises FileError if they are missing or malformed."""
        entry = self._find(utterance)
        if entry is None:
            place = self.path / f"{utterance}.lab" if self.path.is_dir() else self.path
            raise FileError(place, f"no labels for {utterance}. Add them, or take it off the list.")
        if not entry:
            raise FileError(self.path, f"holds no labels for {utterance}. Write one phone a line.")
        return read_labels(entry) if isinstance(entry, Path) else parse_labels(entry, self.path)

    def lines(self, utterance: str) -> tuple[Path, list[Line]]:
        """Return the file that holds the labels of an utterance that is here, and their lines, unparsed."""
        entry = self._find(utterance) or []
        return (entry, numbered_lines(read_text(entry))) if isinstance(entry, Path) else (self.path, entry)

    def written_names(self) -> dict[str, Path]:
        """Return by id, in the source's order, each file's path or the name under which an MLF holds its labels."""
        if self._wildcards:
            raise FileError(self.path, "has wildcards in place of an utterance's name. Name each utterance in full.")
        return {
            utterance: entry if isinstance(entry, Path) else self._written.get(utterance, self.path)
            for utterance, entry in self._entries.items()
        }

    def _find(self, utterance: str) -> Path | list[Line] | None:
        if utterance in self._entries:
            return self._entries[utterance]
        return next((body for pattern, body in self._wildcards if fnmatchcase(utterance, pattern)), None)

    def _read_mlf(self, lines: list[Line]) -> None:
        """Index the entries of an MLF. As in HTK, the first entry that matches an utterance is used."""
        remaining = iter(lines)
        defined: dict[str, int] = {}
        folders: dict[tuple[str, bool], dict[str, Path]] = {}
        patterns = 0
        for number, line in remaining:
            if line == _MLF_HEADER:  # Files joined with `cat`.
                continue
            if len(line) > _LONGEST_ENTRY or not (entry := _ENTRY.fullmatch(line)):
                raise FileError(self.path, f'expected a name such as "*/ID.lab", found {excerpt(line)}.', number)
            written = Path(entry[1].strip("\"'").replace("\\", "/"))
            stem = nfc(written.stem)
            pattern = stem.replace("[", "[[]")
            wild = "*" in stem or "?" in stem
            if (patterns := patterns + wild) > _MAX_PATTERNS:
                cause = f"has over {_MAX_PATTERNS} names with wildcards. Name each utterance in full."
                raise FileError(self.path, cause, number)
            if entry[2]:
                place = entry[3].strip("\"'"), entry[2] == "=>"
                if place not in folders:
                    folders[place] = self._redirected_files(*place, number)
                for utterance in folders[place] if wild else folders[place].keys() & {stem}:
                    if fnmatchcase(utterance, pattern) and utterance not in self:
                        self._entries[utterance] = folders[place][utterance]
                continue
            body = []
            for label_line in remaining:
                if label_line[1] == ".":
                    break
                if _ENTRY_AMONG_LABELS.fullmatch(label_line[1]):
                    cause = f"the labels of {stem} must end with a line of one full stop before this line."
                    raise FileError(self.path, cause, label_line[0])
                body.append(label_line)
            else:
                raise FileError(self.path, f"the labels of {stem} do not end with a line of one full stop.", number)
            if defined.setdefault(stem, number) != number:
                raise FileError(self.path, f"{stem} is defined at line {defined[stem]} too. Keep one.", number)
            if wild:
                self._wildcards.append((pattern, body))
            elif stem not in self:
                self._entries[stem], self._written[stem] = body, written

    def _redirected_files(self, name: str, with_subfolders: bool, line: int) -> dict[str, Path]:
        """Return, by id, the label files in the folder that an MLF's `->` or `=>` entry points to."""
        # HTK resolves the folder from where it runs; a corpus that was moved has it beside the MLF.
        folder = next((place for place in (Path(name), self.path.parent / name) if os.path.isdir(place)), None)
        if folder is None:
            raise FileError(self.path, f"points to the folder {excerpt(name, 200)}, which is not there.", line)
        found: dict[str, Path] = {}
        for place in [folder, *(sorted(folder.rglob("*/")) if with_subfolders else [])]:
            found = files_by_id(place, _SUFFIXES) | found
        return found


def write_mlf(path: Path, labels: Mapping[str, Labels], name_again: bool = False) -> None:
    """Write the labels of each utterance id as one master label file, with entries named "*/ID.lab"."""
    entries = (f'"*/{utterance}.lab"\n{format_labels(body, name_again)}.\n' for utterance, body in labels.items())
    write_text(path, f"{_MLF_HEADER}\n{''.join(entries)}")
