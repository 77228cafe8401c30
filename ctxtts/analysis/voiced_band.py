"""The frequency up to which a speaker's voiced sounds are more harmonic than noisy.

Aperiodicity is measured as in Morise, "D4C, a band-aperiodicity estimator for high-quality speech synthesis", 2016.
"""

from collections.abc import Sequence

import numpy as np

LOWEST_HZ, HIGHEST_HZ = 2500.0, 5000.0
_HALF_NOISE_DB, _NOISE_AT_0_HZ_DB = 20 * np.log10(0.5), -60.0
_BAND_HZ, _MOST_BANDS, _GRID_HZ = 3000, 5, 10
_LOWEST_F0, _PERIODS = 47.0, 4
_FRAME_STEP, _BATCH_FRAMES = 4, 64
_HANNING, _BLACKMAN, _NUTTALL = (0.5, 0.5), (0.42, 0.5, 0.08), (0.355768, 0.487396, 0.144232, 0.012604)


def voiced_band_hz(takes: Sequence[tuple[np.ndarray, np.ndarray]], sample_rate: int, frame_seconds: float) -> float:
    """Return where the median aperiodicity of voiced frames first passes a half, to 100 Hz.

    Each take is samples with their F0 [frames] in Hz, 0 where unvoiced. The result is from LOWEST_HZ to HIGHEST_HZ.
    """
    found: list[np.ndarray] = []
    for samples, f0 in takes:
        frames = np.flatnonzero(f0)[::_FRAME_STEP]
        for batch in (frames[start : start + _BATCH_FRAMES] for start in range(0, len(frames), _BATCH_FRAMES)):
            found.extend(aperiodicity(samples, f0[batch], batch * frame_seconds, sample_rate))
    if not found:
        return HIGHEST_HZ
    known, grid = [*_BAND_HZ * np.arange(len(found[0]) + 1), sample_rate / 2], np.arange(0, sample_rate / 2, _GRID_HZ)
    median = np.median([np.interp(grid, known, [_NOISE_AT_0_HZ_DB, *bands, 0]) for bands in found], axis=0)
    crossing = grid[np.argmax(np.r_[median[:-1] > _HALF_NOISE_DB, True])]
    return float(np.clip(round(crossing, -2), LOWEST_HZ, HIGHEST_HZ))


def band_count(sample_rate: int) -> int:
    """Return how many bands D4C measures. They are centred on the multiples of 3 kHz."""
    return max(min(sample_rate // (2 * _BAND_HZ) - 1, _MOST_BANDS), 0)


def aperiodicity(samples: np.ndarray, f0: np.ndarray, seconds: np.ndarray, sample_rate: int) -> np.ndarray:
    """Return the share of noise in dB [frames, bands] at these times, where F0 is `f0` [frames] Hz.

    A periodic sound's group delay ripples along frequency as one sinusoid. Whatever else it holds is taken as noise.
    """
    f0, size = np.maximum(f0, _LOWEST_F0)[:, None], 1 << int(_PERIODS * sample_rate / _LOWEST_F0 + 1).bit_length()
    spacing, halves = f0 * size / sample_rate, np.floor(_PERIODS * sample_rate / f0 / 2 + 0.5).astype(np.int64)
    steps = np.arange(2 * halves.max() + 1)

    def windowed(periods_later: float, terms: Sequence[float]) -> np.ndarray:
        centres = np.floor((seconds[:, None] + periods_later / f0) * sample_rate + 0.501).astype(np.int64)
        window = _cosine_window(terms, (steps - halves) * 2 * f0 / (_PERIODS * sample_rate)) * (steps <= 2 * halves)
        pieces = samples[np.clip(centres - halves + steps, 0, len(samples) - 1)] * window
        return pieces - window * pieces.sum(axis=1, keepdims=True) / window.sum(axis=1, keepdims=True)

    def centroid(periods_later: float) -> np.ndarray:
        pieces = windowed(periods_later, _BLACKMAN)
        pieces /= np.sqrt(np.square(pieces).sum(axis=1, keepdims=True) + 1e-20)
        return (np.fft.rfft(pieces, size) * np.fft.rfft(pieces * (steps + 1), size).conj()).real

    power = _smoothed(np.square(np.abs(np.fft.rfft(windowed(0, _HANNING), size))), spacing)
    delay = _smoothed((centroid(-0.25) + centroid(0.25)) / np.maximum(power, 1e-20), spacing / 2)
    ripple, reach = delay - _smoothed(delay, spacing), _BAND_HZ * size // sample_rate
    window, lobe = _cosine_window(_NUTTALL, np.linspace(-1, 1, 2 * reach + 1)), round(8 * size / (2 * reach + 1))
    shares = np.empty((len(f0), band_count(sample_rate)))
    for band in range(shares.shape[1]):
        part = ripple[:, (band + 1) * _BAND_HZ * size // sample_rate - reach :][:, : len(window)]
        powers = np.sort(np.square(np.abs(np.fft.rfft(part * window, size)))) + 1e-300
        shares[:, band] = powers[:, : -lobe - 1].sum(axis=1) / powers.sum(axis=1)
    return np.minimum(10 * np.log10(shares) + (f0 - 100) / 50, 0)


def _cosine_window(terms: Sequence[float], places: np.ndarray) -> np.ndarray:
    """Return a sum of cosines at `places`, which run from -1 to 1."""
    return np.sum([term * np.cos(np.pi * k * places) for k, term in enumerate(terms)], axis=0)


def _smoothed(spectra: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Return the moving means of spectra [frames, bins] over `widths` [frames, 1] bins, which need not be whole."""
    margin = int(widths.max()) + 2
    sums = np.cumsum(np.pad(spectra, ((0, 0), (margin, margin)), "reflect"), axis=1)

    def sums_up_to(offsets: np.ndarray) -> np.ndarray:
        whole, fraction = np.divmod(margin - 0.5 + offsets, 1)
        places = whole.astype(np.int64) + np.arange(spectra.shape[1])
        below, above = np.take_along_axis(sums, places, 1), np.take_along_axis(sums, places + 1, 1)
        return below + fraction * (above - below)

    return (sums_up_to(widths / 2) - sums_up_to(-widths / 2)) / widths
