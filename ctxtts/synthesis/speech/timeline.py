"""Turning the waveforms of sentences into pieces: silence is cut or added, levels are set, and events get times."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ctxtts.errors import CtxttsError
from ctxtts.formats.io.audio import FULL_SCALE
from ctxtts.synthesis.speech.pieces import MARK, Event, Piece

UNSTABLE_PEAK = 1000 * FULL_SCALE
"""A sample this large shows that the filter was unstable."""

_AUDIBLE = 330.0  # 40 dB below full scale.
_FADE_SECONDS, _LONGEST_PIECE_SECONDS = 0.002, 1.0


class Span(NamedTuple):
    """An event, with its start and end in the samples of a sentence."""

    kind: str
    text: str
    start: int
    end: int


@dataclass
class Layout:
    """What is done to a sentence's waveform. All places count its samples, with the `silences` put in.

    `silences` are (place, length). `onset` is the range in which its sound may begin. It is cut off at `end`.
    `gains` are (places, gains), which are interpolated.
    """

    end: int = 0
    onset: tuple[int, int] = (0, 0)
    silences: list[tuple[int, int]] = field(default_factory=list)
    spans: list[Span] = field(default_factory=list)
    gains: tuple[Sequence[float], Sequence[float]] = ((0,), (1.0,))


class Timeline:
    """The clock of one text's speech. With `is_prompt`, the next sentence starts without its silence."""

    def __init__(self, sample_rate: int) -> None:
        self.sample_rate, self.position, self.is_prompt = sample_rate, 0, True

    def pieces(self, parts: Iterable[np.ndarray], layout: Layout) -> Iterator[Piece]:
        """Yield the pieces of a sentence whose waveform comes in `parts`. Raises CtxttsError if it is unstable."""
        spans, limiter = sorted(layout.spans, key=lambda span: (span.start, span.kind != MARK)), _Limiter()
        first, at = None if self.is_prompt else 0, 0
        origin = self.position
        for samples in _with_silences(parts, layout.silences, int(_LONGEST_PIECE_SECONDS * self.sample_rate)):
            start, samples = at, samples[: layout.end - at]
            at += len(samples)
            if not np.abs(samples).max(initial=0) < UNSTABLE_PEAK:
                raise CtxttsError("the filter is unstable. Lower --postfilter, and check the order and alpha.")
            if first is None:
                if (first := self._onset(samples, start, layout.onset)) is None:
                    continue
                samples, start = samples[first - start :].copy(), first
                fade = samples[: round(_FADE_SECONDS * self.sample_rate)]
                fade *= np.linspace(0, 1, len(fade))
            places, gains = layout.gains
            gain = np.interp(np.arange(start, at), places, gains) if len(gains) > 1 else gains[0]
            ready = np.rint(limiter(samples * gain)).astype(np.int16)
            cuts = sorted({span.start for span in spans if span.kind == MARK and start < span.start < at})
            for begin, end in zip([start, *cuts], [*cuts, at], strict=True):
                if end > begin:
                    due, spans = [s for s in spans if s.start < end], [s for s in spans if s.start >= end]
                    self.position += end - begin
                    yield Piece(ready[begin - start : end - start], self._events(due, origin, first))
            if at >= layout.end:
                break
        if spans:
            yield Piece(np.zeros(0, np.int16), self._events(spans, origin, first or 0))

    def _events(self, spans: Sequence[Span], origin: int, first: int) -> tuple[Event, ...]:
        def seconds(place: int) -> float:
            return (origin + max(place - first, 0)) / self.sample_rate

        return tuple(Event(span.kind, span.text, seconds(span.start), seconds(span.end)) for span in spans)

    def _onset(self, samples: np.ndarray, start: int, onset: tuple[int, int]) -> int | None:
        """Return the place just before the first audible sample within `onset`, or None if that is in a later part."""
        earliest, latest = max(onset[0] - start, 0), onset[1] - start
        if len(loud := np.flatnonzero(np.abs(samples[earliest:latest]) > _AUDIBLE)):
            return start + max(earliest + int(loud[0]) - round(_FADE_SECONDS * self.sample_rate), 0)
        return onset[1] if latest < len(samples) else None


def _with_silences(parts: Iterable[np.ndarray], silences: list[tuple[int, int]], most: int) -> Iterator[np.ndarray]:
    """Yield the parts with the silences put in, and at most `most` samples at a time."""
    pending, at = sorted(silences), 0

    def due() -> Iterator[np.ndarray]:
        nonlocal at
        while pending and pending[0][0] <= at:
            at += (length := pending.pop(0)[1])
            yield from (np.zeros(min(most, length - done)) for done in range(0, length, most))

    yield from due()
    for part in parts:
        while len(part):
            count = min(len(part), most, pending[0][0] - at if pending else most)
            yield part[:count]
            part, at = part[count:], at + count
            yield from due()


class _Limiter:
    """Turns the rest of a sentence down where it would clip, gradually over the samples before that."""

    def __init__(self) -> None:
        self._gain = 1.0

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        old, levels = self._gain, np.abs(samples)
        if not len(over := np.flatnonzero(levels * old > FULL_SCALE - 1)):
            return samples * old
        self._gain = (FULL_SCALE - 1) / levels.max()
        return samples * np.interp(np.arange(len(samples)), [-1, over[0]], [old, self._gain])
