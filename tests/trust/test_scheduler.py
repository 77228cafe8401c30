"""--scheduler, with a real scheduler and real worker processes on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest
from distributed import Client

from ctxtts.errors import CtxttsError, FileError
from ctxtts.formats.io.files import read_bytes
from ctxtts.hsmm.gaussians import add_rows
from ctxtts.pipeline.demo import CORPUS
from ctxtts.runtime import remote
from ctxtts.runtime.parallel import Workers
from ctxtts.training import e_step
from tests.conftest import build_arguments, contents, only_error, refusal, started, succeed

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

    def _start(self, *arguments):
        common = "--host", "127.0.0.1", "--no-dashboard", "--scheduler-file", self.file
        command = [Path(sys.executable).with_name("dask"), *arguments, *common]
        self.processes.append(subprocess.Popen(command, cwd=self.folder, stderr=subprocess.DEVNULL))
        return self.processes[-1]

    def add_worker(self, threads=1):
        local = "--local-directory", self.folder, "--dashboard-address", "127.0.0.1:0"
        return self._start("worker", "--no-nanny", "--nthreads", str(threads), *local)


@contextmanager
def loopback(folder, *threads):
    cluster = Loopback(folder)
    try:
        for own in threads:
            cluster.add_worker(own)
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
        sent.append(getattr(work, "func", work).__name__)
        return send(self, work, items, alone)

    monkeypatch.setattr(remote.Cluster, "map", noted)
    monkeypatch.chdir(tmp_path)
    succeed(*build_arguments(Path(os.path.relpath(twenty)), "voice"), "--scheduler", cluster.address)
    assert (tmp_path / "voice/voice.ctxtts").read_bytes() == (twenty / "voice/voice.ctxtts").read_bytes()
    assert {"_extract_one", "_accumulate_shard", "_tree_and_leaves", "_cross_validate_fold"} <= set(sent)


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


@pytest.mark.long
def test_a_worker_that_is_killed_in_the_middle_of_a_pass_changes_nothing(twenty, tmp_path, monkeypatch):
    count = tmp_path / "jobs"

    def fatal_once(*arguments):
        sums = e_step._accumulate_shard(*arguments)  # On a worker, that is still the real one.
        with open(count, "a") as file:
            print(os.getpid(), file=file, flush=True)
        with suppress(FileExistsError):
            if len(count.read_text().split()) >= 8:
                (count.parent / "struck").mkdir()
                os.kill(os.getpid(), signal.SIGKILL)
        return sums

    monkeypatch.setattr(e_step, "_accumulate_shard", fatal_once)
    with loopback(tmp_path, 1, 1) as own:
        succeed(*build_arguments(twenty, tmp_path / "voice"), "--scheduler", own.address)
        assert sorted(process.poll() or 0 for process in own.processes) == [-signal.SIGKILL, 0, 0]
    assert len(set(count.read_text().split()) - {str(os.getpid())}) == 2
    assert (tmp_path / "voice/voice.ctxtts").read_bytes() == (twenty / "voice/voice.ctxtts").read_bytes()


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
