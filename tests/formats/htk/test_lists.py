import random
import subprocess
import sys
from pathlib import Path

import pytest

from ctxtts.errors import FileError
from ctxtts.formats.htk.lists import quote_name, read_model_list, read_script, write_model_list, write_script


@pytest.fixture
def path(tmp_path):
    return tmp_path / "list"


def random_words(seed, letters):
    rng = random.Random(seed)
    return ["".join(rng.choices(letters, k=rng.randint(1, 5))) for _ in range(300)]


def test_real_files(hts, path):
    assert read_script(hts / "lists/train.scp")[0] == Path("cmp/arctic_a0001.cmp")
    assert len(read_model_list(hts / "lists/full.list")) == 1049
    tied = read_model_list(hts / "unseen/dur.tiedlist")
    assert len(set(tied.values())) == 182
    write_model_list(path, tied)
    assert path.read_bytes() == (hts / "unseen/dur.tiedlist").read_bytes()


def test_quotes_and_escapes(path):
    path.write_bytes("a\r\n\r\n'b c'\t\"a\" \r\n\\303\\251 é\r\n\\'d\r\n".encode("utf-16"))
    assert read_model_list(path) == {"a": "a", "b c": "a", "é": "é", "'d": "'d"}
    assert quote_name('é"\\') == r'"\303\251\"\\"'
    path.write_text("a.cmp  \"b c.cmp\"\n'd\"e'\nC:\\123\\it's\n")
    assert read_script(path) == [Path("a.cmp"), Path("b c.cmp"), Path('d"e'), Path("C:\\123\\it's")]


def test_round_trips(path):
    letters = "ab01 \t\n\"'\\éあ\xa0"
    tied = dict(zip(random_words(0, letters), random_words(1, letters), strict=True))
    write_model_list(path, tied)
    assert read_model_list(path) == tied
    write_model_list(path, list(tied))
    assert read_model_list(path) == {name: name for name in tied}
    paths = [Path(word) for quote in "'\"" for word in random_words(2, "ab/ \\é\xa0" + quote)]
    write_script(path, paths)
    assert read_script(path) == paths


@pytest.mark.parametrize(
    ("reader", "text", "cause"),
    [
        (read_model_list, "a\nb c d", "line 2: expected one or two"),
        (read_model_list, 'a\n"b', "line 2: expected one or two"),
        (read_model_list, "a\n\na b", "line 3: the model 'a' is listed twice"),
        (read_model_list, "a\\30", "broken escape"),
        (read_model_list, "a\\303", "not UTF-8"),
        (read_model_list, '""', "is empty or"),
        (read_model_list, "\n", "is empty"),
        (read_script, 'a\n"b c', "line 2: .* unclosed"),
        (read_script, "", "is empty"),
    ],
)
def test_refusals(path, reader, text, cause):
    path.write_text(text)
    with pytest.raises(FileError, match=cause):
        reader(path)


def test_a_file_name_that_a_script_cannot_hold(path):
    with pytest.raises(FileError, match="cannot hold"):
        write_script(path, [Path("a \"b' c")])


def test_the_small_formats_do_not_load_numba():
    modules = "lists, parameters, statistics, windows"
    code = f"import sys; from ctxtts.formats.htk import {modules}; sys.exit('numba' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
