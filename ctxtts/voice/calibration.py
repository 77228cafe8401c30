"""How a voice speaks besides what its pdfs say: its one gain, and the lengths of its pauses."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

_ALWAYS_STORED = ("gain", "edge_seconds", "pause_seconds", "smoothing", "phone_seconds")


class Contrast(NamedTuple):
    """What goes with the postfilter on spectra that were generated with GV. At 0, either part is off.

    The quickest changes grow by the fraction `modulation`, and valleys get at most about `valley_db` deeper.
    """

    modulation: float = 0.0
    valley_db: float = 0.0

    @classmethod
    def restored(cls, values: dict[str, Any]) -> "Contrast":
        """Read it from those of `values` that it names. Raises ValueError if they are damaged."""
        found = cls(*(values.get(name, 0.0) for name in cls._fields))
        if not (set(map(type, found)) <= {int, float} and 0 <= found.modulation <= 4 and 0 <= found.valley_db <= 100):
            raise ValueError("its modulation or the depth of its valleys is out of range")
        return found


@dataclass(frozen=True)
class Calibration:
    """What training measured on the finished voice. One that has it also keeps each frame's power under GV.

    `gain` scales every waveform. If silences were cut out of the corpus, its duration pdfs cannot know how long a pause
    is, so an utterance begins and ends with `edge_seconds` of silence and a pause inside it lasts `pause_seconds`.
    Each phone's duration is drawn by the fraction `smoothing` towards its mean in `phone_seconds`, because trees that
    saw a few sentences guess worse than that mean does. `postfilter` sharpens the spectra of the trees. With
    `quiet_pauses` a pause grows in its quietest state; earlier voices lack it, and stretch all the states alike.
    `modulation` and `valley_db` are the `Contrast` of the trees' spectra.

    The rest is for export. GV usually stretches each mel-cepstral coefficient by `gv_stretch` about `gv_centre`, and
    the speaker's voiced sounds are harmonic up to `voiced_band_hz`.
    """

    gain: float = 1.0
    edge_seconds: float | None = None
    pause_seconds: float | None = None
    smoothing: float = 0.0
    phone_seconds: dict[str, float] = field(default_factory=dict)
    postfilter: float = 0.0
    gv_stretch: tuple[float, ...] = ()
    gv_centre: tuple[float, ...] = ()
    voiced_band_hz: float | None = None
    quiet_pauses: bool = False
    modulation: float = 0.0
    valley_db: float = 0.0

    def stored(self) -> dict[str, Any]:
        """Return what a voice's file holds of it. A value that `restored` can do without is left out while unset."""
        return {key: value for key, value in asdict(self).items() if value or key in _ALWAYS_STORED}

    @classmethod
    def restored(cls, values: dict[str, Any], size: int) -> "Calibration":
        """Read it, for a spectrum of `size` values. Raises ValueError, TypeError or KeyError if it is damaged."""
        gain, edge, pause = float(values["gain"]), values["edge_seconds"], values["pause_seconds"]
        smoothing, means = float(values["smoothing"]), {name: float(x) for name, x in values["phone_seconds"].items()}
        lengths = [*means.values(), *(() if edge is pause is None else (edge, pause))]
        if not (0 < gain <= 1000 and 0 <= smoothing <= 1 and all(0 < seconds <= 3600 for seconds in lengths)):
            raise ValueError("its gain or its pause and phone lengths are out of range")
        postfilter, band = float(values.get("postfilter", 0)), values.get("voiced_band_hz")
        stretch, centre = (tuple(map(float, values.get(key, ()))) for key in ("gv_stretch", "gv_centre"))
        sizes_fit = len(stretch) == len(centre) and len(stretch) in (0, size)
        if not (sizes_fit and all(abs(x) < 1e3 for x in (*stretch, *centre)) and 0 <= postfilter <= 1):
            raise ValueError("its postfilter or its GV stretch is out of range")
        later = band and float(band), bool(values.get("quiet_pauses")), *Contrast.restored(values)
        return cls(gain, edge, pause, smoothing, means, postfilter, stretch, centre, *later)

    def lengths(self, predicted: np.ndarray, phones: Sequence[str], is_speech: np.ndarray) -> np.ndarray:
        """Return the seconds [phones] that an utterance's phones last, from those that the duration pdfs predict."""
        if self.edge_seconds is None or self.pause_seconds is None:
            return predicted
        means = np.array(
            [self.phone_seconds.get(phone, length) for phone, length in zip(phones, predicted, strict=True)]
        )
        pauses = np.full(len(phones), self.pause_seconds)
        pauses[[0, -1]] = self.edge_seconds
        return np.where(is_speech, predicted + self.smoothing * (means - predicted), pauses)
