"""HTK parameter files, such as `.cmp`: a header of 12 bytes, then frames of float32 or compressed to int16."""

import os
import stat
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ctxtts.errors import FileError
from ctxtts.formats.htk.kinds import ANON, BASE, CHECKSUM, COMPRESSED, USER
from ctxtts.formats.io.files import atomic_output, read_bytes

_HEADER = "iihH"  # frames, period, bytes a frame, kind
_HEADER_BYTES = 12
_MAX_WIDTH = 32767 // 4
_INTEGER_KINDS = {
    0: "a waveform (WAVEFORM)",
    5: "16-bit coefficients (IREFC)",
    10: "codebook indices (DISCRETE)",
}
_SCALE_ROWS = 4  # A compressed file begins with float32 scales and offsets, which its header counts as frames.
_CHECKSUM_MODULUS = 36897
_ORDER_NAMES = {"<": "little-endian", ">": "big-endian"}


@dataclass
class Parameters:
    """The frames of an HTK parameter file, with the frame period and parameter kind from its header."""

    frames: np.ndarray  # float32 [frames, width], in native byte order
    period: int  # between frames, in units of 100 ns
    kind: int = USER  # HTK's parameter kind, with its qualifier bits


class _Header(NamedTuple):
    frames: int
    period: int
    frame_bytes: int
    kind: int
    byte_order: str

    @property
    def file_bytes(self) -> int:
        return _HEADER_BYTES + self.frames * self.frame_bytes + (2 if self.kind & CHECKSUM else 0)

    @property
    def shape(self) -> tuple[int, int]:
        if self.kind & COMPRESSED:
            return self.frames - _SCALE_ROWS, self.frame_bytes // 2
        return self.frames, self.frame_bytes // 4

    def recounted(self, size: int) -> "_Header":
        """Return the header with its true frame count if it counts values instead, as Merlin's and Sphinx's do."""
        width = self.frame_bytes // 4
        if self.frames > 0 < width and self.frames % width == 0 and size == _HEADER_BYTES + 4 * self.frames:
            return self._replace(frames=self.frames // width)
        return self

    @property
    def plausible(self) -> bool:
        counts = self.frames >= 0 and self.period >= 0 and self.frame_bytes > 0
        return counts and self.kind & BASE <= ANON


def _unsupported_content(kind: int) -> str | None:
    """Return a description of what a parameter kind holds if it is not real numbers, or else None."""
    return _INTEGER_KINDS.get(kind & BASE)


def _parse_header(head: bytes, size: int, path: Path, byte_order: str | None) -> _Header:
    """Return the checked header from the first bytes of a file of `size` bytes, detecting its byte order."""
    if len(head) < _HEADER_BYTES:
        raise FileError(path, "ends inside the 12-byte header of an HTK parameter file. Make it again.", offset=size)
    both = [_Header._make((*struct.unpack_from(order + _HEADER, head), order)).recounted(size) for order in "<>"]
    # The size settles the order, except in damaged and empty files. Swapped, most kinds read as waveforms.
    header = min(
        (header for header in both if header.plausible),
        key=lambda h: (
            h.file_bytes != size,
            byte_order not in (None, h.byte_order),
            _unsupported_content(h.kind) is not None,
            abs(h.file_bytes - size),
        ),
        default=None,
    )
    if header is None or (header.file_bytes != size and head.startswith((b"RIFF", b"NIST"))):
        raise FileError(path, "does not start with an HTK parameter header. Is it the right file?", offset=0)
    if byte_order not in (None, header.byte_order):
        cause = f"is {_ORDER_NAMES[header.byte_order]}, but the other byte order was asked for."
        raise FileError(path, f"{cause} Change that setting (NATURALREADORDER in an HTS configuration).")
    if header.file_bytes != size:
        cause = (
            f"the header promises {header.frames} frames of {header.frame_bytes} bytes, {header.file_bytes} "
            f"bytes in all, but the file has {size}. It is damaged or has no HTK header: make it again."
        )
        raise FileError(path, cause, offset=min(size, header.file_bytes))
    if content := _unsupported_content(header.kind):
        raise FileError(path, f"holds {content}. Save it as plain float frames, of kind USER.", offset=10)
    if header.kind & COMPRESSED:
        if header.frame_bytes % 2 or header.frames < _SCALE_ROWS:
            raise FileError(path, "is marked as compressed (_C), but has no scales. Make it again.", offset=10)
    elif header.frame_bytes % 4:
        cause = f"a frame of {header.frame_bytes} bytes is not a whole number of floats. Make the file again."
        raise FileError(path, cause, offset=8)
    return header


def read_header(path: Path, byte_order: str | None = None) -> tuple[int, int, int]:
    """Return the frame count, the values in a frame and the period (100 ns), checked against the file's size."""
    head, size = b"", 0
    try:
        status = os.stat(path)
        if stat.S_ISREG(status.st_mode):
            with open(path, "rb", buffering=0) as file:
                head, size = file.read(_HEADER_BYTES), status.st_size
    except OSError:
        pass  # the full read below explains the failure
    if not head:
        head = read_bytes(path)
        size = len(head)
    header = _parse_header(head, size, path, byte_order)
    return *header.shape, header.period


def read_parameters(path: Path, byte_order: str | None = None) -> Parameters:
    """Read an HTK parameter file of byte order "<" or ">", or None to detect it.

    Compressed frames (_C) are expanded, and a checksum (_K) is dropped unchecked. Raises FileError if the file is
    damaged, holds samples or indices, or holds a value that is not finite.
    """
    data = read_bytes(path)
    header = _parse_header(data, len(data), path, byte_order)
    (count, width), order = header.shape, header.byte_order
    if header.kind & COMPRESSED:
        scale, offset = np.frombuffer(data, f"{order}f4", 2 * width, _HEADER_BYTES).reshape(2, width)
        stored = np.frombuffer(data, f"{order}i2", count * width, _HEADER_BYTES + 8 * width)
        with np.errstate(all="ignore"):
            frames = (stored.reshape(count, width) + offset) / scale
    else:
        frames = np.frombuffer(data, f"{order}f4", count * width, _HEADER_BYTES).astype(np.float32)
        frames = frames.reshape(count, width)
    finite = np.isfinite(frames)
    if not finite.all():
        index = int(finite.argmin())
        cause = f"value {index % width + 1} of frame {index // width + 1} is NaN or infinite."
        advice = "Extract the features again; unvoiced log F0 must be -1e10."
        raise FileError(path, f"{cause} {advice}", offset=_HEADER_BYTES + 4 * index)
    return Parameters(frames, header.period, header.kind & ~(COMPRESSED | CHECKSUM))


def _compress(frames: np.ndarray, byte_order: str) -> bytes:
    """Return the scales, the offsets and the int16 frames, with each column's range spread over all 16 bits."""
    low, high = (extreme(frames, axis=0).astype(np.float64) for extreme in (np.min, np.max))
    scale = np.where(high > low, 65534 / np.maximum(high - low, 1e-30), 1).astype(np.float32)
    offset = ((high + low) / 2 * scale).astype(np.float32)
    stored = np.clip(np.rint(frames * scale - offset), -32767, 32767)
    return np.array([scale, offset], f"{byte_order}f4").tobytes() + stored.astype(f"{byte_order}i2").tobytes()


def _checksum(body: bytes, byte_order: str) -> bytes:
    """Return HTK's checksum: the remainder of the number whose digits are the 16-bit words of `body`."""
    words = np.frombuffer(body, f"{byte_order}u2").astype(">u2")
    return struct.pack(f"{byte_order}H", int.from_bytes(words.tobytes()) % _CHECKSUM_MODULUS)


def write_parameters(
    path: Path, parameters: Parameters, byte_order: str = "<", compressed: bool = False, checksum: bool = False
) -> None:
    """Write an HTK parameter file atomically, if asked `compressed` to 16 bits (_C) and with a `checksum` (_K).

    Raises FileError if the kind, width or period does not fit the format, or a value is not finite.
    """
    count, width = parameters.frames.shape
    with np.errstate(over="ignore"):
        frames = np.ascontiguousarray(parameters.frames, f"{byte_order}f4")
    if content := _unsupported_content(parameters.kind):
        raise FileError(path, f"not written, as its kind stands for {content}. Use kind USER ({USER}).")
    if not 1 <= width <= _MAX_WIDTH:
        raise FileError(path, f"not written: a frame has {width} values. Use 1 to {_MAX_WIDTH}, as HTK needs.")
    if not 0 <= parameters.period < 1 << 31:
        raise FileError(path, f"not written: the period is {parameters.period}. Give it in units of 100 ns.")
    if not np.isfinite(frames).all():
        raise FileError(path, "not written, as a value is NaN or infinite. Check the source of the features.")
    compressed = compressed and count > 0
    kind = parameters.kind & ~(COMPRESSED | CHECKSUM) | COMPRESSED * compressed | CHECKSUM * checksum
    rows, row_bytes = (count + _SCALE_ROWS, 2 * width) if compressed else (count, 4 * width)
    body = _compress(frames, byte_order) if compressed else frames.tobytes()
    with atomic_output(path) as file:
        file.write(struct.pack(byte_order + _HEADER, rows, parameters.period, row_bytes, kind))
        file.write(body)
        file.write(_checksum(body, byte_order) if checksum else b"")
