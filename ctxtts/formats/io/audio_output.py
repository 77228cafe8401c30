"""Writing audio as it is made: to a file whose suffix names its format, or to a stream."""

import os
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ctxtts.errors import FileError
from ctxtts.formats.io import ownership
from ctxtts.formats.io.audio import wav_header, wav_writer
from ctxtts.formats.io.files import atomic_output, check_writable

Write = Callable[[np.ndarray], object]
"""Takes the next mono int16 samples."""

_ENCODINGS = {".flac": ("FLAC", "PCM_16"), ".ogg": ("OGG", "VORBIS"), ".mp3": ("MP3", "MPEG_LAYER_III")}
_UNKNOWN_SAMPLES = 0x7FFFF000 // 2  # What SoX writes to a pipe, and players take for "until the end".


class ReaderGoneError(Exception):
    """The program at the other end of a pipe has closed it."""


def claim_audio_file(path: Path, raw: bool, overwrite: bool) -> None:
    """Raise FileError before the work if the suffix names no format, or if a file of the user's would be replaced."""
    check_writable(path, folder=False)
    suffix = path.suffix.lower()
    if raw and suffix in (".wav", *_ENCODINGS):
        raise FileError(path, f"would hold bare samples, and not {suffix}. Leave --raw out, or end the name in .raw.")
    if raw:
        ownership.claim_listed(path.parent, [path.name], overwrite)
    elif suffix == ".wav" or suffix in _ENCODINGS:
        ownership.claim([path], ownership.SOUND if suffix == ".wav" else ownership.ENCODED_SOUND, overwrite)
    else:
        raise FileError(path, "names no format that can be written. End it in .wav, .flac, .ogg or .mp3, or add --raw.")


@contextmanager
def audio_file(path: Path, sample_rate: int, raw: bool = False) -> Iterator[Write]:
    """Yield a writer of the file that `claim_audio_file` allowed. The file appears only if the block succeeds."""
    if raw:
        with atomic_output(path) as file:
            yield lambda samples: file.write(samples.astype("<i2").tobytes())
        ownership.record(path)
    elif path.suffix.lower() == ".wav":
        with wav_writer(path, sample_rate) as write:
            yield write
    else:
        import soundfile

        kind, subtype = _ENCODINGS[path.suffix.lower()]
        with atomic_output(path) as file:
            try:
                with soundfile.SoundFile(file.fileno(), "w", sample_rate, 1, subtype, None, kind, False) as encoded:
                    encoded.comment = ownership.SIGNATURE
                    yield encoded.write
            except soundfile.SoundFileError as error:
                cause = getattr(error, "error_string", str(error)).rstrip(".")
                raise FileError(path, f"cannot be written as {kind} at {sample_rate} Hz: {cause}. Try .wav.") from None


@contextmanager
def audio_stream(stream: BinaryIO, sample_rate: int, raw: bool = False) -> Iterator[Write]:
    """Yield a writer that sends each piece on at once, as WAV or bare samples. It may raise ReaderGoneError.

    A WAV header gives no true length, unless the stream turns out to be a file.
    """
    count = 0

    def write(samples: np.ndarray) -> None:
        nonlocal count
        header = wav_header(sample_rate, _UNKNOWN_SAMPLES) if len(samples) and not (raw or count) else b""
        try:
            stream.write(header + samples.astype("<i2").tobytes())
            stream.flush()
        except BrokenPipeError:
            raise ReaderGoneError from None
        count += len(samples)

    yield write
    with suppress(OSError, struct.error):
        header = wav_header(sample_rate, count)
        if count and not raw and stream.seekable() and stream.tell() == len(header) + 2 * count:
            stream.seek(0)
            stream.write(header)
            stream.flush()
            if stream.tell() != len(header):  # It was opened to append.
                stream.truncate(len(header) + 2 * count)
            stream.seek(0, os.SEEK_END)
