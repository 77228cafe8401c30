"""HVite, against a search of every path and against real HVite."""

import itertools
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests.conftest import program, refusal, run, succeed
from tests.hts.recognition.small_sets import SmallSet

WORDS = {"A": [(0.7, "a"), (0.3, "t b")], "B": [(1, "b")], "GAP": [(0.5, "t"), (0.5, "a")]}
FILES = "-H mmf dict list"


@pytest.fixture(autouse=True)
def dictionary(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = [f"{word} [{word.lower()}] {chance} {phones}\n" for word in WORDS for chance, phones in WORDS[word]]
    Path("dict").write_text("".join(lines) + "QUIET [] a\n")


def hvite(line, run=succeed):
    return run("hts", "HVite", *line.split())


def rows(path="u.rec"):
    return [line.split() for line in Path(path).read_text().splitlines()]


@pytest.mark.parametrize("seed", range(8))
def test_the_alignment_is_the_best_of_all_paths(seed):
    models, words = SmallSet(seed), ["A", "GAP", "B"]
    frames, candidates = models.utterance("u", " ".join(words), 5), []
    for choice in itertools.product(*(WORDS[word] for word in words)):
        phones, prior = " ".join(phones for _, phones in choice).split(), sum(np.log(chance) for chance, _ in choice)
        for score, states in models.paths(phones, frames):
            visits = [f"{phone}[{state + 1}]" for phone, own in zip(phones, states, strict=True) for state in own]
            candidates.append((score + 2 * prior - 3 * len(words), visits))
    score, visits = max(candidates)

    hvite(f"-a -r 2 -p -3 -f {FILES} u.cmp")
    assert [row[2] for row in rows() for _ in range(int(row[0]), int(row[1]), 50000)] == visits
    hvite(f"-a -r 2 -p -3 {FILES} u.cmp")
    assert [row[2] for row in rows()] == ["a", "gap", "b"]
    assert sum(float(row[3]) for row in rows()) == pytest.approx(score, abs=1e-4)


def test_layouts():
    SmallSet(0).utterance("u", "QUIET QUIET", 4)
    hvite(f"-a -f -m -o S {FILES} u.cmp")
    assert rows()[:2] == [["0", "50000", "s2", "a", "QUIET"], ["50000", "100000", "s3"]]
    hvite(f"-a -f -m -o SMC {FILES} u.cmp")
    assert rows()[2] == ["125000", "125000", "s2", "QUIET"]
    hvite(f"-a -m -o STW -l * -y lab -i out.mlf {FILES} u.cmp")
    assert Path("out.mlf").read_text() == '#!MLF!#\n"*/u.lab"\na\na\n.\n'


@pytest.mark.external
@pytest.mark.parametrize(
    "flags",
    ["-b QUIET", "-m -p -3 -r 2", "-m -o N -s 5", "-f -m -o S", "-f -m -o SMW", "-m -o C -t 2 1 9", "-m -t 3"],
)
def test_against_real_hvite(flags):
    models = SmallSet(1)
    Path("dict").write_text(Path("dict").read_text().replace("t b", "b"))  # HVite fails on a tee model inside a word.
    for number in range(12):
        models.utterance(number, "B A GAP A B GAP A", 40)
    line = f"-a {flags} -i out.mlf {FILES} {' '.join(f'{number}.cmp' for number in range(12))}"
    hvite(line)
    ours = rows("out.mlf")
    subprocess.run([program("HVite"), *line.split()], check=True, capture_output=True)
    for found, expected in zip(ours, rows("out.mlf"), strict=True):
        for word, real in zip(found, expected, strict=True):
            # HVite adds up times in single precision.
            assert word == real or float(word) == pytest.approx(float(real), abs=1e-3 if "." in real else 9)


def test_a_file_with_no_path_is_left_out_and_named():
    models = SmallSet(0)
    models.utterance("u", "QUIET", 2)
    models.utterance("short", "QUIET QUIET", 3)
    result = hvite(f"-a -T 1 -t 100 100 300 {FILES} short.cmp u.cmp", run)
    assert (result.exit_code, Path("u.rec").exists(), Path("short.rec").exists()) == (0, True, False)
    assert "short.cmp is left out" in result.stderr
    assert result.stdout.count("\nNo tokens survived to final node of network") == 3
    assert "no file could be aligned" in hvite(f"-a {FILES} short.cmp", refusal)


@pytest.mark.parametrize(
    ("flags", "words", "cause"),
    [
        ("", "A", "only forced alignment"),
        ("-w net", "A", "does not support the flag '-w'"),
        ("-a", "A Z", "u.lab, line 2: 'Z' is not in the dictionary"),
        ("-a -b Z", "A", "boundary word"),
        ("-a", "A ODD", "dict, line 7: 'x' is not in the model list"),
        ("-a -M out", "A", "does not support the flag '-M'"),
        ("-a -o Q", "A", "must be made of"),
        ("-a -l *", "A", "Add -i"),
        ("-a -t 250 150 100", "A", "a step and a limit"),
    ],
)
def test_refusals(flags, words, cause):
    SmallSet(0).utterance("u", words, 9)
    Path("dict").write_text(Path("dict").read_text() + "ODD a x\n")
    assert cause in hvite(f"{flags} {FILES} u.cmp", refusal)
