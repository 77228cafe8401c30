"""How far pitch jumps in folders of generated parameters, how much it varies, and a plot of their first contours."""

from pathlib import Path

import click
import numpy as np
from matplotlib.figure import Figure

from ctxtts.streams import CENTS, PRESENT_ABOVE

_LARGE_STEP, _LARGE_LEAP = 50, 600
_SENTENCES, _FRAMES = 2, 1000


def contours_in(folder: Path) -> dict[str, np.ndarray]:
    """Log F0 by utterance, with NaN where it is unvoiced."""
    found = {file.stem: np.fromfile(file, "<f4") for file in sorted(folder.glob("lf0/*.lf0"))}
    if not found:
        raise click.ClickException(f"{folder} holds no lf0/ID.lf0. Give the output of `ctxtts generate`.")
    return {name: np.where(own > PRESENT_ABOVE, own, np.nan) for name, own in found.items()}


def jumps(contours: list[np.ndarray]) -> str:
    """A step is between neighbouring voiced frames, and a leap is across an unvoiced stretch."""
    places = [np.flatnonzero(~np.isnan(own)) for own in contours]
    sizes = CENTS * np.abs(np.concatenate([np.diff(own[at]) for own, at in zip(contours, places, strict=True)]))
    adjacent = np.concatenate([np.diff(at) == 1 for at in places])
    steps, leaps = sizes[adjacent], sizes[~adjacent]
    return (
        f"steps: RMS {np.sqrt(np.mean(steps**2)):.1f} cents, {100 * np.mean(steps > _LARGE_STEP):.2f}% over "
        f"{_LARGE_STEP}; leaps: RMS {np.sqrt(np.mean(leaps**2)):.0f} cents, {100 * np.mean(leaps > _LARGE_LEAP):.1f}% "
        f"over {_LARGE_LEAP}"
    )


def variance_share(ours: dict[str, np.ndarray], natural: dict[str, np.ndarray]) -> str:
    """Within each utterance, over the frames that are voiced in both."""
    pairs = (np.array([own, natural[name][: len(own)]]) for name, own in ours.items())
    total = sum(own[:, ~np.isnan(own).any(axis=0)].var(axis=1) for own in pairs)
    return f"; variance: {100 * np.divide(*total):.0f}% of the recordings'"


@click.command(help=__doc__)
@click.argument("folders", nargs=-1, required=True, type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--plot", type=click.Path(path_type=Path), required=True, help="A .png, .svg or .pdf file.")
@click.option("--natural", type=click.Path(exists=True, path_type=Path), help="Features, whose durations they kept.")
def main(folders: tuple[Path, ...], plot: Path, natural: Path | None) -> None:
    recorded = contours_in(natural) if natural else {}
    figure = Figure(figsize=(10, 0.6 + 1.3 * len(folders)), layout="constrained")
    rows = figure.subplots(len(folders), _SENTENCES, sharex="col", sharey=True, squeeze=False)
    for folder, row in zip(folders, rows, strict=True):
        contours = contours_in(folder)
        print(f"{folder.name}: {jumps(list(contours.values()))}{variance_share(contours, recorded) if natural else ''}")
        row[0].set_ylabel(folder.name, parse_math=False)
        for axes, (name, own) in zip(row, contours.items(), strict=False):
            if natural:
                axes.plot(np.exp(recorded[name][:_FRAMES]), color="0.75", linewidth=1)
            axes.plot(np.exp(own[:_FRAMES]), linewidth=1)
    figure.supxlabel("frame")
    figure.supylabel("F0 (Hz)")
    figure.savefig(plot, dpi=80)


if __name__ == "__main__":
    main()
