"""Four kernels on one core, each beside its limit: the time that its arithmetic alone would take on this machine.

The machine's rates are those of BLAS's matrix products and of a chain of multiply-adds. Run it on an idle machine.
"""

import os
import re
import time
from collections.abc import Callable
from pathlib import Path
from pkgutil import resolve_name

import click

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numba
import numpy as np
from timing import FOLDER

from ctxtts import api
from ctxtts.analysis.rapt.candidates import find_candidates
from ctxtts.analysis.rapt.dither import dither
from ctxtts.analysis.rapt.tracker import rapt
from ctxtts.context.fields import fields_of
from ctxtts.corpus.corpus import Corpus
from ctxtts.formats.corpus.id_list import read_ids
from ctxtts.formats.io.audio import audio_files, read_audio
from ctxtts.hsmm import lattice, passes
from ctxtts.hsmm.network import DurationScores
from ctxtts.methods.hard.search import grow_tree, mdl_threshold
from ctxtts.runtime.allocator import keep_freed_memory
from ctxtts.settings import TrainingSettings
from ctxtts.training.clustering import context_statistics, load_questions
from ctxtts.training.e_step import network_of
from ctxtts.vocoders.mlsa.filter import mlsa_filter
from ctxtts.voice.model import Model

RATE, SHIFT, F0_RANGE = 16_000, 80, (110.0, 320.0)
_ENTRIES = {
    "forward-backward": ["hsmm.backward:forward_backward_sums"],
    "split search": ["methods.hard.search:_grow"],
    "F0 tracking": ["analysis.rapt.candidates:_search", "analysis.rapt.stationarity:_autocorrelate"],
    "MLSA filter": ["vocoders.mlsa.filter:_run_sections"],
}
_ARITHMETIC = re.compile(r"^\tv?(?:add|sub|mul|div|sqrt|fn?m(?:add|sub)\d+)([ps])[sd]\t.*%([xyz])mm\d+$", re.MULTILINE)


def seconds(work: Callable[[], object], repeats: int = 7) -> float:
    """The least CPU time of several runs."""
    times = []
    for _ in range(repeats):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)


def operation_seconds(kind: type, size: int = 960) -> float:
    """The time of one addition, product or multiply-add, when all the vector units are kept full."""
    matrix = np.ones((size, size), kind)
    other = matrix.copy()
    return seconds(lambda: matrix @ other) / size**3


def latency_seconds(count: int = 20_000_000) -> float:
    """The time of a multiply-add that must wait for the one before."""

    @numba.njit(fastmath={"contract"})
    def chain(value: float, factor: float) -> float:
        for _ in range(count):
            value = value * factor + factor
        return value

    return seconds(lambda: chain(1.0, 0.5)) / count


def emitted(entries: list[str]) -> str:
    """How many x86 instructions of floating-point arithmetic take 256 bits or more, 128 bits, and one number."""
    found = []
    for kernel in (resolve_name(f"ctxtts.{entry}") for entry in entries):
        fresh = type(kernel)(kernel.py_func, targetoptions=kernel.targetoptions)  # Cached code keeps no assembly.
        fresh.compile(kernel.signatures[0])
        found += _ARITHMETIC.findall(fresh.inspect_asm(kernel.signatures[0]))
    packed = [register for kind, register in found if kind == "p"]
    return f"{len(packed) - packed.count('x')}, {packed.count('x')}, {len(found) - len(packed)}"


def forward_backward(model: Model, corpus: Corpus, settings: TrainingSettings) -> tuple[float, float]:
    """The time, and the operations: a difference, a square and a multiply-add for each value of each cell."""
    tables, reader = model.tables(corpus.contexts), corpus.reader(model)
    durations = DurationScores.gaussian(tables["dur"], settings.longest_stay_deviations, settings.longest_stay_at_least)
    network, width = network_of(model, tables, durations), sum(stream.width for stream in model.spec.observed)
    takes = [(passes.pad_frames(reader.of_utterance(u)), network.chain(u.contexts)) for u in corpus.utterances]
    cells = sum(lattice.widening_forward_pass(*take, settings.beam, False, None).starts[-1] for take in takes)

    def run() -> None:
        for frames, chain in takes:
            whole = np.array([[0, len(frames), 0, len(chain.mean)]])
            passes.chain_expectation(frames, chain, whole, settings.beam, settings.posterior_beam)

    return seconds(run), 3 * width * cells


