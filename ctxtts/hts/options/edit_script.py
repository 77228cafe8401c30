"""HHEd's edit scripts, parsed whole before anything is done."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ctxtts.errors import FileError, excerpt
from ctxtts.formats.htk.questions import MAX_QUESTION_BYTES, QUESTION, question_from
from ctxtts.formats.io.files import read_text

_NOTHING = re.compile(r"(?:\s+|//[^\n]*)*+")
_WORD = re.compile(r"""[ \t]*+("[^"\n]*"|'[^'\n]*'|\{[^{}]*\}|[^\s{"']+)""")
_SPAN = r"[0-9]{1,3}(?:-[0-9]{1,3})?"
_RANGES = rf"\[({_SPAN}(?:,{_SPAN})*+)\]"
_PART = re.compile(
    rf"\.(?:(transP)|state{_RANGES}(?:(?:\.stream{_RANGES})?(?P<mix>\.mix)?|(?P<weights>\.weights)))(?:,|\Z)",
    re.IGNORECASE,
)
_MISSING_COMMA = re.compile(r"""[\w*?"]\s++[\w*?"]""")


@dataclass(frozen=True)
class Items:
    """An item list: the "transP", "state", "stream", "mix" or "weights" `part` of the models that match `patterns`.

    `states` count from 2 and `streams` from 1, as they are written.
    """

    patterns: tuple[str, ...]
    part: str
    states: tuple[int, ...] = ()
    streams: tuple[int, ...] = ()


@dataclass(frozen=True)
class Command:
    """One command of an edit script: its two-letter name, its line number and its parsed arguments."""

    name: str
    line: int
    arguments: tuple[Any, ...]


@dataclass(frozen=True)
class Definition:
    """What a command does: `run` gets the editor and an argument from each of `parsers`, the last `optional` if given.

    If there is a `finish`, it gets the editor and what `run` returned for each of a series of such commands.
    """

    run: Callable[..., Any]
    parsers: tuple[Callable[[str], Any], ...]
    optional: int = 0
    finish: Callable[..., None] | None = None


def _indices(text: str | None) -> tuple[int, ...]:
    """Return the sorted indices that a text such as "2-4,6" lists."""
    spans = [span.split("-") for span in text.split(",")] if text else []
    if any(int(span[0]) > int(span[-1]) for span in spans):
        raise ValueError("ranges that run upwards, such as [2-6]")
    return tuple(sorted({index for span in spans for index in range(int(span[0]), int(span[-1]) + 1)}))


def item_list(text: str) -> Items:
    """Parse an item list, such as {*.state[2].stream[1-4]}. A ValueError says what was expected."""
    if _MISSING_COMMA.search(text):
        raise ValueError("commas between its names and numbers")
    body, found, at = "".join(text[1:-1].split()), [], 0
    while text[0] == "{" and (part := _PART.search(body, at)):
        patterns = tuple(name.strip('"') for name in body[at : part.start()].strip("()").split(","))
        if not all(patterns):
            raise ValueError("a name or a pattern, such as *, before each part")
        kind = "transP" if part[1] else "stream" if part[3] else "weights" if part["weights"] else "state"
        kind = "mix" if part["mix"] else kind
        found.append(Items(patterns, kind, _indices(part[2]), _indices(part[3])))
        at = part.end()
    if at < len(body) or len({(items.part, items.states, items.streams) for items in found}) != 1:
        raise ValueError("a list of one of {NAMES.transP}, {NAMES.state[2-6]}, .state[2].stream[1-4], .mix or .weights")
    return Items(
        tuple(name for items in found for name in items.patterns), found[0].part, found[0].states, found[0].streams
    )


def read_edit_script(path: Path, definitions: Mapping[str, Definition]) -> list[Command]:
    """Return the commands of an edit script. Raises FileError at the first that is malformed or unsupported."""
    text, commands, at, line = read_text(path, MAX_QUESTION_BYTES), [], 0, 1
    while (gap := _NOTHING.match(text, at)) and gap.end() < len(text):
        start = gap.end()
        line += text.count("\n", at, start)
        if (question := QUESTION.match(text, start)) and question[1] == "QS":
            commands.append(Command("QS", line, (question_from(question, path, line),)))
            at = question.end()
        else:
            command, at = _command(text, start, definitions, path, line)
            commands.append(command)
        line += text.count("\n", start, at)
    return commands


def _command(text: str, at: int, definitions: Mapping[str, Definition], path: Path, line: int) -> tuple[Command, int]:
    """Parse the command, other than QS, that begins at offset `at`, and return it and the offset after it."""
    name = text[at : at + 40].split()[0]
    if name == "QS":
        raise FileError(path, 'expected QS "name" {pattern,pattern}.', line)
    if name not in definitions:
        advice = f"Run this step with HTS; the supported commands are {', '.join(sorted(definitions))}"
        raise FileError(path, f"the command {excerpt(name)} is not supported. {advice}.", line)
    arguments: list[Any] = []
    at += len(name)
    parsers, needed = definitions[name].parsers, len(definitions[name].parsers) - definitions[name].optional
    for convert in parsers:
        word = _WORD.match(text, at)
        if not word or word[1].startswith("//"):
            if len(arguments) >= needed:
                break
            raise FileError(path, f"{name} needs {needed} arguments on its line.", line)
        try:
            arguments.append(convert(word[1][1:-1] if word[1][0] in "\"'" and convert is not item_list else word[1]))
        except ValueError as expected:
            raise FileError(path, f"{name} has {excerpt(word[1])}, but needs {expected}.", line) from None
        at = word.end()
    return Command(name, line, tuple(arguments)), at
