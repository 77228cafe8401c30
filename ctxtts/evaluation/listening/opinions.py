"""The mean of listeners' scores. Those of one listener are alike, and so are those of one sentence."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit


@dataclass(frozen=True)
class Opinion:
    """`low` and `high` are a 95% interval, or None where one listener heard one sentence."""

    value: float
    low: float | None
    high: float | None


def mean_opinion(scores: np.ndarray, listeners: np.ndarray, sentences: np.ndarray, limit: float) -> Opinion:
    """For other listeners and other sentences; with only one of either, for that one alone. Scores lie within `limit`.

    The variance is clustered both ways (Cameron, Gelbach and Miller, 2011), with Satterthwaite's degrees of freedom.
    """
    mean, count = float(scores.mean()), len(scores)

    def clustered(groups: np.ndarray) -> tuple[float, int]:
        sums = np.bincount(np.unique(groups, return_inverse=True)[1], scores - mean)
        return float(sums @ sums) / count**2 * len(sums) / max(len(sums) - 1, 1), len(sums) - 1

    if not (ways := [own for own in map(clustered, (listeners, sentences)) if own[1]]):
        return Opinion(mean, None, None)
    # Where all agree there is no spread to go by, so it is taken as if one answer had been a step away.
    variance = max(
        sum(own for own, _ in ways) - clustered(np.arange(count))[0] * (len(ways) - 1),
        *(own for own, _ in ways),
        count**-2.0,
    )
    freedom = variance**2 / max(sum(own**2 / degrees for own, degrees in ways), 1e-300)
    half = float(stdtrit(np.clip(freedom, min(own for _, own in ways), count - 1), 0.975)) * variance**0.5
    return Opinion(mean, max(mean - half, -limit), min(mean + half, limit))
