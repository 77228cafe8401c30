"""Versioned zip archives of one JSON manifest and plain .npy arrays. Reading one never runs code from it."""

import io
import json
import math
import re
import zipfile
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeVar

import numpy as np

from ctxtts.errors import FileError
from ctxtts.formats.io.files import atomic_output, read_bytes

MAX_ARCHIVE_BYTES = 4 << 30
_MANIFEST = "manifest.json"
_DAMAGE_ERRORS = (ValueError, TypeError, LookupError, AttributeError, OverflowError, EOFError, RuntimeError, OSError)
_ARRAY_HEADER = re.compile(
    rb"\x93NUMPY\x01\x00..\{'descr': '([<>]f[48]|[<>][iu][248]|\|[iub]1)', 'fortran_order': False, "
    rb"'shape': \(([0-9, ]{0,200})\), \} *\n",
    re.DOTALL,
)

Result = TypeVar("Result")


class ArchiveKind(NamedTuple):
    """The format name and version of a kind of archive. `noun` and `advice` word the error for any other file."""

    format: str
    version: int
    noun: str
    advice: str


def write_archive(path: Path, kind: ArchiveKind, manifest: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
    """Write a manifest and arrays atomically as an archive. The same contents always give the same bytes."""
    with atomic_output(path) as file:
        _pack(file, kind, manifest, arrays)


def archive_bytes(kind: ArchiveKind, manifest: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> bytes:
    """Return the bytes that `write_archive` would write."""
    _pack(buffer := io.BytesIO(), kind, manifest, arrays)
    return buffer.getvalue()


def _pack(file: IO[bytes], kind: ArchiveKind, manifest: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
    with zipfile.ZipFile(file, "w") as archive:
        text = json.dumps({"format": kind.format, "version": kind.version, **manifest}, sort_keys=True)
        archive.writestr(zipfile.ZipInfo(_MANIFEST), text)
        for name in sorted(arrays):
            buffer = io.BytesIO()
            np.save(buffer, np.ascontiguousarray(arrays[name]), allow_pickle=False)
            archive.writestr(zipfile.ZipInfo(f"{name}.npy"), buffer.getvalue())


def read_archive(
    path: Path, kind: ArchiveKind, assemble: Callable[[dict[str, Any], dict[str, np.ndarray]], Result]
) -> Result:
    """Read an archive of this kind, and return `assemble(manifest, arrays)`.

    Raises FileError if the file is of another kind, too new or damaged. A ValueError, KeyError or the like from
    `assemble` counts as damage.
    """
    data = read_bytes(path, MAX_ARCHIVE_BYTES)
    if not data.startswith(b"PK"):
        raise FileError(path, f"is not {kind.noun}. {kind.advice}")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            claimed = sum(entry.file_size for entry in archive.infolist())
            if claimed > min(MAX_ARCHIVE_BYTES, 100 * len(data)):
                raise ValueError(f"it claims to hold {claimed} bytes")
            manifest = json.loads(_read_member(archive, _MANIFEST))
            if manifest["format"] != kind.format:
                raise FileError(path, f"is not {kind.noun}. {kind.advice}")
            if manifest["version"] > kind.version:
                raise FileError(path, f"has format version {manifest['version']}, which is too new. Upgrade ctxtts.")
            names = [name for name in archive.namelist() if name.endswith(".npy")]
            if len(set(names)) < len(names):
                raise ValueError("it holds an array twice")
            return assemble(
                manifest, {name.removesuffix(".npy"): _parse_array(_read_member(archive, name)) for name in names}
            )
    except (*_DAMAGE_ERRORS, zipfile.BadZipFile, zlib.error) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)[:200]
        raise FileError(path, f"is damaged ({cause}). Copy it again, or make it again.") from None


def _read_member(archive: zipfile.ZipFile, name: str) -> bytes:
    """Return a member's bytes, unpacking no more than the size that it claims.

    zipfile can keep to that size only for stored and deflated members, so others raise ValueError.
    """
    entry = archive.NameToInfo[name]
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{name} is compressed by a method other than deflate")
    with archive.open(entry) as file:
        return file.read(entry.file_size)


def _parse_array(data: bytes) -> np.ndarray:
    """Parse .npy bytes. Unlike numpy.load, this evaluates no header and checks its sizes before allocating."""
    if not (header := _ARRAY_HEADER.match(data)):
        raise ValueError("an array does not hold plain numbers")
    dtype, shape = np.dtype(header[1].decode()), [int(size) for size in header[2].replace(b",", b" ").split()]
    if len(data) - header.end() != math.prod(shape) * dtype.itemsize:
        raise ValueError("an array does not have the size that its header gives")
    return np.frombuffer(data, dtype, offset=header.end()).reshape(shape).astype(dtype.newbyteorder("="))
