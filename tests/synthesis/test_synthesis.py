from itertools import product

import numpy as np
import pytest

from ctxtts.streams import DELTA_WINDOWS
from ctxtts.synthesis import durations
from ctxtts.synthesis.global_variance import GvObjective, GvSchedule, with_global_variance
from ctxtts.synthesis.mlpg import NormalEquations

WIDE = ((1.0,), (-0.2, -0.1, 0.0, 0.1, 0.2), (1.0, -2.0, 1.0))


def dense(mean, variance, rows, windows, dimension):
    """Weighted least squares, with one equation for each window that lies wholly on present frames."""
    size, design, wanted = mean.shape[1] // len(windows), [], []
    for t, (number, window) in product(np.flatnonzero(rows >= 0), enumerate(windows)):
        near = np.arange(len(window)) + t - len(window) // 2
        if near[0] >= 0 and near[-1] < len(rows) and (rows[near] >= 0).all():
            column = number * size + dimension
            scale = variance[rows[t], column] ** -0.5
            design.append(scale * np.bincount(near, window, len(rows))[rows >= 0])
            wanted.append(scale * mean[rows[t], column])
    return np.linalg.lstsq(np.array(design), np.array(wanted))[0]


def equations(seed, frames, windows=DELTA_WINDOWS, gaps=0.0):
    random = np.random.default_rng(seed)
    mean, variance = random.normal(size=(6, 2 * len(windows))), random.uniform(0.01, 2, (6, 2 * len(windows)))
    rows = np.where(random.random(frames) < gaps, -1, np.sort(random.integers(0, 6, frames)))
    rows[0] = 0
    return NormalEquations.of(mean, variance, rows, windows), (mean, variance, rows, windows)


@pytest.mark.parametrize("frames", [1, 2, 3, 4, 40])
@pytest.mark.parametrize("windows", [DELTA_WINDOWS, WIDE, ((1.0,),)])
@pytest.mark.parametrize("gaps", [0.0, 0.2])
def test_mlpg_equals_a_dense_solve(frames, windows, gaps):
    system, problem = equations(frames, frames, windows, gaps)
    found = system.solve()
    assert np.allclose(found, np.stack([dense(*problem, dimension) for dimension in range(2)], axis=1))
    assert np.allclose(system.times(found), system.target)


def test_a_constant_does_not_sag_at_the_ends_and_zero_variance_does_no_harm():
    for variance in ([1.0, 1, 1], [0.0, 1, 1]):
        found = NormalEquations.of(np.array([[5.0, 0, 0]]), np.array([variance]), np.zeros(10, int), DELTA_WINDOWS)
        assert np.allclose(found.solve(), 5)


def test_no_present_frame_gives_an_empty_trajectory():
    assert NormalEquations.of(np.ones((1, 3)), np.ones((1, 3)), np.full(4, -1), DELTA_WINDOWS).solve().shape == (0, 1)


def gv_objective():
    system, _ = equations(3, 40)
    counted = np.arange(40) >= 8
    return GvObjective(system, 1 / 120, counted, 3 * system.solve()[counted].var(axis=0), np.array([30.0, 10.0]))


def test_the_gv_gradient_equals_finite_differences():
    objective = gv_objective()
    point = np.random.default_rng(0).normal(size=(40, 2))
    steps = 1e-6 * np.eye(40)[:, :, None]
    slopes = [(objective.at(point + step)[0] - objective.at(point - step)[0]) / 2e-6 for step in steps]
    assert np.allclose(objective.at(point)[1], slopes, atol=1e-5)


def test_gv_reaches_the_expected_variance_and_then_only_climbs():
    objective = gv_objective()
    flat = objective.equations.solve()
    results = [with_global_variance(flat, objective, GvSchedule(iterations)) for iterations in (0, 3, 20)]
    assert np.allclose(results[0][8:].var(axis=0), objective.mean)
    assert np.array_equal(results[0][:8], flat[:8])
    assert (np.diff([objective.at(result)[0] for result in results], axis=0) > 0).all()


@pytest.mark.parametrize("seed", range(30))
def test_durations_within_a_phone_are_the_most_likely(seed):
    random = np.random.default_rng(seed)
    mean, variance, length = random.uniform(1, 8, (1, 3)), random.uniform(0.1, 9, (1, 3)), random.integers(3, 22)
    choices = [own for own in product(range(1, length), repeat=3) if sum(own) == length]
    best = min(choices, key=lambda own: (np.square(own - mean) / variance).sum())
    assert tuple(durations.fit_to_phone_ends(mean, variance, np.array([length]))[0]) == best


def test_no_state_goes_below_a_frame_and_later_phones_make_up_for_it():
    mean, variance = np.array([[10.0, 2]] * 3), np.array([[1.0, 9]] * 3)
    assert durations.fit_to_phone_ends(mean, variance, np.array([6, 6, 20])).tolist() == [[5, 1], [1, 1], [10, 2]]
    assert durations.from_state_ends(np.array([[0, 4], [4, 9]])).tolist() == [[1, 3], [1, 4]]
