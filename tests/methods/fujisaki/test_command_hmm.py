"""The paper's first stage, against its equations in dense algebra and against listing every state sequence."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy.linalg import block_diag, toeplitz

from ctxtts.methods.fujisaki.commands import Commands
from ctxtts.methods.fujisaki.estimation.command_hmm import CommandPosterior, _viterbi_path, reestimate_commands
from ctxtts.streams import UNVOICED

STEP, RATES, NOISE = 0.008, (3.0, 20.0), np.array([0.2, 0.1, 0.05])
TRUE = Commands(
    5.0,
    *RATES,
    np.array([False, True, True]),
    STEP * np.array([[5, 5], [29.5, 59.5], [89.5, 119.5]]),
    np.array([0.3, 0.4, 0.2]),
)


def inverse_filters(frames):
    psis = (1 + 1 / (rate * STEP) for rate in RATES)
    return [np.tril(toeplitz(np.r_[p**2, -2 * p * (p - 1), (p - 1) ** 2, np.zeros(frames - 3)])) for p in psis]


def test_the_e_step_is_the_papers():
    random, frames = np.random.default_rng(0), 60
    contour, voiced, means = random.normal(size=frames), random.random(frames) < 0.7, random.random((2, frames))
    a, b = map(np.linalg.inv, inverse_filters(frames))
    prior = block_diag(NOISE[0] ** 2 * a @ a.T, NOISE[1] ** 2 * b @ b.T, np.diag(np.where(voiced, NOISE[2] ** 2, 1e15)))
    mean, sums = np.r_[a @ means[0], b @ means[1], np.zeros(frames)], np.tile(np.eye(frames), 3)
    parts = (mean + prior @ sums.T @ np.linalg.solve(sums @ prior @ sums.T, contour - sums @ mean)).reshape(3, -1)
    wanted = [inverse @ part for inverse, part in zip(inverse_filters(frames), parts, strict=False)]
    found = CommandPosterior(contour, voiced, STEP, RATES, NOISE).expected_commands(means)
    np.testing.assert_allclose(found, wanted, atol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_the_state_sequence_is_the_best_of_all_that_are_legal(seed):
    random, frames = np.random.default_rng(seed), 12
    functions, rows, heights = random.normal(size=(2, frames)), random.permutation([0, 1, 1]), random.random(3)
    variances, windows = NOISE[:2] ** 2, np.array([[0, 4], [3, 8], [6, 11]])

    def cost(edges):
        if (edges[::2] < windows[:, 0]).any() or (edges[1::2] > windows[:, 1] + 1).any():
            return np.inf
        means = np.zeros((2, frames))
        for row, height, first, end in zip(rows, heights, edges[::2], edges[1::2], strict=True):
            if row == 0 and end > first + 1:
                return np.inf
            means[row, first:end] = height
        return ((functions - means) ** 2 / variances[:, None]).sum()

    wanted = np.searchsorted(min(combinations(range(1, frames), 6), key=cost), np.arange(frames), "right")
    found = _viterbi_path(functions, rows, heights, 1 / variances[rows], windows, np.zeros(frames, int))
    assert np.array_equal(found, wanted)


def test_true_commands_stay_and_from_wrong_ones_the_likelihood_rises():
    contour = TRUE.contour(160, STEP)
    kept = reestimate_commands(contour, STEP, TRUE.take(np.array([2, 0, 1])), NOISE).in_order()
    np.testing.assert_allclose(np.c_[kept.times, kept.amplitudes], np.c_[TRUE.times, TRUE.amplitudes], atol=1e-6)
    start = replace(TRUE, amplitudes=np.array([0.3, 0.1, 0.0]), times=TRUE.times + np.array([[0], [0.04], [0.04]]))
    found = [reestimate_commands(contour, STEP, start, NOISE, iterations) for iterations in (0, 1, 2, 5, 20)]
    a, b = map(np.linalg.inv, inverse_filters(160))
    covariance = NOISE[0] ** 2 * a @ a.T + NOISE[1] ** 2 * b @ b.T + NOISE[2] ** 2 * np.eye(160)  # Equation 10.
    errors = [contour - commands.contour(160, STEP) for commands in found]
    costs = [error @ np.linalg.solve(covariance, error) for error in errors]
    assert (np.diff(costs) < 0).all() and costs[-1] < 0.2 * costs[0]


@pytest.mark.parametrize("frames", [3, 40, 300])
def test_whatever_the_start_no_commands_overlap_and_none_is_negative(frames):
    random = np.random.default_rng(frames)
    is_accent, onsets = random.random(12) < 0.7, random.uniform(-0.3, 2, 12)
    start = Commands(5.0, *RATES, is_accent, np.c_[onsets, onsets + 0.4 * is_accent], random.normal(0, 0.3, 12))
    contour = np.where(random.random(frames) < 0.7, random.normal(5, 0.2, frames), UNVOICED)
    found = reestimate_commands(contour, STEP, start, NOISE).in_order()
    assert (found.times[1:, 0] > found.times[:-1, 1]).all() and (found.amplitudes >= 0).all()
