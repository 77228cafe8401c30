"""Every command has help, and none imports more than it needs."""

import subprocess
import sys

import pytest

from ctxtts.cli.main import toolchain
from ctxtts.pipeline.demo import CORPUS
from tests.conftest import succeed


def modules_after(*arguments):
    code = "import sys\nfrom ctxtts.cli.main import main\ntry: main()\nfinally: print(*sys.modules, file=sys.stderr)"
    done = subprocess.run(
        [sys.executable, "-W", "error", "-c", code, *arguments], capture_output=True, text=True, check=True
    )
    return set(done.stderr.split())


@pytest.mark.parametrize("name", toolchain.commands)
def test_every_help_has_an_example(name):
    assert f"  ctxtts {name} " in succeed(name, "--help").stdout


def test_help_imports_nothing_heavy():
    assert not modules_after("--help") & {"numpy", "numba"}


@pytest.mark.slow
def test_cached_kernels_load_without_the_compiler_or_scipy(twenty, tmp_path):
    speak = (
        "generate",
        "--model",
        twenty / "voice",
        "--labels",
        CORPUS / "gen",
        "--rate",
        "2",
        "--wav",
        tmp_path / "wav",
    )
    cluster = (
        "cluster",
        "--model",
        twenty / "voice",
        "--labels",
        twenty / "labels",
        "--questions",
        CORPUS / "questions.hed",
    )
    for arguments in (speak, (*cluster, "--features", twenty / "voice" / "features")):
        succeed(*arguments, "--out", tmp_path / arguments[0])
        assert "scipy.linalg" not in modules_after(*arguments, "--out", tmp_path / arguments[0])


@pytest.mark.slow
def test_pysptk_and_pyworld_import_without_a_warning_or_a_trace(twenty, tmp_path):
    (tmp_path / "sptk.toml").write_text('[analysis]\npitch_tracker = "sptk"\n')
    sptk = "--config", tmp_path / "sptk.toml"
    modules = modules_after("extract", "--wav", twenty / "wav", "--vocoder", "world", *sptk, "--out", tmp_path / "out")
    assert {"pysptk", "pyworld"} <= modules
    assert "pkg_resources" not in modules
