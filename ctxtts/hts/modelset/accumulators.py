"""The accumulators of one HERest pass over one model set, which `-p N` saves and `-p 0` adds up.

The files are ctxtts archives, not HTS's format, whose layout follows its hash tables.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ctxtts.errors import CtxttsError, FileError
from ctxtts.formats.htk.mmf import ModelSet
from ctxtts.formats.native.archive import ArchiveKind, read_archive, write_archive
from ctxtts.hsmm.gaussians import Statistics

_KIND = ArchiveKind("ctxtts-accumulators", 1, "an accumulator file of ours", "Make it with our HERest -p N.")
_LARGEST_SUM = 1e30


@dataclass(frozen=True)
class HerestAccumulators:
    """The sufficient statistics of one HERest pass, with its total log-likelihood and frames.

    `statistics` are those of each stream's pool, and for plain HMMs then those of the state durations. `counts`
    [models] are numbers of examples, and `occupancy` [models, states] is in frames.
    """

    statistics: Sequence[Statistics]
    counts: np.ndarray
    occupancy: np.ndarray
    log_likelihood: float
    frames: float

    def __add__(self, other: "HerestAccumulators") -> "HerestAccumulators":
        pairs = zip(self.statistics, other.statistics, strict=True)
        statistics = [Statistics(ours.values + theirs.values) for ours, theirs in pairs]
        by_model = self.counts + other.counts, self.occupancy + other.occupancy
        return HerestAccumulators(
            statistics, *by_model, self.log_likelihood + other.log_likelihood, self.frames + other.frames
        )


def _fingerprint(models: ModelSet) -> str:
    """Return a hash of the set's names, tying and means, by which a file says which set it belongs to."""
    arrays = [models.model_states, models.state_rows, *(pool.mean for pool in models.pools)]
    return hashlib.sha256(b"".join(["\n".join(models.names).encode(), *map(np.ndarray.tobytes, arrays)])).hexdigest()


def write_sums(path: Path, sums: HerestAccumulators, models: ModelSet) -> None:
    """Write the accumulators of `models` to an archive at `path`."""
    manifest = {"models": _fingerprint(models), "log_likelihood": sums.log_likelihood, "frames": sums.frames}
    arrays = {f"statistics{place}": statistics.values for place, statistics in enumerate(sums.statistics)}
    write_archive(path, _KIND, manifest, {"counts": sums.counts, "occupancy": sums.occupancy, **arrays})


def _fits(sums: HerestAccumulators, models: ModelSet, sets: Sequence[ModelSet]) -> bool:
    """Return whether `sums` has the shapes that `models` needs.

    Duration statistics go with the acoustic models only where `sets` has no duration models.
    """
    count, states = len(models.names), sets[0].model_states.shape[1]
    tables = [pool.mean.shape for pool in models.pools] + [(len(models.transitions), states)] * (len(sets) == 1)
    expected = [(count,), (count, states), *((rows, 2 + 2 * width) for rows, width in tables)]
    arrays = (sums.counts, sums.occupancy, *(statistics.values for statistics in sums.statistics))
    return [array.shape for array in arrays] == expected


def read_sums(paths: Sequence[Path], sets: Sequence[ModelSet]) -> list[HerestAccumulators]:
    """Read accumulator files, and return their total for each of `sets`. Every file says which set it belongs to.

    Raises CtxttsError if a file is damaged, is for other models, is given twice, or lacks its .hmm.acc or .dur.acc
    partner.
    """

    def decode(manifest: dict[str, Any], arrays: dict[str, np.ndarray]) -> tuple[str, HerestAccumulators]:
        values = [arrays[f"statistics{place}"].astype(np.float64) for place in range(len(arrays) - 2)]
        counts, occupancy = arrays["counts"].astype(np.int64, casting="safe"), arrays["occupancy"].astype(np.float64)
        totals = float(manifest["log_likelihood"]), float(manifest["frames"])
        if not all((np.abs(array) < _LARGEST_SUM).all() for array in (*values, occupancy, np.array(totals))):
            raise ValueError("a sum is NaN or absurd")
        if totals[1] <= 0 or any(
            (array < 0).any() for array in (counts, occupancy, *(rows[..., :2] for rows in values))
        ):
            raise ValueError("a count is out of range")
        return str(manifest["models"]), HerestAccumulators(list(map(Statistics, values)), counts, occupancy, *totals)

    fingerprints = list(map(_fingerprint, sets))
    totals: dict[str, HerestAccumulators] = {}
    seen: set[Path] = set()
    for path in paths:
        fingerprint, sums = read_archive(path, _KIND, decode)
        if fingerprint not in fingerprints:
            raise FileError(path, "was made with other models or lists than these. Run its HERest -p N again.")
        if not _fits(sums, sets[fingerprints.index(fingerprint)], sets):
            cause = "holds sums of other shapes than these models need. Give HERest -p N and -p 0 the same -H and -N."
            raise FileError(path, cause)
        if path.resolve() in seen:
            raise FileError(path, "is given twice, and so would count twice. Give each part once.")
        seen.add(path.resolve())
        totals[fingerprint] = totals[fingerprint] + sums if fingerprint in totals else sums
    if len(totals) < len(sets) or np.ptp([sums.frames for sums in totals.values()]) > 0.5:
        raise CtxttsError("each HERN.hmm.acc needs its HERN.dur.acc. Give HERest -p 0 both files of every part.")
    return [totals[fingerprint] for fingerprint in fingerprints]
