"""Shared decision trees inside an HTS recipe (SHAREDCLUSTERING): HERest saves each speaker's statistics for HHEd's TB.

Yamagishi, Tamura, Masuko, Tokuda and Kobayashi, "A context clustering technique for average voice models", 2003.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ctxtts.context.tree import Tree
from ctxtts.errors import CtxttsError, FileError
from ctxtts.formats.htk.mmf import ModelSet
from ctxtts.formats.native.archive import ArchiveKind, read_archive, write_archive
from ctxtts.hsmm.gaussians import Statistics
from ctxtts.hts.modelset.accumulators import HerestAccumulators
from ctxtts.hts.modelset.tree_growth import TreeGrower
from ctxtts.hts.options.call import Call
from ctxtts.methods.hard.search import grow_tree, mdl_threshold
from ctxtts.methods.shared.method import PAPER_FACTOR

log = logging.getLogger(__name__)

KEY = "SHAREDCLUSTERING"
_ADVICE = f"Run HERest -h MASK -s FILE on the untied models again, with {KEY} = T."
_KIND = ArchiveKind("ctxtts-speaker-statistics", 1, "a file of speakers' statistics", _ADVICE)


def _file_name(models: ModelSet) -> str:
    """Return the name of a set's file, which differs for acoustic and duration models, as they may share a folder."""
    return f"speakers-{models.model_states.shape[1]}x{sum(models.widths)}.stats"


def records_speakers(call: Call, models: ModelSet) -> bool:
    """Return whether this HERest call is to save each speaker's statistics: one with -h and -s, on untied models."""
    untied = not models.state_macros and not all(pool.macros for pool in models.pools)
    return bool(call.config.get(KEY) and call.has("h") and call.has("s") and untied and models.plain)


class SpeakerStatistics:
    """Collects the statistics of each pair of a model and a speaker who uses it."""

    def __init__(self, models: ModelSet) -> None:
        self._models, self._speakers = models, list[dict[str, np.ndarray]]()

    def add_speaker(self, sums: HerestAccumulators) -> None:
        """Add the accumulators of the next speaker."""
        used = np.flatnonzero(sums.counts)
        rows = self._models.state_rows[self._models.model_states[used]]
        arrays = {f"stream{s}": sums.statistics[s].values[rows[..., s]] for s in range(len(self._models.pools))}
        self._speakers.append({"models": used, "speakers": np.full(len(used), len(self._speakers)), **arrays})

    def write(self, folder: Path | None, mmfs: Sequence[Path]) -> None:
        """Write the statistics beside the new models, which go to `folder` or else replace `mmfs`."""
        arrays = {name: np.concatenate([speaker[name] for speaker in self._speakers]) for name in self._speakers[0]}
        place = folder or (mmfs[0].parent if mmfs else Path())
        write_archive(place / _file_name(self._models), _KIND, {"names": self._models.names}, arrays)


@dataclass(frozen=True)
class SpeakerSamples:
    """The statistics of each pair of a model and a speaker: `streams` has values [pairs, states, 2 + 2 * width]."""

    path: Path
    models: np.ndarray
    speakers: np.ndarray
    streams: list[np.ndarray]

    def statistics(self, models: ModelSet, members: np.ndarray, position: int, streams: Sequence[int]) -> Statistics:
        """Return the statistics [pairs] of these streams of one state, side by side, and empty outside `members`.

        Raises FileError unless the means of `models` were estimated from them.
        """
        inside = np.isin(self.models, members)[:, None]
        pieces = [Statistics(self.streams[stream][:, position] * inside) for stream in streams]
        for stream, piece in zip(streams, pieces, strict=True):
            total = piece.pooled(self.models, len(models.names))
            seen = np.flatnonzero(total.present[:, 0] > 0.5)
            means = models.pools[stream].mean[models.state_rows[models.model_states[seen, position], stream]]
            if not np.allclose(total.take(seen).moments()[0], means, rtol=1e-4, atol=1e-4):
                raise FileError(self.path, f"is not from the pass that made these models. {_ADVICE} Give it -m 1.")
        parts = pieces if models.msd[streams[0]] else pieces[:1]
        columns = [*(p.present for p in parts), *(p.sums for p in pieces), *(p.squares for p in pieces)]
        return Statistics(np.column_stack([pieces[0].occupancy, *columns]), len(parts))

    def grow_tree(self, pooled: TreeGrower, statistics: Statistics, mdl_factor: float | None, msd_parts: int) -> Tree:
        """Return the shared tree of `statistics` [pairs], under the rules with which `pooled` would grow a plain one.

        Each speaker pays for their own leaves, so the MDL factor is scaled by the paper's.
        """
        threshold = pooled.threshold
        if mdl_factor is not None:
            totals = np.bincount(self.speakers, statistics.occupancy)
            threshold = sum(mdl_threshold(PAPER_FACTOR * mdl_factor, statistics.width, msd_parts, n) for n in totals)
        fields = pooled.bank.fields.take(self.models)
        return grow_tree(
            statistics, fields, pooled.floor, threshold, pooled.min_occupancy, pooled.weight, self.speakers
        ).tree


def read_speaker_samples(call: Call, models: ModelSet) -> SpeakerSamples | None:
    """Return the speakers' statistics that lie beside HHEd's models, or None if trees are not to be shared."""
    if not call.config.get(KEY):
        return None
    if call.has("q"):
        raise CtxttsError(f"{KEY} is not supported with reference trees (-q). Use one or the other.")
    path = (call.every("H")[0].parent if call.has("H") else call.get("d", Path())) / _file_name(models)
    if not path.exists():
        log.warning("these trees are not shared: there is no %s, which HERest -h MASK -s FILE writes", path)
        return None

    def decode(manifest: dict[str, Any], arrays: dict[str, np.ndarray]) -> SpeakerSamples:
        numbers = {name: number for number, name in enumerate(models.names)}
        owners = np.array([numbers.get(name, -1) for name in manifest["names"]])[arrays["models"]]
        kept = owners >= 0
        streams = [arrays[f"stream{stream}"][kept] for stream in range(len(models.pools))]
        shapes = [(kept.sum(), models.model_states.shape[1], 2 + 2 * width) for width in models.widths]
        if not kept.any() or [values.shape for values in streams] != shapes:
            raise FileError(path, f"is for other models than these. {_ADVICE}")
        if not all(np.isfinite(values).all() for values in streams):
            raise ValueError("a sum is NaN or infinite")
        return SpeakerSamples(path, owners[kept], np.unique(arrays["speakers"][kept], return_inverse=True)[1], streams)

    samples = read_archive(path, _KIND, decode)
    if not samples.speakers.any():
        raise CtxttsError(
            f"{KEY} needs several speakers, but HERest's mask (-h) found one. Correct it, or unset {KEY}."
        )
    return samples
