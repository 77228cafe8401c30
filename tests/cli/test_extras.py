"""An install without pysptk and pyworld."""

import sys

import pytest

from ctxtts.analysis import libraries
from ctxtts.pipeline.demo import CORPUS
from tests.conftest import ROOT, run, succeed

WORLD_VOICE = ROOT / "tests/promises/version1/world.ctxtts"
LABELS = WORLD_VOICE.with_name("a.lab")
LABELLED = "--wav", CORPUS / "wav", "--labels", CORPUS / "labels", "--questions", CORPUS / "questions.hed"


@pytest.fixture(autouse=True)
def plain_install(monkeypatch):
    libraries._import_library.cache_clear()
    for name in "pysptk", "pyworld":
        monkeypatch.setitem(sys.modules, name, None)


def assert_refused(extra, *arguments):
    result = run(*arguments)
    assert result.exit_code and f"pip install 'ctxtts[{extra}]'" in result.output


@pytest.mark.parametrize(
    ("setting", "extra"),
    [('vocoder = "world"', "world"), ('pitch_tracker = "dio"', "world"), ('pitch_tracker = "sptk"', "sptk")],
)
@pytest.mark.parametrize("command", [("extract", *LABELLED[:2]), ("build", *LABELLED)], ids=["extract", "build"])
def test_a_missing_extra_is_named_before_anything_is_written(tmp_path, command, setting, extra):
    (tmp_path / "settings.toml").write_text(f"[analysis]\n{setting}\n")
    assert_refused(extra, *command, "--config", tmp_path / "settings.toml", "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_world_voice_gives_parameters_but_no_sound(tmp_path):
    generate = "generate", "--model", WORLD_VOICE, "--labels", LABELS, "--out", tmp_path / "out"
    assert_refused("world", *generate, "--wav", tmp_path / "wav")
    assert not (tmp_path / "out").exists()
    succeed(*generate)
    assert_refused("world", "vocode", "--params", tmp_path / "out", "--out", tmp_path / "wav")


@pytest.mark.long
def test_the_demo_and_export_need_neither(tmp_path):
    (tmp_path / "ids").write_text("\n".join(f"demo_{number:03}" for number in range(1, 13)))
    succeed("demo", "--list", tmp_path / "ids", "--out", tmp_path)
    succeed("export", "--model", tmp_path / "voice", "--format", "htsvoice", "--out", tmp_path / "a.htsvoice")
