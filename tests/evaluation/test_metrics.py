import numpy as np
import pytest

from ctxtts.evaluation.intervals import estimate
from ctxtts.evaluation.metrics import METRICS, duration_errors, frame_errors
from ctxtts.settings import EvaluationSettings
from ctxtts.streams import UNVOICED

SETTINGS = EvaluationSettings(resamples=200)


def test_a_case_worked_by_hand():
    natural = {"mgc": np.zeros((4, 3)), "lf0": np.array([[5.0], [5], [UNVOICED], [UNVOICED]])}
    generated = {
        "mgc": np.array([[9, 0.3, 0.4], [9, 0, 0], [9, 7, 7], [9, 7, 7]]),  # c0 and the pauses do not count.
        "lf0": np.array([[5 + np.log(2)], [5], [5], [UNVOICED]]),
    }
    sums = frame_errors(natural, generated, np.array([True, True, False, False]))
    sums |= duration_errors(np.array([10, 20]), np.array([12, 18]), 0.005)
    found = [estimate(metric, [sums], SETTINGS).value for metric in METRICS]
    assert found == pytest.approx([6.14185 * 0.5 / 2, 1200 / np.sqrt(2), 25, 10], rel=1e-5)


def test_nothing_to_measure_gives_no_figure():
    assert estimate(METRICS[1], [{"f0_rmse_cents": (0.0, 0)}, {}], SETTINGS) is None


def test_intervals_cover_the_true_mean_at_about_their_stated_rate():
    random, covered = np.random.default_rng(0), 0
    for _ in range(200):
        frames = random.integers(100, 900, 60)
        utterances = [{"mcd_db": (count * random.normal(5, 0.4), count)} for count in frames]
        found = estimate(METRICS[0], utterances, SETTINGS)
        covered += found.low < 5 < found.high
    assert 0.89 <= covered / 200 <= 0.99
