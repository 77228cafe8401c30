"""A voice that stays loaded, speaks line after line, and can be interrupted."""

import logging
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from queue import Queue
from typing import BinaryIO

from ctxtts.errors import CtxttsError
from ctxtts.formats.io.prose import decode_prose
from ctxtts.settings import TextSettings
from ctxtts.speaking.text_input import blocks_of
from ctxtts.synthesis.speech.pieces import Piece, Speech

log = logging.getLogger(__name__)

CANCEL = b"\x18"
"""Ctrl-X. It stops the speech, and drops all the text before it."""

MAX_LINE_BYTES = 1 << 20
_MOST_WAITING = 10_000


class Lines:
    """The speech of a stream's lines, which `speak` makes. With `interrupts`, each line stops the one before.

    `on_stop` is called at an interruption, from another thread. A bad line is warned of, and counted in `faults`.
    """

    def __init__(
        self,
        stream: BinaryIO,
        speak: Callable[[str], Speech],
        settings: TextSettings,
        interrupts: bool,
        on_stop: Callable[[], None],
    ) -> None:
        self._stream, self._speak, self._settings = stream, speak, settings
        self._interrupts, self._on_stop = interrupts, on_stop
        self._waiting: Queue[tuple[int, int, bytes] | None] = Queue(_MOST_WAITING)
        self._stops = self._heard_stops = self.faults = 0

    def pieces(self, sample_rate: int) -> Iterator[Piece]:
        """Yield the pieces of all lines until the stream ends. Times count from the start of the first."""
        threading.Thread(target=self._read, daemon=True).start()
        position = 0
        while entry := self._waiting.get():
            (number, stops, line), origin = entry, position / sample_rate
            try:
                for piece in self._speak(self._decoded(line)) if stops == self._stops else ():
                    if stops != self._stops:
                        break
                    events = (replace(each, start=each.start + origin, end=each.end + origin) for each in piece.events)
                    position += len(piece.samples)
                    self._heard_stops = stops + 1
                    yield Piece(piece.samples, tuple(events))
                    if stops != self._stops:
                        self._on_stop()  # The piece may have gone out just after the first call.
                        break
            except CtxttsError as error:
                log.warning("line %d is not spoken to its end: %s", number, error)
                self.faults += 1

    def _decoded(self, line: bytes) -> str:
        if len(line) > MAX_LINE_BYTES:
            raise CtxttsError(f"it is over the limit of {MAX_LINE_BYTES >> 20} MiB.")
        if b"\0" in line:
            raise CtxttsError("it holds zero bytes. Send lines in UTF-8.")
        return decode_prose({Path("the line"): line}, self._settings)[0]

    def _read(self) -> None:
        pending, number = b"", 0
        try:
            for block in blocks_of(self._stream):
                if CANCEL in block:
                    dropped, _, block = block.rpartition(CANCEL)
                    pending, number = b"", number + dropped.count(b"\n")
                    self._stop()
                *lines, pending = (pending[: MAX_LINE_BYTES + 1] + block).split(b"\n")
                for line in lines:
                    self._take(number := number + 1, line)
            if pending:
                self._take(number + 1, pending)
        except OSError as error:
            log.warning("the text cannot be read: %s", error.strerror)
            self.faults += 1
        finally:
            self._waiting.put(None)

    def _take(self, number: int, line: bytes) -> None:
        if self._interrupts:
            self._stop()
        self._waiting.put((number, self._stops, line))

    def _stop(self) -> None:
        self._stops += 1
        if self._heard_stops == self._stops:
            self._on_stop()
