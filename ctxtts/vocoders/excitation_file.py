"""The file in which a folder of parameters keeps the excitation that they were encoded under."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ctxtts.formats.native.archive import ArchiveKind, read_archive, write_archive
from ctxtts.vocoders.base import Excitation

EXCITATION_FILE = "excitation.ctxtts"
_KIND = ArchiveKind("ctxtts-excitation", 1, "an excitation", "Make the folder again.")

Restored = TypeVar("Restored")


def write_excitation(folder: Path, excitation: Excitation) -> None:
    """Write the folder's excitation file."""
    write_archive(folder / EXCITATION_FILE, _KIND, *excitation.stored())


def read_excitation_file(
    folder: Path, restore: Callable[[tuple[dict[str, Any], dict[str, np.ndarray]]], Restored]
) -> Restored:
    """Read the folder's excitation with its vocoder's `restore`. Raises FileError if the file is damaged."""
    return read_archive(folder / EXCITATION_FILE, _KIND, lambda *stored: restore(stored))
