"""Soft trees against the paper's brute-force Algorithm 1, and against dense algebra on raw frames."""

import numpy as np
import pytest

from ctxtts.context.contexts import Contexts
from ctxtts.context.fields import group_by_field
from ctxtts.context.questions import Question
from ctxtts.context.shapes import Shape
from ctxtts.hsmm.gaussians import Statistics
from ctxtts.methods.hard import method as hard_method
from ctxtts.methods.selection.answers import Answers
from ctxtts.methods.selection.candidates import candidates_of
from ctxtts.methods.selection.design import Splits
from ctxtts.methods.selection.merging import merge_searches
from ctxtts.methods.selection.search import ExactSearch, QuickSearch, SearchRules
from ctxtts.methods.soft import method as soft
from tests.methods.problems import HARD, NUMERIC, Problem, dense, least_squares, named, predicted

SHAPES = [Shape.parse(text) for text in ("power 1", "power 4", "root 2", "gaussian 1/2 1/3", "gaussian 1/4 0.2")]
PAPER = {"search": "exact", "resplit": False, "offsets": False, "shrinkage": 0, "variance_mdl_factor": float("inf")}


def searching(problem, search, rules, shapes=SHAPES, fitted=None):
    """The search, and every question's answers [questions, frames]."""
    contexts, samples = problem.contexts, np.arange(len(problem.factors))
    hard = contexts.answers(HARD)[:, contexts.numbers(named(problem.factors))]
    scaled = [problem.factors[:, 3] / 11, problem.factors[:, 4] / 6]
    answers = np.vstack([hard, *(shape(own) for own in scaled for shape in shapes)]).astype(float)
    candidates = candidates_of(group_by_field(HARD, hard), scaled, shapes)
    return search(candidates, samples, problem.statistics, fitted or len(samples), rules), answers[:, problem.owners]


def log_likelihood(memberships, frames):
    """Of the best means, under the best tied variance, less a constant."""
    errors = (frames - least_squares(np.column_stack(memberships), frames)) ** 2
    return -0.5 * ((~np.isnan(frames)).sum(axis=0) * np.log(np.nanmean(errors, axis=0))).sum()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("width", "parts", "resplit"), [(1, 1, False), (3, 3, False), (5, 1, False), (3, 3, True)])
@pytest.mark.slow
def test_the_search_picks_the_splits_of_algorithm_1(seed, width, parts, resplit):
    problem = Problem.random(seed, width, parts, samples=60)
    search, answers = searching(problem, ExactSearch, SearchRules(resplit=resplit))
    nodes = {0: np.ones(len(problem.frames))}
    for step in range(7):
        scores = {
            (node, question): log_likelihood([*nodes.values(), shares * answer], problem.frames)
            for node, shares in nodes.items()
            for question, answer in enumerate(answers)
        }
        gain = max(scores.values()) - log_likelihood(list(nodes.values()), problem.frames)
        assert not search.step(gain * (1 + 1e-6))
        assert search.step(gain * (1 - 1e-6))
        split = search.splits[-1]
        assert scores[split.node, split.question] == pytest.approx(max(scores.values()), abs=1e-7)
        shares, answer = nodes[split.node] if resplit else nodes.pop(split.node), answers[split.question]
        nodes |= {2 * step + 1: shares * (1 - answer), 2 * step + 2: shares * answer}
    assert any(split.question >= len(HARD) for split in search.splits)


def tied_hard_tree(answers, frames):
    """Each frame's leaf mean, in a tree that grows best first under one variance until MDL stops it."""
    leaves, count = [np.ones(len(frames), bool)], len(frames)

    def scatter(leaf):
        return frames[leaf].var(axis=0) * leaf.sum()

    while True:
        total = sum(map(scatter, leaves))
        gain, place, question = max(
            (-0.5 * count * np.log1p((scatter(leaf & yes) + scatter(leaf & ~yes) - scatter(leaf)) / total).sum(), n, q)
            for n, leaf in enumerate(leaves)
            for q, yes in enumerate(answers)
            if (leaf & yes).any() and (leaf & ~yes).any()
        )
        if gain <= frames.shape[1] * np.log(count):
            return sum(leaf[:, None] * frames[leaf].mean(axis=0) for leaf in leaves)
        leaves[place : place + 1] = leaves[place] & answers[question], leaves[place] & ~answers[question]


