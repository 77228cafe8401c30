"""Cheap features for following a long recording: 10 ms frames of MFCCs and periodicity, read block by block."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from ctxtts.analysis.speech_detection import detect_speech, mask_of, runs_of
from ctxtts.formats.io.audio import inspect_audio, read_blocks

FRAME_SECONDS = 0.01
CEPSTRA = 13
WIDTH = 3 * (CEPSTRA + 1)

_RATE, _SHIFT, _LENGTH, _FFT = 16_000, 160, 512, 1024
_BANDS = 24
_PITCH_BINS, _PITCH_LAGS = slice(4, 80), np.arange(32, 250, 2)  # Harmonics up to 1250 Hz, of an F0 of 64 to 500 Hz.
_PERIODIC, _PERIODICITY_SCALE = 0.7, 10
_FLOOR_BELOW_SPEECH = 5.0  # In nats. All that is quieter, be it room noise or zeros, looks alike.
_SILENCE_MARGIN = 8
_LOUD_BELOW_SPEECH_DB = 6.0
_BLOCK_FRAMES = 2048


@dataclass(frozen=True)
class Frames:
    """A recording's `statics` [frames, CEPSTRA + 1], and for each frame its level in dB and what it seems to be.

    `is_speech` is by voice activity detection, and `is_silence` marks the frames that are well away from any of that.
    """

    statics: np.ndarray
    levels: np.ndarray
    is_speech: np.ndarray
    is_silence: np.ndarray

    def __len__(self) -> int:
        return len(self.statics)

    @property
    def is_sound(self) -> np.ndarray:
        """Which frames are speech, or as loud as speech, as a cough or a knock is."""
        usual = np.median(self.levels[self.is_speech]) if self.is_speech.any() else np.inf
        return self.is_speech | (self.levels > usual - _LOUD_BELOW_SPEECH_DB)

    def is_voiced(self, places: np.ndarray) -> np.ndarray:
        """Return which of these frames are voiced speech."""
        return self.statics[places, CEPSTRA] > _PERIODICITY_SCALE * _PERIODIC

    def observations(self, first: int, end: int) -> np.ndarray:
        """Return the frames from `first` to `end` with their deltas and delta-deltas, as float32 [frames, WIDTH]."""
        near = self.statics[np.clip(np.arange(first - 2, end + 2), 0, len(self) - 1)]
        deltas = near[3:-1] - near[1:-3] + 0.5 * (near[4:] - near[:-4])
        return np.hstack([near[2:-2], deltas, near[4:] + near[:-4] - 2 * near[2:-2]])


def read_frames(path: Path, channel: int | None, most_seconds: float = np.inf) -> Frames:
    """Analyse a recording, or its first `most_seconds`, without ever holding all its samples."""
    blocks, count = [np.zeros((0, _BANDS + 2), np.float16)], 0
    for windows in _windows(path, channel):
        blocks.append(_analyse(windows))
        if (count := count + len(windows)) * FRAME_SECONDS >= most_seconds:
            break
    values = np.concatenate(blocks)
    levels, periodicity = values[:, _BANDS].astype(np.float32), values[:, _BANDS + 1].astype(np.float32)
    voiced = periodicity > _PERIODIC
    is_speech = detect_speech(levels, voiced, FRAME_SECONDS)
    near_speech = np.clip(runs_of(is_speech) + np.array([-_SILENCE_MARGIN, _SILENCE_MARGIN]), 0, len(levels))

    # Taking off the mean spectrum of the speech makes recordings of different levels and microphones alike.
    mean = values[is_speech if is_speech.any() else slice(None), :_BANDS].mean(axis=0, dtype=np.float32)
    cosines = np.cos(np.pi / _BANDS * np.outer(np.arange(_BANDS) + 0.5, np.arange(CEPSTRA))).astype(np.float32)
    statics = np.empty((len(values), CEPSTRA + 1), np.float32)
    for first in range(0, len(values), _BLOCK_FRAMES):
        rows = slice(first, first + _BLOCK_FRAMES)
        statics[rows, :CEPSTRA] = np.logaddexp(values[rows, :_BANDS] - mean, -_FLOOR_BELOW_SPEECH) @ cosines
    statics[:, CEPSTRA] = _PERIODICITY_SCALE * periodicity * is_speech
    return Frames(statics, levels, is_speech, ~mask_of(near_speech, len(levels)))


def _windows(path: Path, channel: int | None) -> Iterator[np.ndarray]:
    """Yield the recording at 16 kHz as blocks of overlapping windows [frames, _LENGTH]. Frame t is centred on it."""
    import soxr

    def resampled_blocks() -> Iterator[np.ndarray]:
        stream = soxr.ResampleStream(inspect_audio(path).sample_rate, _RATE, 1, "float32", "LQ")
        for block in read_blocks(path, channel):
            yield stream.resample_chunk(block.astype(np.float32))
        yield np.pad(stream.resample_chunk(np.zeros(0, np.float32), last=True), (0, _LENGTH // 2))

    pending = np.zeros(_LENGTH // 2, np.float32)
    for block in resampled_blocks():
        pending = np.concatenate([pending, block])
        if len(pending) >= _LENGTH:
            windows = np.lib.stride_tricks.sliding_window_view(pending, _LENGTH)[::_SHIFT]
            yield from (windows[first : first + _BLOCK_FRAMES] for first in range(0, len(windows), _BLOCK_FRAMES))
            pending = pending[len(windows) * _SHIFT :]


def _analyse(windows: np.ndarray) -> np.ndarray:
    """Return each window's log mel spectrum, its level in dB and its periodicity, as float16 [frames, _BANDS + 2]."""
    taper, mel_filters, to_correlation = _tables()
    spectra = np.fft.rfft((windows - windows.mean(axis=1, keepdims=True)) * taper, _FFT)
    power = np.square(spectra.real) + np.square(spectra.imag) + np.float32(1e-3)
    levels = 10 * np.log10(power[:, 6:].mean(axis=1))
    harmonics = power[:, _PITCH_BINS]
    periodicity = (harmonics @ to_correlation).max(axis=1) / harmonics.sum(axis=1)
    return np.column_stack([np.log(power @ mel_filters), levels, np.clip(periodicity, 0, 1)]).astype(np.float16)


@cache
def _tables() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the window, the mel filters, and the matrix from a power spectrum to its autocorrelation.

    The autocorrelation is divided by the window's own, as in Boersma (1993), but by no less than a half.
    """
    taper = np.hanning(_LENGTH) / np.sqrt(np.square(np.hanning(_LENGTH)).sum())
    mels = np.log1p(np.fft.rfftfreq(_FFT, 1 / _RATE) / 700)
    edges = np.linspace(np.log1p(80 / 700), np.log1p(7600 / 700), _BANDS + 2)
    filters = np.maximum(1 - np.abs(mels[:, None] - edges[1:-1]) / (edges[1] - edges[0]), 0)
    of_window = np.correlate(taper, taper, "full")[_LENGTH - 1 + _PITCH_LAGS]
    cosines = np.cos(2 * np.pi / _FFT * np.outer(np.arange(_FFT)[_PITCH_BINS], _PITCH_LAGS))
    tables = taper, filters, cosines / np.maximum(of_window, 0.5)
    return tables[0].astype(np.float32), tables[1].astype(np.float32), tables[2].astype(np.float32)
