"""Scoring counts every answer once, or names the file that it leaves out."""

import itertools
import json
import zipfile

import pytest

from tests.conftest import refusal, run, succeed

# The key and the answers are written as version 1 first had them, without "edits".
KEY = {"format": "ctxtts-listening-key", "version": 1, "test": "t", "kind": "preference", "systems": ["a", "b"]}


def answers(listener, scores, edits=None, test="t"):
    rows = [{"pair": pair, "swapped": False, "score": score} for pair, score in enumerate(scores)]
    rows = [row | {"edits": edits[row["pair"]]} for row in rows] if edits else rows
    return json.dumps({"format": "ctxtts-answers", "version": 1, "test": test, "listener": listener, "answers": rows})


@pytest.fixture
def scoring(tmp_path):
    (tmp_path / "key.json").write_text(json.dumps(KEY | {"pairs": [[f"line{n}", 0, 1] for n in range(3)]}))
    return "listen", "--score", tmp_path, "--key", tmp_path / "key.json", "--json"


def test_files_count_wherever_they_are_and_whatever_their_names(tmp_path, scoring):
    names = ["a.json", "a.JSON", "a.json.txt", "monday/a.json", "monday/late/no suffix", "mail.txt"]
    for name, encoding in zip(names, itertools.cycle(["utf-8", "utf-16", "utf-8-sig"])):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(answers(name, [1, 1, 0]), encoding)
    (tmp_path / "monday/loop").symlink_to(tmp_path)
    others = {"notes.txt": "Two came late.", "result.json": "", "other.json": "{}", "._a.json": "\0\5"}
    for name, text in others.items():
        (tmp_path / name).write_text(text)
    with zipfile.ZipFile(tmp_path / "more.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("b.json", answers("zipped", [1, 1, 1]))
    result = succeed(*scoring)
    outcome, skipped = json.loads(result.stdout), sorted(str(tmp_path / name) for name in [*others, "more.zip"])
    assert outcome["listeners"] == 6 and outcome["verdicts"][0]["counts"] == [12, 6, 0]
    assert sorted(outcome["skipped"]) == skipped and all(f"skipped {name}" in result.stderr for name in skipped)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("mail.txt", "Here they are:\n" + answers("two", [1])),
        ("both.txt", answers("two", [1]) + answers("three", [1])),
        ("cut.json", answers("two", [1])[:12]),
        ("answers-two.json", ""),
    ],
)
def test_damaged_answers_stop_the_scoring(tmp_path, scoring, name, text):
    (tmp_path / "whole.json").write_text(answers("one", [1, 1, 1]))
    (tmp_path / name).write_text(text)
    message = refusal(*scoring)
    assert name in message and "is damaged" in message


@pytest.mark.parametrize("names", list(map("".join, itertools.permutations("abc"))))
def test_the_last_answer_to_each_pair_counts_in_any_order_of_files(tmp_path, scoring, names):
    saves = ([-1], [1]), ([-1, 0, 1], [1, 1, 1]), ([1, 0], [2, 1])
    for name, save in zip(names, saves, strict=True):
        (tmp_path / f"{name}.json").write_text(answers("one", *save))
    result = succeed(*scoring)
    assert json.loads(result.stdout)["verdicts"][0]["counts"] == [2, 1, 0]
    assert "last answer" in result.stderr and "only" not in result.stderr


@pytest.mark.parametrize("flag", [("--pairs", 2), ("--name", "x"), ("--kind", "cmos")])
def test_flags_that_scoring_would_ignore_are_refused(tmp_path, scoring, flag):
    (tmp_path / "a.json").write_text(answers("one", [1]))
    assert "only 1 of the 3" in succeed(*scoring, "--kind", "preference").stderr
    result = run(*scoring, *flag)
    assert result.exit_code == 2 and f"{flag[0]} is for making a test" in result.stderr
