"""Speech as it is handed out: pieces of audio, and what begins in each."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ctxtts.runtime.blas import one_blas_thread

SENTENCE, WORD, MARK = "sentence", "word", "mark"


@dataclass(frozen=True)
class Event:
    """A "sentence", a "word" or a "mark", with its times in seconds from the start of the speech.

    `text` is a sentence as it was written, a word as the front end took it, or a mark's name.
    """

    kind: str
    text: str
    start: float
    end: float


@dataclass(frozen=True)
class Piece:
    """Mono int16 `samples`, and the events that begin in them. A mark is always at the start of its piece.

    The piece of a closing mark has no samples.
    """

    samples: np.ndarray
    events: tuple[Event, ...] = ()


class Speech(Iterator[Piece]):
    """An iterator of the pieces of one text, which any thread may stop."""

    def __init__(self, pieces: Iterator[Piece]) -> None:
        self._pieces, self.is_stopped = pieces, False

    def __next__(self) -> Piece:
        if not self.is_stopped:
            with one_blas_thread():
                piece = next(self._pieces)
            if not self.is_stopped:
                return piece
        raise StopIteration

    def stop(self) -> None:
        """End the speech. No further piece is handed out, not even one that is being made."""
        self.is_stopped = True
