"""HTS's files in place of ours, in every native command."""

import subprocess
from dataclasses import replace

import numpy as np
import pytest

from ctxtts.api import load_model, write_model
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.pipeline.demo import CORPUS
from ctxtts.vocoders.mlsa.filter import postfilter
from tests.conftest import ROOT, program, refusal, run, succeed

SYNTHESIS = """NATURALREADORDER = T
NATURALWRITEORDER = T
PDFSTRSIZE = "IntVec 2 1 3"
PDFSTRORDER = "IntVec 2 25 1"
PDFSTREXT = "StrVec 2 mgc lf0"
WINFN = "StrVec 3 mgc.win1 mgc.win2 mgc.win3 StrVec 3 lf0.win1 lf0.win2 lf0.win3"
WINDIR = win
"""
GV = 'USEGV = T\nCDGV = T\nGVMODELMMF = gv.mmf\nGVHMMLIST = full.list\nGVOFFMODEL = "StrVec 1 pau"\n'


def spoken(model, out, *flags):
    succeed("generate", "--model", model, "--labels", CORPUS / "gen", "--out", out, *flags)
    return ParameterFolder.open(out).read("unseen_1")


@pytest.mark.parametrize("flags", [("mmf",), ("mmf", "--text"), ("mmf", "--labels", CORPUS / "gen")])
def test_an_mmf_generates_the_same_parameters_gv_included(twenty, tmp_path, flags):
    succeed("export", "--model", twenty / "voice", "--out", tmp_path / "exported", "--format", *flags)
    # An MMF holds no calibration.
    write_model(tmp_path / "plain", replace(load_model(twenty / "voice"), calibration=None))
    found, expected = spoken(tmp_path / "exported", tmp_path / "a"), spoken(tmp_path / "plain", tmp_path / "b")
    assert all(abs(found[name] - values).max() < 1e-3 for name, values in expected.items())


def test_an_uncalibrated_htsvoice_generates_the_same_parameters_gv_included(twenty, tmp_path):
    write_model(tmp_path / "plain", replace(load_model(twenty / "voice"), calibration=None))
    succeed("export", "--model", tmp_path / "plain", "--out", tmp_path / "exported", "--format", "htsvoice")
    found, expected = spoken(tmp_path / "exported", tmp_path / "a"), spoken(tmp_path / "plain", tmp_path / "b")
    assert all(abs(found[name] - values).max() < 1e-3 for name, values in expected.items())


def test_an_htsvoice_has_the_calibration_in_its_means_in_place_of_gv(twenty, tmp_path):
    result = succeed("export", "--model", twenty / "voice", "--out", tmp_path / "exported", "--format", "htsvoice")
    voice, exported = load_model(twenty / "voice"), load_model(tmp_path / "exported")
    assert "warning" not in result.output and f"pulses up to {voice.calibration.voiced_band_hz:.0f} Hz" in result.output
    assert list(exported.gv) == ["lf0"] and "lpf" in exported.predictors
    found, expected = spoken(tmp_path / "exported", tmp_path / "a"), spoken(twenty / "voice", tmp_path / "b")
    assert abs(found["lf0"] - expected["lf0"]).max() < 1e-3
    heard = postfilter(expected["mgc"], voice.spec.alpha, voice.postfilter)
    flat = spoken(twenty / "voice", tmp_path / "b", "--no-gv")["mgc"]
    assert abs(found["mgc"] - heard)[:, 1:].mean() < 0.6 * abs(flat - heard)[:, 1:].mean()


def test_a_world_voice_is_refused_as_an_htsvoice_with_the_reason(tmp_path):
    export = "export", "--model", ROOT / "tests/promises/version1/world.ctxtts", "--out", tmp_path / "v"
    message = refusal(*export, "--format", "htsvoice")
    assert "cannot play the vocoder world" in message and "DC offset" in message and not (tmp_path / "v").exists()
    succeed(*export, "--format", "mmf")


