"""HCopy: codes waveforms as MFCCs or filter banks, and converts parameter files from one kind to another."""

import logging
from pathlib import Path

from ctxtts.errors import CtxttsError, FileError, raise_all
from ctxtts.formats.htk.kinds import NO_ENERGY
from ctxtts.formats.htk.parameters import write_parameters
from ctxtts.hts.coding.loading import load_parameters
from ctxtts.hts.coding.settings import CodingSettings
from ctxtts.hts.options.call import Call, Flag, Program
from ctxtts.hts.options.config import KEYS

log = logging.getLogger(__name__)


def _pairs(call: Call) -> list[tuple[Path, Path]]:
    """Return each source with its target. Raises CtxttsError if one is left over, or a file would be lost."""
    files = call.files("a source", more="its target, and any more such pairs")
    if Path("+") in files:
        raise CtxttsError("HCopy does not support joining files with +. Join the recordings with sox.")
    if len(files) % 2:
        raise CtxttsError(f"HCopy needs a target after each source, but was given {len(files)} file names.")
    pairs = list(dict.fromkeys(zip(files[::2], files[1::2], strict=True)))
    taken = {source.resolve() for source, _ in pairs}
    for source, target in pairs:
        if target.resolve() in taken and target.resolve() != source.resolve():
            raise FileError(target, "is a target, but also the source or target of another pair. Rename one.")
        taken.add(target.resolve())
    return pairs


def run(call: Call) -> None:
    """Run HCopy: write each source to its target, as the kind that the configuration gives."""
    settings = CodingSettings.of({**call.config, "SOURCEFORMAT": call.get("F", "HTK", "SOURCEFORMAT")})
    if settings.targetkind & NO_ENERGY:
        raise CtxttsError("HTK stores no file with _N. Code without it, and add it when the files are loaded.")
    storage = call.config.get("SAVECOMPRESSED", False), call.config.get("SAVEWITHCRC", True)

    def copy(pair: tuple[Path, Path]) -> FileError | None:
        try:
            write_parameters(pair[1], load_parameters(pair[0], settings), call.byte_order, *storage)
        except FileError as problem:
            return problem
        log.info("%s -> %s", *pair)
        return None

    pairs = _pairs(call)
    if problem := copy(pairs[0]):  # A fault of the settings would otherwise be told once for every file.
        raise problem
    raise_all([problem for problem in call.workers.map(copy, pairs[1:]) if problem])


FLAGS = {"F": Flag("format of the sources: HTK, WAV, NIST or AIFF", KEYS["SOURCEFORMAT"])}
PROGRAM = Program("HCopy", "source target...", FLAGS, run, lacks="BHM")
