"""HLEd. The expected texts are those that real HLEd writes, which is checked too where it is installed."""

import subprocess
from pathlib import Path

import pytest

from tests.conftest import program, refusal, succeed
from tests.formats.spellings import SPELLINGS

FILES = {
    "dict": "A [x] 0.5 a b\nA c\nB [] d\né \\'e\n",
    "timed.lab": "0 100 A\n100 1001 B\n1001 1100 A\n",
    "levels.rec": "0 100 x-A+y -1.5 W 2\n100 200 p\n200 300 p\n300 400 p 3\n",
    "words.mlf": '#!MLF!#\n"in/z.lab"\nB\né\n.\n"in/y.lab"\nA_B\n.\n',
}
CASES = [
    ("", "-b timed.lab", '"timed.lab" A B A .'),
    ("SO\nRE Z B C", "-l * -X mono timed.lab", '"*/timed.mono" 0|100|A 100|1001|Z 1001|1100|A .'),
    ("DE B\nME Q A A", "-l out timed.lab", '"out/timed.lab" 0|1100|Q .'),
    (
        "EX\nIS s e",
        "-d dict timed.lab",
        '"timed.lab" 0|0|s 0|50|a 50|100|b 100|1001|d 1001|1050|a 1050|1100|b 1100|1100|e .',
    ),
    ("EX", "words.mlf", r'"in/z.lab" B \303\251 . "in/y.lab" A B .'),
    ("EX", "-d dict -I words.mlf in/z.lab", '"in/z.lab" d "\'e" .'),
    ("ME p p p", "-m levels.rec", '"levels.lab" 0|100|A|-1.500000|W|2.000000 100|300|p|0.000000 300|400|p|3.000000 .'),
]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text, "utf-8")


def hled(script, arguments, run=succeed):
    Path("edit.led").write_text(script + "\n")
    *flags, file = arguments.split()
    return run("hts", "HLEd", "-i", "out.mlf", *flags, "edit.led", file)


def real_hled(_, name, *words):
    subprocess.run([program(name), *words], check=True)


@pytest.mark.parametrize("run", [succeed, pytest.param(real_hled, marks=pytest.mark.external)])
@pytest.mark.parametrize(("script", "arguments", "expected"), CASES)
def test_edits(script, arguments, expected, run):
    hled(script, arguments, run)
    assert Path("out.mlf").read_text() == f"#!MLF!# {expected} ".replace(" ", "\n").replace("|", " ")


def test_single_files_and_the_list_of_names():
    Path("edit.led").write_text("EX")
    succeed("hts", "HLEd", "-l", "new", "-n", "names", "edit.led", "words.mlf", "timed.lab")
    assert Path("new/y.lab").read_text() == "A\nB\n"
    assert Path("names").read_text().split() == ["B", r"\303\251", "A"]


@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
def test_untidy_files_read_as_the_clean_ones(spell):
    hled("EX", "-d dict timed.lab")
    clean = Path("out.mlf").read_text()
    for name in ("dict", "timed.lab"):
        Path(name).write_bytes(spell(FILES[name]))
    hled("EX", "-d dict timed.lab")
    assert Path("out.mlf").read_text() == clean


@pytest.mark.parametrize(
    ("script", "arguments", "text", "cause"),
    [
        ("TC", "timed.lab", "", "line 1: the command 'TC' is not supported"),
        ("IS sil", "timed.lab", "", "expected IS FIRST LAST"),
        ("EX", "-d dict words.mlf", "", "words.mlf, line 7: 'A_B' is not in the dictionary"),
        ("EX", "levels.rec", "", "would lose the label 'W'"),
        ("EX", "-d bad timed.lab", "A a\nB 1.5 b", "bad, line 2: the probability"),
        ("EX", "-d bad timed.lab", "'em m", "open quote"),
        ("", "bad", "0.1 0.25 a", "units of 100 ns"),
        ("", "bad", "a\n///\nb", "alternative"),
        ("", "missing.lab", "", "no such"),
    ],
)
def test_refusals(script, arguments, text, cause):
    Path("bad").write_text(text)
    assert cause in hled(script, arguments, refusal)
    assert not Path("out.mlf").exists()
