"""An estimate of the memory for clustering, made first because a machine that runs out may freeze silently."""

import logging
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from ctxtts.errors import CtxttsError
from ctxtts.streams import DURATION, Stream

log = logging.getLogger(__name__)

# The peak of a hard build is about this base, plus so many times its statistics. Other methods take more.
_BASE_BYTES, _PEAK_FACTOR = 250e6, 1.55
_WORTH_SAYING = 1e9
_ADVICE = "Cluster fewer utterances with --list, and then `train` on all; or use a larger machine."
_PROCESS_CGROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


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
