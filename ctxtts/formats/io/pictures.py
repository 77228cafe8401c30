"""Choice of a picture's format from its file name, and rendering of a figure to bytes."""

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
    """Return "png", "svg" or "pdf" from a picture's suffix.

    Raises FileError for any other suffix, or if the file cannot be written or may not be replaced.
    """
    if (kind := path.suffix.lower().removeprefix(".")) not in ("png", "svg", "pdf"):
        raise FileError(path, "is not the name of a picture. End it in .png, .svg or .pdf.")
    check_writable(path, folder=False)
    ownership.claim([path], ownership.PICTURE, overwrite)
    return kind


def render_figure(figure: "Figure", kind: str) -> bytes:
    """Render a figure as `kind` ("png", "svg" or "pdf"), with the signature of ctxtts in its metadata."""
    from matplotlib import rc_context  # It is slow to import.

    buffer = io.BytesIO()
    with rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # A name in another script is drawn as boxes.
        figure.savefig(
            buffer, format=kind, dpi=100, metadata={"Software" if kind == "png" else "Creator": ownership.SIGNATURE}
        )
    return buffer.getvalue()
