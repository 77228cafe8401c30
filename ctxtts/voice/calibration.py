"""How a voice speaks besides what its pdfs say: its one gain, and the lengths of its pauses."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Calibration:
    """What training measured on the finished voice. One that has it also keeps each frame's power under GV.

    `gain` scales every waveform. If silences were cut out of the corpus, its duration pdfs cannot know how long a pause
    is, so an utterance begins and ends with `edge_seconds` of silence and a pause inside it lasts `pause_seconds`.
    """

    gain: float = 1.0
    edge_seconds: float | None = None
    pause_seconds: float | None = None

    @classmethod
    def restored(cls, values: dict[str, Any]) -> "Calibration":
        """Return the calibration of a model file. Raises ValueError, TypeError or KeyError if it is damaged."""
        gain, edge, pause = float(values["gain"]), values["edge_seconds"], values["pause_seconds"]
        if not 0 < gain <= 1000 or not (edge is pause is None or (0 < edge <= 60 and 0 < pause <= 60)):
            raise ValueError("its gain or its pause lengths are out of range")
        return cls(gain, edge, pause)
