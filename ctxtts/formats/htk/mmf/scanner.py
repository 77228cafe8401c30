"""Tokenises one MMF in any encoding and byte order, and words the lexer's errors."""

import codecs
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ctxtts.errors import FileError, excerpt
from ctxtts.formats.htk.lists import unquote_name
from ctxtts.formats.htk.mmf import lexer
from ctxtts.formats.htk.mmf.symbols import MAX_SHORT, UNSUPPORTED, Symbol, spelling
from ctxtts.formats.io.files import decode_text, read_bytes

DAMAGED = "The file is damaged: restore it, or make it again."

# A binary keyword that an integer follows. Text has none of these control bytes.
_BINARY_KEYWORD = re.compile(rb":[\x03-\x07\x10\x12-\x16\x1c]")
_PLAIN_HTK_OPTIONS = re.compile(rb":\x06..:\x07<[A-Z]", re.DOTALL)


@dataclass
class Source:
    """An MMF's bytes, kept so that an error can point to a line or a byte offset."""

    path: Path
    data: bytes
    binary: bool

    def error(self, offset: int, cause: str) -> FileError:
        """Return a FileError at byte `offset` of a binary file, or at the line that holds it in a text file."""
        if self.binary:
            return FileError(self.path, cause, offset=offset)
        return FileError(self.path, cause, self.data.count(b"\n", 0, min(offset, len(self.data) - 1)) + 1)


@dataclass
class Scan:
    """The tokens of one MMF as parallel arrays, with the numbers and the macro names that they refer to."""

    source: Source
    symbols: np.ndarray  # uint8 [tokens]
    offsets: np.ndarray  # int32 [tokens]: place in the file
    arguments: np.ndarray  # int32 [tokens]: the size or index after a keyword, or an index into `names`
    starts: np.ndarray  # int32 [tokens]: where the token's numbers start in `values`
    values: np.ndarray  # float32 [numbers]
    names: list[str]  # may repeat


def _load(path: Path, byte_order: str | None) -> tuple[Source, bool]:
    """Return the file, with any text converted to plain UTF-8, and whether its binary numbers are big-endian."""
    data = read_bytes(path)
    wide = data[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) or (0 in data[:2] and data[:1] != b":")
    keyword = None if wide else _BINARY_KEYWORD.search(data)
    if keyword is None:
        return Source(path, decode_text(data, path).encode(), binary=False), False
    if data.startswith(codecs.BOM_UTF8):
        data = b"   " + data[3:]  # blanks keep the offsets true
    # That integer is a small count, so its smaller byte is the high one.
    integer = data[keyword.end() : keyword.end() + 2]
    detected = ">" if integer < integer[::-1] else "<"
    if byte_order not in (None, detected) and keyword[0][1] == Symbol.STREAMINFO:
        found, asked = ("big", "little") if detected == ">" else ("little", "big")
        cause = f"is {found}-endian, but {asked}-endian was asked for."
        raise FileError(path, f"{cause} Change that setting (NATURALREADORDER in an HTS configuration).")
    return Source(path, data, binary=True), (byte_order or detected) == ">"


def _error_message(outcome: int, source: Source, at: int, symbol: int, argument: int) -> str:
    """Return the message for a lexer that stopped at offset `at`, in or before a token of this symbol and argument."""
    found = excerpt(b"".join(source.data[at : at + 40].split()[:1]).decode(errors="replace"), 20)
    if outcome == lexer.NO_KEYWORD:
        return (
            f"expected a keyword such as <MEAN> or a macro such as ~h, found {found}. "
            "Check that this is an HTS model file, and that each size matches the numbers after it."
        )
    word = spelling(symbol)
    if outcome == lexer.NOT_SUPPORTED:
        if word not in UNSUPPORTED:
            return f"{word} is not a macro type of HTS model files. {DAMAGED}"
        return f"{UNSUPPORTED[word]} ({word}) are not supported. Use models without them."
    if outcome == lexer.CUT_SHORT or at == len(source.data):
        return f"the file ends inside {word}: it is cut short, or a size is wrong. Restore or remake it."
    if outcome == lexer.BAD_NAME:
        return f"the name after {word} does not end on its line. Close its quote."
    if outcome == lexer.BAD_INTEGER:
        return f"expected a whole number from 0 to {MAX_SHORT} after {word}, found {found}. {DAMAGED}"
    if outcome == lexer.NOT_FINITE or found.lower().strip("'+-").startswith(("nan", "inf")):
        return f"{word} holds NaN or an infinite number. Make the model again, from finite features."
    size = f" {argument}" if lexer.has_integer(symbol) else ""
    return f"expected a number for {word}{size}, found {found}. Correct the number or the size."


def _decode_names(source: Source, spans: np.ndarray) -> list[str]:
    names = []
    for start, end in spans.tolist():
        written = source.data[start:end]
        try:
            names.append(unquote_name(written.decode()))
        except ValueError as error:
            cause = "is not UTF-8. Convert the names to UTF-8." if isinstance(error, UnicodeError) else error
            shown = excerpt(written.decode(errors="replace"))
            raise source.error(start, f"the name {shown} {cause}") from None
    return names


def scan(path: Path, byte_order: str | None) -> Scan:
    """Read and tokenise one MMF. Raises FileError if it is empty, malformed or uses an unsupported feature.

    Memory is in proportion to the file's length, whatever sizes it claims.
    """
    source, big_endian = _load(path, byte_order)
    if source.binary and _PLAIN_HTK_OPTIONS.search(source.data, 0, 400):
        raise FileError(path, "has the binary form of plain HTK, not of HTS. Save it as text with HHEd.")
    data = np.frombuffer(source.data, np.uint8)
    most_tokens, most_names = lexer.count_marks(data)
    symbols, fields = np.zeros(most_tokens + 1, np.uint8), np.zeros((3, most_tokens + 1), np.int32)
    values = np.empty(len(data) // 2 + 1, np.float32)  # no number is shorter than two bytes
    spans, table = np.empty((most_names, 2), np.int32), np.zeros(2 * most_names + 1, np.int32)
    outcome, at, tokens, used, names = lexer.tokenise(
        data, big_endian, symbols, fields, values, values.view(np.uint32), spans, table
    )
    if outcome != lexer.DONE:
        raise source.error(at, _error_message(outcome, source, at, int(symbols[tokens]), int(fields[1, tokens])))
    if tokens == 0:
        raise FileError(path, "is empty, but model definitions are needed here. Is it the right file?")
    offsets, arguments, starts = fields[:, :tokens]
    return Scan(
        source, symbols[:tokens], offsets, arguments, starts, values[:used], _decode_names(source, spans[:names])
    )
