"""A resumed run reuses only what this very program made, and what the user has corrected."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import ctxtts
from ctxtts.corpus import extraction, extraction_jobs
from ctxtts.runtime.version import program_fingerprint
from ctxtts.training import checkpoints
from tests.conftest import build_arguments, copy_demo, succeed


def build(folder, *flags):
    return succeed(*build_arguments(folder, folder / "voice"), "--mdl-factor", 1, "--jobs", 1, *flags).stdout


def build_with_another_program(folder, *flags):
    """It has another fingerprint, and its analysis gives other spectra."""
    analyse = extraction_jobs.analyse

    def louder(samples, *rest):
        return analyse(2 * samples, *rest)

    with pytest.MonkeyPatch.context() as patch:
        for module in (extraction, extraction_jobs, checkpoints):
            patch.setattr(module, "program_fingerprint", lambda: "another")
        patch.setattr(extraction_jobs, "analyse", louder)
        build(folder, *flags)


def correct_pitch(features):
    file = features / "lf0/demo_002.lf0"
    (np.fromfile(file, "<f4") + np.float32(0.1)).tofile(file)
    return file, file.read_bytes()


def test_the_fingerprint_follows_the_source_and_not_its_place(tmp_path):
    def fingerprint():
        code = "from ctxtts.runtime.version import *; print(program_fingerprint())"
        return subprocess.check_output([sys.executable, "-B", "-c", code], cwd=tmp_path, text=True).strip()

    ignored = shutil.ignore_patterns("__pycache__", "data")
    copy = shutil.copytree(Path(ctxtts.__file__).parent, tmp_path / "ctxtts", ignore=ignored)
    assert fingerprint() == program_fingerprint()
    with open(copy / "hsmm/lattice.py", "a") as file:
        file.write("CHANGED = True\n")
    assert fingerprint() != program_fingerprint()


@pytest.mark.slow
def test_features_are_made_again_and_the_voice_is_that_of_a_fresh_build(tmp_path):
    old, fresh = (copy_demo(tmp_path / name, 3) for name in ("old", "fresh"))
    build_with_another_program(old)
    before, output = (old / "voice/voice.ctxtts").read_bytes(), build(old)
    assert "3 extracted, 0 up to date" in output and "resuming" not in output
    build(fresh)
    assert before != (old / "voice/voice.ctxtts").read_bytes() == (fresh / "voice/voice.ctxtts").read_bytes()
    output = build(old)
    assert "0 extracted, 3 up to date" in output and "resuming after tied2" in output


@pytest.mark.slow
def test_stages_are_made_again_even_from_the_same_features(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(checkpoints, "program_fingerprint", lambda: "another")
        build(copy_demo(tmp_path, 3))
    stages, output = set((tmp_path / "voice/stages").glob("*.ctxtts")), build(tmp_path)
    assert "0 extracted" in output and "resuming" not in output
    assert stages and not any(file.exists() for file in stages)


@pytest.mark.slow
@pytest.mark.parametrize("vocoder", ["mlsa", "dsm"])
def test_features_that_the_user_corrected_are_kept(tmp_path, vocoder):
    build_with_another_program(copy_demo(tmp_path, 3), "--vocoder", vocoder)
    file, corrected = correct_pitch(tmp_path / "voice/features")
    assert "2 extracted, 1 up to date" in build(tmp_path, "--vocoder", vocoder)
    assert "0 extracted, 3 up to date" in build(tmp_path, "--vocoder", vocoder)
    assert file.read_bytes() == corrected


@pytest.mark.slow
def test_the_first_release_noted_no_checksum_so_a_later_file_counts_as_corrected(tmp_path):
    extract = "extract", "--wav", copy_demo(tmp_path, 3) / "wav", "--out", (features := tmp_path / "features")
    succeed(*extract)
    manifest = json.loads((features / "features.json").read_text())
    for entry in manifest["utterances"].values():
        del entry["program"], entry["checksum"]
    (features / "features.json").write_text(json.dumps(manifest))
    file, corrected = correct_pitch(features)
    os.utime(file, (file.stat().st_mtime + 60,) * 2)
    assert "2 extracted, 1 up to date" in succeed(*extract).stdout
    assert file.read_bytes() == corrected
