"""A new user's wait: the install, a first build of the demo corpus and a first `say`, here and in another checkout.

Each checkout's files are copied to a new folder, and start with empty caches of packages and of kernels. `say` needs
Festival. Run it on an idle machine.
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import click
from timing import Cost, run

STEPS = "install", "first build", "first say"
_LEFT_OUT = shutil.ignore_patterns(".git", ".venv", "__pycache__", ".*_cache", ".hypothesis")


def first_run(checkout: Path, work: Path) -> list[Cost]:
    root, corpus = work / "ctxtts", work / "ctxtts" / "ctxtts" / "data" / "demo"
    shutil.copytree(checkout, root, ignore=_LEFT_OUT)
    for name in "PYTHONPATH", "NUMBA_CACHE_DIR", "VIRTUAL_ENV", "PYTHONDONTWRITEBYTECODE":
        os.environ.pop(name, None)
    os.environ.update({name: str(work / name) for name in ("XDG_CACHE_HOME", "UV_CACHE_DIR", "PIP_CACHE_DIR")})
    ctxtts, sources = root / ".venv" / "bin" / "ctxtts", ("--wav", corpus / "wav", "--text", corpus / "text.tsv")
    commands = (
        [root / "scripts" / "setup.sh"],
        [ctxtts, "build", *sources, "--language", "en", "--out", work / "voice"],
        [ctxtts, "say", "--model", work / "voice", "This is my first sentence.", "--out", work / "first.wav"],
    )
    return [run(command, work / "log", work) for command in commands]


@click.command(help=__doc__)
@click.argument("peer", type=click.Path(exists=True, file_okay=False, resolve_path=True, path_type=Path))
def main(peer: Path) -> None:
    sides = []
    for checkout in peer, Path(__file__).resolve().parents[2]:
        with tempfile.TemporaryDirectory() as work:
            costs = first_run(checkout, Path(work))
        sides.append([*costs, sum(costs, Cost())])
    print("| seconds | the peer's CPU | ours | the peer's clock | ours | ratio of clocks |\n|---|---|---|---|---|---|")
    for step, theirs, ours in zip((*STEPS, "all"), *sides, strict=True):
        print(
            f"| {step} | {theirs.cpu:.1f} | {ours.cpu:.1f} | {theirs.wall:.1f} | {ours.wall:.1f} "
            f"| {theirs.wall / ours.wall:.2f} |"
        )
    sys.exit(sides[0][-1].wall < 2 * sides[1][-1].wall)


if __name__ == "__main__":
    main()
