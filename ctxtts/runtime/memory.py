"""An estimate of the memory for clustering, made first because a machine that runs out may freeze silently."""

import logging
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from ctxtts.errors import CtxttsError
from ctxtts.streams import DURATION, Stream

log = logging.getLogger(__name__)

# The peak of a hard build is about this base, plus so many times its statistics. Other methods take more.
_BASE_BYTES, _PEAK_FACTOR = 250e6, 1.55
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


def check_memory(phones: int, streams: Iterable[Stream], states: int) -> None:
    """Check that there is enough memory to cluster `phones` phones.

    Raises CtxttsError if their untied statistics alone cannot fit, and warns if the estimated peak may not.
    """
    values = sum(
        (1 + stream.parts + 2 * stream.width) * (1 if stream.name == DURATION else states) for stream in streams
    )
    statistics_bytes, limit = 8 * values * phones, min(_limits(), default=float("inf"))
    peak_bytes = _BASE_BYTES + _PEAK_FACTOR * statistics_bytes
    need = f"clustering {phones:,} phones will take {peak_bytes / 1e9:.1f} GB of memory or more"
    if statistics_bytes > limit:
        raise CtxttsError(f"{need}, but there is {limit / 1e9:.1f} GB. {_ADVICE}")
    if peak_bytes > limit:
        log.warning("%s, and there is only %.1f GB. %s", need, limit / 1e9, _ADVICE)
    elif peak_bytes > _WORTH_SAYING:
        log.info(need)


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
