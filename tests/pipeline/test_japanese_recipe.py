"""On synthetic speech: the nitech m001 voice speaking real Japanese labels."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import soundfile

from ctxtts.api import Labeller
from tests.conftest import ROOT, program, shared_folder
from tests.signals import assert_says

RECIPE = ROOT / "recipes" / "japanese.sh"
SENTENCE = "水を飲む。"


@pytest.mark.slow
@pytest.mark.external
@pytest.mark.long
def test_from_labels_alone_and_from_the_hts_demos_layout(foreign, tmp_path):
    program("open_jtalk")
    source, data, demo = shared_folder("speech/ja"), tmp_path / "ja", tmp_path / "demo" / "data"
    for folder in (data / "full", demo / "raw", demo / "questions"):
        folder.mkdir(parents=True)
    for file in sorted((source / "full").iterdir())[:12]:
        shutil.copy(file, data / "full")
    shutil.copy(source / "questions.hed", data)
    path, voice = (
        f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        foreign / "htsvoice/nitech_jp_atr503_m001.htsvoice",
    )

    def said(layout, out):
        environment = os.environ | {"PATH": path, "RENDER": str(voice)}
        done = subprocess.run(
            [RECIPE, layout, out, SENTENCE], env=environment, check=True, capture_output=True, text=True
        )
        assert 0.1 < float(re.search(r"accent commands lead .* amplitude (\S+),", done.stdout)[1]) < 0.6
        return soundfile.read(out / "said.wav")[0]

    first = said(data, tmp_path / "first")
    assert len(first) > 24_000
    assert_says(tmp_path / "first/said.wav", tmp_path / "first/voice", SENTENCE, Labeller("openjtalk", "ja"))
    for file in (tmp_path / "first/synthetic").iterdir():
        soundfile.read(file, dtype="int16")[0].astype("<i2").tofile(demo / "raw" / f"{file.stem}.raw")
    shutil.copytree(tmp_path / "first/rendered/lab", demo / "labels/full")
    shutil.copy(source / "questions.hed", demo / "questions/questions_qst001.hed")
    assert (said(demo.parent, tmp_path / "second") == first).all()
