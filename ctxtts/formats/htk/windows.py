"""Delta windows as HTS stores them: the number of coefficients, then the coefficients."""

import re
from collections.abc import Sequence
from pathlib import Path

from ctxtts.errors import FileError, excerpt
from ctxtts.formats.io.files import numbered_lines, read_text, write_text

_MAX_BYTES = 1 << 20
_FLOAT32_MAX = 3.4028234e38
_NUMBER = re.compile(r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?")
_EXAMPLE = "A window reads like '3 -0.5 0.0 0.5'."


def parse_window(text: str, path: Path) -> tuple[float, ...]:
    """Return a window's coefficients, earliest frame first. Bad text raises FileError, which names `path`."""
    words = [(number, word) for number, line in numbered_lines(text) for word in line.split()]
    if not words:
        raise FileError(path, f"the window is empty. {_EXAMPLE}")
    for number, word in words:
        if not _NUMBER.fullmatch(word) or abs(float(word)) > _FLOAT32_MAX:
            raise FileError(path, f"expected a finite number, found {excerpt(word)}. {_EXAMPLE}", number)
    length, *coefficients = (float(word) for _, word in words)
    if length != len(coefficients) or not coefficients:
        cause = f"the window starts with the length {length:g}, but {len(coefficients)} coefficients follow."
        raise FileError(path, f"{cause} {_EXAMPLE}", words[0][0])
    return tuple(coefficients)


def read_window(path: Path) -> tuple[float, ...]:
    """Return the coefficients in a window file such as mgc.win2, earliest frame first."""
    return parse_window(read_text(path, _MAX_BYTES), path)


def format_window(coefficients: Sequence[float]) -> str:
    """Return a window as one line of text that reads back exactly."""
    return " ".join([str(len(coefficients)), *(repr(float(value)) for value in coefficients)]) + "\n"


def write_window(path: Path, coefficients: Sequence[float]) -> None:
    """Write a window's coefficients, earliest frame first, as an HTS window file."""
    write_text(path, format_window(coefficients))
