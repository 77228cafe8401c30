"""Reading and writing of audio files. Samples are held at 16-bit scale in every case, as SPTK expects."""

import os
import re
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ctxtts.errors import FileError
from ctxtts.formats.corpus.speaker_folders import SpeakerItems, by_speaker
from ctxtts.formats.io.channels import MONO, Downmix, choose_downmix
from ctxtts.formats.io.decoding import AudioStream, open_audio
from ctxtts.formats.io.files import atomic_output, files_by_id, nfc
from ctxtts.formats.io.ownership import SOUND

FULL_SCALE = 32768.0
MAX_SECONDS = 4 * 3600
_PLAIN = "wav wave flac ogg oga opus mp3 aif aiff aifc au snd caf w64 rf64 sph nist voc sf"
_CONTAINERS = "m4a m4b aac weba mka wma amr awb 3ga ac3 mp4 m4v mov webm mkv 3gp 3gpp 3g2 avi wmv asf flv mpg mts ogv"
_PLAIN_SUFFIXES = frozenset(f".{suffix}" for suffix in _PLAIN.split())
_CONTAINER_SUFFIXES = tuple(f".{suffix}" for suffix in _CONTAINERS.split())
AUDIO_SUFFIXES = _PLAIN_SUFFIXES.union(_CONTAINER_SUFFIXES)
_INNER_FOLDERS = ("wav", "wavs", "audio", "flac")
_MAX_WAV_SAMPLES = 2**31 - 64
_WAV_HEADER = struct.Struct("<4sI8sIHHIIHH4sI")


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
    found = by_speaker(folder, _audio_in, _INNER_FOLDERS)
    if not found.items:
        raise FileError(folder, "holds no audio. Give a folder of ID.wav files, or FLAC, MP3, m4a, video and so on.")
    return found


def _audio_in(folder: Path) -> dict[str, Path]:
    """Return the audio files directly in a folder, by id.

    A plain file such as a.wav, here or in a subfolder such as wav/, stands for the a.m4a or a.mp4 that it was converted
    from. Likewise, a sound file stands for a video.
    """
    found = files_by_id(folder, _PLAIN_SUFFIXES)
    present = {os.path.splitext(name)[1].lower() for name in os.listdir(folder)}
    if not (suffixes := [suffix for suffix in _CONTAINER_SUFFIXES if suffix in present]):
        return found
    inner = (folder / name for name in _INNER_FOLDERS)
    if not found and any(place.is_dir() and files_by_id(place, _PLAIN_SUFFIXES) for place in inner):
        return {}
    for suffix in suffixes:
        found = files_by_id(folder, frozenset({suffix})) | found
    return dict(sorted(found.items(), key=lambda item: nfc(item[1].name)))


def recording_id(written: str) -> str:
    """Return the utterance id in a file name that may have a folder, quotes and an audio extension."""
    return without_audio_suffix(re.split(r"[/\\]", nfc(written).strip().strip('"'))[-1])


def without_audio_suffix(name: str) -> str:
    """Return a name without its extension, if that is one of an audio file."""
    stem, dot, suffix = name.rpartition(".")
    return stem if f"{dot}{suffix}".lower() in AUDIO_SUFFIXES else name


def inspect_audio(path: Path) -> Recording:
    """Read the header of an audio file. Raises FileError if it is not audio.

    A container such as m4a or WebM is decoded to find its length, which its header gives roughly or not at all.
    """
    with open_audio(path) as stream:
        samples = sum(map(len, _checked_blocks(path, stream))) if stream.samples is None else stream.samples
        return Recording(path, stream.sample_rate, stream.channels, samples)


def seconds_of(path: Path) -> float:
    """Return a recording's length, or 0 if it is unreadable, which the survey of a corpus reports with the others."""
    try:
        recording = inspect_audio(path)
    except FileError:
        return 0.0
    return recording.samples / recording.sample_rate


def downmix_of(path: Path, channel: int | None = None) -> Downmix:
    """Return the channels that make a file's mono signal: `channel`, or else all but those that are dead or inverted.

    `channel` counts from 1, and matters only if the file has several. Raises FileError if it has fewer than that.
    """
    with open_audio(path) as stream:
        if stream.channels == 1:
            return MONO
        if channel is None:
            return choose_downmix(_checked_blocks(path, stream), stream.channels)
        if cause := channel_fault(stream.channels, channel):
            raise FileError(path, cause)
        return Downmix((channel - 1,))


