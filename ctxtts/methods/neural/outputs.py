"""What the network's outputs mean: the standardised static values of each stream side by side, and then voicing."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ctxtts.streams import Stream

_STEP_SECONDS = 0.01


def stride_of(frame_seconds: float) -> int:
    """Return the number of frames in one step of the decoder, which lasts about 10 ms."""
    return max(round(_STEP_SECONDS / frame_seconds), 1)


@dataclass(frozen=True)
class OutputLayout:
    """The streams that the decoder gives, and the `mean` and standard `deviation` [values] of their static values.

    One more output follows the values: the log odds that the frame is voiced.
    """

    streams: tuple[Stream, ...]
    mean: np.ndarray
    deviation: np.ndarray

    @cached_property
    def columns(self) -> dict[str, slice]:
        """The place of each stream among the outputs."""
        ends = np.cumsum([stream.size for stream in self.streams], dtype=np.int64).tolist()
        return {stream.name: slice(end - stream.size, end) for stream, end in zip(self.streams, ends, strict=True)}

    @property
    def size(self) -> int:
        """The number of outputs, with that of voicing."""
        return len(self.mean) + 1
