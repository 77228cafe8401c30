"""--scheduler, with a real scheduler and real worker processes on loopback."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from distributed import Client

from ctxtts.errors import CtxttsError, FileError
from ctxtts.formats.io.files import read_bytes, read_text
from ctxtts.hsmm.gaussians import add_rows
from ctxtts.pipeline.demo import CORPUS
from ctxtts.runtime import remote
from ctxtts.runtime.parallel import Workers
from ctxtts.training import e_step
from tests.conftest import build_arguments, contents, only_error, program, refusal, started, succeed

pytestmark = pytest.mark.slow


class Loopback:
    """Its processes start elsewhere than the tests, as on another machine."""

    def __init__(self, folder):
        self.folder, self.file, self.processes = folder, folder / "scheduler.json", []
        self.scheduler = self._start("scheduler", "--port", "0", "--dashboard-address", "127.0.0.1:0")
        for _ in range(1200):
            with suppress(OSError, ValueError):
                self.address = json.loads(self.file.read_text())["address"]
                break
            time.sleep(0.05)

    def _start(self, *arguments, prefix=()):
        common = "--host", "127.0.0.1", "--no-dashboard", "--scheduler-file", self.file
        command = [*prefix, Path(sys.executable).with_name("dask"), *arguments, *common]
        self.processes.append(subprocess.Popen(command, cwd=self.folder, stderr=subprocess.DEVNULL))
        return self.processes[-1]

    def add_worker(self, threads=1, prefix=()):
        local = "--local-directory", self.folder, "--dashboard-address", "127.0.0.1:0"
        return self._start("worker", "--no-nanny", "--nthreads", str(threads), *local, prefix=prefix)


@contextmanager
def loopback(folder, *threads, prefix=()):
    cluster = Loopback(folder)
    try:
        for own in threads:
            cluster.add_worker(own, prefix=prefix)
        with Client(cluster.address, set_as_default=False) as client:
            if threads:
                client.wait_for_workers(len(threads), timeout=60)
        yield cluster
    finally:
        for process in cluster.processes:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with loopback(tmp_path_factory.mktemp("cluster"), 1, 2) as own:
        yield own


def test_a_build_gives_the_local_voice_and_the_workers_do_the_work(twenty, cluster, tmp_path, monkeypatch):
    sent, send = [], remote.Cluster.map

    def noted(self, work, items, alone):
        inner = getattr(work, "work", work)
        sent.append(getattr(inner, "func", inner).__name__)
        return send(self, work, items, alone)

    monkeypatch.setattr(remote.Cluster, "map", noted)
    monkeypatch.chdir(tmp_path)
    succeed(*build_arguments(Path(os.path.relpath(twenty)), "voice"), "--scheduler", cluster.address)
    assert (tmp_path / "voice/voice.ctxtts").read_bytes() == (twenty / "voice/voice.ctxtts").read_bytes()
    assert {"_extract_elsewhere", "_accumulate_shard", "_tree_and_leaves", "_cross_validate_fold"} <= set(sent)


@pytest.mark.parametrize(
    "command",
    [
        ("align",),
        ("cluster", "--method", "soft", "--questions", CORPUS / "questions.hed"),
        pytest.param(
            ("cluster", "--method", "hmem", "--streams", "lf0,dur", "--questions", CORPUS / "questions.hed"),
            marks=pytest.mark.long,
        ),
    ],
    ids=["align", "soft", "hmem"],
)
def test_a_stage_gives_the_local_files(twenty, cluster, tmp_path, command):
    data = "--model", twenty / "voice", "--features", twenty / "voice/features", "--labels", twenty / "labels"
    succeed(*command, *data, "--out", tmp_path / "here" / "out")
    succeed(*command, *data, "--out", tmp_path / "there" / "out", "--scheduler", cluster.file)
    assert contents(tmp_path / "there") == contents(tmp_path / "here") != {}


@pytest.mark.external
def test_workers_that_share_no_disk_give_the_local_voice_though_one_is_killed_in_a_pass(twenty, tmp_path, monkeypatch):
    private, count = tmp_path / "private", tmp_path / "jobs"
    for name in ("wav", "labels"):
        shutil.copytree(twenty / name, private / name)
    # Each worker has a disk of its own there, which holds another file by the name of a recording.
    decoy = min((private / "wav").iterdir())
    script = 'mount -t tmpfs none "$0" && mkdir "$0/wav" && echo old >"$1" && shift && exec "$@"'
    own_disk = program("unshare"), "--map-root-user", "--mount", "sh", "-c", script, private, decoy
    if subprocess.run([*own_disk, "true"], capture_output=True).returncode:
        pytest.skip("needs the right to make a mount namespace")

    def fatal_once(*arguments):
        sums = e_step._accumulate_shard(*arguments)  # On a worker, that is still the real one.
        assert not os.path.exists(private_text + "/voice")
        with open(count_text, "a") as file:
            print(os.getpid(), file=file, flush=True)
        with suppress(FileExistsError), open(count_text) as file:
            if len(file.readlines()) >= 8:
                os.mkdir(count_text + ".struck")
                os.kill(os.getpid(), signal.SIGKILL)
        return sums

    private_text, count_text = str(private), str(count)  # A Path would be taken for a lent file.
    monkeypatch.setattr(e_step, "_accumulate_shard", fatal_once)
    with loopback(tmp_path, 1, 1, prefix=own_disk) as own:
        result = succeed(*build_arguments(private, private / "voice"), "--scheduler", own.address)
        assert sorted(process.poll() or 0 for process in own.processes) == [-signal.SIGKILL, 0, 0]
    assert result.output.count("they are sent with each job") == 1
    assert len(set(count.read_text().split())) == 2
    assert (private / "voice/voice.ctxtts").read_bytes() == (twenty / "voice/voice.ctxtts").read_bytes()


def test_a_lent_file_is_named_in_errors_by_its_own_path_and_a_shared_one_is_not_sent(cluster, tmp_path):
    (tmp_path / "binary").write_bytes(b"\1\2\0\0" * 9)
    (tmp_path / "text").write_text("words")
    with remote.connected(cluster.address) as machines:
        read = partial(Workers(machines=machines).map, read_text, remote=True, reads=lambda path: [path])
        assert list(read([tmp_path / "text"])) == ["words"]
        for name in ("binary", "absent"):
            with pytest.raises(FileError) as raised:
                list(read([tmp_path / name]))
            assert raised.value.path == tmp_path / name
        assert not machines._sends_files


def test_jobs_come_back_in_order_and_a_users_error_stays_one(cluster, tmp_path):
    with remote.connected(cluster.address) as machines:
        workers = Workers(machines=machines)
        assert list(workers.map(lambda number: -number, range(1000), remote=True)) == list(range(0, -1000, -1))
        assert os.getpid() not in workers.map(lambda _: os.getpid(), range(4), remote=True)
        assert list(workers.map(np.sum, [], remote=True)) == []
        caches = workers.map(lambda _: type(add_rows._cache).__name__, [0], remote=True)
        assert list(caches) == [type(add_rows._cache).__name__]
        with pytest.raises(FileError, match="absent: no such file"):
            list(workers.map(read_bytes, [tmp_path / "absent"], remote=True))


def test_a_worker_that_lacks_our_folder_our_release_or_a_module_is_explained(cluster, tmp_path, monkeypatch):
    with remote.connected(cluster.address) as machines, monkeypatch.context() as patch:
        with pytest.raises(CtxttsError, match="Install the same ctxtts"):
            list(machines.map(lambda name: __import__(name), ["only_on_this_machine"], False))
        unshared, is_dir = tmp_path / "unshared", Path.is_dir
        patch.setattr(Path, "is_dir", lambda path: path == unshared or is_dir(path))
        with pytest.raises(CtxttsError, match=r"a worker cannot see .*unshared"):
            list(machines.map(lambda _: unshared, [0], False))
        patch.setattr(remote, "version", lambda _: "0.0.1")
        with pytest.raises(CtxttsError, match=r"but this is 0\.0\.1"):
            list(machines.map(abs, [0], False))


def test_with_no_worker_it_says_so_and_a_lost_scheduler_is_one_message(twenty, tmp_path):
    with loopback(tmp_path) as own:
        process = started("extract", "--wav", twenty / "wav", "--out", tmp_path / "feat", "--scheduler", own.address)
        assert "waiting for workers" in process.stderr.readline()
        own.scheduler.kill()
        assert "lost the scheduler" in only_error(process)


def test_an_address_where_nothing_answers_is_refused(twenty, tmp_path, monkeypatch):
    monkeypatch.setattr(remote, "CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        for address in (f"127.0.0.1:{silent.getsockname()[1]}", "what://ever", CORPUS / "text.tsv"):
            assert "no scheduler answers" in refusal(*build_arguments(twenty, tmp_path / "v"), "--scheduler", address)
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "pip install" in refusal(*build_arguments(twenty, tmp_path / "v"), "--scheduler", "127.0.0.1:1")
    assert not (tmp_path / "v").exists()
