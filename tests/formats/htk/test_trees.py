from pathlib import Path

import numpy as np
import pytest

from ctxtts.context.matching import answer_matrix
from ctxtts.context.questions import Question
from ctxtts.context.tree import Tree
from ctxtts.errors import FileError
from ctxtts.formats.htk.trees import format_trees, merge_state_trees, named_trees, parse_trees, read_trees, write_trees
from tests.formats.spellings import SPELLINGS

QUESTIONS = [
    Question(f"{side} is {phone}", (pattern.format(phone), "é,?"))
    for phone in "abcd"
    for side, pattern in (("L", "{}-*"), ("C", "*-{}+*"), ("R", "*+{}"))
]
LABELS = [f"{left}-{centre}+{right}" for left in "abcd" for centre in "abcd" for right in "abcd"]
TEXT = 'QS a { "*-a+*" }\nQS b { "b-*" }\n{*}[2].stream[2,3]\n{\n0 a -1 "s_1"\n-1 b "s_2" "s_3"\n}\n'


def random_tree(random):
    """Up to eight nodes, each put in the place of a leaf of those before it."""
    nodes = np.zeros((random.integers(9), 3), np.int32)
    free = []
    for node in range(len(nodes)):
        if free:
            nodes[free.pop(random.integers(len(free)))] = node
        nodes[node, 0] = random.integers(len(QUESTIONS))
        free += [(node, 1), (node, 2)]
    for place, leaf in zip(free, random.permutation(len(free)), strict=True):
        nodes[place] = ~leaf
    return Tree(nodes)


def leaves(questions, named, labels=LABELS):
    return [named.leaf_names[leaf] for leaf in named.tree.leaves(answer_matrix(labels, questions))]


@pytest.mark.parametrize("seed", range(20))
def test_random_trees_round_trip(tmp_path, seed):
    random = np.random.default_rng(seed)
    trees = named_trees([random_tree(random) for _ in range(3)], "x", ((), (1,), (2, 3, 4))[seed % 3])
    write_trees(tmp_path / "t.inf", QUESTIONS, trees)
    found = read_trees(tmp_path / "t.inf")
    for ours, theirs in zip(trees, found.trees, strict=True):
        assert (theirs.state, theirs.streams) == (ours.state, ours.streams)
        assert leaves(found.questions, theirs) == leaves(QUESTIONS, ours)
    write_trees(tmp_path / "again.inf", found.questions, found.trees)
    assert (tmp_path / "again.inf").read_text() == (tmp_path / "t.inf").read_text()


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_files_as_people_save_them(tmp_path, spelling):
    (tmp_path / "t.inf").write_bytes(SPELLINGS[spelling](TEXT))
    found = read_trees(tmp_path / "t.inf")
    assert leaves(found.questions, found.trees[0], ["b-a+c", "c-c+c", "b-c+c"]) == ["s_1", "s_2", "s_3"]


def test_the_first_tree_of_a_state_that_matches_serves():
    split = '{{\n0 b "{0}_no" "{0}_yes"\n}}\n'.format
    text = f'QS b {{ "b-*" }}\n{{(*-a+*,*-b+*)}}[2]\n{split("ab")}{{*+c}}[2]\n"c"\n{{*}}[2]\n{split("rest")}'
    found = parse_trees(text, Path("t.inf"))
    assert parse_trees(format_trees(found.questions, found.trees), Path()).trees[0].patterns == ("*-a+*", "*-b+*")
    questions = list(found.questions)
    tree, names = merge_state_trees(questions, found.trees)
    tree.check(len(questions))
    reached = tree.leaves(answer_matrix(["a-a+c", "b-b+a", "b-d+c", "a-d+a", "b-d+a"], questions))
    assert [names[leaf][1] for leaf in reached] == ["ab_no", "ab_yes", "c", "rest_no", "rest_yes"]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("QS b", "QS a", "line 2: two different questions"),
        ("-1 b", "-1 c", "line 6: the question 'c' has no QS"),
        ("-1 b", "0 b", "line 6: expected a new node"),
        ("0 a", "-2 a", "line 3: this tree has no node 0"),
        ("a -1", "a -5", "line 5: node -5 is missing"),
        ('"s_3"', "0", "line 6: node 0 is .* reached twice"),
        ("a -1", 'a "s_4"', "line 6: no node leads to node -1"),
        ("{*}", "{}", "line 3: this tree has an empty pattern"),
        ("{*}", "{*}[3]\n{*}", "line 4: expected { or the name"),
        ('"\n}', '"', "line 3: .*no closing brace"),
    ],
)
def test_faults_are_named_with_their_line(old, new, cause):
    with pytest.raises(FileError, match=cause):
        parse_trees(TEXT.replace(old, new), Path("t.inf"))


def test_a_cut_tree_is_refused():
    for size in range(len(TEXT) - 1):
        with pytest.raises(FileError, match=r"t\.inf"):
            parse_trees(TEXT[:size], Path("t.inf"))


@pytest.mark.parametrize(
    ("name", "streams", "counts"),
    [("mgc", (1,), [15, 21, 25, 26, 14]), ("lf0", (2, 3, 4), [50, 45, 87, 79, 47]), ("dur", (), [41])],
)
def test_trees_of_hts(hts, name, streams, counts):
    found = read_trees(hts / "clustered" / f"{name}.inf")
    assert [(named.streams, named.tree.leaf_count) for named in found.trees] == [(streams, n) for n in counts]
