"""Size-limited reading, decoding of text as editors save it, and atomic writing of files."""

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

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int = MAX_TEXT_BYTES) -> bytes:
    """Return a file's bytes. Raises FileError if it is unreadable or, before reading, if it is over `limit` bytes."""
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
    """Read a stream to its end, or until just over `limit` bytes have been read.

    It reads in blocks because a pipe reports no size, and one `read(limit)` would allocate the whole limit.
    """
    data = bytearray()
    while len(data) <= limit and (piece := file.read(1 << 20)):
        data += piece
    return bytes(data)


def unicode_encoding(data: bytes) -> str:
    """Return the Unicode encoding that a byte-order mark or the zero bytes indicate, or else "utf-8"."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:200]
    if head[1::2].count(0) > len(head) // 3:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) // 3:
        return "utf-16-be"
    return "utf-8"


def decode_text(data: bytes, path: Path) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, dropping byte-order marks and turning every line ending into a newline.

    Raises FileError, which names `path`, if the bytes are not such text.
    """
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
    """Return the text of a Unicode file of at most `limit` bytes, decoded by `decode_text`."""
    return decode_text(read_bytes(path, limit), path)


def numbered_lines(text: str) -> list[tuple[int, str]]:
    """Return (line number from 1, stripped line) for each line that is not blank."""
    return [(number, line) for number, raw in enumerate(text.split("\n"), 1) if (line := raw.strip())]


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Create the folder of `path`, and turn any OSError in the block into a FileError with advice."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        advice = "Make room, and run the command again" if is_full else "Choose another place"
        raise FileError(path, f"cannot be written: {error.strerror}. {advice}.") from None


@contextmanager
def atomic_output(path: Path) -> Iterator[BinaryIO]:
    """Yield a temporary binary file that is renamed to `path` if the block succeeds, and removed otherwise."""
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
    """Remove the temporary files that a killed process left in `folder`, or up to two levels below it.

    No other process may be writing there.
    """
    for depth in range(3):
        for file in folder.glob("*/" * depth + _PARTIAL):
            file.unlink(missing_ok=True)


def write_bytes(path: Path, data: bytes) -> None:
    """Write bytes to a file atomically, creating its folder if needed."""
    with atomic_output(path) as file:
        file.write(data)


def write_text(path: Path, text: str) -> None:
    """Write text to a file atomically as UTF-8, creating its folder if needed."""
    write_bytes(path, text.encode())


def check_writable(path: Path, folder: bool) -> None:
    """Raise FileError before the long work if `path` cannot be written as a file, or with `folder` as a folder."""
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
    """Return a name in Unicode form NFC, since macOS stores an accent apart from its letter and editors join them."""
    return unicodedata.normalize("NFC", name)


def files_by_id(folder: Path, suffixes: frozenset[str]) -> dict[str, Path]:
    """Return a folder's files that have one of these lower-case suffixes, sorted and keyed by their stems.

    Hidden files are skipped. Raises FileError if two files have the same stem, or a name cannot be decoded.
    """
    if not folder.is_dir():
        raise FileError(folder, "is not a folder." if folder.exists() else "no such folder. Check the path.")
    found: dict[str, str] = {}
    for name in sorted(os.listdir(folder)):
        stem, suffix = os.path.splitext(nfc(name))
        if suffix.lower() in suffixes and not name.startswith("."):
            if any("\udc80" <= character <= "\udcff" for character in stem):
                encoding = sys.getfilesystemencoding().upper()
                advice = "Rename the file" if encoding == "UTF-8" else "Use a UTF-8 locale, or set PYTHONUTF8=1"
                raise FileError(folder, f"the name {os.fsencode(name)!r} is not {encoding}. {advice}.")
            if stem in found:
                raise FileError(folder, f"{found[stem]} and {name} have the same id. Keep one of them.")
            found[stem] = name
    return {stem: folder / name for stem, name in sorted(found.items(), key=lambda item: nfc(item[1]))}