def split_search(model: Model, corpus: Corpus, questions: Path, config: api.Config) -> tuple[float, float]:
    """The time for the spectrum's middle state, and the operations.

    They are an addition for each statistic of a smaller child's samples in each field, but for its largest bin, and
    at each node ten for each dimension of each distinct division. The additions that join bins are not counted.
    """
    (data,) = context_statistics(model, corpus, ["mgc"], config, api.Workers(1))[2]
    asked, samples = load_questions(questions, corpus.contexts).for_trees(corpus.contexts.names), corpus.samples[0]
    fields, statistics = fields_of(corpus.contexts, asked).take(samples.contexts), data.statistics.take(2)
    threshold = mdl_threshold(1.0, statistics.width, 0, statistics.occupancy.sum())

    def grow():
        return grow_tree(statistics, fields, data.floors.variance, threshold, 10.0)

    nodes, answers = grow().tree.nodes, corpus.contexts.answers(asked)[:, samples.contexts]
    operations, waiting = 0, [(0, np.arange(len(samples)), True)]
    while waiting:
        node, members, is_counted = waiting.pop()
        own, occupancy = answers[:, members], statistics.occupancy[members]
        usable = own[np.minimum(own @ occupancy, ~own @ occupancy) >= 10]
        operations += 10 * statistics.width * len({np.packbits(row ^ row[0]).tobytes() for row in usable})
        if is_counted:
            counted = sum(len(members) - np.bincount(bins[members]).max() for bins in fields.bins) + len(members)
            operations += statistics.shape[-1] * counted
        if node >= 0:
            sides = members[~own[nodes[node, 0]]], members[own[nodes[node, 0]]]
            waiting += [(nodes[node, 1 + n], sides[n], n == (len(sides[1]) < len(sides[0]))) for n in (0, 1)]
    return seconds(grow), operations


def f0_tracking(takes: list[np.ndarray]) -> tuple[float, float]:
    """The time, and the multiply-adds of the low-pass filter, both passes of the NCCF and the autocorrelation."""
    shortest, longest, operations = round(RATE / F0_RANGE[1]), round(RATE / F0_RANGE[0]), 0
    for take in takes:
        signal = np.pad(take, (0, RATE)).astype(np.float32) + dither(len(take) + RATE)
        counts = find_candidates(signal, RATE, SHIFT, len(take) // SHIFT, shortest, longest).counts
        a_frame = 81 * SHIFT // 8 + 2 * 16 * (longest - shortest) // 8 + 19 * 480
        operations += len(counts) * a_frame + int(counts.sum()) * 7 * 2 * 120
    return seconds(lambda: [rapt(take, RATE, SHIFT, F0_RANGE) for take in takes]), operations


def synthesis_filter(corpus: Corpus) -> tuple[float, float]:
    """The time, and the multiply-adds that wait for each other: one for each coefficient at each sample."""
    cepstra = [corpus.features.read(name)["mgc"].astype(np.float64) for name in corpus.ids]
    noise, alpha = np.random.default_rng(0).normal(size=SHIFT * max(map(len, cepstra))), corpus.features.spec.alpha
    spent = seconds(lambda: [mlsa_filter(noise, own, alpha, SHIFT) for own in cepstra])
    return spent, SHIFT * sum(own.size for own in cepstra)


@click.command(help=__doc__)
@click.option("--corpus", "folder", type=FOLDER, required=True, help="16 kHz speech, as for recipes/voice.sh.")
@click.option("--voice", type=FOLDER, required=True, help="A build from its list train200.")
def main(folder: Path, voice: Path) -> None:
    keep_freed_memory()
    config, model, ids = api.Config(), api.load_model(voice), read_ids(folder / "lists" / "train200.ids")
    corpus = api.load_corpus(api.open_features(voice / "features", config, model.spec), folder / "full", ids, 5, config)
    audio = audio_files(folder / "wav")
    single, double, latency = operation_seconds(np.float32), operation_seconds(np.float64), latency_seconds()
    print(f"{1e-9 / single:.0f} G multiply-adds a second in float32, {1e-9 / double:.0f} G in float64", end="; ")
    print(f"{1e9 * latency:.2f} ns for one that waits\n")
    print("| kernel | operations (millions) | limit (ms) | reached (ms) | share of the limit | wide, narrow, scalar |")
    print("|---|---|---|---|---|---|")
    for name, (spent, operations), each in (
        ("forward-backward", forward_backward(model, corpus, config.training), single),
        ("split search", split_search(model, corpus, folder / "questions.hed", config), double),
        ("F0 tracking", f0_tracking([read_audio(audio[name], RATE) for name in ids]), single),
        ("MLSA filter", synthesis_filter(corpus), latency),
    ):
        limit = operations * each
        times = f"{1e3 * limit:.1f} | {1e3 * spent:.1f} | {limit / spent:.0%}"
        print(f"| {name} | {operations / 1e6:.0f} | {times} | {emitted(_ENTRIES[name])} |")


if __name__ == "__main__":
    main()
