"""The native commands against HTS, SPTK and hts_engine, side by side. Run it on an idle machine."""

import os
import shutil
import sys
import time
from pathlib import Path
from statistics import fmean

import click

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from hts_chain import Chain
from timing import CTXTTS, HTS_CONFIG, Cost, median, print_ratios, run

from ctxtts.analysis.mel_cepstrum import mel_cepstra
from ctxtts.formats.corpus.id_list import read_ids
from ctxtts.formats.io.audio import audio_files, read_audio

FOLDER = click.Path(exists=True, file_okay=False, resolve_path=True, path_type=Path)
FILE = click.Path(exists=True, dir_okay=False, resolve_path=True, path_type=Path)
SECONDS_A_TURN = 60  # Of HTS's CPU time, for each of our builds.


class Bench:
    def __init__(self, corpus: Path, work: Path) -> None:
        self.corpus, self.work = corpus, work
        self.audio = audio_files(corpus / "wav")

    def ids(self, name: str) -> Path:
        return self.corpus / "lists" / f"{name}.ids"

    def ours(self, *arguments: object, repeats: int = 3, out: str = "out") -> Cost:
        """The median of fresh runs of a whole command, start-up included."""
        costs, target = [], self.work / out
        for _ in range(repeats):
            shutil.rmtree(target) if target.is_dir() else target.unlink(missing_ok=True)
            costs.append(run([CTXTTS, *arguments, "--out", target], self.work / "ctxtts.log"))
        return median(costs)

    def build(self, train: str, out: str, *flags: object) -> Cost:
        sources = "--wav", self.corpus / "wav", "--labels", self.corpus / "full", "--list", self.ids(train)
        return self.ours("build", *sources, "--questions", self.corpus / "questions.hed", *flags, repeats=1, out=out)

    def in_turns(self, hts: Path, train: str) -> tuple[Chain, dict[str, list[Cost]]]:
        """HTS's training, with our runs between its steps: a shared machine's speed drifts from minute to minute."""
        voice, labels, questions = self.work / "voice", self.corpus / "full", self.corpus / "questions.hed"
        config = "--config", HTS_CONFIG
        self.build(train, voice.name, *config)
        self.ours("export", "--features", voice / "features", "--format", "cmp", repeats=1, out="cmp")
        data = "--model", voice, "--features", voice / "features", "--labels", labels, "--list", self.ids(train)
        counterparts = {
            "tied pass": ("train", *data, "--iterations", 1),
            "clustering": ("cluster", *data, *config, "--questions", questions),
        }
        ours: dict[str, list[Cost]] = {name: [] for name in (*counterparts, "build", "alone")}

        def take_turn(step: str) -> None:
            if step in counterparts:
                ours[step].append(self.ours(*counterparts[step], repeats=1))
            while sum(cost.cpu for _, cost in chain.costs) > SECONDS_A_TURN * len(ours["build"]):
                ours["build"].append(self.build(train, "again", *config))
                ours["alone"].append(self.build(train, "again", *config, "--jobs", 1))

        chain = Chain(self.work / "hts", lambda name: hts / name, take_turn)
        chain.prepare(self.work / "cmp", labels, read_ids(self.ids(train)), questions)
        chain.train()
        return chain, ours

    def sptk(self, folder: Path, train: str) -> tuple[Cost, Cost, list[np.ndarray]]:
        """The cost of `mcep` alone and of the whole analysis, and the mel-cepstra."""
        mcep, rest, cepstra = Cost(), Cost(), []
        raw, frames, windowed, mgc = (self.work / name for name in ("raw", "frames", "windowed", "mgc"))
        for utterance in read_ids(self.ids(train)):
            read_audio(self.audio[utterance], 16000).astype("<f4").tofile(raw)
            rest += run([folder / "frame", *"-l 400 -p 80".split(), raw], frames)
            rest += run([folder / "window", *"-l 400 -L 512 -w 0 -n 1".split(), frames], windowed)
            rest += run([folder / "pitch", *"-a 0 -H 320 -L 110 -p 80 -s 16 -o 2".split(), raw], self.work / "lf0")
            mcep += run([folder / "mcep", *"-a 0.42 -m 24 -l 512 -e 1.0E-08".split(), windowed], mgc)
            cepstra.append(np.fromfile(mgc, "<f4").reshape(-1, 25))
        return mcep, mcep + rest, cepstra

    def own_analysis(self, train: str, expected: list[np.ndarray]) -> float:
        signals = [read_audio(self.audio[utterance], 16000) for utterance in read_ids(self.ids(train))]
        mel_cepstra(signals[0], 80, 400, "blackman", 24, 0.42)
        started = time.process_time()
        found = [mel_cepstra(signal, 80, 400, "blackman", 24, 0.42) for signal in signals]
        seconds = time.process_time() - started
        difference = max(np.abs(ours - theirs).max() for ours, theirs in zip(found, expected, strict=True))
        print(f"largest difference from SPTK's mel-cepstra: {difference:.1e}")
        if difference > 1e-3:
            sys.exit("the analyses differ, so their speeds cannot be compared")
        return seconds

    def synthesis(self, voice: Path) -> tuple[Cost, Cost]:
        ids, labels = read_ids(self.ids("test"))[:100], self.corpus / "full"
        (self.work / "hundred.ids").write_text("\n".join(ids))
        theirs = Cost()
        for utterance in ids:
            command = ["hts_engine", "-m", voice, "-ow", self.work / "engine.wav", labels / f"{utterance}.lab"]
            theirs += run(command, self.work / "engine.log")
        inputs = "--model", voice, "--labels", labels, "--list", self.work / "hundred.ids"
        return theirs, self.ours("generate", *inputs, "--wav", self.work / "wav")


