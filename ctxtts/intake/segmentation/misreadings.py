"""Finding the words within a matched passage that were not read as written."""

from collections.abc import Sequence

import numpy as np

from ctxtts.intake.segmentation.matching import Match

_WORST_COST = 3.0
_PRIOR_FRAMES = 20
_ALLOWANCE = 0.35  # Of the way from a frame's cost under its own text to that under a wrong one.
_LEAST_SURPRISE, _TIMES_USUAL = 17.0, 3.0


def worst_stretch(excess: np.ndarray) -> tuple[float, int, int]:
    """Return the greatest sum of consecutive values of `excess`, with the first and the end index of those."""
    totals = np.r_[0, np.cumsum(excess, dtype=np.float64)]
    end = int(np.argmax(totals - np.minimum.accumulate(totals)))
    first = int(np.argmin(totals[: end + 1]))
    return float(totals[end] - totals[first]), first, end


def misread_frames(matches: Sequence[Match], right_cost: float) -> list[tuple[int, int] | None]:
    """Return for each match the first and end of its frames that fit so badly as to be misread, or None.

    A frame is judged against what its state usually costs in this recording, which leans to `right_cost`.
    """
    if not matches:
        return []
    states = np.concatenate([match.states for match in matches])
    totals = np.bincount(states, np.concatenate([match.costs for match in matches]))
    usual = (totals + _PRIOR_FRAMES * right_cost) / (np.bincount(states) + _PRIOR_FRAMES)
    stretches = [
        worst_stretch((np.minimum(match.costs, _WORST_COST) - usual[match.states]) / (1 - right_cost) - _ALLOWANCE)
        for match in matches
    ]
    # Where the spelling is a poor guide to the sounds, every passage is somewhat surprising.
    limit = max(
        _LEAST_SURPRISE,
        _TIMES_USUAL * float(np.median([surprise for surprise, _, _ in stretches])) * (len(matches) > 4),
    )
    return [(first, end) if surprise > limit else None for surprise, first, end in stretches]
