"""95% confidence intervals, by bootstrap over utterances: frames within one are far from independent."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ctxtts.evaluation.metrics import Metric, Sums
from ctxtts.settings import EvaluationSettings


@dataclass(frozen=True)
class Estimate:
    """`count` is how many frames or phones stand behind the value."""

    value: float
    low: float
    high: float
    count: int


@dataclass(frozen=True)
class Difference:
    """A system's metric less a baseline's. `percent` is of the baseline's, unless that is zero."""

    value: float
    low: float
    high: float
    percent: float | None


def estimate(metric: Metric, utterances: Sequence[Sums], settings: EvaluationSettings) -> Estimate | None:
    """The metric with its percentile interval; None if nothing was there to measure."""
    sums = np.array([own.get(metric.key, (0.0, 0)) for own in utterances], np.float64)
    if not sums[:, 1].any():
        return None
    draws = _resampled(sums, settings)
    low, high = np.percentile(metric.value(*draws[draws[:, 1] > 0].T), [2.5, 97.5])
    return Estimate(float(metric.value(*sums.sum(axis=0))), float(low), float(high), int(sums[:, 1].sum()))


def paired_difference(
    metric: Metric, pairs: Sequence[tuple[Sums, Sums]], settings: EvaluationSettings
) -> Difference | None:
    """Each pair is one utterance under the system and under the baseline. Both sides get the same draws."""
    sums = np.array([[own.get(metric.key, (0.0, 0)) for own in pair] for pair in pairs], np.float64)
    draws = _resampled(sums, settings)
    if not len(draws := draws[(draws[..., 1] > 0).all(axis=1)]):
        return None
    ours, theirs = metric.value(*draws.T)
    low, high = np.percentile(ours - theirs, [2.5, 97.5])
    value, baseline = metric.value(*sums.sum(axis=0).T).tolist()
    return Difference(value - baseline, float(low), float(high), 100 * (value / baseline - 1) if baseline else None)


def _resampled(sums: np.ndarray, settings: EvaluationSettings) -> np.ndarray:
    random = np.random.default_rng(settings.seed)
    return np.array([sums[random.integers(len(sums), size=len(sums))].sum(axis=0) for _ in range(settings.resamples)])
