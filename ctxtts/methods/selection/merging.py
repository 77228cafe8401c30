"""The splits of several searches as one model.

On little data, which splits a greedy search makes is much a matter of luck. Searches on different utterances
have different luck, and a joint fit of all their splits averages it away.
"""

import math
from collections.abc import Sequence

import numpy as np

from ctxtts.methods.selection.design import Splits


def merge_searches(searches: Sequence[Splits], most: int) -> Splits:
    """Each distinct split once, up to `most` of them. One that few searches made gets a stronger prior."""
    if len(searches) == 1:
        return searches[0]
    numbers: dict[tuple[int, int], int] = {}
    centres, freedoms = np.zeros(most), np.zeros(most)
    for own in searches:
        twins = {0: 0}
        for split, (node, question) in enumerate(own.nodes.tolist()):
            key = twins.get(node, -1), question
            if key not in numbers:
                if len(numbers) == most:
                    continue
                centres[len(numbers)], numbers[key] = own.centres[split], len(numbers)
            freedoms[numbers[key]] += 1 / own.strengths[split]
            twins |= {2 * split + side: 2 * numbers[key] + side for side in (1, 2)}
    # The mean of the priors' variances would leave too much freedom: the splits were chosen to fit this data.
    strengths = len(searches) * math.sqrt(len(searches)) / freedoms[: len(numbers)]
    return Splits(np.array(list(numbers), np.int32).reshape(-1, 2), centres[: len(numbers)], strengths)
