"""Error against corpus size. Give pairs of a number of sentences and the report.json of `compare` at that size."""

import json
from pathlib import Path

import click
from matplotlib.figure import Figure

from ctxtts.evaluation.metrics import METRICS

_MARKERS = "osD^vP"


@click.command(help=__doc__)
@click.argument("pairs", nargs=-1, required=True)
@click.option("--plot", type=click.Path(path_type=Path), required=True, help="A .png, .svg or .pdf file.")
def main(pairs: tuple[str, ...], plot: Path) -> None:
    sizes, reports = list(map(int, pairs[::2])), [json.loads(Path(own).read_text())["systems"] for own in pairs[1::2]]
    figure, metrics = Figure(figsize=(10, 3.5), layout="constrained"), [METRICS[own] for own in (0, 1, 3)]
    for axes, metric in zip(figure.subplots(1, len(metrics)), metrics, strict=True):
        for place, name in enumerate(reports[0]):
            values = [own[name][metric.key]["value"] for own in reports]
            axes.plot(sizes, values, marker=_MARKERS[place % len(_MARKERS)], markersize=4, label=name, zorder=9 - place)
        axes.set_xscale("log")
        axes.set_xticks(sizes, list(map(str, sizes)))
        axes.minorticks_off()
        axes.set_title(f"{metric.title} ({metric.unit})", fontsize=10)
        axes.set_xlabel("training sentences")
        axes.grid(color="0.92")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)
    figure.savefig(plot, dpi=90)


if __name__ == "__main__":
    main()
