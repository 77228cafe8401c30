"""Arrays that are too large for memory, in a file with no name, which the system removes however the program ends."""

import os
import tempfile
import threading
import weakref
from pathlib import Path

import numpy as np

from ctxtts.errors import FileError

ADVICE = "Make room there, or set TMPDIR to a folder on a larger disk."
_ROWS_A_READ = 1 << 14


def scratch_folder(near: Path) -> Path:
    """Return TMPDIR if it is set, or else `near` if that is writable. The usual /tmp may itself be in memory."""
    if os.environ.get("TMPDIR") or not (near.is_dir() and os.access(near, os.W_OK | os.X_OK)):
        return Path(tempfile.gettempdir())
    return near


class ScratchRows:
    """A table [rows, columns] of zeros at first, in a file in `folder`. Several threads may use it."""

    def __init__(self, folder: Path, rows: int, columns: int, kind: type) -> None:
        self.folder, self.columns, self.dtype = folder, columns, np.dtype(kind)
        self.row_bytes = columns * self.dtype.itemsize
        self._lock = threading.Lock()
        try:
            self._file = tempfile.TemporaryFile(dir=folder, prefix=".ctxtts-")  # noqa: SIM115
            weakref.finalize(self, self._file.raw.close)
            self._file.truncate(rows * self.row_bytes)
        except OSError as error:
            raise self._error(error) from None

    def _error(self, error: OSError) -> FileError:
        return FileError(self.folder, f"cannot hold the statistics: {error.strerror}. {ADVICE}")

    def read(self, start: int, stop: int, kind: type | None = None) -> np.ndarray:
        """Return the rows from `start` up to `stop`, as they are stored or else converted to `kind`."""
        rows = np.empty((stop - start, self.columns), kind or self.dtype)
        for first in range(0, len(rows), _ROWS_A_READ):
            target = rows[first : first + _ROWS_A_READ]
            block = target if rows.dtype == self.dtype else np.empty(target.shape, self.dtype)
            with self._lock:
                self._file.seek((start + first) * self.row_bytes)
                self._file.readinto(block.data)
            if block is not target:
                target[:] = block
        return rows

    def write(self, start: int, rows: np.ndarray) -> None:
        """Replace the rows from `start` on. Raises FileError if the disk is full."""
        try:
            with self._lock:
                self._file.seek(start * self.row_bytes)
                self._file.write(np.ascontiguousarray(rows, self.dtype).data)
                self._file.flush()
        except OSError as error:
            raise self._error(error) from None
