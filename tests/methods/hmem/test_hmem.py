"""HMEM against finite differences, SciPy's L-BFGS, the data's moments and the hard model."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import log_expit
from scipy.stats import norm

from ctxtts.context.contexts import Contexts
from ctxtts.errors import CtxttsError
from ctxtts.hsmm.gaussians import Statistics
from ctxtts.methods.hard import method as hard
from ctxtts.methods.hmem import method
from ctxtts.methods.hmem.fitting import SolverSettings
from ctxtts.methods.hmem.list_problem import ListProblem
from ctxtts.methods.hmem.logistic import LogisticProblem
from ctxtts.methods.hmem.regions import Regions
from ctxtts.methods.hmem.tree_problem import TreeProblem, TreeRegions
from ctxtts.methods.selection.answers import Answers
from ctxtts.methods.selection.design import Splits
from tests.methods.problems import HARD, LEVELS, Problem, dense, named, predicted

LIST = Splits(np.array([(0, question) for question in (0, 1, 2, 5, 7, 8)], np.int32), np.zeros(6), np.ones(6))
EXACT = {"shrinkage": 0, "tolerance": 1e-13, "offsets": False}


def first_design(problem):
    return Answers(problem.contexts, HARD).design(LIST, problem.contexts.numbers(named(problem.factors)))


def both_designs(first, leaves):
    return dense(first), dense(first) if leaves is None else np.eye(leaves.max() + 1)[leaves]


def gaussian_problem(seed, disjoint, cap=1e6):
    """The solver's problem, the same objective from raw frames, and a point at which it is finite."""
    problem = Problem.random(seed)
    problem.frames = (problem.frames - problem.frames.mean(axis=0)) / problem.frames.std(axis=0)
    first = first_design(problem)
    leaves = 3 * (problem.factors[:, 4] > 3) + problem.factors[:, 1] if disjoint else None
    prior = np.r_[0.0, np.full(6, 0.7), np.zeros(6) if disjoint else np.full(7, 0.3)][:, None]
    f, g = (own[problem.owners] for own in both_designs(first, leaves))

    def objective(parameters):
        eta, precision = f @ parameters[:7], np.maximum(g @ parameters[7:], 1e-9)
        fit = norm.logpdf(problem.frames, eta / precision, precision**-0.5) + 0.5 * np.log(2 * np.pi)
        return fit.sum(axis=0) - 0.5 * (prior * parameters**2).sum(axis=0)

    point = np.random.default_rng(seed).uniform(0.5, 1.0, (len(prior), 2))
    if not disjoint:
        return ListProblem(first, problem.statistics, np.full(2, cap), prior), objective, point
    regions = TreeRegions(first, leaves, prior, problem.statistics.occupancy.copy())
    return TreeProblem(regions, problem.statistics, np.full(2, cap)), objective, point


def logistic_problem(seed):
    problem, prior = Problem.random(seed, 3, 3), np.r_[0.0, np.full(6, 0.7)][:, None]
    design, signs = first_design(problem), np.where(np.isnan(problem.frames), -1, 1)

    def objective(parameters):
        fit = log_expit(signs * (dense(design)[problem.owners] @ parameters))
        return fit.sum(axis=0) - 0.5 * (prior * parameters**2).sum(axis=0)

    return LogisticProblem(design, problem.statistics, prior), objective, np.random.default_rng(seed).random((7, 3))


