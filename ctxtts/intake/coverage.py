"""Greedy selection of sentences that cover a set of units, such as phones and diphones."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import TypeVar

import numpy as np

Unit = TypeVar("Unit", bound=Hashable)


def greedy_cover(
    sentences: Sequence[Collection[Unit]], weights: Mapping[Unit, int], count: int, preferred: int | None = None
) -> list[int]:
    """Return the indices of up to `count` sentences, each of which adds the greatest weight of units not yet covered.

    A sentence is a set of units, each with a positive weight. Ties go to the earlier sentence. When no sentence adds
    anything, the units that were covered least often count as uncovered again. The first `preferred` sentences are
    used up before any other. The weight covered is at least 1 - 1/e of the best possible from those (Nemhauser, Wolsey
    and Fisher, 1978).
    """
    numbers = {unit: number for number, unit in enumerate(weights)}
    weight = np.array(list(weights.values()), np.int64)
    sizes = [len(sentence) for sentence in sentences]
    units = np.array([numbers[unit] for sentence in sentences for unit in sentence], np.int64)
    owners, starts = np.repeat(np.arange(len(sentences)), sizes), np.cumsum([0, *sizes])
    holders = np.split(owners[np.argsort(units)], np.cumsum(np.bincount(units, minlength=len(weight))))
    covers, gains, wanted = np.zeros(len(weight), np.int64), np.zeros(len(sentences), np.int64), 0
    is_open = np.arange(len(sentences)) < (preferred or len(sentences))
    chosen: list[int] = []
    while len(chosen) < min(count, len(sentences)):
        if len(chosen) == preferred:
            is_open[preferred:], gains[:] = True, 0
        if not gains[is_open].any() and (reachable := units[is_open[owners]]).size:
            wanted = covers[reachable].min() + 1
            gains[:] = np.bincount(owners, (weight * (covers < wanted))[units], len(sentences))
        chosen.append(best := int(np.argmax(np.where(is_open, gains, -1))))
        is_open[best], added = False, units[starts[best] : starts[best + 1]]
        covers[added] += 1
        for unit in added[covers[added] == wanted]:
            gains[holders[unit]] -= weight[unit]
    return chosen
