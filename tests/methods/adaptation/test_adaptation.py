"""Transforms that were planted, and the objectives computed directly from frames."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

from ctxtts.context.tree import bisecting_tree
from ctxtts.formats.native.config import with_settings
from ctxtts.hsmm import transforms
from ctxtts.hsmm.gaussians import Gaussians
from ctxtts.methods.adaptation.classes import regression_classes
from ctxtts.methods.adaptation.interpolation import interpolate_trees, same_shape
from ctxtts.methods.adaptation.regression import Prior, RegressionStatistics, map_transform, regressor_variance
from ctxtts.methods.adaptation.structural import adapt_trees
from ctxtts.methods.hard.trees import HardTrees
from ctxtts.settings import Config
from ctxtts.streams import DELTA_WINDOWS, Stream

SPECTRUM, PITCH = Stream("mgc", 3, DELTA_WINDOWS[:2]), Stream("lf0", 1, DELTA_WINDOWS, True)
LEAVES, ABSENT = 64, -1e10


def voice(random, stream, states=1):
    questions, tree = bisecting_tree([(f"p{number}",) for number in range(LEAVES // states)])
    mean, variance = random.normal(2, 2, (LEAVES, stream.width)), random.uniform(0.05, 0.3, (LEAVES, stream.width))
    msd_weight = np.full((LEAVES, stream.parts), 0.7 if stream.msd else 1.0)
    return HardTrees(questions, (tree,) * states, Gaussians(mean, variance, msd_weight))


def planted(random, stream):
    return transforms.identity(stream) + random.normal(0, 0.15, transforms.identity(stream).shape)


def spoken(random, gaussians, rows):
    return random.normal(gaussians.mean[rows], np.sqrt(gaussians.variance[rows]))


def dense(transform, values):
    """By one block after another, with no help from the code under test."""
    blocks = zip(transform, np.split(values, len(transform), axis=1), strict=True)
    return np.hstack([own @ block[:, :-1].T + block[:, -1] for block, own in blocks])


def settings(**changes):
    plain = {"min_occupancy": np.inf, "transform_prior": 0, "map_prior": np.inf}
    return with_settings(Config(), {"adaptation": plain | changes}).adaptation


@pytest.mark.parametrize("stream", [SPECTRUM, PITCH])
@pytest.mark.parametrize("kind", ["mllr", "cmllr"])
def test_a_planted_transform_is_recovered_even_for_leaves_that_were_never_heard(kind, stream):
    random = np.random.default_rng(0)
    trees, transform, rows = voice(random, stream), planted(random, stream), random.integers(0, LEAVES // 2, 40_000)
    frames = dense(transform, spoken(random, trees.gaussians, rows))
    if stream.msd:
        frames[random.random(frames.shape) < 0.3] = ABSENT
    found, count = adapt_trees(trees, stream, frames, rows, settings(transform=kind))
    assert count == 1
    assert found.gaussians.mean == pytest.approx(dense(transform, trees.gaussians.mean), abs=0.03)
    if kind == "cmllr" or stream.size == 1:
        squared = np.dstack([transform[..., :-1] ** 2, np.zeros(transform.shape[:2])])
        assert found.gaussians.variance == pytest.approx(dense(squared, trees.gaussians.variance), rel=0.05)


@pytest.mark.parametrize("constrained", [False, True])
def test_the_estimate_is_where_an_optimiser_finds_the_most_likelihood(constrained):
    random, stream = np.random.default_rng(1), Stream("mgc", 3)
    own, rows = voice(random, stream).gaussians, random.integers(0, LEAVES, 60)
    frames = dense(planted(random, stream), spoken(random, own, rows)).astype(np.float32).astype(float)

    def loss(flat):
        transform = flat.reshape(1, 3, 4)
        if not constrained:
            return 0.5 * ((frames - dense(transform, own.mean[rows])) ** 2 / own.variance[rows]).sum()
        errors = (dense(transform, frames) - own.mean[rows]) ** 2 / own.variance[rows]
        return 0.5 * errors.sum() - len(rows) * np.linalg.slogdet(transform[0, :, :3])[1]

    sums, start = RegressionStatistics.of(stream, frames, rows, own, constrained).take(0), transforms.identity(stream)
    found = map_transform(sums, Prior(start, regressor_variance(sums), 0, 0), constrained)
    assert found.ravel() == pytest.approx(minimize(loss, start.ravel()).x, abs=1e-4)


@pytest.mark.parametrize("kind", ["mllr", "cmllr"])
def test_more_data_earns_more_transforms(kind):
    """Each half of the tree has a transform of its own."""
    random = np.random.default_rng(2)
    trees, (one, other) = voice(random, SPECTRUM), (planted(random, SPECTRUM) for _ in range(2))
    chosen, counts, errors = settings(transform=kind, min_occupancy=3000, transform_prior=10), [], []

    def moved(values, rows):
        return np.where(rows[:, None] < LEAVES // 2, dense(one, values), dense(other, values))

    for size in (2000, 8000):
        rows = random.integers(0, LEAVES, size)
        found, count = adapt_trees(trees, SPECTRUM, moved(spoken(random, trees.gaussians, rows), rows), rows, chosen)
        counts.append(count)
        errors.append(np.std(found.gaussians.mean - moved(trees.gaussians.mean, np.arange(LEAVES))))
    assert counts == [1, 3]
    assert errors[1] < 0.05 < 0.2 < errors[0]


@pytest.mark.parametrize("seed", range(5))
def test_classes_nest_and_each_has_enough_data(seed):
    random = np.random.default_rng(seed)
    occupancy = random.exponential(10, LEAVES) * (random.random(LEAVES) < 0.7)
    classes = regression_classes(voice(random, SPECTRUM, states=4), occupancy, 30)
    totals = np.bincount(classes.of_gaussians, occupancy, len(classes))
    for number in reversed(range(1, len(classes))):
        assert 0 <= classes.parents[number] < number
        totals[classes.parents[number]] += totals[number]
    assert len(classes) > 4
    assert totals.min() >= 30
    assert totals[0] == pytest.approx(occupancy.sum())


def test_map_moves_a_mean_and_a_voiced_weight_by_their_share_of_the_data():
    random = np.random.default_rng(3)
    trees, rows = voice(random, PITCH), random.integers(0, LEAVES - 1, 2000)
    frames = spoken(random, trees.gaussians, rows) + 0.3 * (rows[:, None] % 2)
    frames[::4] = ABSENT
    before, after = (
        adapt_trees(trees, PITCH, frames, rows, settings(map_prior=own))[0].gaussians for own in (np.inf, 20)
    )
    heard = frames[(rows == 5) & (frames[:, 0] > ABSENT)]
    assert after.mean[5] == pytest.approx((20 * before.mean[5] + heard.sum(axis=0)) / (20 + len(heard)))
    assert after.msd_weight[5, 0] == pytest.approx((3 * 0.7 + len(heard)) / (3 + (rows == 5).sum()))
    assert after.mean[-1] == pytest.approx(before.mean[-1])


@pytest.mark.parametrize("kind", ["mllr", "cmllr"])
@pytest.mark.parametrize("count", [1, 3])
def test_a_few_frames_move_the_level_and_little_else(kind, count):
    random = np.random.default_rng(4)
    trees, rows = voice(random, SPECTRUM), np.arange(count)
    defaults = replace(Config().adaptation, transform=kind)
    found = adapt_trees(trees, SPECTRUM, trees.gaussians.mean[rows] + 1, rows, defaults)[0].gaussians
    assert found.mean == pytest.approx(trees.gaussians.mean + 1, abs=0.2)
    assert found.variance == pytest.approx(trees.gaussians.variance, rel=0.2)


def test_transformed_frames_and_their_jacobian_give_the_density_of_the_transformed_gaussian():
    random = np.random.default_rng(5)
    transform, frames = planted(random, Stream("mgc", 3)), random.normal(size=(7, 3)).astype(np.float32)
    back = transforms.inverse(transform)[0]
    expected = multivariate_normal(back[:, -1], back[:, :3] @ back[:, :3].T).logpdf(frames).sum()
    jacobian = transforms.transform_frames(frames, [Stream("mgc", 3)], {"mgc": transform})
    assert multivariate_normal(np.zeros(3)).logpdf(frames).sum() + jacobian == pytest.approx(expected, rel=1e-5)


def test_interpolation_mixes_means_in_a_line_and_keeps_variances_positive():
    random = np.random.default_rng(6)
    one, other = voice(random, PITCH), voice(random, PITCH)
    assert same_shape(one, other)
    assert not same_shape(one, voice(random, PITCH, states=2))
    mixed = interpolate_trees([one, other], np.array([2.0, -1.0])).gaussians
    assert mixed.mean == pytest.approx(2 * one.gaussians.mean - other.gaussians.mean)
    assert mixed.variance == pytest.approx(one.gaussians.variance**2 / other.gaussians.variance)
