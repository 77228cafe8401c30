import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from ctxtts.cli.main import toolchain
from ctxtts.pipeline.demo import CORPUS
from ctxtts.voice.loading import load_model
from ctxtts.voice.model_file import write_model

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"

NO_SHARED = "needs the reference data in ../shared"
# A test gets a marker if it uses one of these fixtures, some of which belong to one module.
FIXTURES_OF_MARKERS = {
    "shared": {"hts", "slt", "foreign", "planted"},
    "external": {"festival", "browser", "driver", "russian"},
    "slow": {"browser", "driver", "russian", "scores", "models", "spelt", "voices", "world", "cluster", "small"},
}
_running = []


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="leave out the tests that are marked slow")


@pytest.hookimpl(tryfirst=True)  # Before -m looks at the markers.
def pytest_collection_modifyitems(config, items):
    for item in items:
        for marker, fixtures in FIXTURES_OF_MARKERS.items():
            if not fixtures.isdisjoint(item.fixturenames):
                item.add_marker(marker)
        if item.get_closest_marker("long"):
            item.add_marker("slow")
    if config.getoption("quick"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("slow")])
        items[:] = [item for item in items if not item.get_closest_marker("slow")]


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    _running[:] = [item]


def pytest_terminal_summary(terminalreporter):
    if count := sum(NO_SHARED in str(report.longrepr) for report in terminalreporter.stats.get("skipped", ())):
        tests = "1 test was" if count == 1 else f"{count} tests were"
        terminalreporter.write_line(f"{tests} skipped for want of the reference data in ../shared", yellow=True)


def require_marker(name):
    """Keep `-m "not shared"` and `-m "not external"` true to their word."""
    if not all(item.get_closest_marker(name) for item in _running):
        pytest.fail(f"mark this test `{name}`, or add its fixture to FIXTURES_OF_MARKERS in tests/conftest.py")


def shared_folder(name):
    require_marker("shared")
    folder = SHARED / name
    if not folder.is_dir():
        pytest.skip(f"{NO_SHARED}/{name}")
    return folder


def program(name):
    require_marker("external")
    path = shutil.which(name)
    if path is None:
        pytest.skip(f"needs the program {name}")
    return path


@pytest.fixture(scope="session")
def hts():
    """Inputs and outputs of real HTS, stage by stage."""
    return shared_folder("hts")


@pytest.fixture(scope="session")
def slt():
    """Real recordings with labels."""
    return shared_folder("speech/slt")


@pytest.fixture(scope="session")
def foreign():
    """Other projects' labels, questions and voices."""
    return shared_folder("formats")


@pytest.fixture(scope="session")
def festival():
    """The program, with the voice that the English front end needs."""
    path = program("festival")
    if subprocess.run([path, "--batch", "(voice_cmu_us_slt_arctic_hts)"], capture_output=True).returncode:
        pytest.skip("needs Festival's voice cmu_us_slt_arctic_hts")
    return path


def started(*arguments, prefix=(), **options):
    """A ctxtts command as a process of its own, in a group of its own."""
    command = [*prefix, sys.executable, "-m", "ctxtts", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, start_new_session=True, **pipes, **options)


def assert_said(said, sentences):
    """Check that samples are these sentences' but for the silence in front.

    A stream's filter takes a second pass only from the first steep spectrum on, which can differ by a hundredth.
    """
    whole = np.concatenate(sentences).astype(float)
    cut, fade = len(whole) - len(said), 32
    assert cut > 0 and abs(whole[:cut]).max() < 0.2 * abs(whole).max()
    assert np.std(said[fade:] - whole[cut + fade :]) < 0.02 * np.std(said)


def only_error(process, status=1):
    """The one message with which such a process must end."""
    errors = process.communicate(timeout=300)[1]
    assert (process.returncode, errors.count("error: "), "Traceback" in errors) == (status, 1, False), errors
    return errors[errors.index("error: ") :]


def contents(folder):
    return {str(file.relative_to(folder)): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def demo_texts(count=None):
    return dict(line.split("\t") for line in (CORPUS / "text.tsv").read_text().splitlines()[:count])


def run(*arguments, input=None):
    """A ctxtts command, in this process. A traceback fails the test."""
    return CliRunner().invoke(toolchain, list(map(str, arguments)), input=input, catch_exceptions=False)


def succeed(*arguments, input=None):
    result = run(*arguments, input=input)
    assert result.exit_code == 0, result.output
    return result


def refusal(*arguments):
    """The one error message of a command that must fail."""
    result = run(*arguments)
    assert result.exit_code == 1, result.output
    assert result.stderr.count("error: ") == 1
    return result.stderr[result.stderr.index("error: ") :]


def copy_demo(folder, count):
    """The first sentences of the synthetic demo corpus, to use or to damage."""
    for name in ("wav", "labels"):
        (folder / name).mkdir(parents=True)
        for file in sorted((CORPUS / name).iterdir())[:count]:
            shutil.copy2(file, folder / name)
    return folder


def uncalibrated(model, out):
    """The voice as HTS would have it, which an export holds exactly."""
    voice = load_model(model)
    write_model(out, replace(voice, spec=replace(voice.spec, vocoder="mlsa"), excitation=None, calibration=None))
    return out


def build_arguments(corpus, out):
    inputs = "--wav", corpus / "wav", "--labels", corpus / "labels", "--questions", CORPUS / "questions.hed"
    return "build", *inputs, "--out", out, "--iterations", 2


@pytest.fixture(scope="session")
def twenty(tmp_path_factory):
    """A folder with twenty sentences in wav/ and labels/, and voice/ built from them."""
    folder = copy_demo(tmp_path_factory.mktemp("twenty"), 20)
    succeed(*build_arguments(folder, folder / "voice"))
    return folder
