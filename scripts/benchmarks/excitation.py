"""DSM's speed on one core, and its closures against REAPER's. Needs pyreaper, which ctxtts does not. Run it alone."""

import sys
from pathlib import Path

import click
import numpy as np
import pyreaper
from speed import Bench
from timing import FOLDER

from ctxtts.formats.corpus.id_list import read_ids
from ctxtts.formats.io.audio import read_audio

_RATE = 16_000


def agreement(ours: np.ndarray, speech: np.ndarray, f0_range: tuple[float, float]) -> tuple[int, np.ndarray]:
    """How many cycles REAPER finds where we find voicing, and our errors in those that have just one closure."""
    times, voiced, *_ = pyreaper.reaper(speech.astype(np.int16), _RATE, *f0_range)
    inner = np.flatnonzero(voiced[:-2] & voiced[1:-1] & voiced[2:]) + 1
    inner = inner[np.abs(times[inner, None] - ours).min(axis=1, initial=1) < 0.02]
    first, end = (np.searchsorted(ours, (times[inner] + times[inner + side]) / 2) for side in (-1, 1))
    return len(inner), ours[first[end - first == 1]] - times[inner[end - first == 1]]


@click.command(help=__doc__)
@click.option("--corpus", type=FOLDER, required=True, help="16 kHz speech, with wav/ and lists/test.ids.")
@click.option("--f0-range", type=float, nargs=2, default=(110, 320), show_default=True)
@click.option("--work", type=click.Path(resolve_path=True, path_type=Path), required=True, help="A scratch folder.")
def main(corpus: Path, f0_range: tuple[float, float], work: Path) -> None:
    work.mkdir(parents=True, exist_ok=True)
    bench = Bench(corpus, work)
    speech = {own: read_audio(bench.audio[own], _RATE) for own in read_ids(bench.ids("test"))}
    (work / "one.ids").write_text(next(iter(speech)))
    inputs, costs = ("--wav", corpus / "wav", "--f0-range", *f0_range, "--vocoder", "dsm", "--gci"), []
    for flags in (("--list", own, "--jobs", 1) for own in (work / "one.ids", bench.ids("test"))):
        costs.append(
            (
                bench.ours("extract", *inputs, *flags, out="feat"),
                bench.ours("vocode", "--params", work / "feat", *flags),
            )
        )
    seconds, rates = [len(own) / _RATE for own in speech.values()], []
    for name, one, whole in zip(("analysis", "synthesis"), *costs, strict=True):
        rates.append(sum(seconds[1:]) / (whole.cpu - one.cpu))
        print(
            f"{name}: {rates[-1]:.0f}x real time, {sum(seconds) / whole.cpu:.0f} with start-up, {whole.peak_mb:.0f} MB"
        )

    found = [agreement(np.loadtxt(work / f"feat/gci/{name}.gci"), own, f0_range) for name, own in speech.items()]
    errors = 1000 * np.concatenate([own for _, own in found])
    near = np.mean(np.abs(errors - np.median(errors)) < 0.25)
    print(f"one closure in {100 * len(errors) / sum(count for count, _ in found):.1f}% of REAPER's cycles;", end=" ")
    print(f"a median of {np.median(errors):+.2f} ms from its own, and {100 * near:.0f}% within 0.25 ms of that")
    sys.exit(rates[0] < 50 or rates[1] < 100)


if __name__ == "__main__":
    main()
