"""Voices with different analyses get the scores that are comparable, and a reason for the one that is not."""

import json
from dataclasses import replace

import numpy as np
import pytest

from ctxtts.evaluation.comparability import on_reference_frames
from ctxtts.formats.io.audio import inspect_audio
from ctxtts.settings import Config
from ctxtts.streams import FeatureSpec
from ctxtts.voice.loading import load_model
from ctxtts.voice.model_file import write_model
from tests.conftest import ROOT, copy_demo, succeed

VOICES = ROOT / "tests/promises/version1"
COMPARABLE = "f0_rmse_cents", "vuv_error_percent", "duration_rmse_ms"


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    """Two sentences, and a voice that differs from the stored one only in its rate, and slightly in its frame shift."""
    folder, model = copy_demo(tmp_path_factory.mktemp("analyses"), 2), load_model(VOICES / "hard.ctxtts", Config())
    write_model(folder / "fast.ctxtts", replace(model, spec=replace(model.spec, sample_rate=22_050, frame_shift=110)))
    return folder


def check(systems):
    hard, dsm, world, fast = systems.values()
    assert hard["mcd_db"] and dsm["difference"]["mcd_db"] and "not_comparable" not in hard | dsm
    for system, reason in ((world, "vocoder is world against mlsa"), (fast, "sample_rate is 22050 against 16000")):
        assert (
            system["mcd_db"] is system["difference"]["mcd_db"] is None and reason in system["not_comparable"]["mcd_db"]
        )
        assert all(system["difference"][key] for key in COMPARABLE)
    for key in COMPARABLE:
        assert fast[key]["value"] == pytest.approx(hard[key]["value"], rel=0.1)


def voices(corpus):
    return [*(VOICES / f"{name}.ctxtts" for name in ("hard", "dsm", "world")), corpus / "fast.ctxtts"]


def test_compare_takes_other_vocoders_and_rates(corpus, tmp_path):
    inputs = "--wav", corpus / "wav", "--labels", corpus / "labels", "--jobs", 1
    succeed("compare", *voices(corpus), *inputs, "--out", tmp_path)
    check(json.loads((tmp_path / "report.json").read_text())["systems"])
    hard, fast = (inspect_audio(tmp_path / f"media/{take}/0001.wav") for take in (1, 4))
    assert fast.sample_rate == 22_050 and fast.samples / 22_050 == pytest.approx(hard.samples / 16_000, abs=0.005)


def test_evaluate_takes_other_vocoders_and_rates(corpus, tmp_path):
    (config := tmp_path / "stored.toml").write_text("[analysis]\norder = 4")
    succeed("extract", "--wav", corpus / "wav", "--out", tmp_path / "feat", "--config", config, "--jobs", 1)
    inputs = "--features", tmp_path / "feat", "--labels", corpus / "labels"
    succeed("align", "--model", VOICES / "hard.ctxtts", *inputs, "--out", tmp_path / "ali")
    labels, generated = ("--labels", tmp_path / "ali", "--jobs", 1), []
    for voice in voices(corpus):
        generated += ["--generated", tmp_path / voice.stem]
        succeed("generate", "--model", voice, *labels, "--durations", "labels", "--no-gv", "--out", generated[-1])
    check(json.loads(succeed("evaluate", "--reference", tmp_path / "feat", *generated, *labels, "--json").stdout))


def test_frames_are_matched_by_time():
    fine, coarse = (FeatureSpec("mlsa", 16_000, shift, 0.42, ()) for shift in (80, 240))
    assert on_reference_frames(np.arange(9), fine, coarse, 3).tolist() == [0, 3, 6]
    assert on_reference_frames(np.arange(2), coarse, fine, 6).tolist() == [0, 0, 1, 1, 1, 1]