PROBLEMS = {
    "variance tree": lambda seed: gaussian_problem(seed, True),
    "list": lambda seed: gaussian_problem(seed, False),
    "voicing": logistic_problem,
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", PROBLEMS)
def test_gradients_and_curvatures_match_finite_differences(kind, seed):
    problem, objective, at = PROBLEMS[kind](seed)
    point = problem(at)
    assert np.allclose(point.value, objective(at))
    for row in range(len(at)):
        step = np.zeros_like(at)
        step[row] = 1e-5
        assert np.allclose(point.gradient[row], (objective(at + step) - objective(at - step)) / 2e-5, atol=1e-5)
        change = (problem(at - step).gradient - problem(at + step).gradient) / 2
        assert np.allclose(point.curvature(step), change, atol=1e-9)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", [*PROBLEMS, "floored"])
@pytest.mark.slow
def test_the_solver_reaches_the_optimum_of_l_bfgs(kind, seed):
    problem, objective, at = gaussian_problem(seed, True, 1.2) if kind == "floored" else PROBLEMS[kind](seed)
    precision = {"floored": (1e-3, 1.2), "variance tree": (1e-3, None)}.get(kind, (None, None))
    bounds = [precision if row >= 7 else (None, None) for row in range(len(at)) for _ in at[row]]
    options = {"ftol": 1e-15, "gtol": 1e-7, "maxfun": 10**5}
    oracle = minimize(
        lambda own: -objective(own.reshape(at.shape)).sum(),
        at.ravel(),
        method="L-BFGS-B",
        bounds=bounds,
        options=options,
    )
    found = SolverSettings(0.0, 1e-10, 30).solve(problem, at if kind == "voicing" else problem.start(), 1, "")
    assert objective(found).sum() == pytest.approx(-oracle.fun, abs=1e-5)
    assert np.allclose(found.ravel(), oracle.x, atol=0.01)
    assert kind != "floored" or found[7:].max() == 1.2


@pytest.mark.parametrize("regions", ["selection", "trees", "list"])
@pytest.mark.parametrize(("width", "parts"), [(2, 1), (3, 3)])
def test_the_fit_has_the_moments_of_the_data_in_every_region(regions, width, parts):
    problem = Problem.random(0, width, parts, samples=400)
    task = problem.task(clustering={"min_occupancy": 40}, hmem=EXACT | {"regions": regions, "size": 1.5})
    (model,) = method.fit(task, [problem.stream_data()])
    contexts, rows, values = problem.contexts, problem.frame_contexts, getattr(model, "values", model)
    found, (state,) = predicted(model, contexts).take(rows), values.states
    f, g = (own[rows] for own in both_designs(*state.regions(Answers(contexts, values.questions))))
    assert (np.count_nonzero(f[:, 1:], axis=1) > 1).any()
    assert abs(f.T @ np.nan_to_num(problem.frames - found.mean)).max() < 1e-5 * len(rows)
    second = (problem.frames - state.centre) ** 2 - (found.mean - state.centre) ** 2 - found.variance
    assert abs(g.T @ np.nan_to_num(second)).max() < 1e-5 * len(rows)
    if parts > 1:
        odds = dense(Answers(contexts, model.voicing.questions).design(model.voicing.regions[0]))[rows]
        assert abs(odds.T @ (~np.isnan(problem.frames) - found.msd_weight)).max() < 1e-5 * len(rows)


def test_it_is_natural_parameters_that_add_and_not_means():
    problem = Problem.random(1, samples=400)
    (model,) = method.fit(problem.task(hmem=EXACT | {"regions": "list"}), [problem.stream_data()])
    found = predicted(model, Contexts(named([(a, b, 0, 0, 0) for a in (0, 1) for b in (0, 2)])))
    interaction = np.array([1, -1, -1, 1])
    assert abs(interaction @ (found.mean / found.variance)).max() < 1e-6
    assert abs(interaction @ (1 / found.variance)).max() < 1e-6
    assert abs(interaction @ found.mean).max() > 0.01


@pytest.mark.parametrize(("width", "parts", "floor"), [(4, 1, 1e-9), (4, 1, 0.5), (3, 3, 1e-9)])
def test_with_one_tree_it_is_the_hard_model(width, parts, floor):
    problem = Problem.random(2, width, parts, samples=400)
    task = problem.task(clustering={"mdl_factor": 1, "min_occupancy": 30}, hmem=EXACT)
    stream_data, numbers, nodes = problem.stream_data(floor), {0: 0}, []
    (tree,) = hard.grow_trees(task, [stream_data], [1.0])[0][0]
    for inner, (question, no, yes) in enumerate(tree.nodes.tolist()):
        nodes.append((numbers[inner], question))
        numbers |= {no: 2 * inner + 1, yes: 2 * inner + 2}
    splits = [Splits(np.array(nodes, np.int32), np.zeros(len(nodes)), np.ones(len(nodes)))]
    found = predicted(method.fit_stream(task, stream_data, Regions(splits, [tree], splits)), problem.contexts)
    expected = predicted(hard.fit(task, [stream_data])[0], problem.contexts)
    assert tree.leaf_count > 2
    assert all(np.allclose(own, vars(expected)[name], atol=1e-4) for name, own in vars(found).items())


@pytest.mark.slow
@pytest.mark.parametrize("regions", ["selection", "trees"])
@pytest.mark.parametrize("size", [1, 1.5])
def test_size_is_a_multiple_of_the_hard_trees_parameters(regions, size):
    problem = Problem.random(3, 6, samples=400)
    task = problem.task(clustering={"mdl_factor": 1}, hmem={"regions": regions, "size": size})
    leaves = len(hard.fit(task, [problem.stream_data()])[0].gaussians)
    assert sum(method.fit(task, [problem.stream_data()])[0].states[0].sizes) == 2 * size * leaves


def test_unseen_combinations_of_regions_give_finite_floored_variances():
    problem = Problem.random(4, samples=400)
    a, b = problem.factors[:, 0], problem.factors[:, 1]
    b[a == 0] = np.maximum(b[a == 0], 1)
    spread = np.where((a == 0) | (b == 0), 10.0, 0.01)[problem.owners, None]
    problem.frames = spread * np.random.default_rng(0).normal(size=problem.frames.shape)
    (model,) = method.fit(problem.task(hmem={"regions": "list", "shrinkage": 0}), [problem.stream_data(0.05)])
    everything = Contexts(named(itertools.product(*map(range, LEVELS.values()))))
    (state,), found = model.states, predicted(model, everything)
    assert (
        dense(state.regions(Answers(everything, model.questions))[0]) @ state.parameters[len(state.first) :]
    ).min() < 0
    assert found.variance.min() == pytest.approx(0.05) and found.variance.max() < 1000
    assert abs(found.mean).max() < abs(problem.frames).max()


def test_a_solver_that_does_not_converge_names_the_stream_and_the_state(caplog):
    problem = Problem.random(5)
    (model,) = method.fit(problem.task(hmem=EXACT | {"regions": "list", "iterations": 1}), [problem.stream_data()])
    assert "mgc, state 2: the HMEM solver did not converge" in caplog.text
    predicted(model, problem.contexts).check(2, 1, np.zeros(len(problem.contexts), int))


@pytest.mark.parametrize("regions", ["selection", "list"])
def test_statistics_that_break_the_solver_never_put_nan_in_a_model(regions, caplog):
    problem = Problem.random(5)
    task, stream_data = problem.task(hmem={"regions": regions}), problem.stream_data()
    (model,) = method.fit(task, [stream_data])
    broken = Statistics(task.by_context(stream_data).values.copy())
    broken.sums[3, 0] = np.nan
    kept = model.refit(problem.contexts, broken, stream_data.floors, task.workers)
    assert "mgc, state 2: the HMEM solver did not converge" in caplog.text
    predicted(kept, problem.contexts).check(2, 1, np.zeros(len(problem.contexts), int))
    unfitted = replace(model, states=(replace(model.states[0], parameters=np.zeros(0)),))
    with pytest.raises(CtxttsError, match="mgc, state 2: the HMEM solver failed"):
        unfitted.refit(problem.contexts, broken, stream_data.floors, task.workers)


def test_only_a_centred_model_follows_a_shift_of_the_values():
    moved = {}
    for centre in (True, False):
        means = []
        for shift in (0, -5):
            problem = Problem.random(0, samples=300)
            problem.frames += shift
            settings = EXACT | {"regions": "trees", "size": 1, "centre": centre}
            (model,) = method.fit(problem.task(hmem=settings), [problem.stream_data()])
            means.append(predicted(model, problem.contexts).mean - shift)
        moved[centre] = np.abs(means[0] - means[1]).max()
    assert moved[True] < 1e-4
    assert moved[False] > 0.05


@pytest.mark.parametrize("seed", range(3))
def test_without_centring_unseen_contexts_stay_within_the_means_of_training(seed):
    problem = Problem.random(seed, samples=25)
    problem.frames += 30  # As far from zero as log F0 is, for its spread.
    settings = {"regions": "trees", "size": 2, "centre": False, "shrinkage": 0.1, "offsets": False}
    (model,) = method.fit(problem.task(hmem=settings, clustering={"mdl_factor": 0.3}), [problem.stream_data()])
    every = Contexts(named(itertools.product(range(4), range(3), range(3), [0], [0])))
    seen, unseen = predicted(model, problem.contexts).mean, predicted(model, every).mean
    assert (unseen >= seen.min(axis=0) - 1e-6).all()
    assert (unseen <= seen.max(axis=0) + 1e-6).all()
