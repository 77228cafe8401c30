"""The cost of a build with best.toml and CD-DSM on slt's training sentences, and its errors on the tuning sentences."""

import json
import shutil
import sys
from pathlib import Path

import click
from timing import CTXTTS, HTS_CONFIG, Cost, run

MOST_CPU_SECONDS, MOST_PEAK_MB = 200, 1000
# The errors of the release that took 506 s, each with a margin: which splits a greedy search makes is partly chance.
EARLIER_ERRORS = {
    "mcd_db": (4.539, 0.02),
    "f0_rmse_cents": (118.8, 3.0),
    "vuv_error_percent": (4.68, 0.2),
    "duration_rmse_ms": (28.45, 0.8),
}
_ANALYSIS = "--f0-range", 110, 320


def built(corpus: Path, work: Path, train: str) -> Cost:
    shutil.rmtree(work / "voice", ignore_errors=True)
    sources = "--wav", corpus / "wav", "--labels", corpus / "full", "--questions", corpus / "questions.hed"
    settings = "--config", HTS_CONFIG.with_name("best.toml"), "--vocoder", "cd-dsm", *_ANALYSIS
    output = "--list", corpus / "lists" / f"{train}.ids", "--out", work / "voice"
    return run([CTXTTS, "build", *sources, *settings, *output], work / "build.log")


def tuning_errors(corpus: Path, work: Path) -> dict[str, float]:
    """The voice is scored on its own alignment, as in recipes/quality.sh."""
    natural, aligned, generated = folders = [work / name for name in ("natural", "aligned", "generated")]
    for folder in folders:
        shutil.rmtree(folder, ignore_errors=True)
    voice = "--model", work / "voice"
    commands = {
        "extract": (*voice, "--wav", corpus / "wav", "--labels", corpus / "full", *_ANALYSIS, "--out", natural),
        "align": (*voice, "--features", natural, "--labels", corpus / "full", "--out", aligned),
        "generate": (*voice, "--labels", aligned, "--durations", "labels", "--no-gv", "--out", generated),
        "evaluate": ("--reference", natural, "--generated", generated, "--labels", aligned, "--json"),
    }
    for name, arguments in commands.items():
        run([CTXTTS, name, *arguments, "--list", corpus / "lists" / "dev.ids"], work / f"{name}.log")
    scores = json.loads((work / "evaluate.log").read_text())
    return {name: scores[name]["value"] for name in EARLIER_ERRORS}


@click.command(help=__doc__)
@click.option("--corpus", type=click.Path(exists=True, resolve_path=True, path_type=Path), required=True)
@click.option("--work", type=click.Path(resolve_path=True, path_type=Path), required=True, help="A scratch folder.")
def main(corpus: Path, work: Path) -> None:
    work.mkdir(parents=True, exist_ok=True)
    built(corpus, work, "train50")  # Compiles the kernels.
    cost = built(corpus, work, "train")
    rows = [("CPU (s)", cost.cpu, MOST_CPU_SECONDS), ("clock (s)", cost.wall, None)]
    rows.append(("peak (MB)", cost.peak_mb, MOST_PEAK_MB))
    rows += [(name, error, sum(EARLIER_ERRORS[name])) for name, error in tuning_errors(corpus, work).items()]
    missed = [name for name, value, most in rows if most is not None and not value <= most]
    print("| what | found | at most |\n|---|---|---|")
    for name, value, most in rows:
        print(f"| {name} | {value:.4g} | {'' if most is None else f'{most:.4g}'}{' MISSED' * (name in missed)} |")
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
