"""HTK label files line by line, with their scores and higher levels, as HVite writes them and HLEd edits them."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from ctxtts.errors import FileError, excerpt
from ctxtts.formats.htk.labels import Line
from ctxtts.formats.htk.lists import read_names, spell_name
from ctxtts.formats.io.files import write_text

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


class Label(NamedTuple):
    """A name and its score."""

    name: str
    score: float = 0.0


class Segment(NamedTuple):
    """One line: its times in units of 100 ns, if it has any, and the labels that begin there, lowest level first."""

    times: tuple[int, int] | None
    labels: tuple[Label, ...]
    line: int | None = None

    @property
    def name(self) -> str:
        """Return the name at the lowest level."""
        return self.labels[0].name


def parse_segments(lines: Iterable[Line], path: Path) -> list[Segment]:
    """Parse numbered lines of `[start end] name [score] [name [score]]...`. Raises FileError for a malformed one."""
    segments = []
    for line, text in lines:
        if text == "///":
            raise FileError(path, "alternative transcriptions (///) are not supported. Keep one.", line)
        words, times = read_names(text, path, line), None
        if len(words) > 1 and _NUMBER.fullmatch(words[0]):
            if len(words) < 3 or not all(re.fullmatch(r"[0-9]{1,15}(\.0*)?", word) for word in words[:2]):
                raise FileError(path, f"expected `start end name` in units of 100 ns, found {excerpt(text)}.", line)
            times, words = (int(float(words[0])), int(float(words[1]))), words[2:]
        labels = []
        while words:
            name = words.pop(0)
            labels.append(Label(name, float(words.pop(0)) if words and _NUMBER.fullmatch(words[0]) else 0.0))
        segments.append(Segment(times, tuple(labels), line))
    return segments


def format_segments(segments: Sequence[Segment]) -> str:
    """Return the text of a label file. As in HTK, a level has scores only if one of them is not zero."""
    scored = {level for segment in segments for level, label in enumerate(segment.labels) if label.score}
    lines = []
    for segment in segments:
        words = [str(time) for time in segment.times or ()]
        for level, label in enumerate(segment.labels):
            words += [spell_name(label.name), *([f"{label.score:f}"] if level in scored else [])]
        lines.append(" ".join(words) + "\n")
    return "".join(lines)


def write_transcriptions(transcriptions: Iterable[tuple[Path, Sequence[Segment]]], mlf: Path | None) -> None:
    """Write each transcription to the file that is named with it, or all under those names into one `mlf`."""
    if mlf:
        entries = (f'"{path}"\n{format_segments(segments)}.\n' for path, segments in transcriptions)
        return write_text(mlf, f"#!MLF!#\n{''.join(entries)}")
    for path, segments in transcriptions:
        write_text(path, format_segments(segments))
