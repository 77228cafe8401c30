"""One utterance's labels: HTS label files of every kind, and Festival's xlabel."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from operator import le
from pathlib import Path

import numpy as np

from ctxtts.errors import FileError, excerpt
from ctxtts.formats.io.files import numbered_lines, read_text, write_text
from ctxtts.streams import TICKS_PER_SECOND

MAX_LABEL_BYTES = 64 << 20
MAX_CONTEXT_LENGTH = 4096
FIRST_STATE = 2
"""HTK numbers the emitting states from 2."""

_LONGEST_SECONDS = 36_000
_STATE_SUFFIX = re.compile(r".\[([0-9]{1,3})\]$")

Line = tuple[int, str]


@dataclass(frozen=True)
class Labels:
    """One utterance's labels: the context of each phone, its times, and the line of `path` on which it stands.

    `times` is int64 [phones, units, 2], the start and end in ticks of 100 ns of each phone (one unit)
    or of each of its states. It is None for untimed labels.
    """

    names: list[str]
    times: np.ndarray | None = None
    path: Path = Path()
    lines: Sequence[int] = ()

    def __post_init__(self) -> None:
        if isinstance(self.path, str):
            object.__setattr__(self, "path", Path(self.path))

    def frames(self, frame_ticks: float) -> np.ndarray:
        """Return `times` in frames of `frame_ticks` ticks, as int64 [phones, units, 2].

        Each boundary is rounded separately, so that errors do not accumulate. Raises FileError for untimed labels.
        """
        if self.times is None:
            raise FileError(self.path, "has no times, which are needed here. Make timed labels with `ctxtts align`.")
        return np.floor(self.times / frame_ticks + 0.5).astype(np.int64)

    @classmethod
    def aligned(cls, names: list[str], durations: np.ndarray, frame_ticks: float) -> "Labels":
        """Return labels that follow one another from time 0, with `durations` [phones, units] in frames."""
        ends = np.cumsum(durations).reshape(durations.shape)
        return cls(names, np.rint(np.stack([ends - durations, ends], axis=-1) * frame_ticks).astype(np.int64))


def read_labels(path: Path) -> Labels:
    """Read a label file: untimed, phone-level, state-level or xlabel. Raises FileError if it is malformed."""
    return parse_labels(numbered_lines(read_text(path, MAX_LABEL_BYTES)), path)


def parse_labels(lines: list[Line], path: Path) -> Labels:
    """Parse numbered lines of `name` or `start end name`, or those of an xlabel file.

    Whatever follows the name, such as a score or a word, is ignored. Raises FileError for a malformed line.
    """
    if header := _xlabel_header_length(lines):
        lines = _from_xlabel(lines[header:])
    if not lines:
        raise FileError(path, "holds no labels. Write one phone a line, or leave the utterance out.")
    numbers, rows = [number for number, _ in lines], [line.split() for _, line in lines]
    timed = len(rows[0]) > 1
    for number, row in zip(numbers, rows, strict=True):
        if len(row) < 3 if timed else len(row) > 1:
            form = "`start end name` on every line, or a name alone on every line"
            raise FileError(path, f"expected {form}, but found {excerpt(' '.join(row))}.", number)
    names = [row[2 * timed] for row in rows]
    names = [_unquote(name) if name[0] == '"' else name for name in names]
    if len(longest := max(names, key=len)) > MAX_CONTEXT_LENGTH:
        raise FileError(path, f"a label is over {MAX_CONTEXT_LENGTH} characters long.", numbers[names.index(longest)])
    times = _parse_times(rows, numbers, path) if timed else None

    units = _states_per_phone(names, numbers, path)
    if units:
        names, numbers = [name[: name.rindex("[")] for name in names[::units]], numbers[::units]
    return Labels(names, None if times is None else times.reshape(len(names), -1, 2), path, numbers)


def _unquote(name: str) -> str:
    return name[1:-1] if name[0] == '"' == name[-1] and len(name) > 2 else name


def _xlabel_header_length(lines: list[Line]) -> int:
    """Return the number of lines in an xlabel header, which ends with a line of `#`, or 0 if there is none.

    `#` is also a phone, so the lines around it must not look like HTS labels.
    """
    for count, (_, line) in enumerate(lines[:20], 1):
        if line[0].isdigit():
            break
        if line == "#":
            body = lines[count:]
            return count if (body or count == 1) and all(len(label.split()) > 2 for _, label in body) else 0
    return 0


def _from_xlabel(lines: list[Line]) -> list[Line]:
    """Convert xlabel lines of `end colour name` to lines of `start end name`, in seconds."""
    converted, start = [], "0.0"
    for number, line in lines:
        end, _, name = line.split()[:3]
        converted.append((number, f"{start} {end} {name}"))
        start = end
    return converted


def _plain_ticks(rows: list[list[str]]) -> np.ndarray | None:
    """Return the times [lines, 2] if they are whole numbers in order, as nearly all are. That is much quicker."""
    try:
        starts, ends = [int(row[0]) for row in rows], [int(row[1]) for row in rows]
    except ValueError:
        return None
    in_order = starts == sorted(starts) and ends == sorted(ends) and all(map(le, starts, ends))
    if in_order and starts[0] >= 0 and _LONGEST_SECONDS < ends[-1] <= _LONGEST_SECONDS * TICKS_PER_SECOND:
        return np.array([starts, ends], np.int64).T.copy()
    return None


def _parse_times(rows: list[list[str]], numbers: list[int], path: Path) -> np.ndarray | None:
    """Return the start and end times as int64 [lines, 2] in ticks of 100 ns, or None if all are zero.

    Times with a decimal mark are taken as seconds, unless they are too large for that.
    """
    if (ticks := _plain_ticks(rows)) is not None:
        return ticks
    texts = [text for row in rows for text in row[:2]]
    values = []
    for text in texts:
        try:
            values.append(float(text.replace(",", ".")))
        except ValueError:
            values.append(np.nan)
    times = np.array(values).reshape(-1, 2)
    if len(wrong := np.flatnonzero(~((times >= 0) & (times <= _LONGEST_SECONDS * TICKS_PER_SECOND)))):
        cause = f"{excerpt(texts[wrong[0]])} is not a time. Write `start end name`, in units of 100 ns or seconds."
        raise FileError(path, cause, numbers[wrong[0] // 2])
    if not times.any():
        return None
    if times.max() <= _LONGEST_SECONDS and not "".join(texts).isdigit():
        times *= TICKS_PER_SECOND
    backwards = times[:, 1] < times[:, 0]
    backwards[1:] |= (times[1:] < times[:-1]).any(axis=1)
    if backwards.any():
        raise FileError(
            path, "time runs backwards here. Correct the times, or remove them.", numbers[backwards.argmax()]
        )
    return np.rint(times).astype(np.int64)


def _states_per_phone(names: list[str], numbers: list[int], path: Path) -> int:
    """Return how many lines `name[2]`, `name[3]`, ... make one phone, or 0 for phone-level labels."""
    if not _STATE_SUFFIX.search(names[0]):
        return 0
    units = next((place for place in range(1, len(names)) if names[place].endswith(f"[{FIRST_STATE}]")), len(names))
    for place in range(len(names) + -len(names) % units):
        expected = f"{names[place - place % units].rpartition('[')[0]}[{FIRST_STATE + place % units}]"
        if place >= len(names) or names[place] != expected:
            cause = f"expected state [{FIRST_STATE + place % units}]: every phone needs its {units} states in order."
            raise FileError(path, cause, numbers[min(place, len(names) - 1)])
    return units


def format_labels(labels: Labels, name_again: bool = False) -> str:
    """Return the text of an HTS label file, with any times in ticks of 100 ns.

    With `name_again`, a phone's first state line repeats its name, as HSMMAlign writes it.
    """
    if labels.times is None:
        return "".join(f"{name}\n" for name in labels.names)
    lines = []
    for name, units in zip(labels.names, labels.times.tolist(), strict=True):
        for unit, (start, end) in enumerate(units):
            state = f"[{FIRST_STATE + unit}]" if len(units) > 1 else ""
            lines.append(f"{start} {end} {name}{state}{f' {name}' if name_again and unit == 0 else ''}\n")
    return "".join(lines)


def write_labels(path: Path, labels: Labels) -> None:
    """Write an HTS label file atomically, with any times in ticks of 100 ns."""
    write_text(path, format_labels(labels))
