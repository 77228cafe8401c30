"""Reading and writing of audio files. Samples are held at 16-bit scale in every case, as SPTK expects."""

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
_MAX_WAV_SAMPLES = 2**31 - 64
_WAV_HEADER = struct.Struct("<4sI8sIHHIIHH4sI")
_BLOCK_VALUES = 1 << 20


@dataclass(frozen=True)
class Recording:
    """The header of an audio file: its sample rate in Hz, its channels, and its samples in each channel."""

    path: Path
    sample_rate: int
    channels: int
    samples: int


def audio_files(folder: Path) -> dict[str, Path]:
    """Return the audio files of a folder, or of its speakers' folders, by utterance id."""
    return audio_by_speaker(folder).items


def audio_by_speaker(folder: Path) -> SpeakerItems[Path]:
    """Return a folder's audio files and their speakers by utterance id. Raises FileError if it has none."""
    found = by_speaker(folder, lambda place: files_by_id(place, AUDIO_SUFFIXES), ("wav", "wavs", "audio", "flac"))
    if not found.items:
        raise FileError(folder, "holds no audio. Give a folder of ID.wav files, or FLAC, Ogg, MP3, AIFF and so on.")
    return found


def recording_id(written: str) -> str:
    """Return the utterance id in a file name that may have a folder, quotes and an audio extension."""
    name = re.split(r"[/\\]", nfc(written).strip().strip('"'))[-1]
    stem, dot, suffix = name.rpartition(".")
    return stem if f"{dot}{suffix}".lower() in AUDIO_SUFFIXES else name


def _unreadable_error(path: Path, error: Exception) -> FileError:
    """Return the error to raise for an audio file that libsndfile cannot read."""
    if path.exists() and path.stat().st_size == 0:
        return FileError(path, "is empty. Record it again, or remove it.")
    cause = str(getattr(error, "error_string", error)).rstrip(".")
    return FileError(path, f"cannot be read as audio ({cause}). Convert it to WAV, or remove it.")


def inspect_audio(path: Path) -> Recording:
    """Read the header of an audio file, without its samples. Raises FileError if it is not audio."""
    import soundfile

    try:
        with soundfile.SoundFile(os.fsencode(path)) as file:
            return Recording(path, file.samplerate, file.channels, file.frames)
    except (soundfile.SoundFileError, OSError) as error:
        raise _unreadable_error(path, error) from None


def read_audio(path: Path, sample_rate: int, channel: int | None = None) -> np.ndarray:
    """Return one channel of an audio file as float64 [samples], at 16-bit scale and `sample_rate` Hz.

    `channel` counts from 1, and matters only if the file has several.
    Raises FileError if the file is unreadable, is too long, or holds samples that are not finite.
    """
    import soundfile

    try:
        with soundfile.SoundFile(os.fsencode(path)) as file:
            source_rate, column, blocks = file.samplerate, min(channel or 1, file.channels) - 1, [np.zeros(0)]
            if file.frames > MAX_SECONDS * source_rate:
                raise FileError(path, f"lasts over the limit of {MAX_SECONDS // 3600} hours. Cut it into sentences.")
            # In blocks, so that memory follows what the file holds, not what its header claims.
            while len(block := file.read(_BLOCK_VALUES // file.channels, always_2d=True)):
                blocks.append(block[:, column] * FULL_SCALE)
    except (soundfile.SoundFileError, OSError) as error:
        raise _unreadable_error(path, error) from None
    samples = np.concatenate(blocks)
    if not (np.abs(samples) < 1e12).all():
        raise FileError(path, "holds samples that are not numbers. Export it again.")
    return resample(samples, source_rate, sample_rate)


def resample(samples: np.ndarray, source_rate: int, sample_rate: int) -> np.ndarray:
    """Resample [samples] from `source_rate` to `sample_rate` Hz with soxr. Equal rates return the input itself."""
    if source_rate == sample_rate:
        return samples
    import soxr

    return soxr.resample(samples, source_rate, sample_rate)


def write_wav(path: Path, samples: np.ndarray, sample_rate: int) -> None:
    """Write [samples] at 16-bit scale as a mono 16-bit WAV file, clipping those out of range."""
    write_wav_pieces(path, [samples], sample_rate)


def write_wav_pieces(path: Path, pieces: Iterable[np.ndarray], sample_rate: int) -> int:
    """Write the pieces end to end as a mono 16-bit WAV file, and return the number of samples.

    Only one piece is held at a time. Raises FileError if the file would pass the format's limit of 4 GiB.
    """
    count = 0
    with atomic_output(path) as file:
        file.seek(_WAV_HEADER.size)
        for samples in pieces:
            if (count := count + len(samples)) > _MAX_WAV_SAMPLES:
                raise FileError(path, "would pass the 4 GiB that a WAV file can hold. Make it in parts.")
            file.write(np.clip(np.rint(samples), -FULL_SCALE, FULL_SCALE - 1).astype("<i2").tobytes())
        file.write(b"LIST" + struct.pack("<I", 4 + len(SOUND)) + b"INFO" + SOUND)
        size, layout = file.tell() - 8, (16, 1, 1, sample_rate, 2 * sample_rate, 2, 16)
        file.seek(0)
        file.write(_WAV_HEADER.pack(b"RIFF", size, b"WAVEfmt ", *layout, b"data", 2 * count))
    return count
