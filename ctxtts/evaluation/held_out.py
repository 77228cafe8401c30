"""The errors of systems on held-out utterances, and their paired comparison."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ctxtts.errors import CtxttsError
from ctxtts.evaluation.intervals import Difference, paired_difference
from ctxtts.evaluation.metrics import METRICS, Metric, Sums
from ctxtts.settings import EvaluationSettings

F0 = METRICS[1]


@dataclass(frozen=True)
class HeldOut:
    """One system's error sums by utterance id.

    If it generated F0, `f0_errors` has its error in cents [frames], with NaN where it or the recording is unvoiced.
    """

    sums: dict[str, Sums]
    f0_errors: dict[str, np.ndarray]

    @classmethod
    def joined(cls, folds: Iterable["HeldOut"]) -> "HeldOut":
        """Return the errors of all these folds together."""
        whole = cls({}, {})
        for fold in folds:
            whole.sums.update(fold.sums)
            whole.f0_errors.update(fold.f0_errors)
        return whole

    def value(self, metric: Metric = F0) -> float:
        """Return a metric over all the utterances. F0 error is taken wherever this system is voiced."""
        return float(metric.value(*np.sum([sums[metric.key] for sums in self.sums.values()], axis=0)))

    def write(self, path: Path) -> None:
        """Write the errors to an `.npz` file."""
        keys, errors = list(next(iter(self.sums.values()))), list(self.f0_errors.values())
        totals = [[sums[key] for key in keys] for sums in self.sums.values()]
        frames = np.concatenate([np.zeros(0, np.float32), *errors])
        np.savez(path, ids=list(self.sums), keys=keys, totals=totals, frames=frames, lengths=list(map(len, errors)))

    @classmethod
    def read(cls, path: Path) -> "HeldOut":
        """Read what `write` wrote."""
        with np.load(path) as stored:
            ids, keys, totals, lengths = (stored[name].tolist() for name in ("ids", "keys", "totals", "lengths"))
            errors = np.split(stored["frames"], np.cumsum(lengths)[:-1]) if lengths else []
        sums = [{key: (total, int(count)) for key, (total, count) in zip(keys, row, strict=True)} for row in totals]
        return cls(dict(zip(ids, sums, strict=True)), dict(zip(ids, errors, strict=False)))


@dataclass(frozen=True)
class Paired:
    """A metric of a system and of its baseline, and their difference with its 95% paired bootstrap interval."""

    system: float
    baseline: float
    difference: Difference

    def __str__(self) -> str:
        found, digits = self.difference, 1 if self.baseline >= 20 else 2
        interval = f"{found.value:+.{digits}f} [{found.low:+.{digits}f}, {found.high:+.{digits}f}]"
        return interval if found.percent is None else f"{interval}, {found.percent:+.1f}%"


def paired(system: HeldOut, baseline: HeldOut, metric: Metric = F0) -> Paired:
    """Compare two systems on the same utterances. Raises CtxttsError if theirs differ, or give nothing to measure.

    F0 error is taken on the frames that both voice, so that neither gains by leaving hard frames unvoiced. The
    interval resamples the held-out utterances; it does not cover the choice of the training utterances.
    """
    if system.sums.keys() != baseline.sums.keys():
        raise CtxttsError("the two systems were scored on different utterances. Give both the same folds.")
    sides: list[Mapping[str, Sums]] = [system.sums, baseline.sums]
    if metric == F0:
        sides = [_on_common_frames(system, baseline), _on_common_frames(baseline, system)]
    pairs = [(sides[0].get(name, {}), sides[1].get(name, {})) for name in system.sums]
    if (difference := paired_difference(metric, pairs, EvaluationSettings())) is None:
        raise CtxttsError(f"the two systems have no {metric.title} to compare. Score its stream in both.")
    ours, theirs = (HeldOut(dict(side), {}).value(metric) for side in sides)
    return Paired(ours, theirs, difference)


def _on_common_frames(system: HeldOut, other: HeldOut) -> dict[str, Sums]:
    """Return the system's sums for F0 error over the frames that the other voices too."""
    sums: dict[str, Sums] = {}
    for name in system.f0_errors.keys() & other.f0_errors.keys():
        errors = system.f0_errors[name].astype(np.float64)
        errors = errors[~np.isnan(errors + other.f0_errors[name])]
        sums[name] = {F0.key: (float(errors @ errors), len(errors))}
    return dict(sorted(sums.items()))
