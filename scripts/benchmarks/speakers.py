"""What shared clustering and adaptation cost, after recipes/average.sh has run. Run it on an idle machine."""

import sys
from pathlib import Path

import click
from timing import CTXTTS, FOLDER, Cost, median, run

from ctxtts.formats.corpus.id_list import read_ids

_MANY = 60


@click.command(help=__doc__)
@click.option("--recipe", type=FOLDER, required=True, help="The output of recipes/average.sh.")
@click.option("--target", type=FOLDER, required=True, help="A new speaker's folder, with wav/ and text.tsv.")
@click.option("--work", type=click.Path(resolve_path=True, path_type=Path), required=True, help="A scratch folder.")
def main(recipe: Path, target: Path, work: Path) -> None:
    work.mkdir(parents=True, exist_ok=True)
    labels, ids = recipe / "work" / "labels-from-text", read_ids(recipe / "average.ids")

    def cost(title: str, *arguments: object) -> Cost:
        found = median([run([CTXTTS, *arguments, "--out", work / "out"], work / "ctxtts.log") for _ in range(3)])
        print(f"{title}: {found.cpu:.1f} s of CPU, {found.wall:.1f} s on the clock, {found.peak_mb:.0f} MB")
        return found

    data = "--features", recipe / "work" / "features", "--labels", labels, "--questions", labels / "questions.hed"
    cluster = "cluster", "--model", recipe / "shared", *data
    pooled = cost("pooled clustering", *cluster, "--method", "hard", "--mdl-factor", 1)
    shared = cost("shared clustering", *cluster, "--method", "shared")
    (work / "many").write_text("".join(f"{name} s{number % _MANY}\n" for number, name in enumerate(ids)))
    cost(f"the same sentences as {_MANY} speakers'", *cluster, "--method", "shared", "--speakers", work / "many")

    (work / "twenty").write_text("\n".join(sorted(file.stem for file in (target / "wav").iterdir())[:20]))
    inputs = "--wav", target / "wav", "--text", target / "text.tsv", "--list", work / "twenty"
    adapting = cost("adapting to 20 sentences", "adapt", "--model", recipe / "shared-sat", *inputs)
    sys.exit(not (shared.cpu <= 3 * pooled.cpu and adapting.wall < 15))


if __name__ == "__main__":
    main()
