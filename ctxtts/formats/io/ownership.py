"""Tells the files that ctxtts wrote from the user's, which are replaced only with --overwrite.

A model, a voice, a sound or a picture holds a signature. Labels cannot, and people correct them by hand, so
their folder keeps a hidden ledger of checksums.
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
VOICE = PICTURE = ENCODED_SOUND = SIGNATURE.encode()
SOUND = b"ISFT\x08\0\0\0ctxtts\0\0"  # The entry for software in a WAV file's list of information.


def claim(files: Iterable[Path], mark: bytes, overwrite: bool) -> None:
    """Raise FileError before the work if an output would replace a file that lacks `mark`, its kind's signature.

    Empty files may always be replaced, and with `overwrite` so may any file.
    """

    def is_marked(file: Path) -> bool:
        with open(file, "rb") as opened, mmap.mmap(opened.fileno(), 0, access=mmap.ACCESS_READ) as data:
            return data.rfind(mark) >= 0

    _refuse_foreign_files(files, is_marked, overwrite, "is not an earlier output of this kind")


def claim_listed(folder: Path, names: Iterable[str], overwrite: bool) -> None:
    """Raise FileError before the work if `write_listed` would replace a file that is not in the folder's ledger.

    Empty files may always be replaced, and with `overwrite` so may any file.
    """
    check_writable(folder, folder=True)
    known = set((folder / LEDGER).read_bytes().split()) if (folder / LEDGER).is_file() else set()

    def is_listed(file: Path) -> bool:
        with open(file, "rb") as opened:
            return _ledger_entry(hashlib.file_digest(opened, "sha256").hexdigest()) in known

    _refuse_foreign_files(
        (folder / name for name in names), is_listed, overwrite, "was not made by ctxtts, or was edited"
    )


def write_listed(file: Path, text: str) -> None:
    """Write a text file, and record its checksum in its folder's ledger.

    The checksum is recorded first, so that a killed run leaves no file that the next run would refuse to replace.
    """
    data = text.encode()
    with writing(file), open(file.with_name(LEDGER), "ab") as ledger:
        ledger.write(b"\n" + _ledger_entry(hashlib.sha256(data).hexdigest()))
    write_bytes(file, data)


def record(file: Path) -> None:
    """Record in its folder's ledger the checksum of a file that has just been written."""
    with writing(file), open(file, "rb") as opened, open(file.with_name(LEDGER), "ab") as ledger:
        ledger.write(b"\n" + _ledger_entry(hashlib.file_digest(opened, "sha256").hexdigest()))


def _ledger_entry(digest: str) -> bytes:
    return digest[:16].encode()


def _refuse_foreign_files(files: Iterable[Path], is_ours: Callable[[Path], bool], overwrite: bool, cause: str) -> None:
    foreign = []
    for file in filter(Path.exists, files):
        check_writable(file, folder=False)
        if not overwrite and file.stat().st_size and not is_ours(file):
            foreign.append(file)
    if foreign:
        more = f" (as are {len(foreign) - 1} more)" * (len(foreign) > 1)
        raise FileError(foreign[0], f"{cause}, and is kept{more}. Write elsewhere, or pass --overwrite to replace it.")
