"""The native commands against HTS, SPTK and hts_engine, side by side. Run it on an idle machine."""

import os
import shutil
import sys
import time
from collections import defaultdict
from pathlib import Path

import click

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from hts_chain import Chain
from timing import CTXTTS, FOLDER, HTS_CONFIG, Cost, median, print_costs, run

from ctxtts.analysis.mel_cepstrum import mel_cepstra
from ctxtts.formats.corpus.id_list import read_ids
from ctxtts.formats.io.audio import audio_files, read_audio

FILE = click.Path(exists=True, dir_okay=False, resolve_path=True, path_type=Path)
SECONDS_A_TURN = 60  # Of HTS's CPU time, for each of our builds.


class Bench:
    def __init__(self, corpus: Path, work: Path) -> None:
        self.corpus, self.work = corpus, work
        self.audio = audio_files(corpus / "wav")

    def ids(self, name: str) -> Path:
        return self.corpus / "lists" / f"{name}.ids"

    def ours(self, *arguments: object, repeats: int = 3, out: str = "out", resident: bool = False) -> Cost:
        """The median of fresh runs of a whole command: alone, with all its start-up, or as a recipe's later call."""
        costs, target = [], self.work / out
        for _ in range(repeats):
            shutil.rmtree(target) if target.is_dir() else target.unlink(missing_ok=True)
            costs.append(run([CTXTTS, *arguments, "--out", target], self.work / "ctxtts.log", None, resident))
        return median(costs)

    def both_ways(self, *arguments: object) -> tuple[Cost, Cost]:
        return self.ours(*arguments, repeats=5, resident=True), self.ours(*arguments, repeats=5)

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
        ours: dict[str, list[Cost]] = defaultdict(list)

        def take_turn(step: str) -> None:
            if step in counterparts:
                ours[step].append(self.ours(*counterparts[step], repeats=1, resident=True))
                ours[f"first {step}"].append(self.ours(*counterparts[step], repeats=1))
            while sum(cost.cpu for _, cost in chain.costs) > SECONDS_A_TURN * len(ours["build"]):
                ours["build"].append(self.build(train, "again", *config))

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

    def own_analysis(self, train: str, expected: list[np.ndarray]) -> Cost:
        signals = [read_audio(self.audio[utterance], 16000) for utterance in read_ids(self.ids(train))]
        mel_cepstra(signals[0], 80, 400, "blackman", 24, 0.42)
        started = time.process_time(), time.perf_counter()
        found = [mel_cepstra(signal, 80, 400, "blackman", 24, 0.42) for signal in signals]
        cost = Cost(time.process_time() - started[0], time.perf_counter() - started[1])
        difference = max(np.abs(ours - theirs).max() for ours, theirs in zip(found, expected, strict=True))
        print(f"largest difference from SPTK's mel-cepstra: {difference:.1e}")
        if difference > 1e-3:
            sys.exit("the analyses differ, so their speeds cannot be compared")
        return cost

    def synthesis(self, voice: Path) -> tuple[Cost, Cost, Cost]:
        ids, labels = read_ids(self.ids("test"))[:100], self.corpus / "full"
        (self.work / "hundred.ids").write_text("\n".join(ids))
        theirs = Cost()
        for utterance in ids:
            command = ["hts_engine", "-m", voice, "-ow", self.work / "engine.wav", labels / f"{utterance}.lab"]
            theirs += run(command, self.work / "engine.log")
        inputs = "--model", voice, "--labels", labels, "--list", self.work / "hundred.ids"
        return theirs, *self.both_ways("generate", *inputs, "--wav", self.work / "wav")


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

    mcep, analysis, cepstra = bench.sptk(sptk, "train50")
    own_mcep = bench.own_analysis("train50", cepstra)
    extract = bench.both_ways("extract", "--wav", corpus / "wav", "--list", bench.ids("train50"))
    engine, *synthesis = bench.synthesis(voice)

    chain, ours = bench.in_turns(hts, train)
    whole = sum((cost for _, cost in chain.costs), bench.sptk(sptk, train)[1])
    one_pass, clustering = ([median(ours[step]), median(ours[f"first {step}"])] for step in ("tied pass", "clustering"))
    rows = [("mel-cepstral analysis", "SPTK `mcep`", mcep, own_mcep, 10.0)]
    for stage, peer, theirs, (later, alone), target in (
        ("one Baum-Welch pass", "HERest", median(chain.cost_of("tied pass")), one_pass, 20),
        ("clustering, all streams", "HHEd", sum(chain.cost_of("clustering")[3:], Cost()), clustering, 150),
        ("`extract`, 50 sentences", "SPTK `mcep`", mcep, extract, 20),
        ("labels to waveform, 100 sentences", "hts_engine", engine, synthesis, 4),
    ):
        rows += [(stage, peer, theirs, later, target), ("the same, with no resident process", peer, theirs, alone, 0)]
    rows += [
        ("`extract`, 50 sentences", "SPTK's whole analysis", analysis, extract[0], 0),
        ("recordings to voice", "SPTK and HTS", whole, median(ours["build"]), 50),
    ]
    met = print_costs(rows)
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
