import numpy as np

from ctxtts.hsmm.gaussians import Floors, Gaussians, Statistics, estimate


def test_estimates_are_sample_moments_above_the_floor():
    samples = np.random.default_rng(0).normal(3, [2.0, 0.01], (50, 2))
    found = estimate(Statistics.of_samples(samples).total(), Floors(np.array([0.1, 0.1])))
    assert np.allclose(found.mean, samples.mean(axis=0))
    assert np.allclose(found.variance, [samples[:, 0].var(), 0.1])


def test_a_part_without_data_keeps_its_old_gaussian_and_weights_are_floored():
    # Four frames: the first part always present, with values 1, 1, 3, 3; the second never.
    statistics = Statistics(np.array([[4.0, 4, 0, 8, 0, 20, 0]]), parts=2)
    old = Gaussians(np.array([[9.0, 7]]), np.array([[9.0, 5]]), np.array([[0.5, 0.5]]))
    found = estimate(statistics, Floors(np.zeros(2), msd_weight=0.05), old)
    assert found.mean.tolist() == [[2, 7]]
    assert found.variance.tolist() == [[1, 5]]
    assert found.msd_weight.tolist() == [[0.95, 0.05]]


def test_statistics_of_gaussians_give_them_back():
    random = np.random.default_rng(1)
    given = Gaussians(random.normal(size=(5, 6)), random.uniform(0.1, 1, (5, 6)), random.uniform(0.1, 0.9, (5, 3)))
    found = estimate(Statistics.of_gaussians(given, random.uniform(1, 9, 5)), Floors(np.zeros(6)))
    assert all(np.allclose(value, vars(given)[name]) for name, value in vars(found).items())
