"""Telling the files that we made from the user's, which are never replaced unasked.

A model, a voice, a sound or a picture says inside who made it. Labels cannot, and people correct them by hand, so
their folder keeps a hidden list of checksums.
"""

import hashlib
import mmap
from collections.abc import Callable, Iterable
from pathlib import Path

from ctxtts.errors import FileError
from ctxtts.formats.io.files import check_writable, write_bytes, writing

SIGNATURE = "written by ctxtts"
LEDGER = ".ctxtts-checksums"

MODEL = b'"format": "ctxtts-model"'
VOICE = PICTURE = SIGNATURE.encode()
SOUND = b"ISFT\x08\0\0\0ctxtts\0\0"  # The entry for software in a WAV file's list of information.


def claim(files: Iterable[Path], mark: bytes, overwrite: bool) -> None:
    """Refuse, before the work, to replace files that lack the `mark` of their kind."""

    def is_marked(file: Path) -> bool:
        with open(file, "rb") as opened, mmap.mmap(opened.fileno(), 0, access=mmap.ACCESS_READ) as data:
            return data.rfind(mark) >= 0

    _refuse_others(files, is_marked, overwrite, "is not an earlier output of this kind")


def claim_listed(folder: Path, names: Iterable[str], overwrite: bool) -> None:
    """The same for files that `write_listed` is to write."""
    check_writable(folder, folder=True)
    known = set((folder / LEDGER).read_bytes().split()) if (folder / LEDGER).is_file() else set()

    def is_listed(file: Path) -> bool:
        with open(file, "rb") as opened:
            return _entry(hashlib.file_digest(opened, "sha256").hexdigest()) in known

    _refuse_others((folder / name for name in names), is_listed, overwrite, "was not made by ctxtts, or was edited")


def write_listed(file: Path, text: str) -> None:
    """Listed first, so that a run that is killed leaves no file that the next would refuse."""
    data = text.encode()
    with writing(file), open(file.with_name(LEDGER), "ab") as ledger:
        ledger.write(b"\n" + _entry(hashlib.sha256(data).hexdigest()))
    write_bytes(file, data)


def _entry(digest: str) -> bytes:
    return digest[:16].encode()


def _refuse_others(files: Iterable[Path], is_ours: Callable[[Path], bool], overwrite: bool, cause: str) -> None:
    others = []
    for file in filter(Path.exists, files):
        check_writable(file, folder=False)
        if not overwrite and file.stat().st_size and not is_ours(file):
            others.append(file)
    if others:
        more = f" (as are {len(others) - 1} more)" * (len(others) > 1)
        raise FileError(others[0], f"{cause}, and is kept{more}. Write elsewhere, or pass --overwrite to replace it.")
