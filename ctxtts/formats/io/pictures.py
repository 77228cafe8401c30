"""Picture files: the format that a name asks for, and a figure's bytes."""

import io
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from ctxtts.errors import FileError
from ctxtts.formats.io import ownership
from ctxtts.formats.io.files import check_writable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def picture_kind(path: Path, overwrite: bool = True) -> str:
    """The format that a picture's name asks for. Refuses a place that cannot take it."""
    if (kind := path.suffix.lower().removeprefix(".")) not in ("png", "svg", "pdf"):
        raise FileError(path, "is not the name of a picture. End it in .png, .svg or .pdf.")
    check_writable(path, folder=False)
    ownership.claim([path], ownership.PICTURE, overwrite)
    return kind


def as_bytes(figure: "Figure", kind: str) -> bytes:
    """`kind` is "png", "svg" or "pdf"."""
    from matplotlib import rc_context  # It is slow to import.

    buffer = io.BytesIO()
    with rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # A name in another script is drawn as boxes.
        figure.savefig(
            buffer, format=kind, dpi=100, metadata={"Software" if kind == "png" else "Creator": ownership.SIGNATURE}
        )
    return buffer.getvalue()
