"""Installing voices for the user's Speech Dispatcher, loading them, and removing them again."""

import logging
import os
import re
import shlex
import sys
from contextlib import suppress
from pathlib import Path

from ctxtts.errors import CtxttsError, FileError, excerpt
from ctxtts.formats.io import ownership
from ctxtts.formats.io.files import read_bytes, write_bytes
from ctxtts.frontend.labeller import Labeller
from ctxtts.settings import Config
from ctxtts.speaking.dispatcher.module import Voice
from ctxtts.synthesis.saying import loaded
from ctxtts.voice.loading import load_model
from ctxtts.voice.model import Model
from ctxtts.voice.model_file import write_model

log = logging.getLogger(__name__)

SYSTEM_SETTINGS = Path("/etc/speech-dispatcher/speechd.conf")

_BEGIN, _END = b"# Begin ctxtts. `ctxtts speechd remove` takes this out.\n", b"# End ctxtts.\n"
_BLOCK = re.compile(b"(?s)\n?" + re.escape(_BEGIN) + b".*?" + re.escape(_END))
_DEFAULT = b"DefaultModule ctxtts\n"


def _home(variable: str, default: str) -> Path:
    return Path(os.environ.get(variable) or Path.home() / default)


def voices_folder() -> Path:
    """Return the folder that holds the installed copies of voices."""
    return _home("XDG_DATA_HOME", ".local/share") / "ctxtts" / "speechd"


def _program_file() -> Path:
    return _home("XDG_DATA_HOME", ".local/share").resolve().parent / "libexec/speech-dispatcher-modules/sd_ctxtts"


def _settings_file() -> Path:
    return _home("XDG_CONFIG_HOME", ".config") / "speech-dispatcher" / "speechd.conf"


def _voice_file(name: str) -> Path:
    if not re.fullmatch(r"\w[\w.-]{0,59}", name):
        raise CtxttsError(f"{excerpt(name)} cannot be a voice's name. Give --name, with letters, digits, - and _.")
    return voices_folder() / f"{name}.ctxtts"


def install(model: Model, labeller: Labeller, name: str, as_default: bool = False) -> list[Path]:
    """Install a copy of a voice, with its front end, and the module. Returns the files that were written.

    Raises CtxttsError if the voice cannot speak, and FileError if a file of the user's is in the way.
    """
    file, program = _voice_file(name), _program_file()
    ownership.claim([program], ownership.SIGNATURE.encode(), overwrite=False)
    loaded(model, Config()).warm_up(labeller)
    write_model(file, labeller.for_voice(model).store_in(model))
    command = shlex.join([sys.executable, "-P", "-m", "ctxtts", "speechd", "run", str(voices_folder().absolute())])
    write_bytes(program, os.fsencode(f"#!/bin/sh\n# {ownership.SIGNATURE}\nexec {command}\n"))
    program.chmod(0o755)
    return [file, program, *_register(as_default)]


def _register(as_default: bool) -> list[Path]:
    """Add to the user's settings only if that is needed: the server finds modules itself unless any are listed."""
    file = _settings_file()
    written = read_bytes(file) if file.exists() else b""
    own = _BLOCK.sub(b"", written)
    in_force = own or (read_bytes(SYSTEM_SETTINGS) if SYSTEM_SETTINGS.exists() else b"")
    lines = b'AddModule "ctxtts" "sd_ctxtts" "ctxtts.conf"\n' * bool(re.search(rb"(?mi)^\s*AddModule\s", in_force))
    lines += _DEFAULT * (as_default or written.count(_DEFAULT) > own.count(_DEFAULT))
    if not lines:
        return []
    if in_force and not own:  # A file of the user's takes the place of the system's.
        lines = b'Include "%s"\n' % os.fsencode(SYSTEM_SETTINGS) + lines
    write_bytes(file.resolve(), own + b"\n" + _BEGIN + lines + _END)
    return [file]


def remove(name: str | None = None) -> list[Path]:
    """Remove one voice, or all, and the module with the last. Returns the files that were removed or changed."""
    installed = sorted(voices_folder().glob("*.ctxtts"))
    if name and _voice_file(name) not in installed:
        names = ", ".join(file.stem for file in installed) or "none"
        raise CtxttsError(f"no voice {excerpt(name)} is installed. Installed: {names}.")
    changed = [_voice_file(name)] if name else list(installed)
    if changed == installed and (program := _program_file()).is_file():
        changed += [program] * (ownership.SIGNATURE.encode() in read_bytes(program))
    for file in changed:
        file.unlink()
    if name and len(installed) > 1:
        return changed
    for folder in (voices_folder(), voices_folder().parent):
        with suppress(OSError):
            folder.rmdir()
    if (file := _settings_file()).is_file() and _BLOCK.search(written := read_bytes(file)):
        if own := _BLOCK.sub(b"", written):
            write_bytes(file.resolve(), own)
        else:
            file.unlink()
        changed.append(file)
    return changed


def load_voices(folder: Path) -> list[Voice]:
    """Return the folder's voices by name, ready to speak. A damaged one is warned of; raises FileError if all are."""
    voices = []
    for file in sorted(folder.glob("*.ctxtts")):
        try:
            synthesizer = loaded(model := load_model(file, Config()), Config())
            synthesizer.warm_up(labeller := Labeller.of_voice(model))
            assert labeller
            voices.append(Voice(file.stem, synthesizer, labeller))
        except CtxttsError as error:
            log.warning("the voice %s is left out: %s", file.stem, error)
    if not voices:
        raise FileError(folder, "has no voice that can speak. Run `ctxtts speechd install` again.")
    return voices
