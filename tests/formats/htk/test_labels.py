import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from praatio import textgrid

from ctxtts.errors import FileError
from ctxtts.formats.corpus.id_list import read_ids
from ctxtts.formats.corpus.textgrid import alignment_tiers, textgrid_text
from ctxtts.formats.htk.label_sources import LabelSource, write_mlf
from ctxtts.formats.htk.labels import Labels, read_labels, write_labels
from ctxtts.formats.io.files import read_bytes
from tests.formats.spellings import SPELLINGS

TIMES = [[[0, 1250000]], [[1250000, 3000000]]]


def from_text(tmp_path, text):
    (tmp_path / "a.lab").write_text(text)
    return read_labels(tmp_path / "a.lab")


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_files_as_people_save_them(tmp_path, spelling):
    body = "0 1250000 x-é+y\n1250000 3000000 pau\n"
    for name, text in (("a.LAB", body), ("all.mlf", f'#!MLF!#\n"*/a.lab"\n{body}.\n'), ("ids", "a\nb\n")):
        (tmp_path / name).write_bytes(SPELLINGS[spelling](text))
    for place in (tmp_path, tmp_path / "a.LAB", tmp_path / "all.mlf"):
        labels = LabelSource(place).read("a")
        assert (labels.names, labels.times.tolist()) == (["x-é+y", "pau"], TIMES)
    assert read_ids(tmp_path / "ids") == ["a", "b"]


@pytest.mark.parametrize(
    "text",
    [
        "0 0.125 a\n0.125 0.3 b\n",
        "0 0,125 a\n0,125 0,3 b\n",
        "0.0 1250000.0 a\n1.25e6 3e6 b\n",
        '0 1250000 "a" -12.5 word\n1250000 3000000 b -3\n',
        "separator ;\nnfields 1\n#\n0.125 100 a\n0.3 100 b\n",
    ],
    ids=["seconds", "decimal comma", "ticks as floats", "scores and words", "xlabel"],
)
def test_ways_to_write_times(tmp_path, text):
    labels = from_text(tmp_path, text)
    assert (labels.names, labels.times.tolist()) == (["a", "b"], TIMES)


def test_all_zero_times_mean_untimed_but_one_empty_phone_does_not(tmp_path):
    assert from_text(tmp_path, "0 0 a\n0 0 b\n").times is None
    assert from_text(tmp_path, "0 0 a\n0 50000 b\n").frames(50000).tolist() == [[[0, 0]], [[0, 1]]]


def test_marks_of_other_formats_may_be_phones(tmp_path):
    assert from_text(tmp_path, "a\n#\n").names == ["a", "#"]
    assert from_text(tmp_path, "[2]\n").names == ["[2]"]


def test_an_empty_file_does_not_reserve_its_limit(tmp_path):
    (tmp_path / "empty").touch()
    assert read_bytes(tmp_path / "empty", 1 << 60) == b""


def test_mlf_redirection_of_single_utterances(tmp_path):
    for name in "abc":
        (tmp_path / f"{name}.lab").write_text("x\n")
    (tmp_path / "all.mlf").write_text("#!MLF!#\n" + "".join(f'"*/{name}.lab" -> "{tmp_path}"\n' for name in "acz"))
    assert LabelSource(tmp_path / "all.mlf").ids == ["a", "c"]


def test_boundaries_are_rounded_before_lengths_are_taken(tmp_path):
    frames = from_text(tmp_path, "".join(f"{75000 * n} {75000 * n + 75000} a\n" for n in range(4))).frames(50000)
    assert np.diff(frames).sum() == frames[-1, -1, 1] == 6


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("\n \n", "holds no labels"),
        ("0 5 a\nb\n", "line 2: expected `start end name`"),
        ("a\n0 5 b\n", "line 2: expected"),
        ("0 5 a\n5 nan b\n", "line 2: 'nan' is not a time"),
        ("0 5 a\n5 4 b\n", "line 2: time runs backwards"),
        ("0 1e30 a\n", "line 1: '1e30' is not a time"),
        ("a[2]\na[3]\nb[2]\n", r"line 3: expected state \[3\]"),
        ("a[2]\nb[3]\n", r"line 2: expected state \[3\]"),
        ("0 5 a\n#\n5 9 b\n", "line 2: expected"),
        ("a" * 5000, "line 1: a label is over"),
    ],
)
def test_faults_are_named_with_their_line(tmp_path, text, cause):
    with pytest.raises(FileError, match=f"a.lab.*{cause}"):
        from_text(tmp_path, text)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.lists(st.text("ab^-+/:é[]%", min_size=1, max_size=9), min_size=1, max_size=5),
    st.integers(0, 5),
    st.integers(0, 99),
)
def test_round_trips(tmp_path_factory, names, units, seed):
    folder, durations = (
        tmp_path_factory.mktemp("labels"),
        np.random.default_rng(seed).integers(1, 30, (len(names), units)),
    )
    labels = Labels.aligned(names, durations, 1e7 * 110 / 22050) if units else Labels(names)
    write_labels(folder / "a.lab", labels)
    write_mlf(folder / "all.mlf", {"b": Labels(["x"]), "a": labels})
    for found in (read_labels(folder / "a.lab"), LabelSource(folder / "all.mlf").read("a")):
        assert found.names == names
        assert (
            np.array_equal(np.diff(found.frames(1e7 * 110 / 22050))[:, :, 0], durations)
            if units
            else found.times is None
        )


