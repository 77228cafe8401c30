"""Merging the splits of several searches into one model.

On little data, which splits a greedy search makes is largely a matter of chance. Searches on different utterances make
different choices, and a joint fit of all their splits averages the chance away.
"""

import math
from collections.abc import Sequence

import numpy as np

from ctxtts.methods.selection.design import Splits


def merge_searches(searches: Sequence[Splits], most: int) -> Splits:
    """Return the distinct splits of all the searches, up to `most` of them.

    A split that few of the searches made gets a stronger prior.
    """
    if len(searches) == 1:
        return searches[0]
    numbers: dict[tuple[int, int], int] = {}
    centres, prior_variances = np.zeros(most), np.zeros(most)
    for search in searches:
        merged_nodes = {0: 0}
        for split, (node, question) in enumerate(search.nodes.tolist()):
            key = merged_nodes.get(node, -1), question
            if key not in numbers:
                if len(numbers) == most:
                    continue
                centres[len(numbers)], numbers[key] = search.centres[split], len(numbers)
            prior_variances[numbers[key]] += 1 / search.strengths[split]
            merged_nodes |= {2 * split + side: 2 * numbers[key] + side for side in (1, 2)}
    # The mean of the priors' variances would leave too much freedom: the splits were chosen to fit this data.
    strengths = len(searches) * math.sqrt(len(searches)) / prior_variances[: len(numbers)]
    return Splits(np.array(list(numbers), np.int32).reshape(-1, 2), centres[: len(numbers)], strengths)
