"""The lattice against a listing of every path."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import norm

from ctxtts.hsmm import passes
from ctxtts.hsmm.accumulator import Accumulator
from ctxtts.hsmm.gaussians import Gaussians, Table
from ctxtts.hsmm.network import DurationScores, Network
from ctxtts.streams import UNVOICED

WEIGHTS = (1.0, 0.7)


class Problem:
    """A plain stream of two values and an MSD stream of two parts. `spread` sets how far apart paths score."""

    def __init__(self, seed, spread=1.0, deviations=2.0):
        random = np.random.default_rng(seed)
        self.phones, self.states = random.integers(1, 3), random.integers(1, 4)
        count = self.phones * self.states
        self.frames = (spread * random.normal(size=(count + random.integers(0, 8), 4))).astype(np.float32)
        self.frames[:, 2:][random.random((len(self.frames), 2)) < 0.3] = UNVOICED
        voiced = random.choice([0.0, 0.2, 0.9, 1.0], (count, 2), p=[0.03, 0.47, 0.47, 0.03])
        self.streams = [
            Gaussians(
                np.float32(spread * random.normal(size=(count, 2))), random.uniform(0.5, 2, (count, 2)), msd_weight
            )
            for msd_weight in (np.ones((count, 1)), voiced)
        ]
        shape = (self.phones, self.states)
        self.pdfs = Gaussians(random.uniform(1, 4, shape), random.uniform(0.05, 4, shape), np.ones((self.phones, 1)))
        self.longest = np.maximum(2, np.floor(self.pdfs.mean + deviations * np.sqrt(self.pdfs.variance) + 0.5)).ravel()
        self.contexts, self.rows = np.arange(self.phones), np.arange(count).reshape(shape)
        duration_scores = DurationScores.gaussian(Table(self.pdfs, self.contexts[:, None]), deviations, 2)
        self.network = Network([Table(stream, self.rows) for stream in self.streams], WEIGHTS, duration_scores)

    def output(self, frame, state):
        plain, msd = (stream.take(state) for stream in self.streams)
        score = WEIGHTS[0] * norm.logpdf(frame[:2], plain.mean, np.sqrt(plain.variance)).sum()
        for value, mean, variance, voiced in zip(frame[2:], msd.mean, msd.variance, msd.msd_weight, strict=True):
            chance = voiced if value > -1e9 else 1 - voiced
            if chance == 0:
                return -np.inf
            score += WEIGHTS[1] * (
                np.log(chance) + (norm.logpdf(value, mean, np.sqrt(variance)) if value > -1e9 else 0)
            )
        return score

    def paths(self, score_last=True):
        count, total = self.rows.size, len(self.frames)
        outputs = np.array([[self.output(np.float64(frame), state) for frame in self.frames] for state in range(count)])
        for cuts in combinations(range(1, total), count - 1):
            edges = (0, *cuts, total)
            durations = np.diff(edges)
            duration_scores = norm.logpdf(durations, self.pdfs.mean.ravel(), np.sqrt(self.pdfs.variance.ravel()))
            duration_scores = np.where(durations <= self.longest, duration_scores, -np.inf)[
                : None if score_last else -1
            ]
            yield (
                durations,
                duration_scores.sum() + sum(outputs[n, a:b].sum() for n, (a, b) in enumerate(pairwise(edges))),
            )

    def expect(self, beam=np.inf):
        span = np.array([[0, len(self.frames), 0, self.phones]])
        return passes.forward_backward(self.frames, self.contexts, span, self.network, beam, 24)


@pytest.mark.parametrize("spread", [1.0, 30.0])
def test_likelihood_and_statistics_equal_a_sum_over_all_paths(spread):
    solvable = 0
    for seed in range(60):
        problem = Problem(seed, spread)
        durations, scores = map(np.array, zip(*problem.paths(), strict=True))
        found = problem.expect()
        if scores.max() == -np.inf:
            assert found.scores[0] == -np.inf
            assert not found.sums.any()
            continue
        solvable += 1
        assert found.scores[0] == pytest.approx(logsumexp(scores), rel=1e-6, abs=1e-5)

        posteriors, count = np.exp(scores - logsumexp(scores)), problem.rows.size
        occupancy = sum(p * np.repeat(np.eye(count), own, axis=1) for p, own in zip(posteriors, durations, strict=True))
        rows = [problem.rows, problem.rows, problem.contexts[:, None]]
        accumulator = Accumulator(problem.network.shapes, rows, [count, count, problem.phones])
        accumulator.add(problem.contexts, found)
        plain, msd, duration_scores = accumulator.statistics
        present = problem.frames > -1e9
        values = np.where(present, problem.frames, 0).astype(np.float64) / spread
        for ours, expected in (
            (plain.occupancy, occupancy.sum(axis=1)),
            (msd.present, occupancy @ present[:, 2:]),
            (np.hstack([plain.sums, msd.sums]) / spread, occupancy @ values),
            (np.hstack([plain.squares, msd.squares]) / spread**2, occupancy @ values**2),
            (duration_scores.sums.ravel(), posteriors @ durations),
            (duration_scores.squares.ravel(), posteriors @ durations**2),
        ):
            assert np.allclose(ours, expected, rtol=0, atol=1e-5 * spread**2)
    assert 25 < solvable < 60


@pytest.mark.parametrize("score_last", [False, True])
def test_alignment_is_the_best_of_all_paths(score_last):
    for seed in range(60):
        problem = Problem(seed, deviations=np.inf)
        durations, score = max(problem.paths(score_last), key=lambda path: path[1])
        found = passes.viterbi_align(problem.frames, problem.contexts, problem.network, np.inf, score_last)
        if score == -np.inf:
            assert found is None
        else:
            assert np.array_equal(found[0].ravel(), durations)
            assert found[1] == pytest.approx(score, abs=1e-4)


def test_the_faintest_stays_within_the_posterior_beam_are_counted():
    faintest = 1.0
    for seed in range(60):
        problem = Problem(seed, spread=4.0)
        durations, scores = map(np.array, zip(*problem.paths(), strict=True))
        if scores.max() > -np.inf:
            span, posteriors = (
                np.array([[0, len(problem.frames), 0, problem.phones]]),
                np.exp(scores - logsumexp(scores)),
            )
            voiced = np.r_[0, np.cumsum(problem.frames[:, 2] > -1e9)]
            expected = posteriors @ np.diff(voiced[np.cumsum(durations, axis=1)], prepend=0)
            found = passes.forward_backward(problem.frames, problem.contexts, span, problem.network, np.inf, 100).sums[
                :, 2
            ]
            assert np.allclose(found, expected, rtol=1e-3, atol=1e-40)
            faintest = min(faintest, expected[expected > 1e-36].min(initial=1))
    assert faintest < 1e-25


def test_a_beam_that_loses_every_path_is_widened():
    for seed in range(60):
        problem = Problem(seed, spread=30.0)
        assert np.isfinite(problem.expect(beam=1e-3).scores[0]) == np.isfinite(problem.expect().scores[0])


def test_spans_in_one_call_equal_separate_calls():
    problem = next(own for own in map(Problem, range(60)) if own.phones == 2 and np.isfinite(own.expect().scores[0]))
    length, alone = len(problem.frames), problem.expect()
    spans = np.array([[0, length, 0, 2], [length, length + 1, 2, 4], [length + 1, 2 * length + 1, 4, 6]])
    frames = np.vstack([problem.frames, problem.frames[:1], problem.frames])
    together = passes.forward_backward(frames, np.tile(problem.contexts, 3), spans, problem.network, np.inf, 24)
    assert together.scores.tolist() == [alone.scores[0], -np.inf, alone.scores[0]]
    assert np.array_equal(together.sums, np.vstack([alone.sums, 0 * alone.sums, alone.sums]))
