"""What clustering will take of memory, known before the work: a machine that runs out may freeze and say nothing."""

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
_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def check_memory(phones: int, streams: Iterable[Stream], states: int) -> None:
    """Refuse if the statistics of so many phones alone cannot fit, and warn if the rest may not."""
    values = sum((1 + own.parts + 2 * own.width) * (1 if own.name == DURATION else states) for own in streams)
    least, limit = 8 * values * phones, min(_limits(), default=float("inf"))
    likely = _BASE_BYTES + _PEAK_FACTOR * least
    need = f"clustering {phones:,} phones will take {likely / 1e9:.1f} GB of memory or more"
    if least > limit:
        raise CtxttsError(f"{need}, but there is {limit / 1e9:.1f} GB. {_ADVICE}")
    if likely > limit:
        log.warning("%s, and there is only %.1f GB. %s", need, limit / 1e9, _ADVICE)
    elif likely > _WORTH_SAYING:
        log.info(need)


def _limits() -> Iterator[float]:
    """In bytes: the machine's, this process's, and those of a container or a batch job."""
    if sys.platform == "win32":
        return
    import resource

    yield os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    yield from (own for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA) if (own := resource.getrlimit(kind)[0]) > 0)
    for line in _OWN_GROUPS.read_text().splitlines() if _OWN_GROUPS.exists() else ():
        _, controller, path = line.split(":", 2)
        group, name = Path(path.lstrip("/")), "memory.limit_in_bytes" if controller else "memory.max"
        for place in (group, *group.parents):
            with suppress(OSError, ValueError):  # No such limit, or "max".
                yield int((_GROUPS / controller / place / name).read_text())
