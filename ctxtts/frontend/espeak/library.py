"""Asking eSpeak NG's library for phonemes.

The library stays loaded in a small process of its own, which answers in under a millisecond. It is GPL, has global
state and can crash on odd text, and so it is kept out of ours.
"""

import atexit
import json
import os
import shutil
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from ctxtts.errors import CtxttsError

INSTALL = "apt install espeak-ng"
_FILES = ("libespeak-ng.so.1", "libespeak-ng.1.dylib", "libespeak-ng.dll")
_LINES_AT_ONCE = 200


class Transcription(NamedTuple):
    """A line's phonemes, with tabs between phonemes and spaces between words. Only the mnemonics lose nothing."""

    mnemonics: str
    ipa: str


class Voice(NamedTuple):
    """A language code and a voice that reads it. Among the voices for one code, the lowest priority is the best."""

    code: str
    priority: int
    file: str
    name: str


def _places() -> list[str]:
    """Return where the library may be: as the user says, or else beside the program or on the system's own path."""
    if chosen := os.environ.get("ESPEAK_NG_LIBRARY"):
        return [chosen]
    folders = [Path(program).resolve().parent] if (program := shutil.which("espeak-ng")) else []
    folders += [folder.parent / "lib" for folder in folders]
    folders += [Path(os.environ["PROGRAMFILES"], "eSpeak NG")] if "PROGRAMFILES" in os.environ else []
    return [*(str(folder / file) for folder in folders for file in _FILES if (folder / file).is_file()), *_FILES]


class _Host:
    """The process that holds the library. It is started on first use, and again after a crash."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.process: subprocess.Popen[bytes] | None = None
        self.voices: list[Voice] = []

    def start(self) -> None:
        if self.process:
            return
        command = [sys.executable, "-I", "-S", str(Path(__file__).with_name("host.py")), *_places()]
        self.process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, start_new_session=True
        )
        self.voices = [Voice(*voice) for voice in self.exchange(b"") or ()]
        if not self.voices:
            self.stop()
            raise CtxttsError(
                f"eSpeak NG's library was not found. On Debian: {INSTALL}. Or set ESPEAK_NG_LIBRARY to its file."
            )

    def exchange(self, request: bytes) -> Any:
        """Send a request and return the answer, or None if the process died."""
        assert self.process and self.process.stdin and self.process.stdout
        answer = b""
        try:
            with suppress(OSError):
                self.process.stdin.write(request)
                self.process.stdin.flush()
                while (answer := self.process.stdout.readline()) and not answer.startswith((b"[", b"null")):
                    pass  # The library prints a few warnings of its own.
        finally:
            if not answer.endswith(b"\n"):  # After an interrupt too, or the next request would get this answer.
                self.stop()
        return json.loads(answer) if self.process else None

    def stop(self) -> None:
        if process := self.process:
            self.process = None
            process.kill()
            with suppress(OSError), process:
                pass

    def disown(self) -> None:
        """Leave the process to our parent, after a fork."""
        _inherited.append(self.process)
        self.lock, self.process = threading.RLock(), None


_host = _Host()
_inherited: list[object] = []
atexit.register(_host.stop)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_host.disown)


def voices() -> list[Voice]:
    """Return the installed voices. Raises CtxttsError if the library is missing."""
    with _host.lock:
        _host.start()
        return _host.voices


def transcribe(voice: str, lines: Sequence[str]) -> list[Transcription]:
    """Return the phonemes of each line in the voice with this file. A line that crashes the library gets none."""
    if len(lines) <= _LINES_AT_ONCE:
        with _host.lock:
            _host.start()
            answers = _host.exchange(json.dumps([voice, lines]).encode() + b"\n")
            if answers is not None:
                return [Transcription(*answer) for answer in answers]
            if _host.process:
                raise CtxttsError(f"eSpeak NG cannot load its voice {voice}. Check its install; on Debian: {INSTALL}")
        if len(lines) < 2:
            return [Transcription("", "")] * len(lines)
    return transcribe(voice, lines[: len(lines) // 2]) + transcribe(voice, lines[len(lines) // 2 :])
