"""Fujisaki commands as people edit them: a plain table, or a Praat TextGrid. See docs/fujisaki.md."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ctxtts.errors import FileError, excerpt, suggestion
from ctxtts.formats.corpus.textgrid import Interval, is_textgrid, parse_textgrid, textgrid_text, to_short_form
from ctxtts.formats.io.files import numbered_lines, read_text
from ctxtts.methods.fujisaki.commands import DEFAULT_ALPHA, DEFAULT_BETA, F0_LIMITS, Commands

MAX_COMMAND_BYTES = 8 << 20
SUFFIXES = frozenset({".txt", ".tsv", ".csv", ".textgrid"})

_TIME, _AMPLITUDE = ("a time", -10.0, 36_000.0), ("an amplitude", -10.0, 10.0)
_LINES = {
    "base": ("base HZ", [("the base", *F0_LIMITS)]),
    "alpha": ("alpha RATE", [("alpha", 0.1, 1000.0)]),
    "beta": ("beta RATE", [("beta", 0.1, 1000.0)]),
    "phrase": ("phrase TIME AMPLITUDE", [_TIME, _AMPLITUDE]),
    "accent": ("accent START END AMPLITUDE", [_TIME, _TIME, _AMPLITUDE]),
}
_CONSTANT = re.compile(r"([a-z]+)[\s=:]*(\S*?)[,;]?(?:\s+|$)")

Row = tuple[int, str, list[str]]
"""A line's number, its first word, and its numbers as they were written."""


def commands_text(commands: Commands, seconds: float, as_textgrid: bool) -> str:
    """Return the commands as a table or a TextGrid, for an utterance that lasts `seconds`."""
    constants = f"base\t{math.exp(commands.base):.2f}", f"alpha\t{commands.alpha:.4f}", f"beta\t{commands.beta:.3f}"
    notes = [f"# {note}" for note in commands.notes] or [""] * len(commands)
    rows = zip(
        commands.is_accent.tolist(), commands.times.round(4).tolist(), commands.amplitudes.tolist(), notes, strict=True
    )
    if not as_textgrid:
        lines = [*constants, "# command\tstart (s)\tend (s)\tamplitude"]
        for accent, (start, end), amplitude, note in rows:
            cells = ("accent", f"{start:.4f}", f"{end:.4f}") if accent else ("phrase", f"{start:.4f}", "")
            lines.append("\t".join([*cells, f"{amplitude:.4f}", note]).rstrip())
        return "\n".join(lines) + "\n"

    first = min(math.floor(10 * commands.times.min(initial=0)) / 10, 0)
    last = max(seconds, commands.times.max(initial=0).round(4))
    points, layers = [], list[list[Interval]]([[]])
    for accent, (start, end), amplitude, note in sorted(rows, key=lambda row: row[1]):
        if not accent:
            points.append((start, f"{amplitude:.4f} {note}".rstrip()))
        elif start < end:  # Those that overlap go to further tiers.
            layers += [] if any(not layer or layer[-1][1] <= start for layer in layers) else [[]]
            next(layer for layer in layers if not layer or layer[-1][1] <= start).append(
                (start, end, f"{amplitude:.4f} {note}".rstrip())
            )
    tiers = {"accent" + f" {number}" * (number > 1): layer for number, layer in enumerate(layers, 1)}
    tiers["constants"] = [(first, float(last), " ".join(constants).replace("\t", " "))]
    return to_short_form(textgrid_text(tiers, {"phrase": points}))


def read_commands(path: Path) -> Commands:
    """Read commands from a table or a TextGrid. Raises FileError if a line is invalid or the base is missing."""
    text = read_text(path, MAX_COMMAND_BYTES)
    constants, table = dict[str, float](), []
    for number, word, cells in _textgrid_rows(text, path) if is_textgrid(text) else _table_rows(text):
        values = _values(word, cells, path, number)
        if word in constants:
            raise FileError(path, f"{word} is given twice. Keep one.", number)
        if len(values) == 1:
            constants[word] = values[0]
        elif word == "accent" and values[1] < values[0]:
            raise FileError(
                path, "this accent command ends before it starts. Write its start, its end and its amplitude.", number
            )
        else:
            table.append((word == "accent", values[0], values[-2], values[-1]))
    if "base" not in constants:
        raise FileError(path, "has no base. Add it in Hz, as in `base 120`.")
    array = np.array(table, np.float64).reshape(-1, 4)
    rates = (constants.get("alpha", DEFAULT_ALPHA), constants.get("beta", DEFAULT_BETA))
    return Commands(math.log(constants["base"]), *rates, array[:, 0] > 0, array[:, 1:3], array[:, 3])


def _values(word: str, cells: list[str], path: Path, line: int) -> list[float]:
    if word not in _LINES:
        raise FileError(path, f"unknown command {excerpt(word)}. {suggestion(word[:40], _LINES)}", line)
    form, limits = _LINES[word]
    if len(cells) != len(limits):
        raise FileError(
            path, f"expected `{form}`, but {word} has {excerpt(' '.join(cells))}. Begin any remark with #.", line
        )
    values = []
    for cell, (name, low, high) in zip(cells, limits, strict=True):
        try:
            values.append(float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-")))
        except ValueError:
            values.append(math.nan)
        if not low <= values[-1] <= high:
            raise FileError(path, f"{name} must be a number from {low:g} to {high:g}, not {excerpt(cell)}.", line)
    return values


def _table_rows(text: str) -> Iterator[Row]:
    """Yield the rows of a table.

    A comma divides cells only if one follows the first word; elsewhere it is a decimal comma.
    """
    for number, line in numbered_lines(text):
        content = line.partition("#")[0].lower()
        dividers = "\"';|," if re.match(r"""["']?\w*["']?\s*,""", content) else "\"';|"
        content = re.sub(r'"(-?\d+),(\d+)"', r"\1.\2", content).translate(str.maketrans(dividers, " " * len(dividers)))
        if (cells := content.split()) and cells[0] not in ("command", "sep="):
            yield number, cells[0], cells[1:]


def _textgrid_rows(text: str, path: Path) -> Iterator[Row]:
    """Yield the rows of a TextGrid's phrase, accent and constants tiers. Other tiers, such as words, are ignored."""
    for name, items in parse_textgrid(text, path):
        word = "".join(name.lower().split()[:1]).removesuffix("s")
        for line, times, label in items:
            content = label.partition("#")[0].lower().strip()
            if word == "constant":
                yield from ((line, key, [value]) for key, value in _CONSTANT.findall(content[:1000]))
            elif word in ("phrase", "accent") and content:
                yield line, word, [*map(repr, times[: 1 + (word == "accent")]), *content.split()]
