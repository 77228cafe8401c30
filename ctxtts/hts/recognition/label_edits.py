"""HLEd's edit scripts, and what each command does to a transcription."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path

from ctxtts.errors import FileError, excerpt
from ctxtts.formats.htk.dictionary import Pronunciation
from ctxtts.formats.htk.lists import read_names
from ctxtts.formats.htk.transcriptions import Label, Segment
from ctxtts.formats.io.files import numbered_lines, read_text

Edit = Callable[[list[Segment], Path], list[Segment]]
"""A function of a transcription and the file that it came from."""

Dictionary = Mapping[str, Sequence[Pronunciation]]


def _renamed(segment: Segment, name: str) -> Segment:
    return segment._replace(labels=(segment.labels[0]._replace(name=name), *segment.labels[1:]))


def rename(new_name: Callable[[str], str], segments: list[Segment], _: Path) -> list[Segment]:
    """Give each label of the lowest level the name that `new_name` makes of its own."""
    return [_renamed(segment, new_name(segment.name)) for segment in segments]


def _replace(names: list[str], segments: list[Segment], path: Path) -> list[Segment]:
    """RE: replace each of the other `names` by the first."""
    return rename(lambda name: names[0] if name in names else name, segments, path)


def _delete(names: list[str], segments: list[Segment], path: Path) -> list[Segment]:
    """DE: delete the labels of these `names`."""
    _check_one_level([segment for segment in segments if segment.name in names], "DE", path)
    return [segment for segment in segments if segment.name not in names]


def _merge(names: list[str], segments: list[Segment], path: Path) -> list[Segment]:
    """ME: wherever the other `names` follow one another, make them one label with the first name."""
    merged, at = [], 0
    while at < len(segments):
        run = segments[at : at + len(names) - 1]
        if [segment.name for segment in run] == names[1:]:
            _check_one_level(run[1:], "ME", path)
            times = run[0].times and run[-1].times and (run[0].times[0], run[-1].times[1])
            merged.append(_renamed(run[0], names[0])._replace(times=times))
            at += len(run)
        else:
            merged.append(segments[at])
            at += 1
    return merged


def _insert(names: list[str], segments: list[Segment], _: Path) -> list[Segment]:
    """IS: put the first of two `names` at the start and the second at the end, both with no length."""
    first, last = (segments[0].times, segments[-1].times) if segments else (None, None)
    opening = Segment(first and (first[0], first[0]), (Label(names[0]),))
    return [opening, *segments, Segment(last and (last[1], last[1]), (Label(names[1]),))]


def _sort(_: list[str], segments: list[Segment], __: Path) -> list[Segment]:
    """SO: put the labels in the order of their start times."""
    return sorted(segments, key=lambda segment: segment.times[0] if segment.times else -1)


def _expand(dictionary: Dictionary | None, segments: list[Segment], path: Path) -> list[Segment]:
    """EX: replace each word by its first pronunciation, or else A_B by A and B, in equal shares of its time."""
    _check_one_level(segments, "EX", path)
    expanded = []
    for segment in segments:
        if dictionary is not None and segment.name not in dictionary:
            raise FileError(path, f"{excerpt(segment.name)} is not in the dictionary. Add it there.", segment.line)
        parts = dictionary[segment.name][0].phones if dictionary else list(filter(None, segment.name.split("_")))
        start, end = segment.times or (0, 0)
        edges = [round(start + (end - start) * part / len(parts)) for part in range(len(parts))]
        for name, times in zip(parts, pairwise([*edges, end]), strict=True):
            expanded.append(Segment(segment.times and times, (Label(name),), segment.line))
    return expanded


def _check_one_level(segments: Sequence[Segment], command: str, path: Path) -> None:
    for segment in segments:
        if len(segment.labels) > 1:
            cause = f"{command} would lose the label {excerpt(segment.labels[1].name)}, which is on a higher level"
            raise FileError(path, f"{cause}. Write labels of one level, as HVite -o W does.", segment.line)


# Command -> its function, the fewest and the most names that follow it, and its form.
_COMMANDS: dict[str, tuple[Callable[..., list[Segment]], int, float, str]] = {
    "DE": (_delete, 1, float("inf"), "DE A B..."),
    "EX": (_expand, 0, 0, "EX alone"),
    "IS": (_insert, 2, 2, "IS FIRST LAST"),
    "ME": (_merge, 3, float("inf"), "ME NEW A B..."),
    "RE": (_replace, 2, float("inf"), "RE NEW A..."),
    "SO": (_sort, 0, 0, "SO alone"),
}


def read_label_edits(path: Path, dictionary: Dictionary | None) -> list[Edit]:
    """Return the edits of a script, in which EX uses `dictionary`. Raises FileError for a command that is wrong."""
    edits: list[Edit] = []
    for line, text in numbered_lines(read_text(path)):
        if text.startswith("#"):
            continue
        command, *names = read_names(text, path, line)
        if command not in _COMMANDS:
            advice = f"Run this step with HTK; the supported commands are {', '.join(_COMMANDS)}"
            raise FileError(path, f"the command {excerpt(command)} is not supported. {advice}.", line)
        function, fewest, most, form = _COMMANDS[command]
        if not fewest <= len(names) <= most:
            raise FileError(path, f"expected {form}, found {excerpt(text)}.", line)
        edits.append(partial(function, dictionary if command == "EX" else names))
    return edits
