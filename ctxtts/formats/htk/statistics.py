"""The statistics file of HERest -s: how often each model occurred, and the occupancy of its states."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ctxtts.errors import FileError, excerpt
from ctxtts.formats.htk.lists import NAME, quote_name, read_name
from ctxtts.formats.io.files import numbered_lines, read_text, write_text

_LINE = re.compile(rf"[0-9]+[ \t]+({NAME})[ \t]+([0-9]{{1,18}})[ \t]+(.+)")


@dataclass
class Occupancies:
    """Each model's number of occurrences in training, and the occupancy of its states in frames."""

    names: list[str]
    counts: np.ndarray  # int64 [models]: occurrences in the training labels
    occupancy: np.ndarray  # float64 [models, emitting states]: expected frames


def _parse_occupancy(fields: str, path: Path, number: int) -> list[float]:
    try:
        values = list(map(float, fields.split()))
        if math.isfinite(sum(values)) and min(values) >= 0 and "_" not in fields:
            return values
    except ValueError:
        pass
    cause = f"occupancies must be finite numbers from 0, found {excerpt(fields)}. Make the file again."
    raise FileError(path, cause, number)


def read_occupancies(path: Path) -> Occupancies:
    """Read a statistics file, keeping the order of its models, which for HERest is that of a hash table."""
    counts: dict[str, int] = {}
    rows: list[list[float]] = []
    for number, line in numbered_lines(read_text(path)):
        match = _LINE.fullmatch(line)
        if match is None:
            cause = f"expected a number, a model name, a count and occupancies, found {excerpt(line)}."
            raise FileError(path, f"{cause} Use a file written by HERest -s.", number)
        name = read_name(match[1], path, number)
        if name in counts:
            raise FileError(path, f"the model {excerpt(name)} is listed twice. Remove one line.", number)
        counts[name] = int(match[2])
        rows.append(_parse_occupancy(match[3], path, number))
        if len(rows[-1]) != len(rows[0]):
            cause = f"has {len(rows[-1])} occupancies, but the first line has {len(rows[0])}."
            raise FileError(path, f"{cause} Every model needs the same number of states.", number)
    if not rows:
        raise FileError(path, "is empty. Use a file written by HERest -s.")
    return Occupancies(list(counts), np.array(list(counts.values()), np.int64), np.array(rows, np.float64))


def write_occupancies(path: Path, statistics: Occupancies) -> None:
    """Write a statistics file in HERest's layout, which keeps six decimals."""
    if not (np.isfinite(statistics.occupancy) & (statistics.occupancy >= 0)).all():
        raise FileError(path, "not written, as an occupancy is negative or not finite. Check the features.")
    layout = "%4d %14s %4d " + " %10f" * statistics.occupancy.shape[1] + "\n"
    rows = zip(statistics.names, statistics.counts.tolist(), statistics.occupancy.tolist(), strict=True)
    lines = (layout % (number, quote_name(name), count, *row) for number, (name, count, row) in enumerate(rows, 1))
    write_text(path, "".join(lines))
