"""Running programs and measuring what they cost."""

import atexit
import os
import platform
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import click

CTXTTS = Path(sys.executable).with_name("ctxtts")
HTS_CONFIG = Path(__file__).resolve().parents[2] / "configs" / "hts.toml"
FOLDER = click.Path(exists=True, file_okay=False, resolve_path=True, path_type=Path)

# The benchmark's resident processes have a folder of their own, by which they are found and their CPU time is counted.
_SOCKETS = tempfile.mkdtemp(prefix="bench", dir="/tmp")


@dataclass(frozen=True)
class Cost:
    """Seconds of CPU (user and system, children included) and of the clock; the largest process in MB."""

    cpu: float = 0.0
    wall: float = 0.0
    peak_mb: float = 0.0
    resident_cpu: float = 0.0  # The part of `cpu` that a resident process spent.

    def __add__(self, other: "Cost") -> "Cost":
        peak, resident = max(self.peak_mb, other.peak_mb), self.resident_cpu + other.resident_cpu
        return Cost(self.cpu + other.cpu, self.wall + other.wall, peak, resident)


def _residents() -> dict[int, list[str]]:
    """The fields of /proc/PID/stat, from the state on, of our resident processes and their workers."""
    found = {}
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            is_resident = b"ctxtts.resident.server" in (process / "cmdline").read_bytes()
            if is_resident and _SOCKETS.encode() in (process / "environ").read_bytes():
                found[int(process.name)] = (process / "stat").read_text().rpartition(")")[2].split()
    return found


def _resident_seconds() -> float:
    """The CPU time of our resident processes and their workers, once these have ended and those are waiting."""
    while True:
        found = _residents()
        children = [Path(f"/proc/{number}/task/{number}/children") for number in found]
        with suppress(OSError):
            if all(own[0] == "S" for own in found.values()) and not any(file.read_text() for file in children):
                return sum(int(ticks) for own in _residents().values() for ticks in own[11:15]) / os.sysconf(
                    "SC_CLK_TCK"
                )
        time.sleep(0.005)


def end_residents() -> None:
    """End our resident processes, so that the next call pays for starting one."""
    for number in _residents():
        with suppress(OSError):
            os.kill(number, signal.SIGTERM)
    while _residents():
        time.sleep(0.01)


atexit.register(shutil.rmtree, _SOCKETS, ignore_errors=True)
atexit.register(end_residents)


def run(command: Sequence[object], output: Path, folder: Path | None = None, resident: bool = False) -> Cost:
    """Run to the end, with standard output in `output`. Stop the benchmark if the program fails.

    Our commands run alone, unless `resident` is set. Then its CPU time counts too, but its memory does not.
    """
    errors = output.with_name(output.name + ".errors")
    variables = os.environ | {"XDG_RUNTIME_DIR": _SOCKETS, "CTXTTS_RESIDENT": "86400" if resident else "0"}
    before, started = _resident_seconds() if resident else 0.0, time.perf_counter()
    with open(output, "wb") as out, open(errors, "wb") as err:
        process = subprocess.Popen(list(map(str, command)), stdout=out, stderr=err, cwd=folder, env=variables)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    wall = time.perf_counter() - started
    if process.returncode:
        sys.exit(f"failed: {' '.join(map(str, command))}\n{errors.read_text(errors='replace')[-2000:]}")
    elsewhere = _resident_seconds() - before if resident else 0.0
    if elsewhere < 0:
        sys.exit("the resident process ended, and its time cannot be counted. Was the install changed?")
    return Cost(usage.ru_utime + usage.ru_stime + elsewhere, wall, usage.ru_maxrss / 1024, elsewhere)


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


def print_costs(rows: Sequence[tuple[str, str, Cost, Cost, float]]) -> bool:
    """Rows of (stage, peer, the peer's cost, ours, the least ratio of CPU time wanted). True if all are met."""
    print(f"\n{platform.machine()}, {os.cpu_count()} cores; seconds of CPU, and of the clock\n")
    print("| stage | against | theirs | ours | ratio | target |\n|---|---|---|---|---|---|")
    for stage, peer, theirs, ours, target in rows:
        costs = " | ".join(f"{own.cpu:.2f}, {own.wall:.2f}" for own in (theirs, ours))
        ratios, verdict = (
            f"{theirs.cpu / ours.cpu:.3g}, {theirs.wall / ours.wall:.3g}",
            " MISSED" * (theirs.cpu < target * ours.cpu),
        )
        print(f"| {stage} | {peer} | {costs} | {ratios} | {target or 'none'}{verdict} |", flush=True)
    return all(theirs.cpu >= target * ours.cpu for _, _, theirs, ours, target in rows)
