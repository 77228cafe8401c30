"""Measures of a recording's quality, from a coarse spectrogram of the stretch that holds its speech."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_FRAME_SECONDS = 0.016
_BAND_EDGES_HZ = np.array([125, 375, 750, 1250, 2000, 3000, 4000, 5625, 7500])
_VOICE_BANDS, _FORMANT_BANDS = slice(0, 4), slice(1, 6)
_SUSTAINED_FRAMES = 5  # A click is shorter, and a vowel is longer.
_MARGIN_FRAMES = 10
_DECAY_FRAMES = 3
_FEWEST_FRAMES = 12
_LEAST_CONTRAST_DB = 8.0  # Steady noise gives up to 6.
_LEAST_POWER = 9.0
_LOUD_FRACTION = 1 / 16
_ACTIVE_FRACTION = 1 / 40  # The margin of 16 dB in ITU-T P.56.
_AUDIBLE_FRACTION = 10**-6.2
_FULL_SCALE_DB = 90.31


class Quality(NamedTuple):
    """The measures of a recording whose speech lies between `start` and `end` seconds.

    `level` is the active speech level in dB of full scale, and `snr` is its height in dB above the noise floor.
    `decay` is how many dB the speech can fall in 48 ms, which reverberation limits. `floor_spread` is the range in dB
    of the quietest quarter of the frames, which is small if they are steady noise. `bandwidth` is in Hz.
    """

    start: float
    end: float
    level: float
    snr: float
    decay: float
    floor_spread: float
    bandwidth: float


def measure_quality(samples: np.ndarray, sample_rate: int, gaps: Sequence[slice] = ()) -> Quality | None:
    """Return the measures of [samples] at 16-bit scale, or None if they hold only silence or steady noise.

    `gaps` are the stretches of digital silence, which say nothing of the room and are passed over. The noise floor is
    a low percentile in each band, after Stahl, Fischer and Bippus's quantile-based noise estimation.
    """
    length = 32 * round(_FRAME_SECONDS * sample_rate / 32)
    kept = np.ones(len(samples) // length, np.bool_)
    for gap in gaps:
        kept[gap.start // length : -(-gap.stop // length)] = False
    if len(places := np.flatnonzero(kept)) < _FEWEST_FRAMES:
        return None
    frames = samples[: len(kept) * length].astype(np.float32).reshape(-1, length)
    spectra = _power_spectra(frames[places] if gaps else frames)
    edges = np.rint(_BAND_EDGES_HZ * length / sample_rate).astype(np.int64)
    bands = np.add.reduceat(spectra, edges, axis=1)[:, :-1]
    if (span := _speech_span(bands)) is None:
        return None
    wide = slice(max(span.start - _MARGIN_FRAMES, 0), span.stop + _MARGIN_FRAMES)
    powers, smooth = bands[wide].sum(axis=1), (bands[wide][1:] + bands[wide][:-1]) / 2
    ranked = np.sort(smooth, axis=0)
    floor, level = ranked[len(ranked) // 20].sum(), _active_power(powers)
    lowest, quarter = _decibels(ranked[[len(ranked) // 33, len(ranked) // 4], _FORMANT_BANDS])
    envelopes = _decibels(smooth[:, _FORMANT_BANDS])
    falls = np.sort(envelopes[:-_DECAY_FRAMES] - envelopes[_DECAY_FRAMES:], axis=0)
    # Pauses hold no falls, so the rank is counted among the frames of speech.
    steep = min(int(np.count_nonzero(powers > level * _ACTIVE_FRACTION)) // 25, len(falls) - 1)
    measures = (
        places[span.start] * length / sample_rate,
        (places[span.stop - 1] + 1) * length / sample_rate,
        _decibels(level) - _FULL_SCALE_DB,
        _decibels(level) - _decibels(floor),
        falls[-1 - steep].mean(),
        (quarter - lowest).mean(),
        _highest_bin(spectra[wide], powers, level) * sample_rate / length,
    )
    return Quality(*(round(float(value), 2) for value in measures))


def _decibels(power: np.ndarray | float) -> np.ndarray:
    return 10 * np.log10(power + 1e-6)


def _power_spectra(frames: np.ndarray) -> np.ndarray:
    """Return the spectra [frames, bins] of float32 `frames`, scaled so that each sums to its frame's variance."""
    length = frames.shape[1]
    taper = (np.hanning(length) * np.sqrt(2 / 0.375) / length).astype(np.float32)
    spectra = np.fft.rfft((frames - frames.mean(axis=1, keepdims=True)) * taper)
    return np.square(spectra.real) + np.square(spectra.imag)


def _sustained(values: np.ndarray) -> np.ndarray:
    """Return the least of each run of _SUSTAINED_FRAMES values, at the place of its first."""
    count = len(values) - _SUSTAINED_FRAMES + 1
    return np.minimum.reduce([values[shift : shift + count] for shift in range(_SUSTAINED_FRAMES)])


def _speech_span(bands: np.ndarray) -> slice | None:
    """Return the frames from the first vowel to the last, or None if nothing stands out of the background."""
    loudness, powers = _decibels(bands[:, _VOICE_BANDS]).mean(axis=1), bands.sum(axis=1)
    sustained = _sustained(powers)
    contrast = _sustained(loudness).max() - np.sort(loudness)[len(loudness) // 10]
    if contrast < _LEAST_CONTRAST_DB or sustained.max() < _LEAST_POWER:
        return None
    background = min(2 * np.sort(powers)[len(powers) // 10], sustained.max())
    loud = np.flatnonzero(sustained >= max(_LOUD_FRACTION * sustained.max(), background))
    return slice(int(loud[0]), int(loud[-1]) + _SUSTAINED_FRAMES)


def _active_power(powers: np.ndarray) -> float:
    """Return the mean of the frames' powers without the pauses. It is found from above, so as to miss the noise."""
    level = float(powers.max())
    for _ in range(4):
        level = float(powers[powers >= level * _ACTIVE_FRACTION].mean())
    return level


def _highest_bin(spectra: np.ndarray, powers: np.ndarray, level: float) -> int:
    """Return the highest bin in which the speech is audible, and stronger than the noise of the quietest frames."""
    noise = spectra[np.argsort(powers)[: len(powers) // 10 + 1]].mean(axis=0)
    speech = spectra[powers >= level / 1000].mean(axis=0) - 2 * noise
    return int(np.flatnonzero(speech > level * _AUDIBLE_FRACTION).max(initial=0))
