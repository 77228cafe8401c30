"""Decoding of audio files: by libsndfile, or by FFmpeg through PyAV for what phones and cameras save.

The decoder is chosen by a file's content, and not by its suffix.
"""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ctxtts.errors import FileError

_BLOCK_VALUES = 1 << 20
_UNKNOWN_LENGTH = 1 << 62  # libsndfile gives the largest count to a stream whose header states none.
_SIGNATURES = (b"\x1a\x45\xdf\xa3", b"\x30\x26\xb2\x75", b"#!AMR")  # Matroska and WebM, ASF and WMA, AMR.
# Only formats that hold their own sound, and no protocol: a playlist could name any other file, or a URL.
_SELF_CONTAINED = {
    "format_whitelist": "mov,matroska,asf,amr,aac,ac3,eac3,avi,flv,mpeg,mpegts,ogg,flac,mp3,wav,caf,aiff",
    "protocol_whitelist": "none",
}


@dataclass(frozen=True)
class AudioStream:
    """An open audio file. `blocks` yields float64 [samples, channels], with full scale at 1.

    `samples` is the length that the header states, or None if only decoding can tell.
    """

    sample_rate: int
    channels: int
    samples: int | None
    blocks: Iterator[np.ndarray]


@contextmanager
def open_audio(path: Path) -> Iterator[AudioStream]:
    """Yield the sound of a file, or its first sound track. Raises FileError if it cannot be decoded."""
    import soundfile

    try:
        with ExitStack() as stack:
            cause = None
            if not _is_container(path):
                try:
                    # Bytes keep a name that is not UTF-8, but Windows would read them in its old code page.
                    name = os.fsencode(path) if os.name == "posix" else str(path)
                    file = stack.enter_context(soundfile.SoundFile(name))
                except soundfile.SoundFileError as error:
                    cause = _cause_of(error)
                else:
                    if file.frames < _UNKNOWN_LENGTH:
                        yield AudioStream(file.samplerate, file.channels, file.frames, _libsndfile_blocks(file))
                        return
            yield stack.enter_context(_open_with_ffmpeg(path, cause))
    except (soundfile.SoundFileError, OSError) as error:
        raise _unreadable_error(path, _cause_of(error)) from None


def _is_container(path: Path) -> bool:
    """Return whether a file begins as a format that only FFmpeg reads. libsndfile might take it for a damaged MP3."""
    if path.exists() and not path.is_file():
        raise FileError(path, "cannot be read as audio (it is not a regular file). Remove it.")
    with open(path, "rb") as file:
        head = file.read(8)
    if not head:
        raise FileError(path, "is empty. Record it again, or remove it.")
    return head[4:] == b"ftyp" or head.startswith(_SIGNATURES)


def _cause_of(error: Exception) -> str:
    return str(getattr(error, "error_string", None) or getattr(error, "strerror", None) or error).rstrip(".")


def _unreadable_error(path: Path, cause: str) -> FileError:
    return FileError(path, f"cannot be read as audio ({cause}). Convert it to WAV, or remove it.")


def _libsndfile_blocks(file: Any) -> Iterator[np.ndarray]:
    """Yield blocks until the data ends, so that memory follows what the file holds and not what its header claims."""
    while len(block := file.read(_BLOCK_VALUES // file.channels, always_2d=True)):
        yield block


@contextmanager
def _open_with_ffmpeg(path: Path, cause: str | None) -> Iterator[AudioStream]:
    """Yield a file's first sound track. `cause` is why libsndfile refused the file, if it did."""
    try:
        import av
    except ImportError:
        advice = "Install it with `pip install av`, or convert the file to WAV."
        raise FileError(path, f"cannot be read as audio without PyAV, which decodes m4a and video. {advice}") from None
    try:
        with (
            open(path, "rb") as file,
            av.open(file, "r", container_options=dict(_SELF_CONTAINED), metadata_errors="ignore") as container,
        ):
            if not container.streams.audio:
                raise FileError(path, "has no sound track. Record it again with the microphone on, or remove it.")
            frames = container.decode(container.streams.audio[0])
            if (first := next(frames, None)) is None:
                raise FileError(path, "holds no sound. Record it again, or remove it.")
            # The first frame knows better than the header, which may give half the rate of HE-AAC.
            channels = len(first.layout.channels)
            yield AudioStream(first.sample_rate, channels, None, _ffmpeg_blocks(path, first, frames))
    except av.FFmpegError as error:
        raise _unreadable_error(path, cause or _cause_of(error)) from None


def _ffmpeg_blocks(path: Path, first: Any, rest: Iterator[Any]) -> Iterator[np.ndarray]:
    """Yield PyAV's frames, gathered into blocks. Raises FileError if their rate or their channels change."""
    channels, pieces, size = len(first.layout.channels), [], 0
    for frame in chain([first], rest):
        if (frame.sample_rate, len(frame.layout.channels)) != (first.sample_rate, channels):
            raise _unreadable_error(path, "its sample rate or its channels change part of the way through")
        values = frame.to_ndarray()
        values = values.T if frame.format.is_planar else values.reshape(-1, channels)
        if values.dtype.kind != "f":
            values = values / 2.0 ** (8 * values.itemsize - 1) - (values.dtype.kind == "u")
        pieces.append(values)
        if (size := size + values.size) >= _BLOCK_VALUES:
            yield np.concatenate(pieces, dtype=np.float64)
            pieces, size = [], 0
    if size:
        yield np.concatenate(pieces, dtype=np.float64)
