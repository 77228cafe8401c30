import re
from collections import Counter
from fnmatch import fnmatchcase

import numpy as np
import pytest

from ctxtts.pipeline.demo import CORPUS
from ctxtts.voice.model_file import read_model
from tests.conftest import refusal, succeed

LINE = "100 200 " + (CORPUS / "labels" / "demo_030.lab").read_text().splitlines()[4]


def inspect(model, *flags):
    return succeed("inspect", "--model", model, *flags).stdout


def test_the_overview_counts_leaves_and_questions(twenty):
    trees = read_model(twenty / "voice" / "voice.ctxtts").predictors["mgc"]
    uses = Counter(trees.questions[own].name for tree in trees.trees for own in tree.nodes[:, 0])
    report = inspect(twenty / "voice", "--stream", "mgc", "--top", 1)
    assert f"mgc: hard, {len(trees.gaussians)} leaves, with GV" in report
    count, name = report.splitlines()[-1].split()
    assert uses[name] == int(count) == max(uses.values())


def test_a_path_is_the_one_that_wildcards_take(twenty):
    trees, node, steps = read_model(twenty / "voice" / "voice.ctxtts").predictors["lf0"], 0, []
    while node >= 0:
        asked, *children = trees.trees[2].nodes[node]
        answer = any(fnmatchcase(LINE.split()[2], own) for own in trees.questions[asked].patterns)
        steps.append(["yes" if answer else "no", trees.questions[asked].name])
        node = children[answer]
    head, *found = inspect(twenty / "voice", "--stream", "lf0", "--state", 4, "--label", LINE).splitlines()
    assert [own.split() for own in found] == steps
    assert f": {np.exp(trees.gaussians.mean[trees.first_rows[2] + ~node, 0]):.0f} Hz" in head


def test_a_drawing_holds_the_first_questions_as_text(twenty, tmp_path):
    trees = read_model(twenty / "voice" / "voice.ctxtts").predictors["mgc"]
    inspect(twenty / "voice", "--stream", "mgc", "--state", 2, "--splits", 4, "--draw", tmp_path / "tree.svg")
    drawn = re.findall(r">([^<>]+)</text>", (tmp_path / "tree.svg").read_text())
    assert {trees.questions[own].name for own in trees.trees[0].nodes[:4, 0]} <= set(drawn)
    left_out = sum(int(own.split()[0]) for own in drawn if own.endswith(" more"))
    assert left_out == len(trees.trees[0].nodes) - 4


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--stream", "lfo"), "no stream 'lfo'.*lf0"),
        (("--state", 1, "--label", "a-b+c"), "numbered from 2 to 6"),
        (("--label", "two labels"), "not one label"),
        (("--draw", "tree.doc"), "svg"),
    ],
)
def test_bad_flags_are_refused(twenty, flags, cause):
    assert re.search(cause, refusal("inspect", "--model", twenty / "voice", *flags))


def test_monophones_have_nothing_to_draw(twenty, tmp_path):
    model = next((twenty / "voice" / "stages").glob("monophones*.ctxtts"))
    assert "lf0: lookup" in inspect(model)
    assert "no trees to draw" in refusal("inspect", "--model", model, "--draw", tmp_path / "tree.png")
