"""Intervals cover a planted difference at their stated rate."""

import numpy as np
import pytest

from ctxtts.evaluation.intervals import paired_difference
from ctxtts.evaluation.listening.opinions import mean_opinion
from ctxtts.evaluation.metrics import METRICS
from ctxtts.settings import EvaluationSettings


@pytest.mark.slow
@pytest.mark.parametrize("metric", METRICS[:2], ids=lambda own: own.key)
def test_paired_differences_of_errors(metric):
    """Sentences differ far more than the systems do, and in length."""
    random, covered = np.random.default_rng(0), []
    truth = 5.2**0.5 - 5**0.5 if metric.root else 0.2
    for seed in range(400):
        frames, hardness = random.integers(200, 900, 113), random.gamma(25, 0.2, 113)
        errors = frames * (hardness + random.normal([[0.2], [0]], 0.15, (2, 113)))
        pairs = [
            tuple({metric.key: (own, count)} for own in both) for both, count in zip(errors.T, frames, strict=True)
        ]
        found = paired_difference(metric, pairs, EvaluationSettings(400, seed))
        covered.append(found.low <= truth <= found.high)
    assert 0.92 <= np.mean(covered) <= 0.975


@pytest.mark.parametrize(
    ("listeners", "sentences", "taste"), [(20, 30, 0.5), (6, 10, 0.5), (20, 30, 0.1), (1, 30, 0.0)]
)
def test_mean_opinions(listeners, sentences, taste):
    """Listeners have tastes, and sentences favour one system. Rounding is dithered, and so keeps the mean."""
    random, covered = np.random.default_rng(0), []
    who, what = np.divmod(np.arange(listeners * sentences), sentences)
    for _ in range(1500):
        leaning = 0.4 + random.normal(0, taste, listeners)[who] + random.normal(0, 0.4, sentences)[what]
        found = mean_opinion(np.clip(np.rint(leaning + random.normal(0, 0.7, len(who))), -3, 3), who, what, 3)
        covered.append(found.low <= 0.4 <= found.high)
    assert 0.93 <= np.mean(covered) <= 0.975
