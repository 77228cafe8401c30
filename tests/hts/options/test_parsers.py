from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ctxtts.context.questions import Question
from ctxtts.errors import CtxttsError, FileError
from ctxtts.formats.htk.mmf import read_mmf
from ctxtts.hsmm.gaussians import Statistics
from ctxtts.hts.editing.commands import COMMANDS
from ctxtts.hts.modelset.accumulators import HerestAccumulators, read_sums, write_sums
from ctxtts.hts.options.config import read_configs
from ctxtts.hts.options.edit_script import Items, read_edit_script
from tests.formats.spellings import SPELLINGS


def saved(folder, text, name="file"):
    (folder / name).write_text(text)
    return folder / name


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_configs_as_people_save_them(tmp_path, spelling):
    text = '# note\nHGen: mindur=3 # why\nMINDUR = 4\nHOTHER: ODD = 1\nUSEGV = F\nWINFN = "StrVec 2 a b StrVec 1 c"\n'
    (tmp_path / "c").write_bytes(SPELLINGS[spelling](text))
    assert read_configs([tmp_path / "c"], ["HGEN"]) == {"MINDUR": 3, "USEGV": False, "WINFN": [["a", "b"], ["c"]]}


def test_includes_are_read_and_later_files_override(tmp_path):
    saved(tmp_path, "MINDUR = 1\nTRACE = 1\n", "base")
    files = [saved(tmp_path, '#include "base" # shared\n'), saved(tmp_path, "TRACE = 2\n", "last")]
    assert read_configs(files, []) == {"MINDUR": 1, "TRACE": 2}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("\nMINDUR 5", "line 2: expected KEY = value"),
        ("MINDURR = 5", "Did you mean 'MINDUR'"),
        ("USEGV = yes", "must be T or F"),
        ("MINVAR = nan", "must be a number"),
        ('PDFSTRSIZE = "IntVec 3 1 2"', "then N values"),
        ('PDFSTRSIZE = "IntVec 1 1 2"', "then N values"),
        ('#include "file"', "include itself"),
        ("#include base", 'line 1: expected #include "FILE"'),
    ],
)
def test_config_faults(tmp_path, text, cause):
    with pytest.raises(FileError, match=cause):
        read_configs([saved(tmp_path, text)], [])


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_scripts_as_people_save_them(tmp_path, spelling):
    text = '// note\nRO 0 "s"\nQS "a" {*-a+*}\nTB 5 x_ { (a, *b).state[2-3,5].stream[1] }\nRO 1 // no file\n'
    (tmp_path / "e").write_bytes(SPELLINGS[spelling](text))
    assert [(command.name, *command.arguments) for command in read_edit_script(tmp_path / "e", COMMANDS)] == [
        ("RO", 0, Path("s")),
        ("QS", Question("a", ("*-a+*",))),
        ("TB", 5, "x_", Items(("a", "*b"), "stream", (2, 3, 5), (1,))),
        ("RO", 1),
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("SS 2", "'SS' is not supported"),
        ("TB 0 x", "needs 3 arguments"),
        ('QS "a" {*a*', "expected QS"),
        ("TR many", "a whole number"),
        ("UT {*.state[2].mix[1].mean}", "a list of one of"),
        ("UT {*.state[2-4-6]}", "a list of one of"),
        ("UT {*.state[6-2]}", "run upwards"),
        ("UT {*.state[2 3]}", "commas between"),
        ("UT {(a b).transP}", "commas between"),
        ("UT {.transP}", "a name or a pattern"),
    ],
)
def test_script_faults(tmp_path, text, cause):
    with pytest.raises(FileError, match=f"line 2: .*{cause}"):
        read_edit_script(saved(tmp_path, f"TR 1\n{text}\n"), COMMANDS)


def test_the_files_of_hts(hts):
    assert read_configs([hts / "config" / "trn.cnf"], [])["VFLOORSCALESTR"] == [0.01] * 4
    names = [command.name for command in read_edit_script(hts / "edit" / "clustered_lf0.hed", COMMANDS)]
    assert (names.count("QS"), names.count("TB")) == (1483, 5)


def one_model(folder, mean=0):
    state = f"<STATE> 2 <MEAN> 2 {mean} 0 <VARIANCE> 2 1 1"
    model = f'~h "a" <BEGINHMM> <NUMSTATES> 3 {state} <TRANSP> 3 0 1 0 0 0.5 0.5 0 0 0 <ENDHMM>'
    return read_mmf([saved(folder, f"~o <VECSIZE> 2 <USER> <DIAGC>\n{model}\n", "mmf")])


SUMS = HerestAccumulators(
    [Statistics(np.ones((1, 6))), Statistics(np.ones((1, 4)))], np.array([2]), np.array([[7.0]]), -3.0, 7.0
)


def test_parts_add_up_and_each_counts_once(tmp_path):
    models, files = one_model(tmp_path), [tmp_path / "1.acc", tmp_path / "2.acc"]
    for file in files:
        write_sums(file, SUMS, models)
    (total,) = read_sums(files, [models])
    assert (total.counts.tolist(), total.occupancy.tolist(), total.log_likelihood, total.frames) == (
        [4],
        [[14]],
        -6,
        14,
    )
    assert [own.values.tolist() for own in total.statistics] == [[[2] * 6], [[2] * 4]]
    with pytest.raises(FileError, match="given twice"):
        read_sums([*files, files[0]], [models])
    with pytest.raises(FileError, match="other models"):
        read_sums(files, [one_model(tmp_path, mean=1)])


def test_a_part_needs_its_durations(tmp_path):
    sets = [one_model(tmp_path), one_model(tmp_path, mean=1)]
    write_sums(tmp_path / "1.acc", replace(SUMS, statistics=SUMS.statistics[:1]), sets[0])
    with pytest.raises(CtxttsError, match="both files"):
        read_sums([tmp_path / "1.acc"], sets)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"statistics": SUMS.statistics[:1]}, "other shapes"),
        ({"occupancy": np.ones(3)}, "other shapes"),
        ({"occupancy": np.array([[np.nan]])}, "NaN"),
        ({"counts": np.array([-1])}, "out of range"),
        ({"frames": 0.0}, "out of range"),
    ],
)
def test_damaged_sums_are_refused(tmp_path, change, cause):
    models = one_model(tmp_path)
    write_sums(tmp_path / "1.acc", replace(SUMS, **change), models)
    with pytest.raises(FileError, match=cause):
        read_sums([tmp_path / "1.acc"], [models])
