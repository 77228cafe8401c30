"""Audio files. Samples are held at 16-bit scale whatever the file's own, since SPTK expects that."""

import wave
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ctxtts.errors import FileError
from ctxtts.formats.files import atomic_output, files_by_id

FULL_SCALE = 32768.0
_SUFFIXES = "wav wave flac ogg oga opus mp3 aif aiff aifc au snd caf w64 rf64 sph nist voc sf"


@dataclass(frozen=True)
class Recording:
    """What the header of an audio file says."""

    path: Path
    sample_rate: int
    channels: int
    samples: int


def audio_files(folder: Path) -> dict[str, Path]:
    found = files_by_id(folder, frozenset(f".{suffix}" for suffix in _SUFFIXES.split()))
    if not found:
        raise FileError(folder, "holds no audio. Give a folder of ID.wav files, or FLAC, Ogg, MP3, AIFF and so on.")
    return found


def _unreadable(path: Path, error: Exception) -> FileError:
    if path.exists() and path.stat().st_size == 0:
        return FileError(path, "is empty. Record it again, or remove it.")
    cause = str(getattr(error, "error_string", error)).rstrip(".")
    return FileError(path, f"cannot be read as audio ({cause}). Convert it to WAV, or remove it.")


def inspect_audio(path: Path) -> Recording:
    import soundfile

    try:
        with soundfile.SoundFile(path) as file:
            return Recording(path, file.samplerate, file.channels, file.frames)
    except (soundfile.SoundFileError, OSError) as error:
        raise _unreadable(path, error) from None


def read_audio(path: Path, sample_rate: int, channel: int | None = None) -> np.ndarray:
    """float64 samples at `sample_rate`. `channel` counts from 1, and matters only if there are several."""
    import soundfile

    try:
        data, own_rate = soundfile.read(path, always_2d=True)
    except (soundfile.SoundFileError, OSError) as error:
        raise _unreadable(path, error) from None
    samples = data[:, min(channel or 1, data.shape[1]) - 1] * FULL_SCALE
    if not (np.abs(samples) < 1e12).all():
        raise FileError(path, "holds samples that are not numbers. Export it again.")
    if own_rate != sample_rate:
        import soxr

        samples = soxr.resample(samples, own_rate, sample_rate)
    return samples


def write_wav(path: Path, samples: np.ndarray, sample_rate: int) -> None:
    """Mono, 16-bit."""
    with atomic_output(path) as file, wave.open(file, "wb") as writer:
        writer.setparams((1, 2, sample_rate, len(samples), "NONE", ""))
        writer.writeframes(np.clip(np.rint(samples), -FULL_SCALE, FULL_SCALE - 1).astype(np.int16).tobytes())
