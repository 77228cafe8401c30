import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ctxtts.context.contexts import Contexts
from ctxtts.context.fields import group_by_field
from ctxtts.context.matching import answer_matrix
from ctxtts.context.questions import Question, phone_of
from ctxtts.context.tree import bisecting_tree


def by_regex(pattern, label):
    return bool(re.fullmatch(re.escape(pattern).replace(r"\*", ".*").replace(r"\?", "."), label))


@settings(derandomize=True, deadline=None, max_examples=400)
@given(
    st.lists(st.text("ab-[é*?", min_size=1, max_size=7), min_size=1, max_size=12),
    st.lists(st.lists(st.text("ab-[é**??", min_size=1, max_size=6), min_size=1, max_size=3), min_size=1, max_size=8),
)
def test_answers_equal_regular_expressions(labels, patterns):
    expected = [[any(by_regex(pattern, label) for pattern in own) for label in labels] for own in patterns]
    assert answer_matrix(labels, [Question("q", tuple(own)) for own in patterns]).tolist() == expected


@pytest.mark.parametrize(
    ("pattern", "matches"),
    [
        ("y^*", False),
        ("*y^*", True),
        ("iy^*", True),
        ("*/J:1?", True),
        ("*/J:?", False),
        ("*-a+*:12", True),
        ("a", False),
    ],
)
def test_patterns_match_the_whole_label(pattern, matches):
    assert answer_matrix(["iy^k-a+t=s/J:12"], [Question("q", (pattern,))])[0, 0] == matches


def test_many_stars_do_not_backtrack():
    questions = [Question("no", ("*a" * 200 + "*b",)), Question("yes", ("*a" * 200 + "*",))]
    assert answer_matrix(["a" * 4000], questions).tolist() == [[False], [True]]


@pytest.mark.parametrize(
    ("context", "phone"), [("x^k-ae+t=s/A:-1+2", "ae"), ("pau", "pau"), ("k-ae", "ae"), ("ae+t", "ae")]
)
def test_phone_of(context, phone):
    assert phone_of(context) == phone


def test_fields_rebuild_the_answers_even_when_the_patterns_mislead():
    answers = np.random.default_rng(0).random((40, 900)) < 0.5
    fields = group_by_field([Question(str(number), (f"*-{number}+*",)) for number in range(40)], answers)
    for question, expected in enumerate(answers):
        field = fields.field[question]
        side = fields.side_bins[fields.side_starts[question] : fields.side_starts[question + 1]]
        inside = np.isin(fields.bins[field] + fields.first_bin[field], side)
        assert np.array_equal(inside == fields.side_is_yes[question], expected)


@pytest.mark.parametrize("count", [1, 2, 7])
def test_a_bisecting_tree_finds_each_name(count):
    contexts = Contexts(f"n{number}" for number in range(count))
    questions, tree = bisecting_tree([(name,) for name in contexts.names])
    tree.check(len(questions))
    assert tree.leaves(contexts.answers(questions)).tolist() == list(range(count))
