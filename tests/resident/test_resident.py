"""The resident process, with real callers. Each test has a folder of sockets, and so resident processes, of its own."""

import os
import shutil
import signal
import stat
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import pytest

import ctxtts
from tests.conftest import only_error, started, succeed

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")]

# A worker runs exit functions when its command has written everything, but before its caller is told so.
DYING = """import atexit, os
if "CTXTTS_CIRCUMSTANCES" in os.environ:
    atexit.register(os.kill, 0, 9)
"""


class Caller:
    def __init__(self, runtime):
        self.sockets = runtime / f"ctxtts-{os.geteuid()}"
        self.variables = os.environ | {"XDG_RUNTIME_DIR": str(runtime), "CTXTTS_RESIDENT": "60", "PYTHONSAFEPATH": "1"}

    def start(self, *arguments, **options):
        return started(*arguments, env=self.variables, **options)

    def run(self, *arguments, **options):
        process = self.start(*arguments, **options)
        return *process.communicate(timeout=300), process.returncode

    def processes(self):
        """The resident processes and their workers."""
        found = set()
        for process in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                is_resident = b"ctxtts.resident.server" in (process / "cmdline").read_bytes()
                if is_resident and bytes(self.sockets.parent) in (process / "environ").read_bytes():
                    found.add(int(process.name))
        return found

    def wait_for(self, count):
        for _ in range(1000):
            if len(found := self.processes()) == count:
                return found
            time.sleep(0.01)
        pytest.fail(f"there are {len(found)} processes, not {count}")

    def kill_all(self):
        for process in self.processes():
            with suppress(OSError):
                os.kill(process, signal.SIGKILL)
        self.wait_for(0)


@pytest.fixture
def caller():
    with tempfile.TemporaryDirectory(dir="/tmp") as runtime:  # A socket's path must be short.
        yield (own := Caller(Path(runtime)))
        own.kill_all()


@pytest.fixture
def editing(tmp_path):
    """The arguments of a quick command, which writes out.mlf in the folder where it runs."""
    (tmp_path / "a.lab").write_text("b\nc\n")
    (tmp_path / "edit.led").write_text("RE d b\n")
    return "hts", "HLEd", "-l", "*", "-i", "out.mlf", tmp_path / "edit.led", tmp_path / "a.lab"


def training(twenty, model):
    data = "--features", twenty / "voice/features", "--labels", twenty / "labels"
    return "train", "--model", model, *data, "--iterations", 1, "--out", model


def test_one_process_serves_callers_in_their_own_folders_and_gives_what_they_would_get_alone(caller, editing, tmp_path):
    commands = editing, ("hts", "HLEd"), ("hts", "HLEd", "-i", "out.mlf", "absent é.led", "a.lab"), ("train", "--what")
    residents, results = [], {}
    for folder, mask, idle in ("first", 0o022, "60"), ("second", 0o077, "60"), ("alone", 0o027, "0"):
        (tmp_path / folder).mkdir()
        caller.variables["CTXTTS_RESIDENT"] = idle
        said = [caller.run(*command, cwd=tmp_path / folder, umask=mask) for command in commands]
        results[folder] = said, (tmp_path / folder / "out.mlf").read_text()
        assert stat.S_IMODE((tmp_path / folder / "out.mlf").stat().st_mode) == 0o666 & ~mask
        residents.append(caller.wait_for(1))
    assert results["first"] == results["second"] == results["alone"]
    assert [status for *_, status in said] == [0, 0, 1, 2] and "d\nc\n" in results["alone"][1]
    assert residents[0] == residents[1]


def test_its_socket_is_private_and_it_ends_by_itself(caller, editing, tmp_path):
    caller.variables["CTXTTS_RESIDENT"] = "1"
    os.mkfifo(tmp_path / "pipe")
    process = caller.start(*editing[:-2], "pipe", "a.lab", cwd=tmp_path)
    with open(tmp_path / "pipe", "w") as pipe:
        (socket,) = caller.sockets.iterdir()
        assert [stat.S_IMODE(path.stat().st_mode) for path in (caller.sockets, socket)] == [0o700, 0o600]
        time.sleep(1.2)  # It is not idle while a command runs.
        pipe.write("RE d b\n")
    assert (*process.communicate(timeout=60), process.returncode) == ("", "", 0)
    caller.wait_for(0)
    assert not socket.exists()


@pytest.mark.parametrize("fault", ["open to others", "a link"])
def test_a_folder_that_is_not_private_is_not_used(caller, editing, tmp_path, fault):
    if fault == "a link":
        (tmp_path / "elsewhere").mkdir(0o700)
        caller.sockets.symlink_to(tmp_path / "elsewhere")
    else:
        caller.sockets.mkdir()
        caller.sockets.chmod(0o777)
    assert caller.run(*editing, cwd=tmp_path) == ("", "", 0)
    assert (tmp_path / "out.mlf").exists() and not caller.processes() and not any(caller.sockets.iterdir())


def test_the_socket_of_a_killed_process_is_taken_over(caller, editing, tmp_path):
    caller.run(*editing, cwd=tmp_path)
    caller.kill_all()
    (tmp_path / "out.mlf").unlink()
    assert caller.run(*editing, cwd=tmp_path) == ("", "", 0)
    assert (tmp_path / "out.mlf").exists() and caller.wait_for(1)


def test_a_command_that_had_overwritten_its_input_when_it_was_killed_is_undone_and_repeated(caller, twenty, tmp_path):
    once, killed = (shutil.copy(twenty / "voice/voice.ctxtts", tmp_path / name) for name in ("once", "killed"))
    succeed(*training(twenty, once))
    (tmp_path / "site").mkdir()
    (tmp_path / "site/sitecustomize.py").write_text(DYING)
    caller.variables["PYTHONPATH"] = os.pathsep.join([str(tmp_path / "site"), str(Path(ctxtts.__file__).parents[1])])
    _, errors, status = caller.run(*training(twenty, killed))
    assert status == 0 and errors.count("starts again without it") == 1
    assert killed.read_bytes() == once.read_bytes() != (twenty / "voice/voice.ctxtts").read_bytes()
    assert not list(tmp_path.glob(".ctxtts-*"))


@pytest.mark.parametrize("victim", ["caller", "worker"])
def test_a_command_that_reads_a_pipe_ends_with_either_side_and_is_not_repeated(caller, editing, tmp_path, victim):
    os.mkfifo(tmp_path / "pipe")
    process = caller.start(*editing[:-2], "pipe", "a.lab", cwd=tmp_path)
    with open(tmp_path / "pipe", "w"):
        caller.wait_for(2)
        if victim == "caller":
            process.kill()
            process.communicate(timeout=60)
            caller.wait_for(1)
        else:
            caller.kill_all()
            assert "CTXTTS_RESIDENT=0" in only_error(process)
    assert not (tmp_path / "out.mlf").exists()


def test_after_an_upgrade_the_new_code_runs(caller, tmp_path):
    package = shutil.copytree(Path(ctxtts.__file__).parent, tmp_path / "ctxtts", ignore=shutil.ignore_patterns("*.nb?"))
    caller.variables["PYTHONPATH"] = str(tmp_path)
    for _ in range(2):
        assert "upgraded" not in caller.run("hts", "HLEd", cwd=tmp_path)[0]
        caller.wait_for(1)
    with open(package / "hts/dispatch.py", "a") as file:
        file.write("run_program = lambda *_: print('upgraded')\n")
    assert caller.run("hts", "HLEd", cwd=tmp_path)[0] == "upgraded\n"
