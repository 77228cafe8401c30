"""Asking eSpeak NG's library for phonemes.

The library stays loaded in a small process of its own, which answers in under a millisecond. It is GPL, has global
state and can crash on odd text, and so it is kept out of ours.
"""

import json
import os
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ctxtts.errors import CtxttsError
from ctxtts.frontend.resident import Resident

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


_host = Resident()
_voices: list[Voice] = []


def _answer(request: str) -> Any:
    """Return the host's answer, or None if it died. The library prints a few warnings of its own before it."""
    lines = _host.ask(request, lambda line: line.startswith(("[", "null")))
    return json.loads(lines[-1]) if lines else None


def _start() -> None:
    """Start the host on first use, and again after a crash. Raises CtxttsError if the library is missing."""
    if not _host.is_running:
        _host.start([sys.executable, "-I", "-S", str(Path(__file__).with_name("host.py")), *_places()])
        _voices[:] = [Voice(*voice) for voice in _answer("") or ()]
    if not _voices:
        _host.stop()
        raise CtxttsError(
            f"eSpeak NG's library was not found. On Debian: {INSTALL}. Or set ESPEAK_NG_LIBRARY to its file."
        )


def voices() -> list[Voice]:
    """Return the installed voices. Raises CtxttsError if the library is missing."""
    with _host.lock:
        _start()
        return list(_voices)


def transcribe(voice: str, lines: Sequence[str]) -> list[Transcription]:
    """Return the phonemes of each line in the voice with this file. A line that crashes the library gets none."""
    if len(lines) <= _LINES_AT_ONCE:
        with _host.lock:
            for _ in range(2):  # The second try is for a host that died while it was idle.
                _start()
                if (answers := _answer(json.dumps([voice, lines]) + "\n")) is not None:
                    return [Transcription(*answer) for answer in answers]
                if _host.is_running:
                    raise CtxttsError(f"eSpeak NG cannot load its voice {voice}. On Debian: {INSTALL}")
        if len(lines) < 2:
            return [Transcription("", "")] * len(lines)
    return transcribe(voice, lines[: len(lines) // 2]) + transcribe(voice, lines[len(lines) // 2 :])


def transcribe_name(voice: str, character: str) -> Transcription:
    """Return the phonemes of a character's name. The lines around it turn the library's spelling mode on and off."""
    return transcribe(voice, ["\x0117Y.", character, "\x010Y."])[1]
