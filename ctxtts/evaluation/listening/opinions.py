"""The mean of listeners' scores, with an interval that allows for correlation within listeners and sentences."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit


@dataclass(frozen=True)
class Opinion:
    """A mean score with its 95% confidence interval, whose bounds are None if one listener heard one sentence."""

    value: float
    low: float | None
    high: float | None


def mean_opinion(scores: np.ndarray, listeners: np.ndarray, sentences: np.ndarray, limit: float) -> Opinion:
    """Return the mean of `scores` [answers], with a 95% Student's t interval clipped to plus or minus `limit`.

    `listeners` and `sentences` [answers] say whose each score is, and of what. The interval generalises to other
    listeners and other sentences; with only one of either, it holds for that one alone. The variance is two-way
    cluster-robust (Cameron, Gelbach and Miller, 2011), with Satterthwaite's degrees of freedom.
    """
    mean, count = float(scores.mean()), len(scores)

    def cluster_variance(groups: np.ndarray) -> tuple[float, int]:
        """Return the mean's variance with the scores clustered by `groups`, and its degrees of freedom."""
        sums = np.bincount(np.unique(groups, return_inverse=True)[1], scores - mean)
        return float(sums @ sums) / count**2 * len(sums) / max(len(sums) - 1, 1), len(sums) - 1

    if not (ways := [way for way in map(cluster_variance, (listeners, sentences)) if way[1]]):
        return Opinion(mean, None, None)
    # Where all agree there is no spread to go by, so it is taken as if one answer had been a step away.
    variance = max(
        sum(part for part, _ in ways) - cluster_variance(np.arange(count))[0] * (len(ways) - 1),
        *(part for part, _ in ways),
        count**-2.0,
    )
    freedom = variance**2 / max(sum(part**2 / degrees for part, degrees in ways), 1e-300)
    half_width = float(stdtrit(np.clip(freedom, min(degrees for _, degrees in ways), count - 1), 0.975)) * variance**0.5
    return Opinion(mean, max(mean - half_width, -limit), min(mean + half_width, limit))
