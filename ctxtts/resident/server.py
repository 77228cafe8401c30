"""The resident process. It never runs a command itself: each gets a fork, so no call can leave state for the next."""

import gc
import os
import select
import signal
import socket
import time
from contextlib import suppress

from ctxtts.resident import address, messages
from ctxtts.resident.loading import Loaded
from ctxtts.resident.starting import KEY_VARIABLE, folder_lock
from ctxtts.resident.worker import serve_call
from ctxtts.runtime.allocator import keep_freed_memory
from ctxtts.runtime.blas import start_with_one_blas_thread


def serve(listener: socket.socket, key: str, idle_seconds: float) -> None:
    """Fork a worker for each caller, until none has come for `idle_seconds` or the install has changed."""
    loaded, deadline = Loaded(), time.monotonic() + idle_seconds
    workers: dict[int, int] = {}  # Their process ids, by the pipe on which each says what it had to load.
    while workers or time.monotonic() < deadline:
        gc.freeze()  # A worker's collector then leaves our pages alone, and they stay shared.
        ready, _, _ = select.select([*workers, listener.fileno()], [], [], None if workers else idle_seconds)
        for pipe in workers.keys() & ready:
            with open(pipe, "rb") as report:
                names = report.read().decode().split()
            os.waitpid(workers.pop(pipe), 0)
            loaded.add(names)
            deadline = time.monotonic() + idle_seconds
        if listener.fileno() in ready:
            if loaded.is_stale():
                return
            with listener.accept()[0] as connection:
                if messages.peer_is_this_user(connection):
                    pipe, report_end = os.pipe()
                    if not (worker := os.fork()):
                        try:
                            serve_call(connection, key, report_end, loaded)
                        finally:
                            os._exit(0)
                    os.close(report_end)
                    workers[pipe] = worker


def main() -> None:
    """Serve the socket that `start_server` gave as standard input, and remove its file at the end."""
    keep_freed_memory()
    start_with_one_blas_thread()
    gc.disable()
    signal.pthread_sigmask(signal.SIG_SETMASK, [])
    for number in (signal.SIGHUP, signal.SIGCHLD):  # The first caller may have been started with these ignored.
        signal.signal(number, signal.SIG_DFL)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    with socket.socket(fileno=0) as listener:
        path = listener.getsockname()
        try:
            serve(listener, os.environ[KEY_VARIABLE], address.idle_seconds())
        finally:
            with suppress(OSError), folder_lock(path):
                os.unlink(path)
    os._exit(0)


if __name__ == "__main__":
    main()
