"""Our stand-ins against the real HTS programs: speed on the same files, and a chain that alternates the two."""

import json
import shutil
import sys
from collections.abc import Callable
from itertools import count
from pathlib import Path

import click
from hts_chain import Chain
from timing import CTXTTS, FOLDER, HTS_CONFIG, Cost, median, print_costs, run

from ctxtts.formats.corpus.id_list import read_ids

_MOST_DECIBELS = 0.03
_FEW_SENTENCES = 30


def ctxtts(work: Path, *arguments: object) -> str:
    run([CTXTTS, *arguments], work / "ctxtts.log")
    return (work / "ctxtts.log").read_text()


def trained(work: Path, name: str, corpus: Path, train: str, programs: Callable[[str], Path]) -> Chain:
    chain = Chain(work / name, programs)
    chain.prepare(work / "cmp", corpus / "full", read_ids(corpus / "lists" / f"{train}.ids"), corpus / "questions.hed")
    chain.train()
    return chain


def first_models(work: Path, corpus: Path, train: str, programs: Path) -> Cost:
    chain, ids = Chain(work / "few", lambda name: programs / name), read_ids(corpus / "lists" / f"{train}.ids")
    chain.prepare(work / "cmp", corpus / "full", ids[:_FEW_SENTENCES], corpus / "questions.hed")
    chain.first_models()
    return sum(chain.cost_of("HInit") + chain.cost_of("HRest"), Cost())


def scores(work: Path, chain: Chain, corpus: Path) -> dict[str, float]:
    model, features, out = ("--model", chain.folder, "--config", HTS_CONFIG), work / "features", chain.folder
    test = "--labels", corpus / "full", "--list", corpus / "lists" / "test.ids"
    ctxtts(work, "align", *model, "--features", features, *test, "--out", out / "ali")
    ctxtts(work, "generate", *model, "--labels", out / "ali", "--durations", "labels", "--out", out / "gen")
    flags = "--reference", features, "--generated", out / "gen", "--labels", out / "ali", "--json"
    return {key: found["value"] for key, found in json.loads(ctxtts(work, "evaluate", *flags)).items() if "_" in key}


def small_clustering(work: Path, reference: Path, programs: Path) -> Cost:
    copy = shutil.copytree(reference, work / "reference", copy_function=shutil.copyfile, dirs_exist_ok=True)
    (copy / "clustered").chmod(0o755)
    flags = "-B -C config/trn.cnf -p -i -C config/mgc.cnf -H full1/cmp.mmf -m -a 1.0 -w clustered/cmp.mmf".split()
    command = [programs / "HHEd", *flags, "edit/clustered_mgc.hed", "lists/full.list"]
    return median([run(command, work / "small.log", copy, True) for _ in range(3)])


@click.command(help=__doc__)
@click.option("--hts", type=FOLDER, required=True, help="The folder of HERest, HHEd and the others.")
@click.option("--corpus", type=FOLDER, required=True, help="16 kHz speech, laid out as for recipes/voice.sh.")
@click.option("--reference", type=FOLDER, required=True, help="HTS's own files for a small corpus, stage by stage.")
@click.option("--train", default="train200", show_default=True, help="The list on which all chains train.")
@click.option("--work", type=click.Path(resolve_path=True, path_type=Path), required=True, help="A scratch folder.")
def main(hts: Path, corpus: Path, reference: Path, train: str, work: Path) -> None:
    work.mkdir(parents=True, exist_ok=True)
    links = work / "links"
    ctxtts(work, "hts", "link", links)
    for name in (train, "test"):
        flags = "--list", corpus / "lists" / f"{name}.ids", "--config", HTS_CONFIG
        ctxtts(work, "extract", "--wav", corpus / "wav", *flags, "--out", work / "features")
    ctxtts(work, "export", "--features", work / "features", "--format", "cmp", "--out", work / "cmp")

    turn = count()
    mixed = trained(work, "alternating", corpus, train, lambda name: (hts, links)[next(turn) % 2] / name)
    ours = trained(work, "ours", corpus, train, lambda name: links / name)
    theirs = trained(work, "theirs", corpus, train, lambda name: hts / name)

    def total(*steps: str) -> list[Cost]:
        return [sum((cost for step, cost in own.costs if step in steps or not steps), Cost()) for own in (theirs, ours)]

    few = [first_models(work, corpus, train, programs) for programs in (hts, links)]
    small = [small_clustering(work, reference, programs) for programs in (hts, links)]
    rows = [
        ("clustering, both rounds", "HHEd", *total("clustering"), 25),
        ("clustering the spectrum of the small corpus", "HHEd", *small, 3),
        *((f"{kind} passes", "HERest", *total(f"{kind} pass"), 5) for kind in ("monophone", "untied", "tied")),
        ("first models of all phones", "HInit, HRest", *total("HInit", "HRest"), 1),
        (f"the same, from {_FEW_SENTENCES} sentences", "HInit, HRest", *few, 1),
        ("the whole chain", "HTS", *total(), 0),
    ]
    met = print_costs(rows)
    found = {chain.folder.name: scores(work, chain, corpus) for chain in (theirs, mixed, ours)}
    for name, values in found.items():
        print(name, ", ".join(f"{key} {value:.3f}" for key, value in values.items()))
    sys.exit(not met or abs(found["alternating"]["mcd_db"] - found["theirs"]["mcd_db"]) > _MOST_DECIBELS)


if __name__ == "__main__":
    main()
