"""Audio files. Samples are held at 16-bit scale whatever the file's own, since SPTK expects that."""

import re
import wave
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ctxtts.errors import FileError
from ctxtts.formats.files import atomic_output, files_by_id
from ctxtts.formats.speaker_folders import Owned, by_speaker

FULL_SCALE = 32768.0
_SUFFIXES = "wav wave flac ogg oga opus mp3 aif aiff aifc au snd caf w64 rf64 sph nist voc sf"
AUDIO_SUFFIXES = frozenset(f".{suffix}" for suffix in _SUFFIXES.split())
_MOST_WAV_SAMPLES = 2**31 - 64


@dataclass(frozen=True)
class Recording:
    """What the header of an audio file says."""

    path: Path
    sample_rate: int
    channels: int
    samples: int


def audio_files(folder: Path) -> dict[str, Path]:
    return audio_by_speaker(folder).items


def audio_by_speaker(folder: Path) -> Owned[Path]:
    found = by_speaker(folder, lambda own: files_by_id(own, AUDIO_SUFFIXES), ("wav", "wavs", "audio", "flac"))
    if not found.items:
        raise FileError(folder, "holds no audio. Give a folder of ID.wav files, or FLAC, Ogg, MP3, AIFF and so on.")
    return found


def recording_id(written: str) -> str:
    """An id from what people write for one: perhaps a path, with quotes and an extension."""
    name = re.split(r"[/\\]", written.strip().strip('"'))[-1]
    stem, dot, suffix = name.rpartition(".")
    return stem if f"{dot}{suffix}".lower() in AUDIO_SUFFIXES else name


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
    return resampled(samples, own_rate, sample_rate)


def resampled(samples: np.ndarray, own_rate: int, sample_rate: int) -> np.ndarray:
    if own_rate == sample_rate:
        return samples
    import soxr

    return soxr.resample(samples, own_rate, sample_rate)


def write_wav(path: Path, samples: np.ndarray, sample_rate: int) -> None:
    """Mono, 16-bit."""
    write_wav_pieces(path, [samples], sample_rate)


def write_wav_pieces(path: Path, pieces: Iterable[np.ndarray], sample_rate: int) -> int:
    """One after another, without holding them all. Returns the number of samples."""
    with atomic_output(path) as file, wave.open(file, "wb") as writer:
        writer.setparams((1, 2, sample_rate, 0, "NONE", ""))
        for samples in pieces:
            if writer.tell() + len(samples) > _MOST_WAV_SAMPLES:
                raise FileError(path, "would pass the 4 GiB that a WAV file can hold. Make it in parts.")
            writer.writeframes(np.clip(np.rint(samples), -FULL_SCALE, FULL_SCALE - 1).astype(np.int16).tobytes())
        return writer.tell()
