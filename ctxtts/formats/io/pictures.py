"""From a figure to a file's bytes."""

import io
import warnings

from matplotlib import rc_context
from matplotlib.figure import Figure

from ctxtts.formats.io.ownership import SIGNATURE


def as_bytes(figure: Figure, kind: str) -> bytes:
    """`kind` is "png", "svg" or "pdf"."""
    buffer = io.BytesIO()
    with rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # A name in another script is drawn as boxes.
        figure.savefig(buffer, format=kind, dpi=100, metadata={"Software" if kind == "png" else "Creator": SIGNATURE})
    return buffer.getvalue()