def channel_fault(channels: int, channel: int | None) -> str | None:
    """Return why `channel` cannot be taken from a file with so many channels, with advice, or None if it can."""
    if channel is None or channels == 1 or 1 <= channel <= channels:
        return None
    advice = f"Give a number from 1 to {channels}, or leave --channel out to mix them."
    return f"has {channels} channels, so there is no --channel {channel}. {advice}"


def read_blocks(path: Path, channel: int | None = None) -> Iterator[np.ndarray]:
    """Yield an audio file as mono float64 blocks [samples], at 16-bit scale and its own rate, in bounded memory.

    `channel` is as for `downmix_of`. Raises FileError if the file is unreadable, is too long, or holds samples that are
    not finite.
    """
    downmix = downmix_of(path, channel)
    with open_audio(path) as stream:
        for block in _checked_blocks(path, stream):
            yield _mono(block, downmix)


def read_audio(path: Path, sample_rate: int, channel: int | None = None) -> np.ndarray:
    """Return an audio file as mono float64 [samples], at 16-bit scale and `sample_rate` Hz.

    `channel` counts from 1, and matters only if the file has several. Without it they are mixed, but for any that is
    dead or inverted. Raises FileError if the file is unreadable, is too long, or holds samples that are not finite.
    """
    return read_mixed(path, sample_rate, downmix_of(path, channel))


def read_mixed(path: Path, sample_rate: int, downmix: Downmix) -> np.ndarray:
    """Return the samples of `read_audio`, for a choice of channels that has been made already."""
    with open_audio(path) as stream:
        samples = np.concatenate([np.zeros(0), *(_mono(block, downmix) for block in _checked_blocks(path, stream))])
    return resample(samples, stream.sample_rate, sample_rate)


def _mono(block: np.ndarray, downmix: Downmix) -> np.ndarray:
    """Return the mean of the chosen channels of a block, at 16-bit scale."""
    first, *others = (block[:, column] for column in downmix.columns)
    return sum(others, first) * (FULL_SCALE / len(downmix.columns))


def _checked_blocks(path: Path, stream: AudioStream) -> Iterator[np.ndarray]:
    """Yield a stream's blocks. Raises FileError if it is too long, or holds samples that are not finite."""
    count, too_long = 0, f"lasts over the limit of {MAX_SECONDS // 3600} hours. Split it into shorter files."
    if (stream.samples or 0) > MAX_SECONDS * stream.sample_rate:
        raise FileError(path, too_long)
    for block in stream.blocks:
        if (count := count + len(block)) > MAX_SECONDS * stream.sample_rate:
            raise FileError(path, too_long)
        if not (np.abs(block) < 1e12 / FULL_SCALE).all():
            raise FileError(path, "holds samples that are not numbers. Export it again.")
        yield block


def resample(samples: np.ndarray, source_rate: int, sample_rate: int) -> np.ndarray:
    """Resample [samples] from `source_rate` to `sample_rate` Hz with soxr. Equal rates return the input itself."""
    if source_rate == sample_rate:
        return samples
    import soxr

    return soxr.resample(samples, source_rate, sample_rate)


def write_wav(path: Path, samples: np.ndarray, sample_rate: int) -> None:
    """Write [samples] at 16-bit scale as a mono 16-bit WAV file, clipping those out of range."""
    with wav_writer(path, sample_rate) as write:
        write(samples)


@contextmanager
def wav_writer(path: Path, sample_rate: int) -> Iterator[Callable[[np.ndarray], None]]:
    """Yield a function that appends samples to a mono 16-bit WAV file, which appears only if the block succeeds.

    The function raises FileError if the file would pass the format's limit of 4 GiB.
    """
    count, information = 0, b"LIST" + struct.pack("<I", 4 + len(SOUND)) + b"INFO" + SOUND

    def write(samples: np.ndarray) -> None:
        nonlocal count
        if (count := count + len(samples)) > _MAX_WAV_SAMPLES:
            raise FileError(path, "would pass the 4 GiB that a WAV file can hold. Make it in parts.")
        file.write(np.clip(np.rint(samples), -FULL_SCALE, FULL_SCALE - 1).astype("<i2").tobytes())

    with atomic_output(path) as file:
        file.seek(_WAV_HEADER.size)
        yield write
        file.write(information)
        file.seek(0)
        file.write(wav_header(sample_rate, count, len(information)))


def wav_header(sample_rate: int, samples: int, bytes_after: int = 0) -> bytes:
    """Return what precedes so many mono 16-bit samples in a WAV file."""
    size, layout = _WAV_HEADER.size - 8 + 2 * samples + bytes_after, (16, 1, 1, sample_rate, 2 * sample_rate, 2, 16)
    return _WAV_HEADER.pack(b"RIFF", size, b"WAVEfmt ", *layout, b"data", 2 * samples)
