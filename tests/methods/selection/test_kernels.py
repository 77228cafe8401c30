"""The sparse and vector kernels under soft trees and HMEM, against dense algebra and brute force."""

import numpy as np
import pytest

from ctxtts.context.factors import SoftQuestion, factors_of
from ctxtts.context.numeric import QuestionSet
from ctxtts.context.tree import Tree
from ctxtts.methods.cholesky import GramInverse
from ctxtts.methods.selection.answers import Answers
from ctxtts.methods.selection.design import Design, Splits, gram, sums_by_leaf, times, transposed_times
from ctxtts.methods.selection.search import QuickSearch, SearchRules
from tests.methods.problems import HARD, NUMERIC, Problem, dense, least_squares
from tests.methods.soft.test_soft import SHAPES, searching


@pytest.mark.parametrize("width", [1, 3, 4, 9, 19, 40, 75])  # Each size of piece, alone and with the others.
def test_sparse_products_equal_dense_ones(width):
    random = np.random.default_rng(width)
    matrix = (random.normal(size=(30, 11)) * (random.random((30, 11)) < np.linspace(0, 1, 30)[:, None])).astype("f4")
    rows, columns = np.nonzero(matrix)
    design = Design(np.searchsorted(rows, np.arange(31)), columns.astype(np.uint16), matrix[rows, columns], 11)
    coefficients, values, weights = random.normal(size=(11, width)), random.normal(size=(30, width)), random.random(30)
    leaves, weighted = np.arange(30) % 4, weights[:, None] * matrix
    np.testing.assert_allclose(times(design, coefficients), matrix @ coefficients, atol=1e-12)
    np.testing.assert_allclose(transposed_times(design, values), matrix.T @ values, atol=1e-12)
    np.testing.assert_allclose(gram(design, weights), matrix.T @ weighted, atol=1e-12)
    np.testing.assert_allclose(sums_by_leaf(design, leaves, 4, weights), np.eye(4)[leaves].T @ weighted, atol=1e-12)


@pytest.mark.parametrize("last_ridge", [1.0, -1e4])  # The second makes the factorisation fail in its last block.
def test_the_inverse_in_blocks_solves_the_normal_equations(last_ridge):
    random = np.random.default_rng(0)
    columns, vectors = random.normal(size=(300, 211)), random.normal(size=(211, 3))
    ridge = np.r_[random.random(210), last_ridge]
    expected = np.linalg.solve(columns.T @ columns + np.diag(ridge), vectors)
    np.testing.assert_allclose(GramInverse(columns.T @ columns, ridge) @ vectors, expected, atol=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_a_design_and_leaves_from_bits_equal_those_from_each_answer(seed):
    random, contexts = np.random.default_rng(seed), Problem.random(seed, samples=200).contexts
    factors = factors_of(QuestionSet(HARD, NUMERIC), contexts)
    soft = [SoftQuestion(factor, shape) for factor in factors for shape in SHAPES]
    hard = contexts.answers(HARD)
    answers = np.vstack([hard, *(question.shape(question.factor.scaled(contexts)) for question in soft)])
    nodes = np.array([(random.integers(2 * k + 1), random.integers(len(answers))) for k in range(40)], np.int32)
    splits = Splits(nodes, random.choice([0, 1, 0.3], 40), np.ones(40))
    shares, columns = [np.ones(len(contexts))], [np.ones(len(contexts))]
    for (node, question), centre in zip(nodes, splits.centres, strict=True):
        columns.append(shares[node] * (answers[question] - centre))
        shares += [shares[node] * (1 - answers[question]), shares[node] * answers[question]]
    tree, leaves = Tree(np.array([[0, 1, ~0], [5, ~1, ~2]], np.int32)), np.where(hard[0], 0, 1 + hard[5])
    bits = Answers(contexts, HARD, soft)
    for rows in (np.arange(len(contexts)), np.r_[3, 3, random.integers(len(contexts), size=90)]):
        np.testing.assert_allclose(dense(bits.design(splits, rows)), np.column_stack(columns)[rows], atol=1e-6)
        np.testing.assert_array_equal(bits.leaves(tree, rows), leaves[rows])


@pytest.mark.parametrize(("width", "parts"), [(1, 1), (3, 3), (6, 3), (20, 1)])
def test_the_quick_search_starts_with_the_best_split_and_knows_its_gain(width, parts):
    problem = Problem.random(1, width, parts)
    search, answers = searching(problem, QuickSearch, SearchRules(resplit=True))
    ones, counts = np.ones(len(problem.frames)), (~np.isnan(problem.frames)).sum(axis=0)

    def score(*columns):
        errors = (problem.frames - least_squares(np.column_stack(columns), problem.frames)) ** 2
        return -0.5 * counts @ np.log(np.nansum(errors, axis=0))

    gains = np.array([score(ones, answer) - score(ones) for answer in answers])
    assert not search.step(1.001 * gains.max())
    assert search.step(0.999 * gains.max())
    assert gains[search.splits[0].question] == pytest.approx(gains.max())


@pytest.mark.parametrize("resplit", [False, True])
def test_the_quick_search_stops_only_when_no_split_is_left(resplit):
    problem = Problem.random(2, samples=40)
    problem.factors[:, 3:] = 0
    search, _ = searching(problem, QuickSearch, SearchRules(resplit=resplit), shapes=())
    while search.step():
        pass
    cells = problem.frame_contexts
    means = least_squares(np.eye(cells.max() + 1)[cells], problem.frames)
    np.testing.assert_allclose(search.basis.errors[0], ((problem.frames - means) ** 2).sum(axis=0), 1e-6)