@click.command(help=__doc__)
@click.option("--hts", type=FOLDER, required=True, help="The folder of HERest, HHEd and the others.")
@click.option("--sptk", type=FOLDER, default="/usr/libexec/sptk/bin", show_default=True)
@click.option("--corpus", type=FOLDER, required=True, help="16 kHz speech, laid out as for recipes/voice.sh.")
@click.option("--voice", type=FILE, required=True, help="The .htsvoice for the synthesis row.")
@click.option("--train", default="train200", show_default=True, help="The list on which both sides train.")
@click.option("--work", type=click.Path(resolve_path=True, path_type=Path), required=True, help="A scratch folder.")
def main(hts: Path, sptk: Path, corpus: Path, voice: Path, train: str, work: Path) -> None:
    work.mkdir(parents=True, exist_ok=True)
    bench = Bench(corpus, work)
    run([CTXTTS, "demo", "--out", work / "demo"], work / "ctxtts.log")  # Compiles the kernels.

    mcep, _, cepstra = bench.sptk(sptk, "train50")
    own_mcep = bench.own_analysis("train50", cepstra)
    extract = bench.ours("extract", "--wav", corpus / "wav", "--list", bench.ids("train50"))
    engine, synthesis = bench.synthesis(voice)

    chain, ours = bench.in_turns(hts, train)
    whole = sum((cost for _, cost in chain.costs), bench.sptk(sptk, train)[1])
    one_pass, clustering = median(ours["tied pass"]), median(ours["clustering"])
    build, alone = ([cost.cpu for cost in ours[name]] for name in ("build", "alone"))
    for name, runs in ("on all cores", build), ("on one core", alone):
        print(f"{len(runs)} builds {name}: from {min(runs):.1f} to {max(runs):.1f} s of CPU")

    met = print_ratios(
        [
            ("mel-cepstral analysis", "SPTK `mcep`", mcep.cpu, own_mcep, 10),
            ("one re-estimation pass", "HERest", median(chain.cost_of("tied pass")).cpu, one_pass.cpu, 10),
            ("clustering, all streams", "HHEd", sum(chain.cost_of("clustering")[3:], Cost()).cpu, clustering.cpu, 50),
            ("recordings to voice", "SPTK and HTS", whole.cpu, fmean(build), 50),
            ("the same on one core, as HTS runs", "SPTK and HTS", whole.cpu, fmean(alone), 50),
            ("labels to waveform, 100 sentences", "hts_engine", engine.cpu, synthesis.cpu, 1),
            ("`extract`, 50 sentences", "SPTK `mcep`", mcep.cpu, extract.cpu, 6),
        ]
    )
    pairs = [[bench.build("train", f"jobs{jobs}", "--jobs", jobs) for jobs in (1, 2)] for _ in range(3)]
    one, two = map(median, zip(*pairs, strict=True))
    same = (work / "jobs1" / "voice.ctxtts").read_bytes() == (work / "jobs2" / "voice.ctxtts").read_bytes()
    help_time = median([run([CTXTTS, "--help"], work / "ctxtts.log") for _ in range(9)]).wall
    print(
        f"\nbuild of `train`: {one.wall:.1f} s on one core, {two.wall:.1f} s on two ({one.wall / two.wall:.2f} times)"
    )
    print(f"the same model: {same}; {two.cpu:.1f} s of CPU; peak {two.peak_mb:.0f} MB; --help in {help_time:.2f} s")
    sys.exit(not (met and same and one.wall / two.wall >= 1.7 and two.peak_mb < 1500 and help_time < 0.2))


if __name__ == "__main__":
    main()
