"""The filters against the continuous responses, and the Kalman filter against dense algebra."""

import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.stats import multivariate_normal

from ctxtts.methods.fujisaki.amplitudes import AmplitudeTree
from ctxtts.methods.fujisaki.commands import Commands
from ctxtts.methods.fujisaki.intonation import Speaker
from ctxtts.methods.fujisaki.timing import Anchors, Rule, Scheme
from ctxtts.methods.fujisaki.training.fitting import TrainingData, solve_amplitudes
from ctxtts.methods.fujisaki.training.likelihood import Contours
from ctxtts.methods.fujisaki.training.search import GrowthSettings, SplitSearch
from ctxtts.streams import UNVOICED

STEP = 0.02
SCHEME = Scheme("test", ("*",), (Rule("phrase", "phrase", ("*",)), Rule("accent", "accent", ("*",))))
SPEAKER = Speaker(5.0, np.array([3.0, 20.0]), np.array([0.3, 0.2, 0.03]), np.zeros((2, 2)))


def one(is_accent, start, end):
    return Commands(0.0, 3.0, 20.0, np.array([is_accent]), np.array([[start, end]]), np.ones(1))


@pytest.mark.parametrize("start", [0.1, 0.1013, -0.23])
def test_the_filters_converge_on_the_continuous_responses(start):
    def errors(step):
        times = step * np.arange(round(2 / step))
        since, after = np.maximum(times - start, 0), np.maximum(times - start - 0.4, 0)
        phrase = 9 * since * np.exp(-3 * since)
        accent = (1 + 20 * after) * np.exp(-20 * after) - (1 + 20 * since) * np.exp(-20 * since)
        ours = (
            one(False, start, start).contour(len(times), step),
            one(True, start, start + 0.4).contour(len(times), step),
        )
        return np.array(
            [np.abs(own - true).max() / true.max() for own, true in zip(ours, (phrase, accent), strict=True)]
        )

    assert (errors(0.005) < 0.05).all()
    assert (errors(0.0005) < 0.15 * errors(0.005)).all()


