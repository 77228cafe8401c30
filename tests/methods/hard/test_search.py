"""The histogram search against scoring every question on the raw frames of every node."""

import numpy as np
import pytest

from ctxtts.context.contexts import Contexts
from ctxtts.context.fields import group_by_field
from ctxtts.context.questions import Question
from ctxtts.hsmm.gaussians import Statistics
from ctxtts.methods.hard.search import grow_tree, mdl_threshold

QUESTIONS = [
    Question(f"{field}{values}", tuple(f"*/{field}:{value}_*" for value in values))
    for field in "ABC"
    for values in ("0", "1", "2", "3", "01", "012", "13", "123")
]


def corpus(seed, width, parts, msd):
    """Contexts, the context of each frame, and frames with NaN where a part is absent."""
    random = np.random.default_rng(seed)
    factors = random.integers(0, 4, (150, 3))
    names = ["".join(f"/{field}:{value}_" for field, value in zip("ABC", row, strict=True)) for row in factors]
    frames = random.normal(size=(150, width)) + factors @ random.normal(size=(3, width))
    if msd:
        frames[np.repeat(random.random((150, parts)) < factors[:, :1] / 4, width // parts, axis=1)] = np.nan
    contexts = Contexts(names)
    return contexts, contexts.numbers(names), frames


def statistics_of(owners, frames, parts):
    values = np.nan_to_num(frames)
    rows = np.hstack([np.ones((len(frames), 1)), ~np.isnan(frames[:, :: frames.shape[1] // parts]), values, values**2])
    return Statistics(np.eye(owners.max() + 1)[owners].T @ rows, parts)


def log_likelihood(frames, parts, floor):
    total = 0.0
    for columns in np.split(np.arange(frames.shape[1]), parts):
        present = frames[~np.isnan(frames[:, columns[0]])][:, columns]
        total += sum(n * np.log(n / len(frames)) for n in (len(present), len(frames) - len(present)) if n)
        if len(present):
            total -= (
                0.5 * len(present) * (1 + np.log(2 * np.pi * np.maximum(present.var(axis=0), floor[columns]))).sum()
            )
    return total


def check_node(growth, node, answers, frames, score, threshold, least):
    """`answers` is [questions, frames of this node]."""
    gains = [
        score(frames[yes]) + score(frames[~yes]) - score(frames) if min(yes.sum(), (~yes).sum()) >= least else -np.inf
        for yes in answers
    ]
    if node < 0:
        assert max(gains) <= threshold + 1e-6
        return
    question, *children = growth.tree.nodes[node]
    assert max(gains) > threshold
    assert growth.gains[node] == pytest.approx(max(gains)) == pytest.approx(gains[question])
    alike = [(yes == answers[question]).all() or (yes != answers[question]).all() for yes in answers]
    assert question == alike.index(True)
    for child, side in zip(children, (~answers[question], answers[question]), strict=True):
        check_node(growth, child, answers[:, side], frames[side], score, threshold, least)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("width", "parts", "msd"), [(1, 1, False), (70, 1, False), (3, 3, True), (4, 2, True)])
def test_every_split_is_the_best_and_no_leaf_could_split(seed, width, parts, msd):
    contexts, owners, frames = corpus(seed, width, parts, msd)
    answers, floor = contexts.answers(QUESTIONS), np.full(width, 0.3)
    growth = grow_tree(statistics_of(owners, frames, parts), group_by_field(QUESTIONS, answers), floor, 1.0 + width, 4)
    assert len(growth.tree.nodes) > 1
    growth.tree.check(len(QUESTIONS))
    check_node(growth, 0, answers[:, owners], frames, lambda own: log_likelihood(own, parts, floor), 1.0 + width, 4)
    assert np.array_equal(growth.leaves, growth.tree.leaves(answers))


def test_nothing_to_gain_leaves_one_leaf():
    contexts, owners, frames = corpus(0, 2, 1, False)
    fields = group_by_field(QUESTIONS, contexts.answers(QUESTIONS))
    growth = grow_tree(statistics_of(owners, np.ones_like(frames), 1), fields, np.full(2, 0.1), 1e-6, 1)
    assert growth.tree.leaf_count == 1


def test_the_threshold_counts_parameters_as_hts_does():
    assert mdl_threshold(1.0, 75, 0, np.e) == 75
    assert mdl_threshold(2.0, 3, 3, np.e) == 9


@pytest.mark.parametrize("first", range(0, len(QUESTIONS), 5))
def test_a_first_question_splits_the_root_whatever_it_gains_and_the_rest_grows_as_ever(first):
    contexts, owners, frames = corpus(1, 2, 1, False)
    answers, floor = contexts.answers(QUESTIONS), np.full(2, 0.3)
    data = statistics_of(owners, frames, 1), group_by_field(QUESTIONS, answers), floor
    assert grow_tree(*data, 1e9, 4, first_question=first).tree.nodes[:, 0].tolist() == [first]
    growth = grow_tree(*data, 3.0, 4, first_question=first)
    (question, *children), yes = growth.tree.nodes[0], answers[first, owners]
    assert question == first
    for child, side in zip(children, (~yes, yes), strict=True):
        check_node(growth, child, answers[:, owners[side]], frames[side], lambda x: log_likelihood(x, 1, floor), 3.0, 4)
    assert np.array_equal(growth.leaves, growth.tree.leaves(answers))


def test_a_first_question_that_leaves_a_side_too_small_is_not_asked():
    contexts, owners, frames = corpus(1, 2, 1, False)
    answers = contexts.answers(QUESTIONS)
    least = answers[0, owners].sum() + 1
    data = statistics_of(owners, frames, 1), group_by_field(QUESTIONS, answers), np.full(2, 0.3), 3.0, least
    assert len(nodes := grow_tree(*data).tree.nodes)
    assert np.array_equal(grow_tree(*data, first_question=0).tree.nodes, nodes)
