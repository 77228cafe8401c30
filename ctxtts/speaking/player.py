"""Playing sound through the speakers, by way of the system's own player."""

import os
import shutil
import subprocess
import tempfile
import threading
from contextlib import suppress
from pathlib import Path
from types import TracebackType

import numpy as np

from ctxtts.errors import CtxttsError

_PLAYERS = {
    "pacat": "--format=s16le --channels=1 --rate={rate} --latency-msec=40 --client-name=ctxtts",
    "aplay": "-q -t raw -f S16_LE -c 1 -r {rate} --buffer-time=80000 --period-time=10000",
    "play": "-q --buffer 1024 -t raw -e signed -b 16 -L -c 1 -r {rate} -",
    "ffplay": "-loglevel error -nodisp -autoexit -f s16le -ar {rate} -probesize 32 -i -",
}


def _command(sample_rate: int) -> list[str]:
    has_server = (
        "PULSE_SERVER" in os.environ or Path(os.environ.get("XDG_RUNTIME_DIR", "/run"), "pulse/native").exists()
    )
    for name, arguments in _PLAYERS.items():
        if shutil.which(name) and (has_server or name != "pacat"):
            return [name, *arguments.format(rate=sample_rate).split()]
    raise CtxttsError("--play needs pacat, aplay, SoX's play or ffplay. On Debian: apt install alsa-utils")


class Player:
    """The speakers, as a context that waits for the end of the sound. Any thread may `cut` the sound off."""

    def __init__(self, sample_rate: int) -> None:
        self._command, self._lock = _command(sample_rate), threading.Lock()

    def __enter__(self) -> "Player":
        self._errors = tempfile.TemporaryFile()
        self._process = self._start()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        with self._errors:
            try:
                if kind is None:
                    self._process.communicate()
                    if self._process.returncode:
                        raise self._failure()
            finally:
                _end(self._process)

    def write(self, samples: np.ndarray) -> None:
        """Queue int16 samples, and wait while the player is full. Raises CtxttsError if it has failed."""
        process, data = self._process, memoryview(samples.astype("<i2").tobytes())
        assert process.stdin
        try:
            while data:
                data = data[process.stdin.write(data) :]
        except (OSError, ValueError):
            with self._lock:
                if process is self._process:
                    raise self._failure() from None

    def cut(self) -> None:
        """Drop all that is queued. Ending the player is the one way to empty its buffers too."""
        with self._lock:
            _end(self._process)
            self._process = self._start()

    def _start(self) -> subprocess.Popen[bytes]:
        return subprocess.Popen(self._command, 0, stdin=subprocess.PIPE, stdout=self._errors, stderr=self._errors)

    def _failure(self) -> CtxttsError:
        status = self._process.wait()
        self._errors.seek(0)
        lines = self._errors.read().decode(errors="replace").strip().splitlines() or [f"exit status {status}"]
        cause = lines[-1].rpartition("error: ")[2][-200:]
        return CtxttsError(f"{self._command[0]} cannot play ({cause}). Check the speakers, or use --out.")


def _end(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    with suppress(OSError), process:
        pass
