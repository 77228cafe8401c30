"""The HTS demo's unedited Training.pl, whole, with our programs and then with HTS's. Run it on an idle machine.

Configure the demo with --with-hts-search-path=BIN, where BIN is a folder that `ctxtts hts link` filled, and make its
data. This script puts each side's programs in BIN in turn. SPTK's programs must be on the PATH.
"""

import re
import shlex
import shutil
import sys
from pathlib import Path

import click
from timing import CTXTTS, FOLDER, Cost, end_residents, print_costs, run

from ctxtts.hts.dispatch import NAMES

_MADE = "configs edfiles gen gv logs models mspf proto stats trees voices".split()
_LIKELIHOOD = re.compile(r"Reestimation complete - average log prob per frame = (\S+)")
_MOST_DIFFERENCE = 0.2  # In nats a frame. Trees that differ in a few leaves give a tenth.


def training(recipe: Path, bin_folder: Path, programs: Path, work: Path) -> tuple[Cost, Cost, list[float]]:
    """The cost of the whole script, that of HTS's programs in it, and the log-likelihood of each pass."""
    work.mkdir(parents=True, exist_ok=True)
    (times := work / "times").write_text("")
    for name in NAMES:  # The shell's `times` adds a line for itself and one for the program.
        program, log = shlex.quote(str(programs / name)), shlex.quote(str(times))
        timed = f'date +%s.%N >>{log}\n{program} "$@"\nstatus=$?\ndate +%s.%N >>{log}\ntimes >>{log}\nexit $status\n'
        (bin_folder / name).write_text(f"#!/bin/sh\n{timed}")
    for name in _MADE:
        shutil.rmtree(recipe / name, ignore_errors=True)
    end_residents()
    script = ["perl", "scripts/Training.pl", recipe / "scripts" / "Config.pm"]
    whole = run(script, work / "log", recipe, resident=True)
    lines = times.read_text().splitlines()
    cpu = sum(60 * int(m) + float(s) for line in lines[3::4] for m, s in re.findall(r"(\d+)m([\d.]+)s", line))
    wall = sum(float(end) - float(start) for start, end in zip(lines[::4], lines[1::4], strict=True))
    programs_cost = Cost(cpu + whole.resident_cpu, wall)
    kept = filter(Path.is_file, recipe.glob("logs/**/*"))  # Some copies of the demo keep a log for each call.
    logs = work / "log", *sorted(kept)
    said = "".join(log.read_text(errors="replace") for log in logs)
    return whole, programs_cost, [float(value) for value in _LIKELIHOOD.findall(said)]


@click.command(help=__doc__)
@click.option("--hts", type=FOLDER, required=True, help="The folder of HERest, HHEd and the others.")
@click.option("--recipe", type=FOLDER, required=True, help="The configured demo. Its models are made anew.")
@click.option("--bin", "bin_folder", type=FOLDER, required=True, help="BIN. Its programs are replaced.")
@click.option("--work", type=click.Path(resolve_path=True, path_type=Path), required=True, help="A scratch folder.")
def main(hts: Path, recipe: Path, bin_folder: Path, work: Path) -> None:
    work.mkdir(parents=True, exist_ok=True)
    run([CTXTTS, "hts", "link", bin_folder], work / "link.log")  # It refuses a folder of real programs.
    run([CTXTTS, "hts", "link", work / "links"], work / "link.log")
    try:
        training(recipe, bin_folder, work / "links", work / "first")  # Compiles the kernels.
        ours = training(recipe, bin_folder, work / "links", work / "ours")
        theirs = training(recipe, bin_folder, hts, work / "theirs")
    finally:
        run([CTXTTS, "hts", "link", bin_folder, "--overwrite"], work / "link.log")
    met = print_costs(
        [
            ("`Training.pl`, whole", "HTS", theirs[0], ours[0], 20),
            ("HTS's programs in it", "HTS", theirs[1], ours[1], 0),
        ]
    )
    differences = [abs(own - other) for own, other in zip(ours[2], theirs[2], strict=True)]
    print("differences in log-likelihood a frame, pass by pass:", *(f"{value:.3f}" for value in differences))
    if not differences:
        sys.exit("no pass of HERest was found in the logs, so the two sides were not compared")
    sys.exit(not met or max(differences) > _MOST_DIFFERENCE)


if __name__ == "__main__":
    main()
