"""The choice of the channels that are mixed down to mono."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

_DEAD_POWER = 0.01  # 20 dB below the strongest channel.
_INVERTED_CORRELATION = -0.3


class Downmix(NamedTuple):
    """The `columns` to average, counted from 0, and the `reason` why others are left out, which is empty if none is."""

    columns: tuple[int, ...]
    reason: str = ""


MONO = Downmix((0,))


def choose_downmix(blocks: Iterable[np.ndarray], channels: int) -> Downmix:
    """Return the channels of `blocks` [samples, channels] that are neither dead nor inverted against the strongest."""
    count, sums, products = 0, np.zeros(channels), np.zeros((channels, channels))
    for block in blocks:
        count, sums, products = count + len(block), sums + block.sum(axis=0), products + block.T @ block
    covariance = products - np.outer(sums, sums) / max(count, 1)
    powers = np.maximum(covariance.diagonal(), 0)
    strongest = int(np.argmax(powers >= 0.5 * powers.max()))  # The first among near equals, so that files agree.
    dead = powers < _DEAD_POWER * powers.max()
    inverted = ~dead & (covariance[strongest] < _INVERTED_CORRELATION * np.sqrt(powers * powers[strongest]))
    reasons = [
        f"channel {column + 1} is {'dead' if dead[column] else 'inverted'}"
        for column in np.flatnonzero(dead | inverted)
    ]
    return Downmix(tuple(np.flatnonzero(~(dead | inverted)).tolist()), " and ".join(reasons))
