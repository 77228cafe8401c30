"""A build at ten times the corpus's size, the other methods there, and one very long utterance. Run it alone."""

import re
import shutil
import sys
from pathlib import Path

import click
import numpy as np
from timing import CTXTTS, Cost, run

from ctxtts.formats.corpus.id_list import read_ids
from ctxtts.formats.htk.labels import Labels, read_labels, write_labels
from ctxtts.formats.io.audio import audio_files, read_audio, write_wav

COPIES = 10
MINUTES = (2.5, 5, 10)
_LAST_FIELD = re.compile(r"(?<=:)\d+(?=[^:]*$)")


def repeated(corpus: Path, ids: list[str], copies: int, out: Path) -> None:
    """Each copy adds its number to the utterance's count of syllables, so that no context repeats."""
    audio = audio_files(corpus / "wav")
    shutil.rmtree(out, ignore_errors=True)
    (out / "wav").mkdir(parents=True)
    for utterance in ids:
        labels = read_labels(corpus / "full" / f"{utterance}.lab")
        for copy in range(copies):
            names = [_LAST_FIELD.sub(lambda own, copy=copy: str(int(own[0]) + copy), name) for name in labels.names]
            write_labels(out / "full" / f"{copy}_{utterance}.lab", Labels(names, labels.times))
            (out / "wav" / f"{copy}_{audio[utterance].name}").symlink_to(audio[utterance])


def joined(corpus: Path, ids: list[str], minutes: float, out: Path) -> None:
    """Sentences end to end as one utterance, with one pause between each two."""
    audio, samples, names = audio_files(corpus / "wav"), [], []
    for utterance in ids:
        samples.append(read_audio(audio[utterance], 16000))
        names += read_labels(corpus / "full" / f"{utterance}.lab").names[bool(names) :]
        if sum(map(len, samples)) >= minutes * 60 * 16000:
            break
    write_wav(out / "wav" / "long.wav", np.concatenate(samples), 16000)
    write_labels(out / "full" / "long.lab", Labels(names))


def measured(title: str, work: Path, *arguments: object) -> Cost:
    cost = run([CTXTTS, *arguments], work / f"{re.sub(r'[^a-z0-9.]+', '-', title)}.log")
    print(f"| {title} | {cost.cpu:.1f} | {cost.wall:.1f} | {cost.peak_mb:.0f} |", flush=True)
    return cost


def builds(corpus: Path, work: Path) -> bool:
    costs = []
    for copies in (1, COPIES):
        repeated(corpus, read_ids(corpus / "lists" / "train.ids"), copies, own := work / f"times{copies}")
        sources = "--wav", own / "wav", "--labels", own / "full", "--questions", corpus / "questions.hed"
        costs.append(measured(f"build, {copies} times", work, "build", *sources, "--out", own / "voice"))
    print(f"{costs[1].cpu / costs[0].cpu:.1f} times the CPU, {costs[1].wall / costs[0].wall:.1f} times on the clock")
    return max(costs[1].cpu / costs[0].cpu, costs[1].wall / costs[0].wall) <= 12 and costs[1].peak_mb < 1500


def method_at_both_sizes(corpus: Path, work: Path, method: str) -> None:
    """Copies would fool cross-validation. MDL factors that grow with them keep each model at about one size."""
    for copies in (1, COPIES):
        own = work / f"times{copies}"
        (own / "sized.toml").write_text(
            f"[clustering]\nmdl_factor = {1 if method == 'shared' else copies}\n"
            f"[soft]\nvariance_mdl_factor = {8 * copies}\n"
            f"[hmem]\nsize = 1\nvariance_mdl_factor = {4 * copies}\n"
        )
        settings = "--config", own / "sized.toml", *("--speakers", "%_*") * (method == "shared")
        data = "--features", own / "voice" / "features", "--labels", own / "full", *settings, "--out", own / method
        choice = "--method", method, "--questions", corpus / "questions.hed"
        measured(f"cluster {method}, {copies} times", work, "cluster", "--model", own / "voice", *choice, *data)
        measured(
            f"a pass of {method}, {copies} times", work, "train", "--model", own / method, "--iterations", 1, *data
        )


def long_utterances(corpus: Path, work: Path) -> bool:
    voice, peaks = ("--model", work / "times1" / "voice"), []
    for minutes in MINUTES:
        joined(corpus, read_ids(corpus / "lists" / "train.ids"), minutes, own := work / f"minutes{minutes}")
        labels, features = ("--labels", own / "full"), own / "features"
        commands = {
            "extract": ("--wav", own / "wav", "--out", features),
            "align": (*labels, "--features", features, "--out", own / "aligned"),
            "generate": (*labels, "--out", own / "generated", "--wav", own / "spoken"),
        }
        peaks.append(
            [
                measured(f"{name}, {minutes} minutes", work, name, *voice, *rest).peak_mb
                for name, rest in commands.items()
            ]
        )
    first, second = np.diff(peaks, axis=0)
    return bool((second < 3 * first).all())  # The second step is twice the first. Squares would give four times.


@click.command(help=__doc__)
@click.option("--corpus", type=click.Path(exists=True, resolve_path=True, path_type=Path), required=True)
@click.option("--work", type=click.Path(resolve_path=True, path_type=Path), required=True, help="A scratch folder.")
@click.argument("parts", nargs=-1, type=click.Choice(["build", "long", "shared", "soft", "hmem", "fujisaki"]))
def main(corpus: Path, work: Path, parts: tuple[str, ...]) -> None:
    work.mkdir(parents=True, exist_ok=True)
    met = True
    print("| what | CPU (s) | clock (s) | peak (MB) |\n|---|---|---|---|")
    for part in parts or ("build", "long"):
        if part in ("build", "long"):
            met &= (builds if part == "build" else long_utterances)(corpus, work)
        else:
            method_at_both_sizes(corpus, work, part)
    sys.exit(not met)


if __name__ == "__main__":
    main()