def random_data(seed, utterances, frames=100, questions=6):
    random, contours, rows = np.random.default_rng(seed), [], []
    for utterance in range(utterances):
        contour = 5.2 + 0.03 * np.cumsum(random.normal(size=frames))
        contours.append(np.where(np.repeat(random.random(frames // 5) < 0.7, 5), contour, UNVOICED))
        edges = np.sort(random.choice(frames // 3, 2 * (frames // 25), replace=False)) * 3.1 * STEP
        rows += [(utterance, 0, start, start) for start in (-0.21, random.uniform(0.5, frames * STEP - 0.5))]
        rows += [(utterance, 1, start, end) for start, end in edges.reshape(-1, 2)]
    table = np.array(rows)
    numbers = table[:, :2].astype(int)
    anchors = Anchors(*numbers.T, np.arange(len(table)), numbers, table[:, 2:])
    answers = random.random((len(table), questions)) < 0.4
    return TrainingData(SCHEME, Contours.of(contours, STEP), anchors, np.zeros(utterances, int), answers)


def inverse_filter(rate, size):
    """The paper's A or B."""
    psi = 1 + 1 / (rate * STEP)
    return toeplitz(np.r_[psi**2, -2 * psi * (psi - 1), (psi - 1) ** 2, np.zeros(size - 3)], np.zeros(size))


def dense(data, utterance):
    """Over all frames: y, the voiced mask, both filters, and each command's input to its filter."""
    y = data.contours.values[slice(*data.contours.edges[utterance : utterance + 2])]
    times, inputs = STEP * (np.arange(len(y)) - data.contours.early), np.zeros((len(y), len(data.anchors)))
    for row in np.flatnonzero(data.anchors.utterances == utterance):
        start, end = data.anchors.times[row]
        covered = np.clip(np.minimum(end, times + STEP / 2) - np.maximum(start, times - STEP / 2), 0, None) / STEP
        inputs[:, row] = covered if data.is_accent[row] else np.clip(1 - abs(times - start) / STEP, 0, None) / STEP
    return y, y > 0, [np.linalg.inv(inverse_filter(rate, len(y))) for rate in SPEAKER.rates], inputs


@pytest.mark.parametrize(("frames", "tolerance"), [(100, 1e-9), (600, 1e-5)])
def test_the_likelihood_is_the_dense_one(frames, tolerance):
    data, expected = random_data(frames, 2, frames), 0.0
    amplitudes = np.random.default_rng(1).normal(0.2, 0.2, len(data.anchors))
    for utterance in range(2):
        y, voiced, (a, b), inputs = dense(data, utterance)
        mean = 5 + a @ inputs @ (amplitudes * ~data.is_accent) + b @ inputs @ (amplitudes * data.is_accent)
        covariance = 0.3**2 * a @ a.T + 0.2**2 * b @ b.T + 0.03**2 * np.eye(len(y))
        expected += multivariate_normal(mean[voiced], covariance[np.ix_(voiced, voiced)]).logpdf(y[voiced])
    assert data.equations([SPEAKER]).log_likelihood(np.r_[amplitudes, 5, 5]) == pytest.approx(expected, rel=tolerance)


def test_the_equations_grow_in_proportion_to_an_utterance():
    short, long = (random_data(0, 1, frames).equations([SPEAKER]).gram.nnz for frames in (3000, 30_000))
    assert long < 11 * short


def test_the_closed_form_is_the_fixed_point_of_the_papers_em():
    data = random_data(2, 3)
    found, tree = data.equations([SPEAKER]), AmplitudeTree(np.array([[0, 0, 1]]), np.zeros(2), np.zeros(2))
    trees, _ = solve_amplitudes(data, found.gram, found.pull, [tree, tree], [SPEAKER], False)
    leaves = np.eye(4)[2 * data.is_accent + data.answers[:, 0]]

    pieces = []
    for utterance in range(3):
        y, voiced, filters, inputs = dense(data, utterance)
        mixing, prior = np.hstack(filters)[voiced], np.repeat(SPEAKER.noise[:2] ** 2, len(y))
        gain = prior[:, None] * mixing.T @ np.linalg.inv((mixing * prior) @ mixing.T + 0.03**2 * np.eye(voiced.sum()))
        means = np.vstack([(inputs * ~data.is_accent) @ leaves, (inputs * data.is_accent) @ leaves])
        pieces.append((y[voiced] - 5, mixing, gain, means))

    # The E-step gives the expected commands, and the M-step averages them over each leaf's frames.
    values = np.zeros(4)
    for _ in range(3000):
        pulls = sum(
            means.T @ (means @ values + gain @ (y - mixing @ (means @ values))) for y, mixing, gain, means in pieces
        )
        values = np.linalg.solve(sum(means.T @ means for *_, means in pieces), pulls)
    np.testing.assert_allclose(data.amplitudes(trees), leaves @ values, atol=1e-5)


@pytest.mark.parametrize(("penalty", "resplit"), [(0.0, False), (40.0, False), (40.0, True)])
def test_each_gain_is_the_best_of_refitting_from_scratch(penalty, resplit):
    data = random_data(3, 12)
    found, least = data.equations([SPEAKER]), 3
    gram, rows = found.gram.toarray(), np.arange(len(found.pull))
    search = SplitSearch(
        found.gram,
        found.pull,
        data.roots,
        data.bases(1),
        data.answers,
        GrowthSettings(np.inf, [penalty] * 2, least, resplit),
    )

    def log_likelihood(regions):
        design = np.array([np.isin(rows, own) for own in regions], float)
        trees = [data.anchors.rules[own[0]] for own in regions[1:]]
        normal = design @ gram @ design.T + penalty * np.diag(
            [0, *(trees[:n].count(own) for n, own in enumerate(trees))]
        )
        return 0.5 * (design @ found.pull) @ np.linalg.lstsq(normal, design @ found.pull)[0]

    regions, nodes = [*data.bases(1), *data.roots], list(data.roots)
    for count in range(1, 9):
        options = []
        for place, node in enumerate(nodes):
            for yes in data.answers[node].T:
                smaller, larger = sorted([node[yes == yes[0]], node[yes != yes[0]]], key=len)
                if len(smaller) >= least:
                    options.append(
                        (log_likelihood([*regions, smaller]) - log_likelihood(regions), place, smaller, larger)
                    )
        gain, place, smaller, larger = max(options, key=lambda own: own[0])
        search.grow(0.0, count)
        assert search.gains[-1] == pytest.approx(gain, rel=1e-3)
        regions.append(smaller)
        nodes = [own for number, own in enumerate(nodes) if resplit or number != place] + [smaller, larger]
    ours = [
        root[own]
        for root, tree in zip(data.roots, search.trees, strict=True)
        for own in tree.regions(data.answers[root].T)
    ]
    assert sorted(map(tuple, ours)) == sorted(map(tuple, regions[1:]))
