"""HTK's script files and model lists, and the way HTK quotes a name."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from ctxtts.errors import FileError, excerpt
from ctxtts.formats.io.files import numbered_lines, read_text, write_text

# A name in double quotes, in single quotes, or bare. A backslash escapes the next character in all three.
NAME = r""""(?:[^"\\]++|\\.)*+"|'(?:[^'\\]++|\\.)*+'|(?!["'])(?:[^ \t\\]++|\\.)++"""

_LIST_LINE = re.compile(rf"({NAME})(?:[ \t]+({NAME}))?")
_NAMES = re.compile(rf"(?:{NAME})(?:[ \t]+(?:{NAME}))*+")
_QUOTED_OR_ESCAPED = re.compile(r"""["'\\\0]""")
_BLANKS = re.compile(r"[ \t]+")
_SCRIPT_WORD = re.compile(r""""([^"]*)"|'([^']*)'|([^ \t]+)""")
_ESCAPE = re.compile(rb"\\([0-3][0-7][0-7]|.?)", re.DOTALL)
_NEEDS_ESCAPE = re.compile(rb'["\\]|[^ -~]')


def _unescape(match: re.Match[bytes]) -> bytes:
    code = match[1]
    if len(code) == 3:
        return bytes([int(code, 8)])
    if code in b"01234567":
        raise ValueError("has a broken escape. Write a backslash twice, or a byte as three octal digits.")
    return code


def _escape(match: re.Match[bytes]) -> bytes:
    return b"\\" + match[0] if match[0] in b'"\\' else b"\\%03o" % match[0][0]


def unquote_name(spelling: str) -> str:
    """Return the name that HTK reads from `spelling`, without its quotes and escapes.

    Raises ValueError with a message that completes the sentence "the name ...".
    """
    name = spelling[1:-1] if spelling[0] in "\"'" else spelling
    if "\\" in name:
        try:
            name = _ESCAPE.sub(_unescape, name.encode()).decode()
        except UnicodeDecodeError:
            raise ValueError("is not UTF-8. Convert the names to UTF-8.") from None
    if not name or "\0" in name:
        raise ValueError("is empty or holds a zero byte. Give it a proper name.")
    return name


def read_name(spelling: str, path: Path, line: int) -> str:
    """Return the unquoted name from a line of a text file. A bad one raises FileError with that line."""
    try:
        return unquote_name(spelling)
    except ValueError as error:
        raise FileError(path, f"the name {excerpt(spelling)} {error}", line) from None


def read_names(text: str, path: Path, line: int) -> list[str]:
    """Return the unquoted names on a line of a text file. Raises FileError for an open quote or a broken escape."""
    if not _QUOTED_OR_ESCAPED.search(text):
        return _BLANKS.split(text)
    if not _NAMES.fullmatch(text):
        advice = "Write a backslash before a backslash, and before a quote that begins a name."
        raise FileError(path, f"{excerpt(text)} has an open quote or escape. {advice}", line)
    return [read_name(spelling, path, line) for spelling in re.findall(NAME, text)]


def quote_name(name: str) -> str:
    """Return a name as HTK writes it: in double quotes, with bytes outside printable ASCII in octal."""
    if name.isascii() and name.isprintable() and '"' not in name and "\\" not in name:
        return f'"{name}"'
    return f'"{_NEEDS_ESCAPE.sub(_escape, name.encode()).decode()}"'


def _lines(path: Path, content: str) -> list[tuple[int, str]]:
    lines = numbered_lines(read_text(path))
    if not lines:
        raise FileError(path, f"is empty. List {content} in it, one a line.")
    return lines


def read_script(path: Path) -> list[Path]:
    """Return the file names in a script (.scp). Blanks separate them, and there are quotes but no escapes."""
    paths = []
    for number, line in _lines(path, "file names"):
        for double, single, bare in _SCRIPT_WORD.findall(line):
            word = double or single or bare
            if not word or bare.startswith(('"', "'")):
                cause = f"{excerpt(line)} has an unclosed or empty quote. Put one file name in the quotes."
                raise FileError(path, cause, number)
            paths.append(Path(word))
    return paths


def write_script(path: Path, paths: Iterable[Path]) -> None:
    """Write a script (.scp) of one file name a line. Raises FileError for a name that quotes cannot protect."""
    lines = []
    for word in map(str, paths):
        quote = "" if word.split() == [word] and word[0] not in "\"'" else "'" if '"' in word else '"'
        if (quote and quote in word) or re.search("[\r\n\ud800-\udfff]", word):
            raise FileError(path, f"a script cannot hold the file name {excerpt(word)}. Rename that file.")
        lines.append(f"{quote}{word}{quote}\n")
    write_text(path, "".join(lines))


def read_model_list(path: Path) -> dict[str, str]:
    """Return a model list as logical name -> physical name, in order. A name alone on its line is both."""
    lines = _lines(path, "model names")
    models = {line: line for _, line in lines}
    if len(models) == len(lines) and not any(map("".join(models).__contains__, " \t\"'\\")):
        return models  # Bare names, one a line: a recipe reads thousands at every call.
    models.clear()
    for number, line in lines:
        match = _LIST_LINE.fullmatch(line)
        if match is None:
            cause = f"expected one or two model names, found {excerpt(line)}. Quote a name that has spaces."
            raise FileError(path, cause, number)
        logical = read_name(match[1], path, number)
        if logical in models:
            raise FileError(path, f"the model {excerpt(logical)} is listed twice. Remove one line.", number)
        models[logical] = read_name(match[2], path, number) if match[2] else logical
    return models


def spell_name(name: str) -> str:
    """Return a name as HTK writes it in lists and labels: escaped, and in quotes only if it needs them."""
    quoted = quote_name(name)
    return quoted if " " in name or name.startswith(('"', "'")) else quoted[1:-1]


def write_model_list(path: Path, models: Mapping[str, str] | Iterable[str]) -> None:
    """Write a tied list from logical -> physical names, or a plain list from names."""
    pairs = models.items() if isinstance(models, Mapping) else ((name, name) for name in models)
    lines = (
        spell_name(logical) + ("\n" if logical == physical else f" {spell_name(physical)}\n")
        for logical, physical in pairs
    )
    write_text(path, "".join(lines))