@pytest.mark.parametrize("seed", range(3))
def test_hard_questions_alone_give_a_hard_tree_with_a_tied_variance(seed):
    problem = Problem.random(seed)
    task = problem.task(clustering={"mdl_factor": 1}, soft=PAPER | {"functions": []})
    (trees,) = soft.fit(task, [problem.stream_data()])
    found = predicted(trees, problem.contexts).take(problem.frame_contexts)
    expected = tied_hard_tree(problem.contexts.answers(HARD)[:, problem.frame_contexts], problem.frames)
    assert len(np.unique(expected[:, 0])) > 3
    assert np.allclose(found.mean, expected, atol=1e-5)
    assert np.allclose(found.variance, ((problem.frames - expected) ** 2).mean(axis=0))


def with_a_spike():
    """One wild sample, at the faint edge of a narrow function whose peak has no data."""
    problem = Problem.random(0, samples=200)
    problem.factors[:, 3] = np.r_[3, 11, np.zeros(198, int)]
    problem.frames = np.random.default_rng(0).normal(size=problem.frames.shape)
    problem.frames[problem.owners == 0] += 30
    return problem


def test_without_a_prior_faint_memberships_make_no_leaf():
    problem = with_a_spike()
    settings = PAPER | {"functions": ["gaussian 1/2 0.1"], "thresholds": False}
    unseen = Contexts(named([(0, 0, 0, 5, 0)]))
    asked = {}
    for least in (0, 0.1):  # The sample's own occupancy at the function's edge is about 0.3.
        task = problem.task(NUMERIC[:1], (), clustering={"mdl_factor": 1, "min_occupancy": least}, soft=settings)
        (trees,) = soft.fit(task, [problem.stream_data()])
        asked[least] = len(trees.soft)
        seen = predicted(trees, problem.contexts).mean
        restored = type(trees).restored(trees.stored(), problem.stream_data().stream, 1)
        assert (predicted(restored, unseen).mean <= seen.max(axis=0) + 1e-9).all()
    assert asked == {0: 1, 0.1: 0}


def test_without_thresholds_a_number_gets_soft_questions_alone():
    problem, asked = Problem.random(0, samples=300), {}
    problem.frames += 9 * (problem.factors[problem.owners, 3:4] > 5)
    for thresholds in (True, False):
        task = problem.task(NUMERIC, clustering={"mdl_factor": 1}, soft=PAPER | {"thresholds": thresholds})
        asked[thresholds] = set(soft.fit(task, [problem.stream_data()])[0].hard)
    assert asked[True] - set(HARD)
    assert asked[False]
    assert asked[False] <= set(HARD)


