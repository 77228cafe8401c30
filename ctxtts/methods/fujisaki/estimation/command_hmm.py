"""Estimation of one contour's commands by EM, under the HMM of command functions of Kadowaki et al. (2014).

This is the first stage of their section 5.1: the model of section 2.2 and the EM of section 4.2, with the state
sequence free. The HMM is a chain that passes through the given commands, with a rest before and after each.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from ctxtts.methods.fujisaki.commands import Commands, pole, second_order_response
from ctxtts.runtime.jit import kernel
from ctxtts.streams import PRESENT_ABOVE, UNVOICED

EM_ITERATIONS = 20
# Without a limit, a small command slides to another syllable, whose amplitude its own context would then be taught.
_REACH_SECONDS, _OUT_OF_REACH = 0.1, -1e6
_TIE_BREAK = 1e-9  # A command of amplitude 0 fits anywhere, so it stays where it was.


class CommandPosterior:
    """The E-step for one log F0 contour [frames], from which the base has been taken where it is `voiced`.

    `rates` are alpha and beta. `noise` is the standard deviations of the noise in the phrase commands, the accent
    commands and the contour. The two components are interleaved, which makes their posterior precision banded.
    """

    def __init__(
        self, contour: np.ndarray, voiced: np.ndarray, step: float, rates: tuple[float, float], noise: np.ndarray
    ) -> None:
        self._contour, self._weights = contour, voiced / noise[2] ** 2
        self._poles = [pole(rate, step) for rate in rates]
        self._taps = [np.array([1, -2 * decay, decay**2]) / (1 - decay) ** 2 for decay in self._poles]
        frames, bands = len(contour), np.zeros((5, 2 * len(contour)))
        for component, taps in enumerate(self._taps):
            for first, second in zip(*np.triu_indices(3), strict=True):
                band = bands[2 * (second - first), component::2]
                band[: frames - second] += taps[first] * taps[second] / noise[component] ** 2
        bands[0] += np.repeat(self._weights, 2)
        bands[1, ::2] = self._weights
        self._factor = cholesky_banded(bands, lower=True)

    def expected_commands(self, means: np.ndarray) -> np.ndarray:
        """Return the expected phrase and accent command functions [2, frames], given the states' `means`, likewise.

        These are the paper's A x_p and B x_a, for the expected components x under equation 13.
        """
        error = self._contour - sum(map(second_order_response, means, self._poles))
        change = cho_solve_banded((self._factor, True), np.repeat(self._weights * error, 2), check_finite=False)
        return means + [np.convolve(change[row::2], taps)[: len(error)] for row, taps in enumerate(self._taps)]


def reestimate_commands(
    contour: np.ndarray, step: float, start: Commands, noise: np.ndarray, iterations: int = EM_ITERATIONS
) -> Commands:
    """Return the commands after EM from `start`, on log F0 `contour` [frames], with the base and the rates fixed.

    They keep their order in time and in the arrays. No two overlap, and no amplitude is negative. `noise` is as for
    `CommandPosterior`.
    """
    if not len(start):
        return start
    order = np.argsort(start.times[:, 0], kind="stable")
    commands, count = start.take(order), len(start)
    early = math.ceil(-commands.times.min(initial=0) / step) + 1
    padded = np.pad(contour, (early, max(2 * count + 1 - len(contour), 1)), constant_values=UNVOICED)
    posterior = CommandPosterior(padded - start.base, padded > PRESENT_ABOVE, step, (start.alpha, start.beta), noise)

    # Command n is state 2n + 1, and the even states are rests. A phrase command is one frame, of area its amplitude.
    is_accent, frames = commands.is_accent, np.arange(len(padded))
    rows, scales = is_accent.astype(np.int64), np.where(is_accent, 1.0, 1 / step)
    heights, functions = np.maximum(commands.amplitudes, 0) * scales, np.zeros((2, len(padded)))
    path = np.zeros(len(padded), np.int64)
    spans = np.clip(np.round(commands.times / step + early + 0.5 * is_accent[:, None]), 1, len(padded) - 2)
    for number, (first, end) in enumerate(spans.astype(np.int64).tolist()):
        span = slice(first, max(end, first + 1))
        functions[rows[number], span], path[span] = heights[number], 2 * number + 1

    windows = spans + round(_REACH_SECONDS / step) * np.array([-1, 1])
    for iteration in range(iterations + 1):
        # The first pass only finds the legal state sequence that is nearest to the start.
        path = _viterbi_path(functions, rows, heights, noise[rows] ** -2.0, windows, path)
        active = frames[path % 2 == 1]
        owners = path[active] // 2
        if iteration:
            heights = np.maximum(np.bincount(owners, functions[rows[owners], active]) / np.bincount(owners), 0)
        means = np.zeros_like(functions)
        means[rows[owners], active] = heights[owners]
        functions = posterior.expected_commands(means)

    edges = np.searchsorted(path, np.arange(1, 2 * count + 1)).reshape(-1, 2) - early
    times = step * np.where(is_accent[:, None], edges - 0.5, edges[:, :1])
    return replace(commands, times=times, amplitudes=heights / scales).take(np.argsort(order))


@kernel
def _viterbi_path(
    functions: np.ndarray,
    rows: np.ndarray,
    heights: np.ndarray,
    precisions: np.ndarray,
    windows: np.ndarray,
    previous: np.ndarray,
) -> np.ndarray:
    """Return the likeliest state [frames] for the command `functions` [2, frames]. Ties go to the `previous` path.

    Command n puts the mean `heights[n]` in row `rows[n]`. A phrase state, whose row is 0, has no self-transition. A
    command lies between the two frames in its row of `windows`, unless the others leave it no room there.
    """
    frames, states = functions.shape[1], 2 * len(heights) + 1
    scores, entered = np.full(states, -np.inf), np.zeros((frames, states), np.bool_)
    scores[0] = 0.0
    for frame in range(1, frames):
        for state in range(states - 1, -1, -1):
            number, staying, gain = state // 2, scores[state], _TIE_BREAK * (previous[frame] == state)
            if state % 2:  # A rest is the measure, so its own gain is 0.
                gain += precisions[number] * heights[number] * (functions[rows[number], frame] - heights[number] / 2)
                gain += 0.0 if windows[number, 0] <= frame <= windows[number, 1] else _OUT_OF_REACH
            can_stay = state % 2 == 0 or rows[number] == 1
            entered[frame, state] = state > 0 and (not can_stay or scores[state - 1] > staying)
            scores[state] = gain + (scores[state - 1] if entered[frame, state] else staying)
    path, state = np.empty(frames, np.int64), states - 1
    for frame in range(frames - 1, -1, -1):
        path[frame] = state
        state -= entered[frame, state]
    return path
