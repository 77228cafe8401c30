"""Building from text: a flat start's boundaries, swapped transcripts, and the speed of the front ends."""

import re
import sys
from pathlib import Path

import click
import numpy as np
from speed import Bench
from timing import CTXTTS, FOLDER, median, run

from ctxtts.context.questions import phone_of
from ctxtts.formats.corpus.id_list import read_ids
from ctxtts.formats.corpus.transcripts import read_transcript
from ctxtts.formats.htk.labels import read_labels
from ctxtts.settings import TextSettings
from ctxtts.streams import TICKS_PER_SECOND

_FRONT_ENDS = {"Festival": ("--language", "en"), "eSpeak NG": ("--language", "en-us", "--front-end", "espeak")}
_SWAPPED, _SUSPECTS = 10, 12


def write_transcript(path: Path, texts: dict[str, str]) -> Path:
    path.write_text("".join(f"{name}\t{text}\n" for name, text in texts.items()))
    return path


def near_boundaries(bench: Bench) -> float:
    """The share of a flat start's boundaries within 25 ms of a start from label times. Two pauses have none between."""
    ends = []
    for name, flags in (("timed", ()), ("flat", ("--ignore-times",))):
        bench.build("train", name, *flags)
        data = (
            "--features",
            bench.work / name / "features",
            "--labels",
            bench.corpus / "full",
            "--list",
            bench.ids("train"),
        )
        bench.ours("align", "--model", bench.work / name, *data, "--level", "phone", repeats=1)
        ends.append([])
        for labels in map(read_labels, sorted((bench.work / "out").glob("*.lab"))):
            speech = np.array([phone_of(own) != "pau" for own in labels.names])
            ends[-1] += labels.times[:-1, -1, 1][speech[:-1] | speech[1:]].tolist()
    return float(np.mean(np.abs(np.subtract(*ends)) <= 0.025 * TICKS_PER_SECOND))


def swaps_found(bench: Bench, texts: dict[str, str], seed: int) -> int:
    """Each text is swapped with the one nearest to it in length, so that length gives nothing away."""
    ids = sorted(read_ids(bench.ids("train200")), key=lambda name: len(texts[name]))
    own, swapped = {name: texts[name] for name in ids}, set()
    for place in 2 * np.random.default_rng(seed).choice(len(ids) // 2, _SWAPPED // 2, replace=False):
        one, other = ids[place : place + 2]
        own[one], own[other], swapped = texts[other], texts[one], swapped | {one, other}
    transcript, log = write_transcript(bench.work / "swapped.tsv", own), bench.work / "check.log"
    inputs = "--wav", bench.corpus / "wav", "--text", transcript, "--list", bench.ids("train200"), "--language", "en"
    run([CTXTTS, "check", *inputs, "--top", _SUSPECTS, "--out", bench.work / "checked"], log)
    return len(swapped.intersection(re.findall(r"(?m)^ +-?[0-9.]+  (\S+)$", log.read_text())))


@click.command(help=__doc__)
@click.option("--corpus", type=FOLDER, required=True, help="Laid out as for recipes/voice.sh, with txt.done.data.")
@click.option("--work", type=click.Path(resolve_path=True, path_type=Path), required=True, help="A scratch folder.")
def main(corpus: Path, work: Path) -> None:
    work.mkdir(parents=True, exist_ok=True)
    bench, texts = Bench(corpus, work), read_transcript(corpus / "txt.done.data", TextSettings())
    near, found = near_boundaries(bench), [swaps_found(bench, texts, seed) for seed in range(3)]
    print(f"a flat start puts {100 * near:.1f}% of boundaries within 25 ms")
    print(f"of {_SWAPPED} swapped texts, among the {_SUSPECTS} most suspect, in three draws: {found}")

    met = near >= 0.9 and min(found) >= 9
    thousand = write_transcript(work / "thousand.tsv", {name: texts[name] for name in list(bench.audio)[:1000]})
    for name, flags in _FRONT_ENDS.items():
        labelling = bench.ours("label", "--text", thousand, *flags)
        building = bench.ours("build", "--wav", corpus / "wav", "--text", thousand, *flags, repeats=1, out="voice")
        say = [CTXTTS, "say", "--model", work / "voice", next(iter(texts.values())), "--out", work / "said.wav"]
        saying = median([run(say, work / "say.log") for _ in range(9)])
        print(f"{name}: label {labelling.wall:.1f} s, build {building.wall:.1f} s, say {saying.wall:.2f} s")
        met &= labelling.wall < building.wall - labelling.wall and saying.wall < 1.5
    sys.exit(not met)


if __name__ == "__main__":
    main()
