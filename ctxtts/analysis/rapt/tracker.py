"""The cheapest path through each frame's candidates for the period, or through none, by dynamic programming."""

import math

import numpy as np

from ctxtts.analysis.rapt.candidates import LAG_WEIGHT, find_candidates, room_needed
from ctxtts.analysis.rapt.dither import dither
from ctxtts.analysis.rapt.stationarity import ROOM_SECONDS, changes
from ctxtts.runtime.jit import kernel
from ctxtts.runtime.lanes import item, store

_FREQUENCY_WEIGHT = 0.02  # The cost of a change of log F0 by 1 in a second.
_DOUBLING_COST = 0.35
_VOICING_COST, _SPECTRUM_WEIGHT, _LEVEL_WEIGHT = 0.005, 0.5, 0.5
_OCTAVE = math.log(2)


def rapt(samples: np.ndarray, sample_rate: int, shift: int, f0_range: tuple[float, float]) -> np.ndarray:
    """Return F0 in Hz for each `shift` samples at 16-bit scale, 0 where unvoiced.

    Frame t describes the two pitch periods or so that begin at sample t * shift.
    """
    frames = -(-len(samples) // shift)
    shortest = max(int(sample_rate / f0_range[1] + 0.5), 1)
    longest = max(int(sample_rate / f0_range[0] + 0.5), shortest)
    signal = dither(len(samples) + room_needed(sample_rate, longest) + round(ROOM_SECONDS * sample_rate)).copy()
    signal[: len(samples)] += samples.astype(np.float32)

    found = find_candidates(signal, sample_rate, shift, frames, shortest, longest)
    stationarity, rise = changes(signal, sample_rate, shift, frames)
    switch = _VOICING_COST + _SPECTRUM_WEIGHT * stationarity
    onsets, offsets = switch + _LEVEL_WEIGHT / rise, switch + _LEVEL_WEIGHT * rise
    log_lags, states = np.log(np.maximum(np.arange(longest + 1), 1)), found.lags.shape[1] + 1
    weights = LAG_WEIGHT / longest, _FREQUENCY_WEIGHT * sample_rate / shift
    costs, sources, periods = np.zeros((2, states)), np.zeros((frames, states), np.int8), np.empty(frames)
    _cheapest_path(*found, onsets, offsets, log_lags, *weights, states, costs, sources, periods)
    return sample_rate / periods


@kernel
def _cheapest_path(
    counts: np.ndarray,
    highest: np.ndarray,
    lags: np.ndarray,
    heights: np.ndarray,
    periods: np.ndarray,
    onsets: np.ndarray,
    offsets: np.ndarray,
    log_lags: np.ndarray,
    lag_weight: float,
    change_weight: float,
    states: int,
    costs: np.ndarray,
    sources: np.ndarray,
    chosen: np.ndarray,
) -> None:
    """Write each frame's period into `chosen`, or infinity if it is unvoiced.

    A frame's states are its candidates, and then one for no voicing. `onsets` and `offsets` [frames] are the costs of
    starting and of ending the voicing. `costs` [2, states] and `sources` [frames, states] are room to work in.
    """
    earlier_count = state = 0
    for t in range(len(counts)):
        count, row, now, before = item(counts, t), t * (states - 1), (t & 1) * states, (1 - (t & 1)) * states
        onset, offset, best = item(onsets, t) if t else 0.0, item(offsets, t), math.inf
        for own in range(count + 1):
            voiced = own < count
            lag = item(lags, row + own) if voiced else 0
            least, source = item(costs, before + earlier_count) + (onset if voiced else 0.0), earlier_count
            for other in range(earlier_count):
                step = offset
                if voiced:
                    change = math.fabs(item(log_lags, lag) - item(log_lags, item(lags, row - states + 1 + other)))
                    doubling = _DOUBLING_COST + math.fabs(change - _OCTAVE)
                    step = change_weight * (change if change < doubling else doubling)
                if item(costs, before + other) + step < least:
                    least, source = item(costs, before + other) + step, other
            least += 1 - item(heights, row + own) * (1 - lag_weight * lag) if voiced else item(highest, t)
            store(costs, now + own, least)
            store(sources, t * states + own, source)
            if least <= best:
                best, state = least, own
        earlier_count = count
    for t in range(len(counts) - 1, -1, -1):
        store(chosen, t, item(periods, t * (states - 1) + state) if state < item(counts, t) else math.inf)
        state = item(sources, t * states + state)
