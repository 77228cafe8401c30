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


def estimate(metric: Metric, utterances: Sequence[Sums], settings: EvaluationSettings) -> Estimate | None:
    """The metric with its percentile interval; None if nothing was there to measure."""
    sums = np.array([own.get(metric.key, (0.0, 0)) for own in utterances], np.float64)
    if not sums[:, 1].any():
        return None
    random = np.random.default_rng(settings.seed)
    draws = np.array([sums[random.integers(len(sums), size=len(sums))].sum(axis=0) for _ in range(settings.resamples)])
    low, high = np.percentile(metric.value(*draws[draws[:, 1] > 0].T), [2.5, 97.5])
    return Estimate(float(metric.value(*sums.sum(axis=0))), float(low), float(high), int(sums[:, 1].sum()))
