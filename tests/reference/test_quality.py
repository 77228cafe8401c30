"""Whole builds on real speech, against the figures that HTS reaches on the same lists."""

import json

import pytest

from tests.conftest import ROOT, succeed

HTS_CONFIG = ROOT / "configs" / "hts.toml"
HTS_FIGURES = {"mcd_db": 5.104, "f0_rmse_cents": 123.4, "vuv_error_percent": 4.90, "duration_rmse_ms": 33.82}
MARGINS = {"mcd_db": 0.03, "f0_rmse_cents": 3, "vuv_error_percent": 0.3, "duration_rmse_ms": 1}


@pytest.fixture(scope="module")
def scores(slt, tmp_path_factory):
    folder = tmp_path_factory.mktemp("slt")
    voice, features, ali, gen = (folder / name for name in ("voice", "feat", "ali", "gen"))
    test, labels = ("--list", slt / "lists" / "test.ids"), ("--labels", slt / "full")
    succeed("extract", "--wav", slt / "wav", *test, "--config", HTS_CONFIG, "--out", features)

    def build_and_score(*flags):
        inputs = "--wav", slt / "wav", *labels, "--questions", slt / "questions.hed", "--f0-range", 110, 320
        succeed("build", *inputs, "--list", slt / "lists" / "train200.ids", "--out", voice, *flags)
        succeed("align", "--model", voice, "--features", features, *labels, *test, "--out", ali)
        succeed("generate", "--model", voice, "--labels", ali, "--durations", "labels", "--no-gv", "--out", gen)
        found = json.loads(
            succeed("evaluate", "--reference", features, "--generated", gen, "--labels", ali, "--json").stdout
        )
        return {key: found[key]["value"] for key in HTS_FIGURES}

    hts = "--config", HTS_CONFIG
    return {"hts": build_and_score(*hts), "flat": build_and_score(*hts, "--ignore-times"), "default": build_and_score()}


@pytest.mark.parametrize("key", HTS_FIGURES)
def test_as_good_as_hts(scores, key):
    assert scores["hts"][key] <= HTS_FIGURES[key] + MARGINS[key]


def test_a_flat_start_ends_near_a_start_from_label_times(scores):
    assert scores["flat"]["mcd_db"] <= scores["hts"]["mcd_db"] + 0.05


def test_the_defaults_fit_the_spectrum_better_than_the_hts_settings(scores):
    assert scores["default"]["mcd_db"] < scores["hts"]["mcd_db"]
