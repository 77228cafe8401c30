"""HList's output, which recipes parse by column."""

import subprocess
from pathlib import Path

import numpy as np
import pytest

from ctxtts.formats.htk.parameters import Parameters, write_parameters
from tests.conftest import program, refusal, succeed


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_parameters(Path("a.cmp"), Parameters(np.arange(36.0).reshape(3, 12) - 7.25, 50000), ">")
    write_parameters(Path("b.mfc"), Parameters(np.ones((120, 6)), 100000, 6 | 0o400 | 0o1000 | 0o20000), ">")


def test_headers_and_frames():
    lines = succeed("hts", "HList", "-h", "-z", "a.cmp", "b.mfc").stdout.splitlines()
    assert " Source: a.cmp " in lines[0]
    assert [int(line[14 : line.index("File Format:")]) for line in lines if "Num Samples:" in line] == [3, 120]
    assert lines[6].endswith("MFCC_D_A_0")
    frames = succeed("hts", "HList", "-r", "-s", "1", "a.cmp").stdout.splitlines()
    assert np.array_equal(np.loadtxt(frames), np.arange(12.0, 36).reshape(2, 12) - 7.25)
    assert "lies before -s" in refusal("hts", "HList", "-s", "2", "-e", "1", "a.cmp")


@pytest.mark.external
@pytest.mark.parametrize("flags", ["", "-h -z", "-h -t -i 4 -e 1", "-r -h", "-z -s 2", "-i 1 -h -e 0"])
def test_the_listing_is_that_of_hts(flags):
    words = [*flags.split(), "a.cmp", "b.mfc"]
    real = subprocess.run([program("HList"), *words], capture_output=True, text=True, check=True)
    assert succeed("hts", "HList", *words).stdout == real.stdout
