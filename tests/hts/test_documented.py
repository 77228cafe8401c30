"""The table in docs/hts.md says what the programs really take."""

import importlib
import re
import subprocess

import pytest

from ctxtts.hts.dispatch import NAMES
from ctxtts.hts.editing.commands import COMMANDS
from ctxtts.hts.options.call import COMMON
from ctxtts.hts.options.config import KEYS
from ctxtts.hts.recognition.label_edits import _COMMANDS as LABEL_COMMANDS
from tests.conftest import ROOT, program

PAGE = (ROOT / "docs" / "hts.md").read_text("utf-8")
TABLE = PAGE[PAGE.index("| recipe, program or settings |") :].split("\n\n")[0]
CELLS = [line.strip("|").split("|") for line in TABLE.splitlines()[2:]]
WORKS, REFUSED = (
    {row[0].strip(): set(" ".join(re.findall("`([^`]*)`", row[column])).split()) for row in CELLS} for column in (1, 2)
)
SETTINGS = [name for name in WORKS if name.startswith("settings of")]


def flags_of(name):
    flags = importlib.import_module(f"ctxtts.hts.programs.{name.lower()}").PROGRAM.flags
    return {f"-{letter}" for letter in flags.keys() - COMMON.keys()}


def test_the_flags():
    assert WORKS["every program"] == {f"-{letter}" for letter in COMMON}
    assert {name: own for name, own in WORKS.items() if re.fullmatch(r"H\w+", name)} == {n: flags_of(n) for n in NAMES}


def test_the_commands():
    assert WORKS["commands of HHEd"] == set(COMMANDS)
    assert WORKS["commands of HLEd"] == set(LABEL_COMMANDS)


def test_the_settings():
    assert {key for name in SETTINGS for key in WORKS[name]} == set(KEYS)
    assert {key for name in SETTINGS for key in REFUSED[name]} & set(KEYS) == set()


def test_nothing_both_works_and_is_refused():
    assert {name: both for name in WORKS if (both := WORKS[name] & REFUSED[name])} == {}


@pytest.mark.external
@pytest.mark.parametrize("name", NAMES)
def test_every_flag_of_the_real_program_is_in_one_column(name):
    usage = subprocess.run([program(name)], capture_output=True, text=True).stdout
    real = set(re.findall(r"^ (-[a-zA-Z]) ", usage, re.MULTILINE))
    assert real - WORKS["every program"] - WORKS[name] == REFUSED[name]


def test_every_setting_is_named_by_another_test():
    sources = "".join(file.read_text("utf-8") for file in (ROOT / "tests" / "hts").rglob("*.py"))
    assert [key for key in KEYS if not re.search(rf"(?:\b|\\n){key}\b", sources)] == []
