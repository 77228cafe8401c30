"""How much may be in memory, and an estimate of what clustering needs: a machine that runs out may freeze silently."""

import logging
import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ctxtts.errors import CtxttsError, FileError
from ctxtts.runtime.parallel import available_cores
from ctxtts.runtime.scratch import ADVICE, scratch_folder
from ctxtts.streams import DURATION, Stream

log = logging.getLogger(__name__)

# Measured on default builds. A phone's bytes are its label, its answers to questions and its place in the trees.
_PROGRAM_BYTES, _WORKING_BYTES, _PHONE_BYTES = 150e6, 500e6, 1000
_PHONES_FOR_WORKING_BYTES = 100_000
_LEAST_FRACTION = 0.75  # Less than this much of the estimate is never enough.
_WORTH_SAYING = 1e9
_ADVICE = "Cluster fewer utterances with --list, and then `train` on all; or use a larger machine."
_PROCESS_CGROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")

IN_MEMORY_BYTES = 96 << 20
"""A stream's statistics go to disk if they are larger than this."""

_SINGLE_PRECISION_BYTES, _WIDE_COLUMNS = 1 << 30, 32
_LEAST_LOADED_BYTES, _LOADED_FRACTION = 2e9, 1 / 8


def stored_kind(rows: int, columns: int) -> type:
    """Return the precision of statistics on disk: float32, as in HTS, for a wide stream of over about four hours.

    Log F0 and durations are small, and log F0 varies so little about its mean that its variances need float64.
    """
    return np.float32 if columns >= _WIDE_COLUMNS and 8 * rows * columns > _SINGLE_PRECISION_BYTES else np.float64


def loading_budget() -> float:
    """Return how many bytes of statistics may be in memory at once, for trees that grow side by side."""
    return max(_LEAST_LOADED_BYTES, _LOADED_FRACTION * min(_limits(), default=0))


class Need(NamedTuple):
    """The bytes of `memory` at the peak of clustering so many `phones`, and of their statistics on `disk`."""

    phones: int
    memory: float
    disk: float


def clustering_need(phones: int, streams: Iterable[Stream], states: int, jobs: int = 0) -> Need:
    """Return what clustering so many `phones` takes, with `jobs` trees at once, or one for each core."""
    in_memory, on_disk, loads = 0.0, 0.0, list[int]()
    for stream in streams:
        columns, count = 1 + stream.parts + 2 * stream.width, 1 if stream.name == DURATION else states
        size = np.dtype(stored_kind(count * phones, columns)).itemsize * phones * columns
        if 8 * count * phones * columns <= IN_MEMORY_BYTES:
            in_memory += count * size
        else:
            on_disk, loads = on_disk + count * size, loads + [size] * count
    side_by_side = np.cumsum(sorted(loads, reverse=True)[: jobs or available_cores()])
    loaded = side_by_side[side_by_side <= loading_budget()].max(initial=max(loads, default=0))
    fixed = _PROGRAM_BYTES + _WORKING_BYTES * min(phones / _PHONES_FOR_WORKING_BYTES, 1)
    return Need(phones, fixed + phones * _PHONE_BYTES + in_memory + loaded, on_disk)


def check_room(need: Need, features: Path | None, feature_bytes: float = 0.0) -> None:
    """Say what clustering will `need`, if that is much, and raise CtxttsError if the memory or the disk is not there.

    The statistics go beside the `features`, of which `feature_bytes` are yet to be written. With None they take none.
    """
    limit, message = min(_limits(), default=float("inf")), f"clustering {need.phones:,} phones will take about"
    memory = f"{message} {need.memory / 1e9:.1f} GB of memory"
    if _LEAST_FRACTION * need.memory > limit:
        raise CtxttsError(f"{memory}, but there is {limit / 1e9:.1f} GB. {_ADVICE}")
    disk = _check_disk(features, feature_bytes, need.disk) if features else 0.0
    if need.memory > limit:
        log.warning("%s, and there is only %.1f GB. %s", memory, limit / 1e9, _ADVICE)
    elif max(need.memory, disk) > _WORTH_SAYING:
        log.info("%s and %.1f GB of disk", memory, disk / 1e9)


def _check_disk(features: Path, feature_bytes: float, statistics_bytes: float) -> float:
    """Return the bytes that will be written. Raises FileError if their disk, or either of two, has too few."""
    folder = next(place for place in (features.absolute(), *features.absolute().parents) if place.is_dir())
    scratch = scratch_folder(folder)
    if scratch.stat().st_dev == folder.stat().st_dev:
        wanted = [(folder, feature_bytes + statistics_bytes)]
    else:
        wanted = [(folder, feature_bytes), (scratch, statistics_bytes)]
    for place, size in wanted:
        if size > (free := shutil.disk_usage(place).free):
            cause = f"has {free / 1e6:,.0f} MB free, but features and statistics will take {size / 1e6:,.0f} MB"
            raise FileError(place, f"{cause}. {ADVICE}")
    return feature_bytes + statistics_bytes


def _limits() -> Iterator[float]:
    """Yield the memory limits in bytes: the machine's, this process's, and those of a container or a batch job."""
    if sys.platform == "win32":
        return
    import resource

    yield os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    yield from (
        limit for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA) if (limit := resource.getrlimit(kind)[0]) > 0
    )
    for line in _PROCESS_CGROUPS.read_text().splitlines() if _PROCESS_CGROUPS.exists() else ():
        _, controller, path = line.split(":", 2)
        group, name = Path(path.lstrip("/")), "memory.limit_in_bytes" if controller else "memory.max"
        for place in (group, *group.parents):
            with suppress(OSError, ValueError):  # No such limit, or "max".
                yield int((_GROUPS / controller / place / name).read_text())