def test_hard_trees_without_offsets_do_not_ask_which_utterance_it_is():
    problem, leaves = Problem.random(0), {}
    problem.factors[:, 3] = np.arange(120) // 10  # N names the utterance.
    problem.frames = np.random.default_rng(0).normal(size=problem.frames.shape)
    problem.frames += np.random.default_rng(1).normal(size=12)[problem.owners // 10, None] / 2 + 7
    for offsets in (False, True):
        task = problem.task(NUMERIC, clustering={"mdl_factor": 1, "offsets": offsets})
        leaves[offsets] = hard_method.fit(task, [problem.stream_data()])[0].gaussians
    assert len(leaves[False]) > len(leaves[True]) == 1
    assert leaves[True].variance[0] == pytest.approx(problem.frames.var(axis=0))


def sine_error(seed, is_soft):
    """Section 3.5 of the paper: the MSE against the clean function."""
    random = np.random.default_rng(seed)
    c = random.random(200)
    clean = np.sin(3 * np.pi * c - np.pi) * np.sin(np.pi * c)
    statistics = Statistics.of_samples((clean + 0.05 * random.normal(size=200))[:, None])
    below = c < np.arange(1, 1 if is_soft else 20)[:, None] / 20
    fields = group_by_field([Question(str(i), (f"*/c:{i}_*",)) for i in range(len(below))], below)
    shapes = [Shape("gaussian", (0.25 * i - 0.125, 0.2)) for i in range(1, 5) if is_soft]
    search = ExactSearch(candidates_of(fields, [c], shapes), np.arange(200), statistics, 200, SearchRules())
    assert all(search.step() for _ in range(5 if is_soft else 7))
    return np.mean((statistics.sums - search.basis.residual - clean[:, None]) ** 2)


def test_the_papers_sine_example():
    assert np.median([sine_error(seed, True) for seed in range(30)]) < 0.0004
    assert 0.012 < np.median([sine_error(seed, False) for seed in range(30)]) < 0.018


@pytest.mark.parametrize("search", [ExactSearch, QuickSearch])
@pytest.mark.parametrize(("width", "parts"), [(3, 3), (20, 1)])
def test_a_search_tracks_the_ridge_fit_and_its_held_out_error(search, width, parts):
    problem = Problem.random(1, width, parts)
    search, answers = searching(problem, search, SearchRules(50.0, 2.0, resplit=True), fitted=80)
    assert all(search.step() for _ in range(15))
    shares, columns = [np.ones(len(problem.frames))], [np.ones(len(problem.frames))]
    for split in search.splits:
        parent, answer = shares[split.node], answers[split.question]
        columns.append(parent * (answer - split.centre))
        shares += [parent * (1 - answer), parent * answer]
    held, ridge = problem.owners >= 80, 50.0 * Splits.of(search.splits).prior[:, 0]
    fit = least_squares(np.column_stack(columns), np.where(held[:, None], np.nan, problem.frames), ridge)
    errors = np.nan_to_num(problem.frames - fit) ** 2
    assert np.allclose(search.basis.errors, [errors[~held].sum(axis=0), errors[held].sum(axis=0)])


def test_the_quick_search_fits_nearly_as_well_as_the_exact_one():
    problem, errors = Problem.random(2, 3, 3, samples=400), []
    for kind in (ExactSearch, QuickSearch):
        search, _ = searching(problem, kind, SearchRules(resplit=True))
        start = search.basis.errors[0].copy()
        assert all(search.step() for _ in range(20))
        errors.append(np.log(search.basis.errors[0] / start).sum())
    assert errors[1] < 0.95 * errors[0] < 0


@pytest.mark.parametrize(("width", "parts"), [(3, 3), (4, 1)])
def test_the_m_step_is_the_most_probable_fit(width, parts):
    problem = Problem.random(3, width, parts)
    task, stream_data = problem.task(NUMERIC, soft={"variance_mdl_factor": 1}), problem.stream_data()
    (model,) = soft.fit(task, [stream_data])
    trees, contexts, rows = getattr(model, "values", model), problem.contexts, problem.frame_contexts
    new = trees.refit(contexts, task.by_context(stream_data), stream_data.floors, task.workers)
    old, found = (predicted(own, contexts).take(rows) for own in (trees, new))
    columns = dense(Answers(contexts, trees.hard, trees.soft).design(trees.splits[0]))[rows]
    assert trees.soft and len(np.unique(old.variance[:, 0])) > 1
    for k, values in enumerate(problem.frames.T):
        scale, ridge = old.variance[:, k : k + 1] ** -0.5, trees.splits[0].prior[:, 0] * trees.priors[0, k]
        assert np.allclose(
            found.mean[:, [k]] * scale, least_squares(columns * scale, values[:, None] * scale, ridge), atol=1e-4
        )
        for variance in np.unique(found.variance[:, k]):
            assert np.nanmean((values - found.mean[:, k])[found.variance[:, k] == variance] ** 2) == pytest.approx(
                variance
            )


@pytest.mark.parametrize("seed", range(5))
def test_merged_splits_hold_every_column_of_every_search_once(seed):
    random, answers = np.random.default_rng(seed), Answers(Problem.random(0).contexts, HARD)
    searches = []
    for _ in range(3):
        nodes = np.array([(random.integers(min(2 * k + 1, 5)), random.integers(3)) for k in range(12)], np.int32)
        searches.append(Splits(nodes, np.zeros(12), np.ones(12)))
    whole = merge_searches(searches, 100)
    assert len(np.unique(whole.nodes, axis=0)) == len(whole.nodes) < 36
    columns = [set(map(tuple, dense(answers.design(own)).T)) for own in (whole, *searches)]
    assert columns[0] == set.union(*columns[1:])
    assert np.array_equal(merge_searches(searches, 9).nodes, whole.nodes[:9])


def test_cross_validation_grows_on_signal_and_not_on_noise():
    problem, sizes = Problem.random(4, samples=300), []
    noise = np.random.default_rng(0).normal(size=(300, 2))[problem.owners]  # Frames of one phone share their luck.
    for frames, factor in ((problem.frames, "auto"), (noise, "auto"), (noise, 1)):
        problem.frames = frames
        task = problem.task(NUMERIC, clustering={"mdl_factor": factor}, soft={"merged_searches": 1, "offsets": False})
        sizes.append(len(soft.fit(task, [problem.stream_data()])[0].splits[0]))
    assert 2 * sizes[1] < min(sizes[0], sizes[2])


def test_a_number_past_the_training_range_is_clipped_and_an_undefined_one_answers_no():
    problem = Problem.random(5)
    (trees,) = soft.fit(problem.task(NUMERIC), [problem.stream_data()])
    answers = Answers(Contexts(named([(n,) * 5 for n in (11, 500, "x")])), (), trees.soft)
    asked = np.array([(0, question) for question in range(len(trees.soft))], np.int32)
    last, past, undefined = dense(answers.design(Splits(asked, np.zeros(len(asked)), np.ones(len(asked)))))[:, 1:]
    assert last.any() and np.array_equal(last, past) and not undefined.any()
