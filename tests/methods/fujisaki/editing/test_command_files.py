import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from praatio import textgrid

from ctxtts.context.contexts import Contexts
from ctxtts.errors import CtxttsError, FileError
from ctxtts.methods.fujisaki.commands import Commands
from ctxtts.methods.fujisaki.editing.command_files import commands_text, read_commands
from ctxtts.methods.fujisaki.timing_rules import BUILT_IN, read_scheme, scheme_for

TIMES = np.array([[-0.15, -0.15], [0.2, 0.6], [0.5, 0.9], [1.0, 1.0]])
NOTES = 'phrase: "a"', "accent: b", "boundary: c", "phrase: d"
COMMANDS = Commands(
    np.log(120), 2.5, 21.0, np.array([False, True, True, False]), TIMES, np.array([0.4, 0.3, -0.1, 0.2]), NOTES
)
TABLE = "base 120\nalpha 2.5\nbeta 21\nphrase -0.15 0.4\naccent 0.2 0.6 0.3\naccent 0.5 0.9 -0.1\nphrase 1 0.2\n"


def read(folder, text, encoding="utf-8"):
    (folder / "a.txt").write_bytes(text.encode(encoding))
    return read_commands(folder / "a.txt")


def assert_same(found, wanted=COMMANDS):
    np.testing.assert_allclose(found.contour(400, 0.005), wanted.contour(400, 0.005), atol=5e-3)


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        TABLE.upper().replace("\n", "\r\n\r\n"),
        "command,start,end,amplitude\n" + TABLE.replace(" ", ","),
        "sep=;\n" + TABLE.replace(" ", ";").replace(".", ",").replace("\n", ";;\n"),
        TABLE.replace(" ", "\t").replace(".", ",").replace("-", "\N{MINUS SIGN}"),
        TABLE.replace(" ", ",").replace("0.4", '"0,4"').replace("accent", '"accent"'),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_table_reads_as_people_save_it(tmp_path, text, encoding):
    assert_same(read(tmp_path, text, encoding))


@given(
    st.lists(st.tuples(st.booleans(), st.floats(-1, 2), st.floats(0, 1), st.floats(-1, 1)), max_size=8), st.booleans()
)
@settings(max_examples=40, derandomize=True, deadline=None)
def test_any_commands_round_trip(tmp_path_factory, rows, as_textgrid):
    accent, start, length, size = np.array(rows).reshape(-1, 4).T
    commands = Commands(5.0, 3.0, 20.0, accent > 0, np.c_[start, start + accent * length], size)
    assert_same(read(tmp_path_factory.getbasetemp(), commands_text(commands, 2.0, as_textgrid)), commands)


@pytest.mark.parametrize("form", ["long_textgrid", "short_textgrid"])
def test_praatio_reads_and_edits_the_textgrid(tmp_path, form):
    file = tmp_path / "a.TextGrid"
    file.write_text(commands_text(COMMANDS, 2.0, True))
    grid = textgrid.openTextgrid(str(file), includeEmptyIntervals=False)
    assert grid.tierNames == ("phrase", "accent", "accent 2", "constants")
    grid.getTier("accent").insertEntry((1.2, 1.5, "0,25"))
    grid.addTier(textgrid.IntervalTier("words", [(0.1, 0.5, "hello 3")], grid.minTimestamp, grid.maxTimestamp))
    grid.save(str(file), form, includeBlankSpaces=True)
    found = read_commands(file)
    assert_same(found, read(tmp_path, TABLE + "accent 1.2 1.5 0.25"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("acent 1 2 0.1", "line 8: unknown command 'acent'. Did you mean 'accent'"),
        ("accent 1 0.1", "line 8: expected `accent START END AMPLITUDE`"),
        ("accent 2 1 0.1", "line 8: this accent command ends before it starts"),
        ("phrase 1 nan", "line 8: an amplitude must be a number from -10 to 10, not 'nan'"),
        ("base 100", "line 8: base is given twice"),
    ],
)
def test_a_bad_line_is_named(tmp_path, line, message):
    with pytest.raises(FileError, match=message):
        read(tmp_path, TABLE + line)


def test_a_damaged_textgrid_and_a_missing_base_are_refused(tmp_path):
    text = commands_text(COMMANDS, 2.0, True)
    cuts = {"ends too soon": text[: text.index('"accent"')], "after its last tier": text.replace(">\n4", ">\n3")}
    for message, bad in {
        **cuts,
        "has no base": TABLE[9:],
        "expected a number": text.replace("\n1.0\n", "\n"),
    }.items():
        with pytest.raises(FileError, match=message):
            read(tmp_path, bad)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[phrase]\n[accent]\nphone = 'a'", "line 2: accent: unknown key 'phone'. Did you mean 'phones'"),
        ("[tone]", 'line 1: tone: kind must be "phrase" or "accent"'),
        ("[accent]\nlead = 50", "at most 1 s"),
        ("[accent]\nunit = '/B:'", "two marks"),
        ("labels = 3\n[accent]", "line 1: labels: labels must be a list"),
        ("", "has 0 rules"),
        ("[accent", "not valid TOML"),
    ],
)
def test_bad_rules_are_named(tmp_path, text, message):
    (tmp_path / "rules.toml").write_text(text)
    with pytest.raises(FileError, match=message):
        read_scheme(tmp_path / "rules.toml")


def test_other_peoples_labels_are_detected_or_told_how_to_be_described(foreign):
    def detected(name):
        lines = (foreign / "labels" / name).read_text().splitlines()
        return scheme_for(Contexts(line.split()[-1] for line in lines if line.strip()), None).name

    assert detected("nitech_jp_atr503_m001_a01.lab") == detected("ja_openjtalk_BASIC5000_0001.lab") == "japanese"
    assert detected("merlin_phone_a0001.lab") == "english"
    for name in ("mtts_mandarin.lab", "sinsy_song070_004.lab"):
        with pytest.raises(CtxttsError, match=f"Copy .*{BUILT_IN['english'].name}.*--timing-rules"):
            detected(name)
