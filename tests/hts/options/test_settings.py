"""Every setting of a configuration file changes what its program writes, as its flag does and as in HTS."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from ctxtts.formats.htk.mmf import read_mmf
from ctxtts.formats.htk.parameters import Parameters, write_parameters
from tests.conftest import program, refusal, succeed

PHONES = {"a": 0.0, "b": 4.0, "c": 5.0}
WINDOWS = {"w1": "1 1.0", "w2": "3 -0.5 0.0 0.5", "w3": "3 1.0 -2.0 1.0", "other/w1": "1 1.0", "other/w2": "3 -1 0 1"}
SYNTHESIS = """PDFSTREXT = "StrVec 1 x"\nPDFSTRSIZE = "IntVec 1 1"\nPDFSTRORDER = "IntVec 1 1"\nWINFN = "StrVec 2 w1 w2"
GVMODELMMF = gv.mmf\nGVHMMLIST = gv.list\nGVEPSILON = 0\nMINEUCNORM = 0\nMAXGVITER = 12\nOPTKIND = NEWTON
PARMGENTYPE = 0\nTARGETKIND = USER\nSOURCEFORMAT = HTK\n"""


def mmf(models, width, weight=1.0):
    """Return a set of one-state models from the mean and the variance of each."""
    text = f"~o <VECSIZE> {width} <USER> <DIAGC>\n"
    for name, (mean, variance) in models.items():
        pdf = f"<MEAN> {width} {mean} {'0 ' * (width - 1)} <VARIANCE> {width} {f'{variance} ' * width}"
        state = f"<STATE> 2 {f'<SWEIGHTS> 1 {weight}' if weight != 1 else ''} {pdf}"
        text += f'~h "{name}" <BEGINHMM> <NUMSTATES> 3 {state} <TRANSP> 3 0 1 0 0 0.5 0.5 0 0 0 <ENDHMM>\n'
    return text


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("inputs"), np.random.default_rng(0)
    acoustic = {name: (mean, 1) for name, mean in PHONES.items()}
    files = {
        "cmp.mmf": mmf(acoustic, 2),
        "weak.mmf": mmf(acoustic, 2, 0.01),
        "floor.mmf": '~o <VECSIZE> 2 <USER> <DIAGC>\n~v "varFloor1" <VARIANCE> 2 9 9',
        "dur.mmf": mmf(dict.fromkeys(PHONES, (8, 4)), 1),
        "floored.mmf": mmf(dict.fromkeys(PHONES, (8, 4)), 1).replace("~h", '~v "varFloor1" <VARIANCE> 1 0.1 ~h', 1),
        "proto": mmf({"proto": (0, 1)}, 2),
        "gv.mmf": mmf({"gv": (9, 1), "a": (2, 1)}, 1),
        "gv2.mmf": mmf({"gv": (7, 1), "a": (2, 1)}, 1),
        "gv.list": "gv\na",
        "gv2.list": "gv a\na",
        "list": "a\nb\nc",
        "stats": '1 "a" 3 50\n2 "b" 3 50\n3 "c" 3 50',
        "tree.hed": 'LS stats\nQS "a" {a}\nQS "b" {b}\nTB 99 s_ {*.state[2]}\nST out/trees',
        "timed.lab": "0 250000 a\n250000 900000 b\n900000 1400000 c",
        "states.lab": "0 250000 a[2] a\n250000 900000 b[2] b\n900000 1400000 c[2] c",
        "syn.cnf": SYNTHESIS,
        **WINDOWS,
    }
    (folder / "other").mkdir()
    for number, lengths in enumerate([(6, 9, 7), (13, 7, 8), (7, 10, 9)]):
        frames = random.normal(np.repeat([[mean, 0] for mean in PHONES.values()], lengths, axis=0), 1)
        write_parameters(folder / f"{number}.cmp", Parameters(frames, 50000), ">")
        write_parameters(folder / "other" / f"{number}.cmp", Parameters(frames, 50000), "<")
        files[f"{number}.lab"] = "a\nb\nc"
    for name, text in files.items():
        (folder / name).write_text(text + "\n")
    return folder


@pytest.fixture(autouse=True)
def workplace(inputs, monkeypatch):
    monkeypatch.chdir(inputs)


HCOMPV = "HCompV -C set.cnf -M out {} proto 0.cmp 1.cmp 2.cmp"
HEREST = "HERest -C set.cnf -H cmp.mmf -N dur.mmf -M out -R out -u mvdmv {} list list 0.cmp 1.cmp 2.cmp"
FLOORED = HEREST.replace("dur.mmf", "floored.mmf")
HHED = "HHEd -C set.cnf -H cmp.mmf -w out/cmp.mmf {} tree.hed list"
HMGENS = "HMGenS -C syn.cnf -C set.cnf -H cmp.mmf -N dur.mmf -M out {} list list timed.lab"
TREES = "USEPATTERN = T"


class Case(NamedTuple):
    """A `setting` that matters to `command` when `others` are set, and the `flags` that mean the same, if any do."""

    command: str
    setting: str
    flags: str = ""
    others: str = ""


CASES = [
    Case(HCOMPV, "UPDATEMEANS = T", "-m"),
    Case(HCOMPV, "MINVARFLOOR = 3.0", "-v 3"),
    Case(HCOMPV, "VFLOORSCALE = 0.1", "-f 0.1"),
    Case(HCOMPV, 'VFLOORSCALESTR = "Vector 1 0.2"', "-f 0.2"),
    Case(HCOMPV, "SAVEBINARY = T", "-B"),
    Case(HCOMPV, "NATURALWRITEORDER = T", others="SAVEBINARY = T"),
    Case(HEREST.replace("-H", "-H floor.mmf -H"), "APPLYVFLOOR = T"),
    Case(FLOORED, "DURVARFLOORPERCENTILE = 90.0", others="APPLYDURVARFLOOR = T"),
    Case(FLOORED, "APPLYDURVARFLOOR = T", others="DURVARFLOORPERCENTILE = 90.0"),
    Case(HEREST, "DURMINVAR = 5.0", others="APPLYDURVARFLOOR = T"),
    Case(HEREST, "MAXSTDDEVCOEF = 1"),
    Case(HEREST, "MINDUR = 12", others="MAXSTDDEVCOEF = 1"),
    Case(HHED, "USEPATTERN = T", "-p"),
    Case(HHED, "APPLYMDL = T", "-m", TREES),
    Case(HHED, "MDLFACTOR = 5.0", "-a 5", f"{TREES}\nAPPLYMDL = T"),
    Case(HHED.replace("cmp.mmf -w", "weak.mmf -w"), "IGNORESTRW = T", "-i", TREES),
    Case(HHED, "MINLEAFOCC = 60.0", others=TREES),
    Case(HHED, "MINVAR = 2.0", "-v 2", TREES),
    Case(HHED, "APPLYVFLOOR = F", others=f"{TREES}\nMINVAR = 2.0"),
    Case(HMGENS, 'PDFSTREXT = "StrVec 1 y"'),
    Case(HMGENS, 'WINFN = "StrVec 2 w1 w3"'),
    Case(HMGENS, "WINDIR = other"),
    Case(HMGENS, "MODELALIGN = T", "-m"),
    Case(HMGENS, "USEGV = T"),
    *(
        Case(HMGENS, setting, others="USEGV = T")
        for setting in (
            *("CDGV = T", "GVMODELMMF = gv2.mmf", "GVHMMLIST = gv2.list", 'GVOFFMODEL = "StrVec 1 c"', "MAXGVITER = 1"),
            *("GVEPSILON = 10.0", "MINEUCNORM = 10.0", "STEPINIT = 0.1", "STEPINC = 2.0", "STEPDEC = 0.1"),
            *("HMMWEIGHT = 3.0", "GVWEIGHT = 3.0"),
        )
    ),
]


def ours(words):
    return succeed("hts", *words)


def real(words):
    subprocess.run([program(words[0]), *words[1:]], capture_output=True, check=True)


def outputs(command, settings="", flags="", run=ours):
    shutil.rmtree("out", ignore_errors=True)
    Path("out").mkdir()
    Path("set.cnf").write_text(settings + "\n")
    run(shlex.split(command.format(flags)))
    return {file.name: file.read_bytes() for file in Path("out").iterdir()}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.setting)
def test_a_setting_changes_the_result_as_its_flag_does(case):
    found = outputs(case.command, f"{case.others}\n{case.setting}")
    assert found != outputs(case.command, case.others)
    assert not case.flags or found == outputs(case.command, case.others, case.flags)


@pytest.mark.external
@pytest.mark.parametrize("case", [case for case in CASES if case.command != HMGENS], ids=lambda case: case.setting)
def test_a_setting_gives_the_models_of_hts(case):
    def values(run):
        files = outputs(case.command, f"{case.others}\n{case.setting}", run=run)
        sets = [read_mmf([Path("out", name)]) for name in sorted(files) if name != "trees"]
        numbers = [floor for models in sets for floor in models.variance_macros.values() if floor.any()]
        for models in (models for models in sets if models.names):
            rows = models.state_rows[models.model_states[np.argsort(models.names), 0], 0]
            numbers += [models.pools[0].mean[rows], models.pools[0].variance[rows]]
        return np.concatenate(numbers, axis=None)

    assert values(ours) == pytest.approx(values(real), abs=2e-3)


def test_statealign_keeps_the_times_of_states():
    command = "HMGenS -C syn.cnf -C set.cnf -H cmp.mmf -M out {} list states.lab"
    found = outputs(command, "STATEALIGN = T")
    assert found == outputs(command, flags="-s")
    assert found["states.x"].count(b"\n") == 28


def test_trace_prints_progress():
    for settings, shown in (("", False), ("TRACE = 1", True)):
        Path("set.cnf").write_text(settings)
        assert ("average log prob per frame" in ours(shlex.split(HEREST.format(""))).stdout) == shown


@pytest.mark.parametrize("setting", ["NATURALREADORDER = T", "NATURALREADORDER = F"])
def test_either_byte_order_is_read_whatever_is_set(setting):
    little_endian = re.sub(r"(\d\.cmp)", r"other/\1", HCOMPV)
    assert outputs(little_endian, setting) == outputs(HCOMPV, setting) == outputs(HCOMPV)


def test_the_settings_of_em_generation_do_not_touch_the_default_kind():
    assert outputs(HMGENS, "USEALIGN = T\nMAXEMITER = 3\nEMEPSILON = 0.5") == outputs(HMGENS)


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ('PDFSTRSIZE = "IntVec 1 2"', "x is set to 2 streams"),
        ('PDFSTRORDER = "IntVec 1 2"', "of order 2"),
        ("OPTKIND = SIMPLEX", "OPTKIND is 'SIMPLEX'"),
        ("PARMGENTYPE = 3", "PARMGENTYPE is '3'"),
        ("TARGETKIND = CEPSTRUM", "TARGETKIND is 'CEPSTRUM'"),
        ("SOURCEKIND = CEPSTRUM", "SOURCEKIND is 'CEPSTRUM'"),
        ("TARGETFORMAT = ESIG", "TARGETFORMAT is 'ESIG'"),
        ("SOURCEFORMAT = ESIG", "SOURCEFORMAT is 'ESIG'"),
    ],
)
def test_a_value_that_cannot_be_obeyed_is_refused(setting, cause):
    Path("set.cnf").write_text(setting)
    assert cause in refusal("hts", *shlex.split(HMGENS.format("")))
