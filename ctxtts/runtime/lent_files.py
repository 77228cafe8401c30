"""A job's input files on another machine: links to them if it has the same files, and otherwise copies sent to it."""

import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from ctxtts.errors import FileError


class FilesNotHereError(Exception):
    """A worker lacks a job's files, or has others by their names, so their contents must be sent."""


class LentFile(NamedTuple):
    """A file of the machine that runs the command, with its size and time, and with its `contents` if they are sent."""

    path: str
    stamp: tuple[int, int]
    contents: bytes | None


def _stamp(path: str) -> tuple[int, int]:
    status = os.stat(path)
    return status.st_size, status.st_mtime_ns


def lend(paths: Iterable[Path], with_contents: bool) -> list[LentFile]:
    """Describe these files for a worker. One that is missing is left for the job to report."""
    lent = []
    for path in dict.fromkeys(str(path.absolute()) for path in paths):
        try:
            lent.append(LentFile(path, _stamp(path), Path(path).read_bytes() if with_contents else None))
        except FileNotFoundError:
            continue
        except OSError as error:
            raise FileError(path, f"cannot be read: {error.strerror}.") from None
    return lent


def mirrored(root: Path, path: str) -> Path:
    """Return where a worker keeps the absolute `path` of another machine, under its own folder `root`."""
    return root / os.path.splitdrive(os.path.normpath(path))[1].lstrip(os.sep)


def _is_here(file: LentFile) -> bool:
    with suppress(OSError):
        return _stamp(file.path) == file.stamp and os.access(file.path, os.R_OK)
    return False


@contextmanager
def borrowed(root: Path, files: Sequence[LentFile]) -> Iterator[None]:
    """Put the files in their places under `root` for the block, whose errors then name the lender's paths.

    Raises FilesNotHereError if a file came without contents and this machine does not have it.
    """
    if not all(file.contents is not None or _is_here(file) for file in files):
        raise FilesNotHereError
    places = [mirrored(root, file.path) for file in files]
    try:
        for file, place in zip(files, places, strict=True):
            _put(file, place)
        try:
            yield
        except FileError as error:
            path, cause = (str(part).replace(str(root), "") for part in (error.path, error.cause))
            raise FileError(Path(path), cause, error.line, error.offset) from None
    finally:
        for place in places:
            with suppress(OSError):
                place.unlink()


def _put(file: LentFile, place: Path) -> None:
    try:
        place.parent.mkdir(parents=True, exist_ok=True)
        if file.contents is not None:
            place.write_bytes(file.contents)
        elif os.name == "posix":
            place.symlink_to(file.path)
        else:
            shutil.copyfile(file.path, place)
    except OSError as error:
        advice = "Give `dask worker` a --local-directory with room"
        raise FileError(file.path, f"cannot be copied to a worker: {error.strerror}. {advice}.") from None
