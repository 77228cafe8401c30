"""Finding pauses in a rendered sentence, and turning it into a corpus file."""

from pathlib import Path

import numpy as np
import soundfile
import soxr
from numpy.typing import NDArray

Wave = NDArray[np.float32]

RATE = 16000
FRAME = RATE // 100
MARGIN = round(0.15 * RATE)
NOISE_RMS = 2e-4
# Longer than the closure of a stop, or of two in a row.
MIN_PAUSE_FRAMES = 16


def resample(wave: Wave, rate: int) -> Wave:
    return soxr.resample(wave, rate, RATE, quality="VHQ")


def _loud_frames(wave: Wave, range_db: float) -> NDArray[np.intp]:
    power = np.square(wave[: len(wave) // FRAME * FRAME]).reshape(-1, FRAME).mean(axis=1)
    return np.flatnonzero(power > power.max() * 10 ** (-range_db / 10))


def pauses(wave: Wave) -> list[tuple[float, float]]:
    """The start and end, in seconds, of each silence inside the speech."""
    loud = _loud_frames(wave, range_db=35)
    gaps = np.flatnonzero(np.diff(loud) > MIN_PAUSE_FRAMES)
    return [((loud[i] + 1) * FRAME / RATE, loud[i + 1] * FRAME / RATE) for i in gaps]


def with_margins(wave: Wave, rng: np.random.Generator) -> Wave:
    """The speech with the same length of near-silence at both ends."""
    loud = _loud_frames(wave, range_db=45)
    speech = wave[loud[0] * FRAME : (loud[-1] + 1) * FRAME].copy()
    fade = np.linspace(0, 1, FRAME // 2)
    speech[: len(fade)] *= fade
    speech[-len(fade) :] *= fade[::-1]
    padded = np.pad(speech, MARGIN)
    # Digital zeros have no log spectrum. The noise runs throughout, so that all pauses share one floor.
    return (padded + rng.normal(0, NOISE_RMS, len(padded))).astype(np.float32)


def write_opus(path: Path, wave: Wave, bit_rate: int) -> None:
    # libsndfile maps levels 0 to 1 linearly onto 256 to 6 kbit/s.
    level = (256_000 - bit_rate) / 250_000
    soundfile.write(path, wave, RATE, format="OGG", subtype="OPUS", compression_level=level)