@pytest.mark.parametrize("order", [(), ("--big-endian",)])
@pytest.mark.slow
def test_cmp_files_train_the_same_model(twenty, tmp_path, order):
    features, common = twenty / "voice" / "features", ("--model", twenty / "voice", "--labels", twenty / "labels")
    succeed("export", "--features", features, "--format", "cmp", "--out", tmp_path / "cmp", *order)
    (tmp_path / "cmp" / "features.json").unlink()
    for name, folder in (("a", features), ("b", tmp_path / "cmp")):
        succeed("train", *common, "--features", folder, "--iterations", 1, "--out", tmp_path / name)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize("flags", [("htsvoice", "--low-pass", 5000), ("mmf",)])
def test_an_hts_voice_aligns_trains_and_clusters(twenty, tmp_path, flags):
    succeed("export", "--model", twenty / "voice", "--out", tmp_path / "exported", "--format", *flags)
    data = "--model", tmp_path / "exported", "--features", twenty / "voice/features", "--labels", twenty / "labels"
    assert "20 used" in succeed("align", *data, "--out", tmp_path / "ali").stdout
    succeed("train", *data, "--iterations", 1, "--out", tmp_path / "trained")
    succeed("cluster", *data, "--questions", CORPUS / "questions.hed", "--out", tmp_path / "clustered")
    gv = "--gv" if flags == ("mmf",) else "--no-gv"  # This htsvoice has none for its spectrum.
    expected = spoken(twenty / "voice", tmp_path / "a", gv)["mgc"]
    for name in ("trained", "clustered"):
        found = spoken(tmp_path / name, tmp_path / "b", gv, "--labels", tmp_path / "a" / "lab", "--durations", "labels")
        assert 0 < abs(found["mgc"] - expected).mean() < 0.1


@pytest.mark.parametrize("real", [False, pytest.param(True, marks=pytest.mark.external)])
@pytest.mark.parametrize("gv", [False, True])
def test_hhed_and_hmgens_speak_unseen_labels_from_an_export_without_labels(twenty, tmp_path, monkeypatch, real, gv):
    def hts(name, line):
        if real:
            subprocess.run([program(name), *line.split()], check=True)
        else:
            succeed("hts", name, *line.split())

    succeed("export", "--model", twenty / "voice", "--out", tmp_path, "--format", "mmf")
    monkeypatch.chdir(tmp_path)
    text = (CORPUS / "gen" / "unseen_1.lab").read_text()
    for name, contents in (("new.lab", text), ("new.list", text), ("c.cnf", SYNTHESIS), ("gv.cnf", GV * gv)):
        (tmp_path / name).write_text(contents.replace("full.list", "gv.tiedlist"))
    for name, trees in (("cmp", ["mgc", "lf0"]), ("dur", ["dur"]), ("gv", ["gv_mgc", "gv_lf0"])):
        (tmp_path / "edit.hed").write_text(
            "".join(f"LT {own}.inf\n" for own in trees) + f"AU new.list\nCO {name}.tiedlist\n"
        )
        hts("HHEd", f"-C c.cnf -p -H {name}.mmf edit.hed full.list")
    hts("HMGenS", "-B -C c.cnf -C gv.cnf -H cmp.mmf -N dur.mmf -M . cmp.tiedlist dur.tiedlist new.lab")
    found = np.fromfile(tmp_path / "new.mgc", "<f4").reshape(-1, 25)
    flat, lively = (spoken(twenty / "voice", tmp_path / "a", flag)["mgc"] for flag in ("--no-gv", "--gv"))
    if gv:
        assert abs(found - lively).mean() < 0.6 * abs(found - flat).mean()
    else:
        assert abs(found - flat).max() < 1e-4


def test_export_says_what_it_cannot_do(twenty, tmp_path):
    model = "export", "--model", twenty / "voice"
    assert "--overwrite" in refusal(*model, "--format", "mmf", "--out", twenty / "labels")
    assert "between 0 and 8000" in refusal(*model, "--format", "htsvoice", "--low-pass", 9000, "--out", tmp_path / "v")
    assert "--text does not apply" in run(*model, "--format", "htsvoice", "--text", "--out", tmp_path / "v").stderr


def test_an_old_multi_file_voice_is_recognised(tmp_path):
    for name in ("tree-mgc.inf", "mgc.pdf"):
        (tmp_path / name).touch()
    assert "old hts_engine voice" in refusal(
        "generate", "--model", tmp_path, "--labels", CORPUS / "gen", "--out", tmp_path / "g"
    )