def test_mlf_redirection_wildcards_and_order(tmp_path):
    (tmp_path / "more labels" / "deep").mkdir(parents=True)
    for name in ("a", "b", "deep/c"):
        (tmp_path / "more labels" / f"{name}.lab").write_text("file\n")
    for arrow, expected in (("->", "any"), ("=>", "file")):
        (tmp_path / "all.mlf").write_text(
            f'#!MLF!#\n"*/a.lab"\ninline\n.\n"*/*.lab" {arrow} "more labels"\n"*"\nany\n.\n'
        )
        source = LabelSource(tmp_path / "all.mlf")
        assert [source.read(name).names[0] for name in "abc"] == ["inline", "file", expected]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('"*/a.lab"\nx\n', "line 2.*full stop"),
        ('"*/a.lab"\nx\n.\n"b/a.lab"\ny\n.\n', "line 5.*line 2 too"),
        ('"*" -> nowhere\n', "line 2.*not there"),
        ('"*/a.lab"\nx\n"*/b.lab"\ny\n.\n', "line 4: the labels of a must end"),
        pytest.param(f'"*" -> {"d" * 300}\n', "line 2.*not there", id="long folder name"),
        pytest.param("->" * 2000 + "\nx\n.\n", "line 2: expected a name", id="long line"),
        pytest.param("".join(f'"{n}*"\nx\n.\n' for n in range(1001)), "over 1000 names", id="many wildcards"),
    ],
)
def test_mlf_faults(tmp_path, text, cause):
    (tmp_path / "all.mlf").write_text(f"#!MLF!#\n{text}")
    with pytest.raises(FileError, match=cause):
        LabelSource(tmp_path / "all.mlf")


@pytest.mark.parametrize(
    ("text", "cause"), [("a\n../b\n", "line 2"), ("a\nb\na\n", "line 3.*line 1"), ("# c\n", "no utt")]
)
def test_list_faults(tmp_path, text, cause):
    (tmp_path / "ids").write_text(text)
    with pytest.raises(FileError, match=cause):
        read_ids(tmp_path / "ids")


def test_praatio_reads_the_textgrid(tmp_path):
    labels = Labels.aligned(['x-"a+y', "x-é+y"], np.array([[1, 2], [3, 4]]), 50000)
    (tmp_path / "a.TextGrid").write_text(textgrid_text(alignment_tiers(labels), {}), "utf-8")
    grid = textgrid.openTextgrid(str(tmp_path / "a.TextGrid"), includeEmptyIntervals=True)
    assert list(map(tuple, grid.getTier("phones").entries)) == [(0, 0.015, '"a'), (0.015, 0.05, "é")]
    assert tuple(grid.getTier("states").entries[-1]) == (0.03, 0.05, "é[3]")


def test_other_projects_labels(foreign):
    found = {file.stem: read_labels(file) for file in (foreign / "labels").glob("*.lab")}
    assert found["ja_times_in_seconds"].times[0].tolist() == [[0, 3125000]]
    assert found["ja_phrase01"].times is None
    assert found["htk_io_simple-2-level"].names[:5] == list("apple")
    assert found["merlin_state_a0001"].names == found["merlin_phone_a0001"].names
    assert found["merlin_state_a0001"].times.shape[1] == 5
    assert found["sinsy_song070_004"].times.shape[1] == 1
