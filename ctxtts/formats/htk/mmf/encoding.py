"""Encodes the keywords and numbers of an MMF, in text or in binary, for many records at once."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ctxtts.formats.htk.mmf.symbols import Symbol

_BLOCK_VALUES = 1 << 15  # keeps the temporary arrays in the cache
_FEW_ROWS = 8  # For one model's states, a call of NumPy costs more than the numbers.
_MAX_POWER = 60
_POWERS = 10.0 ** np.arange(_MAX_POWER)

# A number in text is four pieces from tables: " -1." "234" "567" "e+08". Zero bytes pad, and are dropped.
_LEADS = np.array([b" %s%d." % (sign, digit) for sign in (b"", b"-") for digit in range(10)], "S4")
_TRIPLES = np.array([b"%03d" % number for number in range(1000)], "S4")
_EXPONENTS = np.array([b"e%+03d" % power for power in range(-_MAX_POWER, _MAX_POWER)], "S4")


def _format_scientific(values: np.ndarray) -> np.ndarray:
    """Format finite float32 [rows, count] as C's " %e" does, into uint8 [rows, 16 * count] padded with zeros."""
    magnitude = np.abs(values, dtype=np.float64)
    power = np.floor(np.log10(np.where(magnitude > 0, magnitude, 1))).astype(np.int32)
    # Dividing by an exact power, rather than multiplying by its inverse, keeps ties exact.
    scaled = magnitude * _POWERS[np.maximum(6 - power, 0)] / _POWERS[np.maximum(power - 6, 0)]
    digits = np.rint(scaled).astype(np.int32)
    carried = digits == 10**7
    digits[carried] = 10**6
    pieces = [
        _LEADS.take(digits // 10**6 + 10 * np.signbit(values)),
        _TRIPLES.take(digits // 1000 % 1000),
        _TRIPLES.take(digits % 1000),
        _EXPONENTS.take(power + carried + _MAX_POWER),
    ]
    return np.stack([piece.view(np.uint32) for piece in pieces], -1).view(np.uint8).reshape(len(values), -1)


def _text_of(field: bytes | np.ndarray, row: int) -> bytes:
    if isinstance(field, bytes):
        return field
    return b" %e" * field.shape[1] % tuple(field[row].astype(np.float32).tolist())


@dataclass(frozen=True)
class Encoding:
    """The form of an MMF's bytes: text, or binary in the byte order "<" or ">"."""

    binary: bool
    byte_order: str

    @property
    def newline(self) -> bytes:
        """The end of a line, which is empty in a binary file."""
        return b"" if self.binary else b"\n"

    def keyword(self, symbol: Symbol, *integers: int) -> bytes:
        """Return the bytes of a keyword and its integers, without the end of the line."""
        if not self.binary:
            return " ".join([f"<{symbol.name}>", *map(str, integers)]).encode()
        code = "i" if symbol == Symbol.NUMMIXES else "h"
        return b":" + struct.pack(f"{self.byte_order}B{len(integers)}{code}", symbol, *integers)

    def line(self, symbol: Symbol, *integers: int) -> bytes:
        """Return the bytes of a keyword and its integers, with the end of the line."""
        return self.keyword(symbol, *integers) + self.newline

    def vector(self, symbol: Symbol, values: np.ndarray) -> list[bytes | np.ndarray]:
        """Return the fields, for `records`, of a keyword followed by a size and `values` [rows, size]."""
        return [self.line(symbol, values.shape[1]), values, self.newline]

    def records(self, fields: Sequence[bytes | np.ndarray]) -> list[bytes]:
        """Return each row's bytes, joining the fields in order. A field is constant bytes or [rows, count]."""
        arrays = [field for field in fields if isinstance(field, np.ndarray)]
        rows = len(arrays[0])
        if not self.binary and rows <= _FEW_ROWS:
            return [b"".join(_text_of(field, row) for field in fields) for row in range(rows)]
        step = 1 + _BLOCK_VALUES // max(1, *(array.shape[1] for array in arrays))
        records: list[bytes] = []
        for start in range(0, rows, step):
            block = np.hstack([self._columns(field, start, min(start + step, rows)) for field in fields])
            whole = np.ascontiguousarray(block).view(f"V{block.shape[1]}").ravel().tolist()
            records += whole if self.binary else [record.translate(None, b"\0") for record in whole]
        return records

    def _columns(self, field: bytes | np.ndarray, start: int, stop: int) -> np.ndarray:
        if isinstance(field, bytes):
            return np.broadcast_to(np.frombuffer(field, np.uint8), (stop - start, len(field)))
        if self.binary:
            return np.ascontiguousarray(field[start:stop], f"{self.byte_order}f4").view(np.uint8)
        return _format_scientific(np.ascontiguousarray(field[start:stop], np.float32))
