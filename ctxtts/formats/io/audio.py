"""Audio files. Samples are held at 16-bit scale whatever the file's own, since SPTK expects that."""

import os
import re
import struct
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ctxtts.errors import FileError
from ctxtts.formats.corpus.speaker_folders import SpeakerItems, by_speaker
from ctxtts.formats.io.files import atomic_output, files_by_id, nfc
from ctxtts.formats.io.ownership import SOUND

FULL_SCALE = 32768.0
MAX_SECONDS = 4 * 3600
_SUFFIXES = "wav wave flac ogg oga opus mp3 aif aiff aifc au snd caf w64 rf64 sph nist voc sf"
AUDIO_SUFFIXES = frozenset(f".{suffix}" for suffix in _SUFFIXES.split())
_MOST_WAV_SAMPLES = 2**31 - 64
_WAV_HEADER = struct.Struct("<4sI8sIHHIIHH4sI")
_BLOCK_VALUES = 1 << 20


@dataclass(frozen=True)
class Recording:
    """What the header of an audio file says."""

    path: Path
    sample_rate: int
    channels: int
    samples: int


def audio_files(folder: Path) -> dict[str, Path]:
    return audio_by_speaker(folder).items


def audio_by_speaker(folder: Path) -> SpeakerItems[Path]:
    found = by_speaker(folder, lambda own: files_by_id(own, AUDIO_SUFFIXES), ("wav", "wavs", "audio", "flac"))
    if not found.items:
        raise FileError(folder, "holds no audio. Give a folder of ID.wav files, or FLAC, Ogg, MP3, AIFF and so on.")
    return found


def recording_id(written: str) -> str:
    """An id from what people write for one: perhaps a path, with quotes and an extension."""
    name = re.split(r"[/\\]", nfc(written).strip().strip('"'))[-1]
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
        with soundfile.SoundFile(os.fsencode(path)) as file:
            return Recording(path, file.samplerate, file.channels, file.frames)
    except (soundfile.SoundFileError, OSError) as error:
        raise _unreadable(path, error) from None


def read_audio(path: Path, sample_rate: int, channel: int | None = None) -> np.ndarray:
    """float64 samples at `sample_rate`. `channel` counts from 1, and matters only if there are several."""
    import soundfile

    try:
        with soundfile.SoundFile(os.fsencode(path)) as file:
            own_rate, column, blocks = file.samplerate, min(channel or 1, file.channels) - 1, [np.zeros(0)]
            if file.frames > MAX_SECONDS * own_rate:
                raise FileError(path, f"lasts over the limit of {MAX_SECONDS // 3600} hours. Cut it into sentences.")
            # In blocks, so that memory follows what the file holds, not what its header claims.
            while len(block := file.read(_BLOCK_VALUES // file.channels, always_2d=True)):
                blocks.append(block[:, column] * FULL_SCALE)
    except (soundfile.SoundFileError, OSError) as error:
        raise _unreadable(path, error) from None
    samples = np.concatenate(blocks)
    if not (np.abs(samples) < 1e12).all():
        raise FileError(path, "holds samples that are not numbers. Export it again.")
    return resample(samples, own_rate, sample_rate)


def resample(samples: np.ndarray, own_rate: int, sample_rate: int) -> np.ndarray:
    if own_rate == sample_rate:
        return samples
    import soxr

    return soxr.resample(samples, own_rate, sample_rate)


def write_wav(path: Path, samples: np.ndarray, sample_rate: int) -> None:
    """Mono, 16-bit."""
    write_wav_pieces(path, [samples], sample_rate)


def write_wav_pieces(path: Path, pieces: Iterable[np.ndarray], sample_rate: int) -> int:
    """One after another, without holding them all. Returns the number of samples."""
    count = 0
    with atomic_output(path) as file:
        file.seek(_WAV_HEADER.size)
        for samples in pieces:
            if (count := count + len(samples)) > _MOST_WAV_SAMPLES:
                raise FileError(path, "would pass the 4 GiB that a WAV file can hold. Make it in parts.")
            file.write(np.clip(np.rint(samples), -FULL_SCALE, FULL_SCALE - 1).astype("<i2").tobytes())
        file.write(b"LIST" + struct.pack("<I", 4 + len(SOUND)) + b"INFO" + SOUND)
        size, layout = file.tell() - 8, (16, 1, 1, sample_rate, 2 * sample_rate, 2, 16)
        file.seek(0)
        file.write(_WAV_HEADER.pack(b"RIFF", size, b"WAVEfmt ", *layout, b"data", 2 * count))
    return count
