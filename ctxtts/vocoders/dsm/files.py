"""The files that the DSM vocoders keep beside parameters: the excitation, the pulses, and each frame's prototypes."""

from pathlib import Path
from typing import Any

import numpy as np

from ctxtts.errors import FileError
from ctxtts.formats.io.files import read_bytes, write_bytes
from ctxtts.formats.native.archive import ArchiveKind, archive_bytes, read_archive
from ctxtts.vocoders.dsm.excitation import Blend, DsmExcitation
from ctxtts.vocoders.dsm.noise import NoiseSums
from ctxtts.vocoders.dsm.pulses import Pulses
from ctxtts.vocoders.excitation_file import read_excitation_file

PULSES, PROTOTYPES = "pulses", "prototypes"

_ADVICE = "Make the folder again."
_PULSES = ArchiveKind("ctxtts-pulses", 1, "a file of pulses", _ADVICE)
_FULL_SCALE = 32767


def read_excitation(folder: Path) -> DsmExcitation:
    """Read the excitation of a folder of DSM parameters."""
    return read_excitation_file(folder, DsmExcitation.restored)


def pulses_bytes(pulses: Pulses) -> bytes:
    """Return the contents of a file of pulses, which holds their values as 16-bit integers."""
    values = np.rint(_FULL_SCALE * pulses.values).astype(np.int16)
    return archive_bytes(_PULSES, {}, {"centres": pulses.centres, "values": values, **vars(pulses.noise)})


def read_pulses(path: Path) -> Pulses:
    """Read one recording's file of pulses. Raises FileError if it is damaged."""

    def assemble(_: dict[str, Any], arrays: dict[str, np.ndarray]) -> Pulses:
        centres, values = arrays["centres"], arrays["values"]
        if (
            values.ndim != 2
            or centres.shape != values.shape[:1]
            or values.shape[1] % 2
            or not all(np.isfinite(array).all() for array in arrays.values())
        ):
            raise ValueError("its arrays have the wrong shapes, or hold a NaN")
        noise = NoiseSums(arrays["correlations"], arrays["energies"], arrays["counts"])
        return Pulses(centres, values.astype(np.float32) / _FULL_SCALE, noise)

    return read_archive(path, _PULSES, assemble)


def _blend_file(folder: Path, utterance: str) -> Path:
    return folder / PROTOTYPES / f"{utterance}.{PROTOTYPES}"


def write_blend(folder: Path, utterance: str, blend: Blend) -> None:
    """Write an utterance's prototypes as float32: for each frame, pairs of a prototype's number and its occupancy."""
    write_bytes(_blend_file(folder, utterance), blend.as_frames().astype("<f4").tobytes())


def read_blend(folder: Path, utterance: str, frames: int, excitation: DsmExcitation) -> Blend:
    """Read what `write_blend` wrote. Raises FileError if it does not fit `frames` frames or the excitation."""
    data = read_bytes(file := _blend_file(folder, utterance))
    if not data or len(data) % (8 * frames):
        raise FileError(file, f"is not for the {frames} frames of {utterance}. {_ADVICE}")
    numbers, occupancies = np.frombuffer(data, "<f4").reshape(frames, -1, 2).transpose(2, 0, 1)
    if not ((numbers >= 0) & (numbers < len(excitation.prototypes)) & (occupancies >= 0) & (occupancies <= 1)).all():
        raise FileError(file, f"holds a prototype number or an occupancy that is out of range. {_ADVICE}")
    return Blend(numbers.astype(np.int64), occupancies)
