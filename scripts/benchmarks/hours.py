"""Builds from many hours of synthetic speech with varied contexts. A hundred hours take 40 GB of disk."""

import re
import shutil
import sys
from pathlib import Path

import click
import numpy as np
from spliced import write_corpus
from timing import CTXTTS, FOLDER, run

from ctxtts.formats.corpus.id_list import read_ids

_HOURS, _MOST_GIGABYTES = (7.6, 100), (1.5, 8)
_ESTIMATE = re.compile(r"clustering ([\d,]+) phones will take about ([\d.]+) GB")


@click.command(help=__doc__)
@click.option("--corpus", type=FOLDER, required=True, help="16 kHz English speech, laid out as for recipes/voice.sh.")
@click.option("--work", type=click.Path(resolve_path=True, path_type=Path), required=True, help="A scratch folder.")
@click.option("--iterations", default=5, show_default=True, help="The passes in each stage of training.")
@click.argument("sizes", metavar="HOURS...", nargs=-1, required=True, type=float)
def main(corpus: Path, work: Path, iterations: int, sizes: tuple[float, ...]) -> None:
    met = True
    print("| hours | phones | CPU (s) | clock (s) | peak (GB) | estimated (GB) |\n|---|---|---|---|---|---|")
    for hours in sizes:
        ids = write_corpus(corpus, read_ids(corpus / "lists" / "train.ids"), hours, work)
        shutil.rmtree(voice := work / f"voice{hours:g}", ignore_errors=True)
        sources = "--wav", work / "wav", "--labels", work / "full", "--questions", corpus / "questions.hed"
        command = CTXTTS, "build", *sources, "--list", ids, "--iterations", iterations, "--out", voice
        cost = run(command, log := work / f"{hours:g}.log")
        phones, estimate = said.groups() if (said := _ESTIMATE.search(log.read_text())) else ("", "")
        peak = cost.peak_mb * 2**20 / 1e9
        print(f"| {hours:g} | {phones} | {cost.cpu:.0f} | {cost.wall:.0f} | {peak:.2f} | {estimate} |", flush=True)
        met &= peak <= np.interp(hours, _HOURS, _MOST_GIGABYTES)
    sys.exit(not met)


if __name__ == "__main__":
    main()
