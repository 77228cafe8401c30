"""The accumulators of one HERest pass over one model set, which `-p N` saves and `-p 0` adds up.

The files are ctxtts archives, not HTS's format, whose layout follows its hash tables.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ctxtts.errors import CtxttsError, FileError
from ctxtts.formats.htk.mmf import ModelSet
from ctxtts.formats.native.archive import ArchiveKind, read_archive, write_archive
from ctxtts.hsmm.gaussians import Statistics
from ctxtts.hts.modelset.bridge import is_left_to_right

_KIND = ArchiveKind("ctxtts-accumulators", 1, "an accumulator file of ours", "Make it with our HERest -p N.")
_LARGEST_SUM = 1e30


@dataclass(frozen=True)
class HerestAccumulators:
    """The sufficient statistics of one HERest pass, with its total log-likelihood and frames.

    `statistics` have a row for each Gaussian of each stream's pool, and for plain HMMs are followed by those of the
    state durations, or of the transitions if the set is not left to right.
    `counts` [models] are numbers of examples, and `occupancy` [models, states] is in frames.
    `products` has, by stream, the sums of outer products [Gaussians, width, width] that full covariances need.
    """

    statistics: Sequence[Statistics]
    counts: np.ndarray
    occupancy: np.ndarray
    log_likelihood: float
    frames: float
    products: Mapping[int, np.ndarray] = field(default_factory=dict)

    def __add__(self, other: "HerestAccumulators") -> "HerestAccumulators":
        pairs = zip(self.statistics, other.statistics, strict=True)
        statistics = [Statistics(ours.values + theirs.values) for ours, theirs in pairs]
        by_model = self.counts + other.counts, self.occupancy + other.occupancy
        products = {stream: ours + other.products[stream] for stream, ours in self.products.items()}
        totals = self.log_likelihood + other.log_likelihood, self.frames + other.frames
        return HerestAccumulators(statistics, *by_model, *totals, products)


def _fingerprint(models: ModelSet) -> str:
    """Return a hash of the set's names, tying and means, by which a file says which set it belongs to."""
    arrays = [models.model_states, models.state_rows, *(pool.mean for pool in models.pools)]
    return hashlib.sha256(b"".join(["\n".join(models.names).encode(), *map(np.ndarray.tobytes, arrays)])).hexdigest()


def write_sums(path: Path, sums: HerestAccumulators, models: ModelSet) -> None:
    """Write the accumulators of `models` to an archive at `path`."""
    manifest = {"models": _fingerprint(models), "log_likelihood": sums.log_likelihood, "frames": sums.frames}
    arrays = {f"statistics{place}": statistics.values for place, statistics in enumerate(sums.statistics)}
    arrays |= {f"products{stream}": products for stream, products in sums.products.items()}
    write_archive(path, _KIND, manifest, {"counts": sums.counts, "occupancy": sums.occupancy, **arrays})


def _fits(sums: HerestAccumulators, models: ModelSet, sets: Sequence[ModelSet]) -> bool:
    """Return whether `sums` has the shapes that `models` needs.

    Duration statistics go with the acoustic models only where `sets` has no duration models.
    """
    count, states = len(models.names), sets[0].model_states.shape[1]
    tables = [(pool.weight.size, pool.mean.shape[-1]) for pool in models.pools]
    squares = {stream: (rows, width, width) for stream, (rows, width) in enumerate(tables)}
    needed = {stream for stream, pool in enumerate(models.pools) if pool.precision is not None}
    if not needed <= set(sums.products) or any(squares.get(s) != found.shape for s, found in sums.products.items()):
        return False
    expected = [(count,), (count, states), *((rows, 2 + 2 * width) for rows, width in tables)]
    if len(sets) == 1:
        expected.append((len(models.transitions), 2 + 2 * states if is_left_to_right(models) else (states + 2) ** 2))
    arrays = (sums.counts, sums.occupancy, *(statistics.values for statistics in sums.statistics))
    return [array.shape for array in arrays] == expected


def read_sums(paths: Sequence[Path], sets: Sequence[ModelSet]) -> list[HerestAccumulators]:
    """Read accumulator files, and return their total for each of `sets`. Every file says which set it belongs to.

    Raises CtxttsError if a file is damaged, is for other models, is given twice, or lacks its .hmm.acc or .dur.acc
    partner.
    """

    def decode(manifest: dict[str, Any], arrays: dict[str, np.ndarray]) -> tuple[str, HerestAccumulators]:
        products = {
            int(name.removeprefix("products")): array.astype(np.float64)
            for name, array in arrays.items()
            if name.startswith("products")
        }
        values = [arrays[f"statistics{place}"].astype(np.float64) for place in range(len(arrays) - len(products) - 2)]
        counts, occupancy = arrays["counts"].astype(np.int64, casting="safe"), arrays["occupancy"].astype(np.float64)
        totals = float(manifest["log_likelihood"]), float(manifest["frames"])
        every = *values, *products.values(), occupancy, np.array(totals)
        if not all((np.abs(array) < _LARGEST_SUM).all() for array in every):
            raise ValueError("a sum is NaN or absurd")
        if totals[1] <= 0 or any(
            (array < 0).any() for array in (counts, occupancy, *(rows[..., :2] for rows in values))
        ):
            raise ValueError("a count is out of range")
        statistics = list(map(Statistics, values))
        return str(manifest["models"]), HerestAccumulators(statistics, counts, occupancy, *totals, products)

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
        if fingerprint in totals and totals[fingerprint].products.keys() != sums.products.keys():
            raise FileError(path, "was made with another -u than the parts before it. Give every part the same -u.")
        if path.resolve() in seen:
            raise FileError(path, "is given twice, and so would count twice. Give each part once.")
        seen.add(path.resolve())
        totals[fingerprint] = totals[fingerprint] + sums if fingerprint in totals else sums
    if len(totals) < len(sets) or np.ptp([sums.frames for sums in totals.values()]) > 0.5:
        raise CtxttsError("each HERN.hmm.acc needs its HERN.dur.acc. Give HERest -p 0 both files of every part.")
    return [totals[fingerprint] for fingerprint in fingerprints]
