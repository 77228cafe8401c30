"""A place in a file of transform macros, from which keywords, names and numbers are read in text or in binary."""

import codecs
import re
from pathlib import Path

import numpy as np

from ctxtts.errors import FileError, excerpt
from ctxtts.formats.htk.lists import unquote_name
from ctxtts.formats.htk.transforms.macros import CODES
from ctxtts.formats.io.files import decode_text, read_bytes

_KEYWORDS = {code: f"<{name}>" for name, code in CODES.items()}
_BINARY = re.compile(rb'\s*(?:~[abr]\s*(?:"[^"\n]*"|[^\s:]+)\s*)?:[dhk]')
_TOKEN = re.compile(rb"\s*+(?:(<[A-Za-z]+>|~[A-Za-z])|:(.))", re.DOTALL)
_STRING = re.compile(rb"""\s*+("(?:[^"\\\n]++|\\.)*+"|'[^'\n]*+'|[^\s<]++)""")
_NUMBER = re.compile(rb"\s*+([^\s<~{]++)")
_LIST = re.compile(rb'\s*+\{((?:"(?:[^"\\\n]++|\\.)*+"|[^{}"]++)*+)\}')


class Cursor:
    """Reads one file from its start. Each method raises FileError, with the place, unless it finds what it expects."""

    def __init__(self, path: Path) -> None:
        data = read_bytes(path).removeprefix(codecs.BOM_UTF8)
        self.path, self._at = path, 0
        self._binary = bool(_BINARY.match(data))
        self._data = data if self._binary else decode_text(data, path).encode()
        self._packed = False  # whether the last keyword was binary, as the numbers after it then are
        self._byte_order = ""

    def error(self, cause: str) -> FileError:
        """Return a FileError at the next word."""
        at = len(self._data) - len(self._data[self._at :].lstrip())
        if self._binary:
            return FileError(self.path, cause, offset=self._at)
        return FileError(self.path, cause, self._data.count(b"\n", 0, min(at, len(self._data) - 1)) + 1)

    def unexpected(self, expected: str) -> FileError:
        """Return a FileError which says that `expected` does not come next."""
        words = self._data[self._at : self._at + 200].split()
        found = self.peek() or (excerpt(words[0].decode(errors="replace"), 20) if words else "the end of the file")
        return self.error(f"expected {expected}, found {found}. Correct the file, or make it again.")

    @property
    def finished(self) -> bool:
        """Return whether only blanks are left."""
        return not self._data[self._at :].strip()

    def peek(self) -> str:
        """Return the next keyword, such as "<NODE>", or macro type, such as "~b", or else an empty string."""
        if not (token := _TOKEN.match(self._data, self._at)):
            return ""
        if token[1]:
            return token[1].decode().upper() if token[1][:1] == b"<" else token[1].decode().lower()
        return _KEYWORDS.get(token[2][0], "")

    def accept(self, keyword: str) -> bool:
        """Pass the keyword or macro type if it is next, and return whether it was."""
        if self.peek() != keyword or not (token := _TOKEN.match(self._data, self._at)):
            return False
        self._at, self._packed = token.end(), not token[1]
        return True

    def expect(self, keyword: str) -> "Cursor":
        """Pass the keyword or macro type, and return this cursor."""
        if not self.accept(keyword):
            raise self.unexpected(keyword)
        return self

    def name(self, choices: tuple[str, ...] = ()) -> str:
        """Read a quoted or bare word, which must be among any `choices`."""
        word = _STRING.match(self._data, self._at)
        try:
            name = unquote_name(word[1].decode()) if word else ""
        except ValueError:
            name = ""
        if not word or not name or (choices and name not in choices):
            raise self.unexpected(" or ".join(choices) or "a name")
        self._at = word.end()
        return name

    def item_list(self) -> str:
        """Read the text between a pair of braces."""
        if not (found := _LIST.match(self._data, self._at)):
            raise self.unexpected("a list in braces")
        self._at = found.end()
        return found[1].decode(errors="replace")

    def integer(self, low: int, high: int = 10**9, short: bool = False) -> int:
        """Read an integer from `low` to `high`, which in binary has 4 bytes or, if `short`, 2."""
        start = self._at
        if self._packed:
            value = int(self._unpack("i2" if short else "i4", 1)[0])
        elif (word := _NUMBER.match(self._data, start)) and word[1].isdigit() and len(word[1]) < 11:
            value, self._at = int(word[1]), word.end()
        else:
            value = -1
        if not low <= value <= high:
            self._at = start
            limits = f"a whole number from {low}" + (f" to {high}" if high < 10**9 else " up")
            raise self.unexpected(str(low) if low == high else limits)
        return value

    def numbers(self, count: int) -> np.ndarray:
        """Read `count` finite numbers, as float64."""
        if self._packed:
            with np.errstate(invalid="ignore"):
                values = self._unpack("f4", count).astype(np.float64)
        else:
            values = np.array([self._number() for _ in range(count)])
        if not (np.abs(values) <= np.finfo(np.float32).max).all():
            raise self.error("a transform holds NaN or an infinite number. Estimate it again, from more speech.")
        return values

    def _number(self) -> float:
        word = _NUMBER.match(self._data, self._at)
        try:
            value = float(word[1] if word else "")
        except ValueError:
            raise self.unexpected("a number") from None
        self._at = word.end() if word else self._at
        return value

    def _unpack(self, code: str, count: int) -> np.ndarray:
        size = count * int(code[1])
        raw = self._data[self._at : self._at + size]
        if len(raw) < size:
            raise self.error("the file is cut short. Restore it, or make it again.")
        # A file's first number is a small count, so its smaller end is the high one.
        self._byte_order = self._byte_order or (">" if raw < raw[::-1] else "<")
        self._at += size
        return np.frombuffer(raw, self._byte_order + code)
