"""Voices from untidy recordings against voices from trimmed ones: padding, loudness, and long recordings."""

import csv
import shutil
import sys
import textwrap
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import click
import numpy as np
from timing import Cost, run

from ctxtts import api
from ctxtts.analysis.levels import active_level
from ctxtts.context.questions import phone_of
from ctxtts.formats.corpus.transcripts import read_transcript
from ctxtts.formats.io.audio import FULL_SCALE, audio_files

RATE, NOISE = 16_000, FULL_SCALE / 1000  # Room noise at -60 dB.
PADDINGS = [f"{kind} {seconds}" for kind in ("noise", "zeros") for seconds in (0.5, 1, 3)] + ["gaps 1"]


@dataclass
class Bench:
    corpus: Path
    work: Path
    held_out: str
    jobs: int

    def ours(self, *arguments: object) -> Cost:
        return run([sys.executable, "-m", "ctxtts", *arguments, "--jobs", self.jobs], self.work / "last.log")

    def ids(self, name: str) -> list[str]:
        """A list of the corpus, or so many sentences spread over train200."""
        if not name.isdigit():
            return api.read_ids(self.corpus / "lists" / f"{name}.ids")
        every = self.ids("train200")
        return [every[place * len(every) // int(name)] for place in range(int(name))]

    def listed(self, ids: list[str]) -> tuple[object, ...]:
        (file := self.work / "list.ids").write_text("\n".join(ids))
        return "--list", file

    @cached_property
    def text(self) -> tuple[object, ...]:
        return "--text", self.corpus / "txt.done.data", "--language", "en"

    @cached_property
    def audio(self) -> dict[str, Path]:
        return audio_files(self.corpus / "wav")

    @cached_property
    def reference(self) -> Path:
        """Features, and an alignment that none of the voices made: by monophones of train200 and the held-out set."""
        if not (self.work / "written").exists():
            listed = self.listed(self.ids("train200") + self.ids(self.held_out))
            self.ours("extract", "--wav", self.corpus / "wav", *listed, "--out", self.work / "features")
            self.ours("label", *self.text, *listed, "--features", self.work / "features", "--out", self.work / "timed")
            self.ours("label", *self.text, *listed, "--out", self.work / "written")
        return self.work

    def build(self, wav: Path, ids: list[str], name: str) -> Path:
        self.ours("build", "--wav", wav, *self.text, *self.listed(ids), "--out", self.work / "voices" / name)
        return self.work / "voices" / name

    def scores(self, voice: Path) -> tuple[float, float]:
        """The MCD in dB on the reference alignment, and the seconds in which the held-out texts are spoken."""
        model, ids, config = api.load_model(voice), self.ids(self.held_out), api.Config()
        timed, plain = self.reference / "timed", api.with_settings(config, {"generation": {"gv": False}}).generation
        labels, workers = api.read_all_labels(timed, ids), api.Workers(self.jobs)
        generated = api.generate(model, labels, voice / "generated", plain, workers, "labels", overwrite=True)
        natural = api.open_features(self.reference / "features", config)
        written = api.read_all_labels(self.reference / "written", ids).values()
        frames = sum(api.Synthesizer(model).durations(lab).sum() for lab in written)
        return api.evaluate(natural, generated, timed, ids, config).metrics["mcd_db"].value, frames * 0.005

    def padded(self, ids: list[str], padding: str) -> Path:
        """The recordings with noise or zeros around them, or with two gaps of noise put between their words."""
        (kind, seconds), random = padding.split(), np.random.default_rng(0)
        shutil.rmtree(folder := self.work / "padded", ignore_errors=True)
        for name in ids:
            samples = api.read_audio(self.audio[name], RATE)
            cuts = [0, len(samples)]
            if kind == "gaps":
                labels = api.read_labels(self.reference / "timed" / f"{name}.lab")
                firsts = [
                    int(times[0, 0] * RATE // 10**7)
                    for before, context, times in zip(labels.names, labels.names[1:], labels.times[1:], strict=False)
                    if "@1_" in context.split("/")[0] and "@1-" in context.split("/")[2] and phone_of(before) != "pau"
                ]
                cuts = sorted(random.permutation(firsts)[:2].astype(int))
            gaps = (NOISE * (kind != "zeros") * random.standard_normal(round(float(seconds) * RATE)) for _ in cuts)
            first, *rest = np.split(samples, cuts)
            pieces = [first, *(piece for pair in zip(gaps, rest, strict=True) for piece in pair)]
            api.write_wav(folder / f"{name}.wav", np.concatenate(pieces), RATE)
        return folder

    def chapters(self, ids: list[str], count: int, name: str) -> tuple[Path, list[tuple[str, str, float, float, str]]]:
        """Long recordings with uneven pauses, with 2% of the sentences out of the text and 2% out of the audio."""
        texts, random = read_transcript(self.corpus / "txt.done.data", api.Config().text), np.random.default_rng(1)
        order, share = random.permutation(ids).tolist(), max(round(0.02 * len(ids)), 1)
        unwritten, unread, faults = set(order[:share]), set(order[share : 2 * share]), []
        for number, part in enumerate(np.array_split(ids, count), 1):
            pieces, now = [], 0.0
            for utterance in part:
                if utterance in unread:
                    faults.append((f"chapter{number}", "unread", now, now, texts[utterance]))
                    continue
                pause = 0.3 * NOISE * random.standard_normal(round(RATE * random.exponential(0.6)))
                pieces += [pause, api.read_audio(self.audio[utterance], RATE)]
                start, now = now + len(pause) / RATE, now + (len(pause) + len(pieces[-1])) / RATE
                faults += [(f"chapter{number}", "unwritten", start, now, "")] * (utterance in unwritten)
            api.write_wav(self.work / name / f"chapter{number}.wav", np.concatenate(pieces), RATE)
            prose = " ".join(texts[utterance] for utterance in part if utterance not in unwritten)
            (self.work / name / f"chapter{number}.txt").write_text(textwrap.fill(prose, break_on_hyphens=False))
        return self.work / name, faults


@click.group(help=__doc__, chain=True)
@click.option("--corpus", type=click.Path(exists=True, resolve_path=True, path_type=Path), required=True)
@click.option("--work", type=click.Path(resolve_path=True, path_type=Path), required=True, help="A scratch folder.")
@click.option("--held-out", default="test", show_default=True, help="The list that voices are scored on.")
@click.option("--jobs", default=1, show_default=True)
@click.pass_context
def main(context: click.Context, corpus: Path, work: Path, held_out: str, jobs: int) -> None:
    work.mkdir(parents=True, exist_ok=True)
    context.obj = Bench(corpus, work, held_out, jobs)


@main.result_callback()
def finish(met: list[bool], **_: object) -> None:
    sys.exit(not all(met))


@main.command()
@click.option("--size", "sizes", multiple=True, default=("20", "200"), show_default=True)
@click.pass_obj
def padding(bench: Bench, sizes: tuple[str, ...]) -> bool:
    """Each padded voice should be within 0.15 dB and 3% in length of the trimmed one."""
    met = True
    for size in sizes:
        mcd, seconds = bench.scores(bench.build(bench.corpus / "wav", bench.ids(size), size))
        print(f"{size} sentences, trimmed: {mcd:.3f} dB, {seconds:.1f} s", flush=True)
        for kind in PADDINGS:
            found = bench.scores(bench.build(bench.padded(bench.ids(size), kind), bench.ids(size), f"{size}-padded"))
            print(f"  {kind:9} s: {found[0] - mcd:+.3f} dB, {found[1] / seconds - 1:+.1%}", flush=True)
            met &= abs(found[0] - mcd) <= 0.15 and abs(found[1] / seconds - 1) <= 0.03
    return met


@main.command()
@click.option("--size", "sizes", multiple=True, default=("3", "10", "20", "train"), show_default=True)
@click.pass_obj
def loudness(bench: Bench, sizes: tuple[str, ...]) -> bool:
    """No sample should pass full scale before the gain, nor levels spread 1.5 dB more than the recordings'."""
    ids, met = bench.ids(bench.held_out), True
    natural = np.ptp([20 * np.log10(active_level(api.read_audio(bench.audio[name], RATE), RATE)) for name in ids])
    for size in sizes:
        model = api.load_model(bench.build(bench.corpus / "wav", bench.ids(size), size))
        takes = list(api.Synthesizer(model).audio(api.read_all_labels(bench.reference / "written", ids).values()))
        peak = max(np.abs(samples).max() for samples in takes) / model.gain / FULL_SCALE
        spread = np.ptp([20 * np.log10(active_level(samples, RATE)) for samples in takes])
        print(f"{size}: peak {peak:.2f}, gain {model.gain}, levels span {spread:.1f} dB against {natural:.1f}")
        met &= bool(peak < 1 and spread <= natural + 1.5)
    return met


@main.command()
@click.option("--list", "name", default="train", show_default=True)
@click.pass_obj
def chapters(bench: Bench, name: str) -> bool:
    """Three long files should give the voice within 0.1 dB, list 90% of the faults, and cost linear time."""
    ids, (folder, faults) = bench.ids(name), bench.chapters(bench.ids(name), 3, "chapters")
    bench.ours("build", "--wav", folder, "--text", folder, "--language", "en", "--out", voice := bench.work / "long")
    loss = bench.scores(voice)[0] - bench.scores(bench.build(bench.corpus / "wav", ids, name))[0]
    rows = list(csv.DictReader((voice / "segments" / "left-out.tsv").open(), delimiter="\t", quoting=csv.QUOTE_NONE))

    def is_listed(recording: str, kind: str, start: float, end: float, text: str) -> bool:
        near = (row for row in rows if row["recording"] == recording)
        if kind == "unread":
            return any(text[:20] in row["text"] for row in near)
        spoken = (row for row in near if row["why"] != "not read")
        return any(min(end, float(row["end"])) - max(start, float(row["start"])) > (end - start) / 2 for row in spoken)

    listed, kept = sum(is_listed(*fault) for fault in faults), len(list((voice / "segments" / "wav").iterdir()))
    print(
        f"{loss:+.3f} dB; {listed} of {len(faults)} faults among {len(rows)} rows; {kept} of {len(ids)} sentences kept"
    )
    costs = []
    for part in (ids[: len(ids) // 10], ids):
        folder = bench.chapters(part, 1, "one")[0]
        shutil.rmtree(out := bench.work / "segmented", ignore_errors=True)
        costs.append(bench.ours("segment", "--wav", folder, "--text", folder, "--language", "en", "--out", out))
        minutes = (folder / "chapter1.wav").stat().st_size / 2 / RATE / 60
        print(f"segment, {minutes:.1f} minutes in one file: {costs[-1].cpu:.1f} CPU s, {costs[-1].peak_mb:.0f} MB")
    return loss <= 0.1 and listed >= 0.9 * len(faults) and costs[1].cpu <= 12 * costs[0].cpu


if __name__ == "__main__":
    main()
