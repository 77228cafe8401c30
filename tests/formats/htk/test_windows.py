import random
from pathlib import Path

import pytest

from ctxtts.errors import FileError
from ctxtts.formats.htk.windows import format_window, parse_window, read_window, write_window


def test_real_files(hts):
    assert read_window(hts / "win/mgc.win2") == (-0.5, 0, 0.5)
    for path in (hts / "win").iterdir():
        assert format_window(read_window(path)).split() == path.read_text().split()


def test_round_trips(tmp_path):
    rng = random.Random(0)
    for length in range(1, 10):
        window = tuple(rng.gauss(0, 1) * 10 ** rng.randint(-9, 9) for _ in range(length))
        write_window(tmp_path / "win", window)
        assert read_window(tmp_path / "win") == window


def test_text_as_people_save_it(tmp_path):
    (tmp_path / "win").write_bytes("\r\n3\r\n1.\t-2  +.1E1".encode("utf-16"))
    assert read_window(tmp_path / "win") == (1, -2, 1)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("0", "length 0"),
        ("3 1 -2", "2 coefficients"),
        ("-0.5 0 0.5", "length -0.5"),
        ("1\nnan", "line 2: expected a finite number"),
        ("1 1e999", "finite"),
        ("1 1,0", "found '1,0'"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(FileError, match=cause):
        parse_window(text, Path("win"))
