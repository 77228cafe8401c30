"""`build --quality`."""

import tomllib

import pytest

from ctxtts.api import load_model
from ctxtts.formats.native.config import read_config, with_settings
from ctxtts.pipeline import quality
from ctxtts.pipeline.demo import CORPUS
from ctxtts.pipeline.quality import NETWORK_MINUTES, PRESETS, with_quality
from ctxtts.settings import Config
from tests.conftest import ROOT, build_arguments, copy_demo, succeed
from tests.signals import assert_renders_folder


def asking(level, **sections):
    return with_settings(Config(), {"build": {"quality": level}, **sections})


def test_good_is_the_defaults():
    assert with_quality(asking("good"), 60) == Config()


def test_fast_clusters_once_and_keeps_the_vocoder():
    config = with_quality(asking("fast"), 60)
    assert (config.clustering.rounds, config.training.iterations, config.analysis) == (1, 2, Config().analysis)
    assert config.stated == {"build.quality"}


@pytest.mark.parametrize(
    ("minutes", "has_torch", "method"),
    [(NETWORK_MINUTES - 0.1, True, "hmem"), (NETWORK_MINUTES, True, "neural"), (60, False, "hmem")],
)
def test_best_goes_by_the_size_of_the_corpus_and_says_so(monkeypatch, caplog, minutes, has_torch, method):
    monkeypatch.setattr(quality, "find_spec", lambda name: has_torch or None)
    with caplog.at_level("INFO", "ctxtts"):
        config = with_quality(asking("best"), minutes)
    assert (config.clustering.method["mgc"], config.analysis.vocoder) == (
        method,
        "dsm" if method == "neural" else "mlsa",
    )
    assert {"hmem": "HMEM", "neural": "frame-level network"}[method] in caplog.text and "CPU minute" in caplog.text
    assert ("ctxtts[neural]" in caplog.text) == (not has_torch)


def test_stated_settings_win_even_at_their_defaults(monkeypatch, caplog):
    monkeypatch.setattr(quality, "find_spec", lambda name: True)
    config = with_quality(asking("best", analysis={"vocoder": "mlsa"}), 60)
    assert (config.analysis.vocoder, config.clustering.method["mgc"]) == ("mlsa", "neural")
    assert "your own analysis.vocoder" in caplog.text
    config = with_quality(asking("fast", training={"iterations": 7}), 1)
    assert (config.training.iterations, config.clustering.rounds) == (7, 1)


def test_the_presets_are_valid_and_lie_in_what_the_wheel_takes():
    build = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]
    assert build == {"targets": {"wheel": {"packages": ["ctxtts"]}}}  # The whole folder, with nothing excluded.
    assert PRESETS.is_relative_to(ROOT / "ctxtts")
    assert {file.stem for file in PRESETS.iterdir() if read_config(file).stated} == {
        "fast",
        "best-trees",
        "best-neural",
    }


@pytest.mark.slow
def test_a_fast_build_speaks(tmp_path):
    voice = tmp_path / "voice"
    assert "quality fast" in succeed(*build_arguments(copy_demo(tmp_path, 10), voice), "--quality", "fast").output
    assert load_model(voice).excitation and not list((voice / "stages").glob("clustered2*"))
    labels = CORPUS / "gen" / "unseen_1.lab"
    succeed("generate", "--model", voice, "--labels", labels, "--out", tmp_path / "gen", "--wav", tmp_path / "said")
    assert_renders_folder(tmp_path / "said" / "unseen_1.wav", tmp_path / "gen")
