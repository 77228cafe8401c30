"""Plots of the first splits of a decision tree."""

from itertools import count
from pathlib import Path

from matplotlib.figure import Figure

from ctxtts.formats.io.files import write_bytes
from ctxtts.formats.io.pictures import picture_kind, render_figure
from ctxtts.methods.outline import Outline

_COLOURS = ("tab:red", "tab:green")
_LONGEST_NAME = 34


def draw_tree(outline: Outline, splits: int, title: str, kind: str) -> bytes:
    """Plot a tree's first `splits` from left to right, and return the bytes of a "png", "svg" or "pdf" file.

    A branch that is cut short ends in the number of splits left out.
    """
    shown, names = min(splits, len(outline.parents)), outline.names
    splits_below, splits_at = [0] * (2 * len(names) + 1), dict[int, list[int]]()
    for split, parent in reversed(list(enumerate(outline.parents))):
        splits_below[parent] += 1 + splits_below[2 * split + 1] + splits_below[2 * split + 2]
        if split < shown:
            splits_at.setdefault(parent, []).insert(0, split)
    rows, boxes = count(), list[tuple[int, float, str, bool]]()
    lines: list[tuple[int, float, float, str]] = []

    def lay_out(node: int, depth: int) -> list[float]:
        """Add a subtree's boxes and lines, and return the heights of the node's splits, or of its end box."""
        if node not in splits_at:
            boxes.append((depth, next(rows), f"{splits_below[node]} more" if splits_below[node] else "leaf", False))
            return [boxes[-1][1]]
        heights = []
        for split in splits_at[node]:
            sides = [(end, _COLOURS[yes]) for yes in (1, 0) for end in lay_out(2 * split + 1 + yes, depth + 1)]
            heights.append((sides[0][0] + sides[-1][0]) / 2)
            lines.extend((depth, heights[-1], end, colour) for end, colour in sides)
            boxes.append((depth, heights[-1], names[split][:_LONGEST_NAME], True))
        return heights

    lay_out(0, 0)
    width, height = max(box[0] for box in boxes) + 1, next(rows)
    column = 0.5 + 0.065 * max(len(box[2]) for box in boxes)
    figure = Figure(figsize=(max(column * width, 5), 0.3 * height + 0.8), layout="constrained")
    axes = figure.add_subplot(xlim=(-0.5, width - 0.5), ylim=(height - 0.4, -0.6))
    for depth, start, end, colour in lines:
        axes.plot(
            [depth, depth, depth + 1], [start, end, end], color=colour, linestyle="-" if colour == _COLOURS[1] else "--"
        )
    for depth, row, text, is_question in boxes:
        frame = {"boxstyle": "round", "facecolor": "lightyellow" if is_question else "white", "edgecolor": "grey"}
        axes.text(depth, row, text, ha="center", va="center", fontsize=8, bbox=frame, parse_math=False)
    axes.set_title(f"{title} (yes: solid, no: dashed)", fontsize=10, parse_math=False)
    axes.set_axis_off()
    return render_figure(figure, kind)


def write_tree(path: Path, outline: Outline, title: str, splits: int) -> None:
    """Draw a tree's first `splits`, in the format that the file's name asks for."""
    write_bytes(path, draw_tree(outline, splits, title, picture_kind(path)))
