"""Running programs and measuring what they cost."""

import os
import platform
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

CTXTTS = Path(sys.executable).with_name("ctxtts")
HTS_CONFIG = Path(__file__).resolve().parents[2] / "configs" / "hts.toml"


@dataclass(frozen=True)
class Cost:
    """Seconds of CPU (user and system, children included) and of the clock; the largest process in MB."""

    cpu: float = 0.0
    wall: float = 0.0
    peak_mb: float = 0.0

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.cpu + other.cpu, self.wall + other.wall, max(self.peak_mb, other.peak_mb))


def run(command: Sequence[object], output: Path, folder: Path | None = None) -> Cost:
    """Run to the end, with standard output in `output`. Stop the benchmark if the program fails."""
    errors = output.with_name(output.name + ".errors")
    started = time.perf_counter()
    with open(output, "wb") as out, open(errors, "wb") as err:
        process = subprocess.Popen(list(map(str, command)), stdout=out, stderr=err, cwd=folder)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"failed: {' '.join(map(str, command))}\n{errors.read_text(errors='replace')[-2000:]}")
    return Cost(usage.ru_utime + usage.ru_stime, time.perf_counter() - started, usage.ru_maxrss / 1024)


def median(costs: Sequence[Cost]) -> Cost:
    return sorted(costs, key=lambda cost: cost.cpu)[len(costs) // 2]


def print_ratios(rows: Sequence[tuple[str, str, float, float, float]]) -> bool:
    """Rows of (stage, peer, the peer's CPU seconds, ours, the least ratio wanted). True if all are met."""
    print(f"\n{platform.machine()}, {os.cpu_count()} cores; CPU seconds\n")
    print("| stage | against | theirs | ours | ratio | target |\n|---|---|---|---|---|---|")
    for stage, peer, theirs, ours, target in rows:
        verdict = "" if theirs / ours >= target else " MISSED"
        print(f"| {stage} | {peer} | {theirs:.2f} | {ours:.2f} | {theirs / ours:.3g} | {target or 'none'}{verdict} |")
    return all(theirs / ours >= target for _, _, theirs, ours, target in rows)
