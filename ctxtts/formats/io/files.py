"""Reading files as people save them, and writing files whole or not at all."""

import codecs
import errno
import os
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from ctxtts.errors import FileError

MAX_TEXT_BYTES = 1 << 30
_PARTIAL = ".ctxtts-*.partial"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int = MAX_TEXT_BYTES) -> bytes:
    """The whole file, refused before reading if it is larger than `limit` bytes."""
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            data = b"" if size > limit else file.read(size) if size else read_stream(file, limit)
    except FileNotFoundError:
        raise FileError(path, "no such file. Check the path.") from None
    except IsADirectoryError:
        raise FileError(path, "this is a folder, but a file is needed here.") from None
    except OSError as error:
        raise FileError(path, f"cannot be read: {error.strerror}.") from None
    if max(size, len(data)) > limit:
        raise FileError(path, f"is over the limit of {limit / 2**20:g} MiB for such a file. Is it the right one?")
    return data


def read_stream(file: BinaryIO, limit: int) -> bytes:
    """To the end, or just past the limit. A pipe claims no size, and one `read(limit)` would reserve all of that."""
    data = bytearray()
    while len(data) <= limit and (piece := file.read(1 << 20)):
        data += piece
    return bytes(data)


def unicode_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:200]
    if head[1::2].count(0) > len(head) // 3:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) // 3:
        return "utf-16-be"
    return "utf-8"


def decode_text(data: bytes, path: Path) -> str:
    """Text from UTF-8, UTF-16 or UTF-32 bytes, with no byte-order mark and with plain newlines."""
    encoding = unicode_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise FileError(path, f"is not {encoding.upper()} text. Save it as UTF-8.", line) from None
    if "\0" in text:
        raise FileError(path, "holds binary data, but text is needed here. Is it the right file?")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Files joined with `cat` carry marks in the middle; old DOS editors end with Ctrl-Z.
    return text.replace("\ufeff", "").removesuffix("\x1a")


def read_text(path: Path, limit: int = MAX_TEXT_BYTES) -> str:
    return decode_text(read_bytes(path, limit), path)


def numbered_lines(text: str) -> list[tuple[int, str]]:
    """The stripped lines that are not blank, each with its number from 1."""
    return [(number, line) for number, raw in enumerate(text.split("\n"), 1) if (line := raw.strip())]


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Make the folder of `path`, and explain whatever keeps it from being written."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        advice = "Make room, and run the command again" if is_full else "Choose another place"
        raise FileError(path, f"cannot be written: {error.strerror}. {advice}.") from None


@contextmanager
def atomic_output(path: Path) -> Iterator[BinaryIO]:
    """A file to write, which takes the name `path` only once it is complete."""
    partial = path.with_name(_PARTIAL.replace("*", os.urandom(8).hex()))
    with writing(path):
        try:
            with open(partial, "wb") as file:
                yield file
            os.replace(partial, path)
        except BaseException:
            partial.unlink(missing_ok=True)
            raise


def remove_partial_files(folder: Path) -> None:
    """Those that a killed process left here, or up to two folders down. No other process may be writing there."""
    for depth in range(3):
        for file in folder.glob("*/" * depth + _PARTIAL):
            file.unlink(missing_ok=True)


def write_bytes(path: Path, data: bytes) -> None:
    with atomic_output(path) as file:
        file.write(data)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def check_writable(path: Path, folder: bool) -> None:
    """Fail now, rather than after the long work, if the output `path` cannot be made."""
    if path.exists() and path.is_dir() != folder:
        found, needed = ("file", "folder") if folder else ("folder", "file")
        raise FileError(path, f"is a {found}, but the output is a {needed}. Choose another name.")
    if path.exists() and not (path.is_dir() or path.is_file()):
        raise FileError(path, "is a device or a pipe, but outputs are written whole. Give the name of a file.")
    places = [path.absolute()] if folder else []
    nearest = next(place for place in [*places, *path.absolute().parents] if place.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise FileError(path, f"cannot be written: {nearest} is not a writable folder. Choose another place.")


def nfc(name: str) -> str:
    """An id in one spelling: macOS stores an accent apart from its letter, and editors join the two."""
    return unicodedata.normalize("NFC", name)


def files_by_id(folder: Path, suffixes: frozenset[str]) -> dict[str, Path]:
    """The files of a folder with one of these lower-case suffixes, by name without the suffix, sorted."""
    if not folder.is_dir():
        raise FileError(folder, "is not a folder." if folder.exists() else "no such folder. Check the path.")
    found: dict[str, Path] = {}
    for name in sorted(os.listdir(folder)):
        stem, suffix = os.path.splitext(nfc(name))
        if suffix.lower() in suffixes and not name.startswith("."):
            if any("\udc80" <= character <= "\udcff" for character in stem):
                encoding = sys.getfilesystemencoding().upper()
                advice = "Rename the file" if encoding == "UTF-8" else "Use a UTF-8 locale, or set PYTHONUTF8=1"
                raise FileError(folder, f"the name {os.fsencode(name)!r} is not {encoding}. {advice}.")
            if stem in found:
                raise FileError(folder, f"{found[stem].name} and {name} have the same id. Keep one of them.")
            found[stem] = folder / name
    return dict(sorted(found.items(), key=lambda item: nfc(item[1].name)))
