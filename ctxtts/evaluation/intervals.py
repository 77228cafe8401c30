"""95% confidence intervals, by bootstrap over utterances: frames within one are far from independent."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ctxtts.evaluation.metrics import Metric, Sums
from ctxtts.settings import EvaluationSettings


@dataclass(frozen=True)
class Estimate:
    """A metric's value with its 95% confidence interval. `count` is the number of frames, words or such measured."""

    value: float
    low: float
    high: float
    count: int


@dataclass(frozen=True)
class Difference:
    """A system's metric minus a baseline's, with the 95% confidence interval of that difference.

    `percent` is the difference as a percentage of the baseline's value, or None if that value is zero.
    """

    value: float
    low: float
    high: float
    percent: float | None


def estimate(metric: Metric, utterances: Sequence[Sums], settings: EvaluationSettings) -> Estimate | None:
    """Return the metric with its 95% percentile bootstrap interval, or None if there was nothing to measure."""
    sums = np.array([utterance.get(metric.key, (0.0, 0)) for utterance in utterances], np.float64)
    if not sums[:, 1].any():
        return None
    draws = _bootstrap_totals(sums, settings)
    low, high = np.percentile(metric.value(*draws[draws[:, 1] > 0].T), [2.5, 97.5])
    return Estimate(float(metric.value(*sums.sum(axis=0))), float(low), float(high), int(sums[:, 1].sum()))


def paired_difference(
    metric: Metric, pairs: Sequence[tuple[Sums, Sums]], settings: EvaluationSettings
) -> Difference | None:
    """Return system minus baseline with a 95% paired bootstrap interval, or None if there was nothing to measure.

    Each pair holds one utterance's sums under the system and under the baseline. Both sides are resampled alike.
    """
    sums = np.array([[side.get(metric.key, (0.0, 0)) for side in pair] for pair in pairs], np.float64)
    draws = _bootstrap_totals(sums, settings)
    if not len(draws := draws[(draws[..., 1] > 0).all(axis=1)]):
        return None
    system_draws, baseline_draws = metric.value(*draws.T)
    low, high = np.percentile(system_draws - baseline_draws, [2.5, 97.5])
    value, baseline = metric.value(*sums.sum(axis=0).T).tolist()
    return Difference(value - baseline, float(low), float(high), 100 * (value / baseline - 1) if baseline else None)


def _bootstrap_totals(sums: np.ndarray, settings: EvaluationSettings) -> np.ndarray:
    """Resample `sums` [utterances, ...] with replacement, and return each resample's total [resamples, ...]."""
    random = np.random.default_rng(settings.seed)
    return np.array([sums[random.integers(len(sums), size=len(sums))].sum(axis=0) for _ in range(settings.resamples)])
