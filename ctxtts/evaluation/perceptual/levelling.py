"""The form in which every model hears audio: mono, at 16 kHz, and at one level."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ctxtts.corpus.selection import for_each
from ctxtts.errors import FileError
from ctxtts.formats.io.audio import audio_files, inspect_audio, read_audio, resample

RATE, RMS = 16_000, 0.05
LONGEST_SECONDS = 120


def levelled(samples: np.ndarray, sample_rate: int, source: Path) -> np.ndarray:
    """Return [samples] of any scale as float32 at `RATE` Hz, with a root mean square of `RMS`. Nothing is clipped.

    Raises FileError, which names `source`, if they are silent.
    """
    samples = resample(np.asarray(samples, np.float64), sample_rate, RATE)
    if not samples.any():
        raise FileError(source, "gives only silence, which cannot be scored. Leave the utterance out with --list.")
    return (samples * (RMS / np.sqrt(np.mean(np.square(samples))))).astype(np.float32)


def read_levelled(path: Path, channel: int | None = None) -> np.ndarray:
    """Return an audio file as `levelled` gives it."""
    return levelled(read_audio(path, RATE, channel), RATE, path)


def checked_files(folder: Path, ids: Sequence[str], channel: int | None = None) -> dict[str, Path]:
    """Return the audio file of each id. Raises one CtxttsError for all that are missing, silent or too long."""
    files = audio_files(folder)

    def check(utterance: str) -> Path:
        if utterance not in files:
            raise FileError(folder, f"has no audio for {utterance}. Add it, or choose utterances with --list.")
        header = inspect_audio(files[utterance])
        if header.samples > LONGEST_SECONDS * header.sample_rate:
            cause = f"lasts over the limit of {LONGEST_SECONDS} s. Cut it into sentences with `ctxtts segment`."
            raise FileError(header.path, cause)
        read_levelled(header.path, channel)
        return header.path

    return for_each(ids, check)
