"""One command in a fork of the resident process, which takes its caller's place: folder, files and environment."""

import atexit
import fcntl
import gc
import io
import os
import signal
import socket
import sys
import threading
from contextlib import suppress
from typing import Any

from ctxtts.resident import messages
from ctxtts.resident.loading import Loaded

_RESUMING = ("extract",)  # It takes up where it stopped, and a second copy of all features might not fit.


def serve_call(connection: socket.socket, key: str, report: int, loaded: Loaded) -> None:
    """Run the command of the caller at `connection`, and write to the pipe `report` what had to be loaded for it."""
    os.setpgid(0, 0)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    messages.send(connection, [messages.READY, str(os.getpid()), key])
    (mask, numbers, count, *rest), (folder, *files) = messages.receive(connection)
    words, variables = rest[: int(count)], rest[int(count) :]
    os.fchdir(folder)
    os.umask(int(mask))
    os.environ.clear()
    os.environ.update(variable.partition("=")[::2] for variable in variables)
    own, report = _take_files(dict(zip(map(int, numbers.split()), files, strict=True)), connection.detach(), report)
    caller = _Caller(socket.socket(fileno=own))
    if words[0] not in _RESUMING:
        sys.addaudithook(caller.keep_old_file)

    status = _exit_status(words)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    caller.end(status)
    with open(report, "wb", closefd=False) as pipe:
        pipe.write(" ".join(loaded.additions()).encode())


def _take_files(files: dict[int, int], *kept: int) -> list[int]:
    """Give each of the caller's `files` the number that it had there. Of ours only `kept` stay, under new numbers."""
    free = max(*files, *files.values(), *kept) + 1
    moved = {number: fcntl.fcntl(file, fcntl.F_DUPFD_CLOEXEC, free) for number, file in files.items()}
    renumbered = [fcntl.fcntl(file, fcntl.F_DUPFD_CLOEXEC, free) for file in kept]
    os.closerange(0, free)
    for number, file in moved.items():
        os.dup2(file, number)
        os.close(file)
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        old, raw = getattr(sys, f"__{name}__"), io.FileIO(number, "w" if number else "r", closefd=False)
        buffer: Any = raw if number and old.write_through else (io.BufferedWriter if number else io.BufferedReader)(raw)
        stream = io.TextIOWrapper(
            buffer, old.encoding, old.errors, "\n", number == 2 or raw.isatty(), old.write_through
        )
        setattr(sys, name, stream)
    return renumbered


def _exit_status(words: list[str]) -> int:
    """Run a command line, and end as Python does but without taking the interpreter apart."""
    from ctxtts.cli.main import main

    sys.argv, status = ["ctxtts", *words], 0
    gc.enable()
    try:
        main()
    except SystemExit as ending:
        if isinstance(ending.code, str):
            print(ending.code, file=sys.stderr)
        status = ending.code if isinstance(ending.code, int) else int(ending.code is not None)
    except BaseException as error:
        sys.excepthook(type(error), error, error.__traceback__)
        status = 1
    atexit._run_exitfuncs()
    try:
        sys.stdout.flush()
        sys.stderr.flush()
    except (OSError, ValueError):
        return status or 1
    return status


class _Caller:
    """The process that waits for this command. If it is killed, so are we."""

    def __init__(self, connection: socket.socket) -> None:
        self._connection, self._lock, self._worker = connection, threading.RLock(), os.getpid()
        self._old_files: dict[str, str] = {}
        self._has_ended = False
        os.register_at_fork(after_in_child=connection.close)
        threading.Thread(target=self._end_with_caller, daemon=True).start()

    def _end_with_caller(self) -> None:
        with suppress(OSError):
            self._connection.recv(1)
        with self._lock:
            if not self._has_ended:
                for old in filter(None, self._old_files.values()):
                    with suppress(OSError):
                        os.unlink(old)
                os.killpg(0, signal.SIGKILL)

    def keep_old_file(self, event: str, arguments: tuple[Any, ...]) -> None:
        """Before a finished file is renamed into place, link to the old one, so that the caller could undo it."""
        if event != "os.rename" or os.getpid() != self._worker:
            return
        path = os.path.abspath(os.fsdecode(arguments[1]))
        with self._lock:
            if path in self._old_files or path.endswith((".pyc", ".nbi", ".nbc")):
                return
            old = os.path.lexists(path) and f"{os.path.dirname(path)}/.ctxtts-{os.urandom(8).hex()}.partial"
            self._old_files[path] = old or ""
            messages.send(self._connection, [messages.REPLACING, path, old or ""])
            if old:
                with suppress(OSError):  # With no link, the caller finds that it cannot undo, and says so.
                    os.link(path, old, follow_symlinks=False)

    def end(self, status: int) -> None:
        """Let go of the caller's output, on which a pipe may be waiting, and send the exit status."""
        with self._lock:
            self._has_ended = True
            os.closerange(0, 3)
            messages.send(self._connection, [messages.DONE, str(status)])
