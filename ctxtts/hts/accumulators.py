"""The sums of one HERest pass over one model set, which `-p N` saves and `-p 0` adds up.

The files are archives of ours, not HTS's own: the layout of those follows its hash tables.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ctxtts.errors import CtxttsError, FileError
from ctxtts.formats.archive import Kind, read_archive, write_archive
from ctxtts.formats.mmf import ModelSet
from ctxtts.hsmm.gaussians import Statistics

_KIND = Kind("ctxtts-accumulators", 1, "an accumulator file of ours", "Make it with our HERest -p N.")


@dataclass(frozen=True)
class Sums:
    """`statistics` are those of each stream's pool, then of the stays. `counts` and `occupancy` are by model."""

    statistics: Sequence[Statistics]
    counts: np.ndarray
    occupancy: np.ndarray
    log_likelihood: float
    frames: float

    def __add__(self, other: "Sums") -> "Sums":
        pairs = zip(self.statistics, other.statistics, strict=True)
        statistics = [Statistics(ours.values + theirs.values) for ours, theirs in pairs]
        by_model = self.counts + other.counts, self.occupancy + other.occupancy
        return Sums(statistics, *by_model, self.log_likelihood + other.log_likelihood, self.frames + other.frames)


def _fingerprint(models: ModelSet) -> str:
    arrays = [models.model_states, models.state_rows, *(pool.mean for pool in models.pools)]
    return hashlib.sha256(b"".join(["\n".join(models.names).encode(), *map(np.ndarray.tobytes, arrays)])).hexdigest()


def write_sums(path: Path, sums: Sums, models: ModelSet) -> None:
    manifest = {"models": _fingerprint(models), "log_likelihood": sums.log_likelihood, "frames": sums.frames}
    arrays = {f"statistics{place}": own.values for place, own in enumerate(sums.statistics)}
    write_archive(path, _KIND, manifest, {"counts": sums.counts, "occupancy": sums.occupancy, **arrays})


def read_sums(paths: Sequence[Path], sets: Sequence[ModelSet]) -> list[Sums]:
    """The total for each of `sets`. Every file says which set it is of."""

    def assembled(manifest: dict[str, Any], arrays: dict[str, np.ndarray]) -> tuple[str, Sums]:
        statistics = [Statistics(arrays[f"statistics{place}"]) for place in range(len(arrays) - 2)]
        totals = float(manifest["log_likelihood"]), float(manifest["frames"])
        return str(manifest["models"]), Sums(statistics, arrays["counts"], arrays["occupancy"], *totals)

    fingerprints = list(map(_fingerprint, sets))
    totals: dict[str, Sums] = {}
    for path in paths:
        fingerprint, sums = read_archive(path, _KIND, assembled)
        if fingerprint not in fingerprints:
            raise FileError(path, "was made with other models or lists than these. Run its HERest -p N again.")
        totals[fingerprint] = totals[fingerprint] + sums if fingerprint in totals else sums
    if len(totals) < len(sets) or np.ptp([sums.frames for sums in totals.values()]) > 0.5:
        raise CtxttsError("each HERN.hmm.acc needs its HERN.dur.acc. Give HERest -p 0 both files of every part.")
    return [totals[fingerprint] for fingerprint in fingerprints]
