"""What soft trees and HMEM cost, against HHEd's F0 trees and our hard build. Run it on an idle machine."""

import sys
from pathlib import Path
from statistics import fmean

import click
from hts_chain import Chain
from speed import Bench
from timing import CTXTTS, FOLDER, Cost, print_ratios, run

from ctxtts.formats.corpus.id_list import read_ids

# Sizes given in advance, near those that cross-validation chooses for 46 minutes of speech.
_SOFT_FACTOR = 0.5
_HARD = "[clustering]\nmdl_factor = { mgc = 0.5, lf0 = 2, dur = 0.7 }\n"
_HMEM = "[clustering]\nmethod = 'hmem'\n[hmem]\nsize = { mgc = 3, lf0 = 0.3, dur = 1.5 }\n"


def hhed_f0_trees(bench: Bench, hts: Path, train: str) -> Cost:
    """Our stand-ins make the untied models that the real HHEd then clusters."""
    work, links = bench.work, bench.work / "links"
    run([CTXTTS, "hts", "link", links], work / "ctxtts.log")
    bench.ours("export", "--features", work / "hard" / "features", "--format", "cmp", repeats=1, out="cmp")
    chain = Chain(work / "hts", lambda name: links / name)
    chain.prepare(work / "cmp", bench.corpus / "full", read_ids(bench.ids(train)), bench.corpus / "questions.hed")
    chain.monophones()
    chain.untied_pass()
    chain.programs = lambda name: hts / name
    chain.cluster(["lf0"])
    return chain.cost_of("clustering")[0]


@click.command(help=__doc__)
@click.option("--hts", type=FOLDER, required=True, help="The folder of HHEd.")
@click.option("--corpus", type=FOLDER, required=True, help="16 kHz speech, laid out as for recipes/voice.sh.")
@click.option("--train", default="train", show_default=True, help="The list on which all train.")
@click.option("--work", type=click.Path(resolve_path=True, path_type=Path), required=True, help="A scratch folder.")
def main(hts: Path, corpus: Path, train: str, work: Path) -> None:
    work.mkdir(parents=True, exist_ok=True)
    bench, builds = Bench(corpus, work), {"hard": [], "hmem": []}
    for name, settings in (("hard", _HARD), ("hmem", _HMEM)):
        (work / f"{name}.toml").write_text(settings)
        run([CTXTTS, "demo", "--config", work / f"{name}.toml", "--out", work / "demo"], work / "ctxtts.log")
    for name in ("hard", "hmem", "hard", "hmem", "hard"):  # In turns, as a shared machine's speed drifts.
        builds[name].append(bench.build(train, name, "--config", work / f"{name}.toml"))
    hard, hmem = (fmean(cost.cpu for cost in costs) for costs in builds.values())

    data = "--features", work / "hard" / "features", "--labels", corpus / "full", "--list", bench.ids(train)
    cluster = "cluster", "--method", "soft", "--model", work / "hard", "--questions", corpus / "questions.hed", *data
    soft = bench.ours(*cluster, "--mdl-factor", _SOFT_FACTOR)
    print("sized in advance:", (work / "ctxtts.log").read_text())
    validated = bench.ours(*cluster, repeats=1)
    print("cross-validated:", (work / "ctxtts.log").read_text())
    hhed = hhed_f0_trees(bench, hts, train)

    met = print_ratios(
        [
            ("soft F0 trees", "HHEd's hard ones", hhed.cpu, soft.cpu, 10),
            ("the same with cross-validation", "HHEd's hard ones", hhed.cpu, validated.cpu, 0),
            ("an HMEM build", "our hard build", hard, hmem, 0.25),
        ]
    )
    soft_peak, hmem_peak = max(soft.peak_mb, validated.peak_mb), max(cost.peak_mb for cost in builds["hmem"])
    print(f"\npeak memory: soft trees {soft_peak:.0f} MB, the HMEM build {hmem_peak:.0f} MB")
    sys.exit(not (met and soft_peak < 2000 and hmem_peak < 3000))


if __name__ == "__main__":
    main()
