"""A program that stays running between requests, so that a single word is read in a few milliseconds."""

import atexit
import os
import subprocess
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress


class Resident:
    """A child process that answers requests on its standard input with lines on its standard output.

    Hold `lock` while using it. It ends with our process, and a forked process starts one of its own.
    """

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self._process: subprocess.Popen[bytes] | None = None
        self._inherited: list[object] = []
        atexit.register(self.stop)
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._disown)

    @property
    def is_running(self) -> bool:
        """Whether the program has been started, and has neither been stopped nor been found dead."""
        return self._process is not None

    def start(self, command: Sequence[str]) -> None:
        """Start the program, out of the reach of Ctrl-C. Raises OSError if it is missing."""
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, start_new_session=True
        )

    def ask(self, request: str, is_last: Callable[[str], bool]) -> list[str] | None:
        """Send a request, and return the lines of the answer without their ends, or None if the program died."""
        assert self._process and self._process.stdin and self._process.stdout
        lines, is_whole = [], False
        try:
            with suppress(OSError):
                self._process.stdin.write(request.encode())
                self._process.stdin.flush()
                while not is_whole and (line := self._process.stdout.readline()).endswith(b"\n"):
                    lines.append(line.decode(errors="replace").rstrip("\r\n"))
                    is_whole = is_last(lines[-1])
        finally:
            if not is_whole:  # After an interrupt too, or the next request would get this answer.
                self.stop()
        return lines if is_whole else None

    def stop(self) -> None:
        """End the program, if it is running."""
        if process := self._process:
            self._process = None
            process.kill()
            with suppress(OSError), process:
                pass

    def _disown(self) -> None:
        self._inherited.append(self._process)  # It is the parent's to end.
        self.lock, self._process = threading.RLock(), None
