"""Plots of the learning curves from cross-validation."""

import math
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from ctxtts.errors import FileError
from ctxtts.formats.io.files import write_bytes
from ctxtts.formats.io.pictures import picture_kind, render_figure
from ctxtts.methods.validation import Curve

_COLUMNS = 5


def draw_curves(curves: Sequence[Curve], kind: str) -> bytes:
    """Plot each curve in a panel, and return the bytes of a file of the `kind` "png", "svg" or "pdf"."""
    columns, rows = min(_COLUMNS, len(curves)), math.ceil(len(curves) / _COLUMNS)
    figure = Figure(figsize=(3.4 * columns + 0.6, 2.8 * rows + 0.7), layout="constrained")
    for place, curve in enumerate(curves, 1):
        axes = figure.add_subplot(rows, columns, place)
        axes.plot(curve.leaves, curve.training, color="tab:blue", label="training")
        axes.plot(curve.leaves, curve.held_out, color="tab:red", linestyle="--", label="held out")
        axes.axvline(max(curve.chosen, 1), color="grey", linestyle=":", label="chosen")
        axes.set_xscale("log")
        axes.set_title(curve.title, fontsize=10, parse_math=False)
    figure.axes[0].legend()
    figure.supxlabel("number of leaves or regions in each fold's model")
    figure.supylabel("log-likelihood per frame")
    return render_figure(figure, kind)


def write_curves(path: Path, curves: Sequence[Curve]) -> None:
    """Draw the learning curves, in the format that the file's name asks for."""
    if not curves:
        raise FileError(path, "was not written: listed regions are not grown, and so have no learning curve.")
    write_bytes(path, draw_curves(curves, picture_kind(path)))
