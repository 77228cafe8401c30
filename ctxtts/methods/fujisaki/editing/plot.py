"""Plots of a contour, its Fujisaki components and their commands."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from ctxtts.formats.io.pictures import render_figure
from ctxtts.methods.fujisaki.commands import Commands
from ctxtts.streams import PRESENT_ABOVE


def draw_commands(
    contour: np.ndarray,
    fitted: np.ndarray,
    step: float,
    commands: Commands,
    phones: Sequence[tuple[float, float, str]],
    title: str,
    kind: str,
) -> bytes:
    """Plot a contour over its phrase and accent commands, and return the picture's bytes in the format `kind`.

    `contour` is the recording's log F0 every `step` seconds, and `fitted` marks the frames that the fit used.
    """
    times, (phrase, accent) = step * np.arange(len(contour)), commands.components(len(contour), step)
    figure = Figure(figsize=(min(max(3 * times[-1], 10), 40), 6.5), layout="constrained")
    top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=[3, 1, 1])

    top.plot(times[fitted], np.exp(contour[fitted]), ".", color="0.45", markersize=3, label="recording")
    if (left_out := (contour > PRESENT_ABOVE) & ~fitted).any():
        top.plot(times[left_out], np.exp(contour[left_out]), "x", color="0.7", markersize=3, label="left out")
    top.plot(times, np.exp(commands.base + phrase + accent), color="tab:red", label="model")
    top.plot(times, np.exp(commands.base + phrase), color="tab:blue", linestyle="--", label="base and phrase")
    top.axhline(np.exp(commands.base), color="black", linestyle=":", linewidth=1, label="base")
    top.set_ylabel("F0 (Hz)")
    top.set_title(title, parse_math=False)
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    top.margins(y=0.1)
    for start, end, phone in phones:
        top.axvline(end, color="0.9", linewidth=0.6, zorder=0)
        place = top.get_xaxis_transform()
        top.text((start + end) / 2, 0.01, phone, transform=place, ha="center", va="bottom", size=7, parse_math=False)

    impulses, pulses = (commands.take(np.flatnonzero(commands.is_accent == is_accent)) for is_accent in (False, True))
    middle.vlines(impulses.times[:, 0], 0, impulses.amplitudes, color="tab:blue", linewidth=2)
    middle.plot(impulses.times[:, 0], impulses.amplitudes, "o", color="tab:blue")
    bottom.bar(
        pulses.times[:, 0], pulses.amplitudes, np.diff(pulses.times)[:, 0], align="edge", color="tab:red", alpha=0.35
    )
    for axes, component, color, name in ((middle, phrase, "tab:blue", "phrase"), (bottom, accent, "tab:red", "accent")):
        axes.plot(times, component, color=color, linewidth=1)
        axes.axhline(0, color="black", linewidth=0.6)
        axes.set_ylabel(f"{name} (log F0)")
    bottom.set_xlabel("seconds")
    bottom.set_xlim(commands.times.min(initial=0) - 0.05, times[-1] + 0.05)
    return render_figure(figure, kind)
