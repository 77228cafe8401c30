"""Starting the resident process."""

import fcntl
import os
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

KEY_VARIABLE = "CTXTTS_CIRCUMSTANCES"
# All of a worker's heap is new, and faulting it in by small pages takes a tenth of a short command.
_HUGE_PAGES = f"glibc.malloc.hugetlb=1:glibc.malloc.top_pad={16 << 20}"


@contextmanager
def folder_lock(path: str) -> Iterator[None]:
    """Let one process at a time make or remove the socket at `path`."""
    folder = os.open(os.path.dirname(path), os.O_RDONLY)
    try:
        fcntl.flock(folder, fcntl.LOCK_EX)
        yield
    finally:
        os.close(folder)


def start_server(path: str, key: str) -> None:
    """Start a resident process behind the socket `path`, unless another caller just has.

    The socket listens before the process starts, so callers queue at once, and are turned away if it fails to load.
    """
    with folder_lock(path), socket.socket(socket.AF_UNIX) as probe, socket.socket(socket.AF_UNIX) as listener:
        if not probe.connect_ex(path):
            return
        with suppress(FileNotFoundError):
            os.unlink(path)
        listener.bind(path)
        os.chmod(path, 0o600)
        listener.listen(socket.SOMAXCONN)
        python = sys.executable, *subprocess._args_from_interpreter_flags(), "-P"  # type: ignore[attr-defined]
        variables = {
            KEY_VARIABLE: key,
            "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
            "GLIBC_TUNABLES": ":".join(filter(None, (_HUGE_PAGES, os.environ.get("GLIBC_TUNABLES")))),  # The last wins.
        }
        server = subprocess.Popen(
            [*python, "-m", "ctxtts.resident.server"],
            stdin=listener.fileno(),
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            cwd="/",
            env=os.environ | variables,
            start_new_session=True,
        )
        server.returncode = 0  # It outlives us, which Popen would warn of.
