"""Mel filter banks and MFCCs, as chapter 5 of the HTK Book defines them."""

import numpy as np

from ctxtts.errors import CtxttsError
from ctxtts.formats.htk import kinds
from ctxtts.hts.coding.settings import CodingSettings
from ctxtts.streams import TICKS_PER_SECOND

_LOG_ZERO = -1e10
_BLOCK_SAMPLES = 1 << 20


def _mel(hertz: np.ndarray | float) -> np.ndarray:
    return 1127 * np.log1p(np.asarray(hertz) / 700)


def _triangles(settings: CodingSettings, fft_size: int, sample_rate: int) -> np.ndarray:
    """Return the weight [fft_size / 2 + 1, channels] of each FFT bin in each filter."""
    # HTK cuts the sample period to whole ticks here, which at 44.1 kHz moves the filters by 0.3%.
    bin_hertz = TICKS_PER_SECOND / (TICKS_PER_SECOND // sample_rate) / fft_size
    bins = np.arange(fft_size // 2 + 1)
    low, high = max(settings.lofreq, 0), settings.hifreq if settings.hifreq >= 0 else bins[-1] * bin_hertz
    if not low < high <= bins[-1] * bin_hertz:
        raise CtxttsError(
            f"filters cannot run from {low:g} to {high:g} Hz at a rate of {sample_rate}. Check LOFREQ and HIFREQ."
        )
    centres, spacing = np.linspace(_mel(low), _mel(high), settings.numchans + 2, retstep=True)
    weights = np.maximum(1 - np.abs(_mel(bins * bin_hertz)[:, None] - centres[1:-1]) / spacing, 0)
    inside = (bins > int(low / bin_hertz + 0.5)) & (bins < min(int(high / bin_hertz + 0.5), bins[-1]))
    return weights * inside[:, None]


def _cosines(settings: CodingSettings) -> np.ndarray:
    """Return the liftered DCT [channels, cepstra], with c0 last if the kind has it."""
    orders = np.array([*range(1, settings.numceps + 1), *[0] * bool(settings.targetkind & kinds.C0)])
    lifter = 1 + settings.ceplifter / 2 * np.sin(np.pi * orders / max(settings.ceplifter, 1))
    places = (np.arange(settings.numchans) + 0.5) / settings.numchans
    return np.sqrt(2 / settings.numchans) * np.cos(np.pi * np.outer(places, orders)) * lifter


def _log_energy(frames: np.ndarray) -> np.ndarray:
    energy = np.square(frames).sum(axis=1)
    return np.log(energy, out=np.full(len(energy), _LOG_ZERO), where=energy > 0)


def _code_frames(frames: np.ndarray, triangles: np.ndarray, settings: CodingSettings) -> np.ndarray:
    """Return the static coefficients of `frames` [frames, window], with any energy not yet normalised."""
    if settings.zmeansource:
        frames = frames - frames.mean(axis=1, keepdims=True)
    shaped = frames - settings.preemcoef * np.hstack([frames[:, :1], frames[:, :-1]])
    if settings.usehamming:
        shaped *= np.hamming(frames.shape[1])
    spectrum = np.abs(np.fft.rfft(shaped, 2 * (len(triangles) - 1)))
    values = (np.square(spectrum) if settings.usepower else spectrum) @ triangles
    base = settings.targetkind & kinds.BASE
    if base != kinds.MELSPEC:
        values = np.log(np.maximum(values, 1))
    if base == kinds.MFCC:
        values = values @ _cosines(settings)
    if settings.targetkind & kinds.ENERGY:
        values = np.column_stack([values, _log_energy(frames if settings.rawenergy else shaped)])
    return values


def samples_in(ticks: float, sample_rate: int) -> int:
    """Return how many whole samples last `ticks` of 100 ns."""
    return int(ticks / (TICKS_PER_SECOND / sample_rate))


def static_coefficients(samples: np.ndarray, sample_rate: int, settings: CodingSettings) -> np.ndarray:
    """Return [frames, width] of the base kind MFCC, FBANK or MELSPEC, and then any c0 and log energy.

    `samples` are at 16-bit scale. The first window starts at the first sample, and the last is the last that fits.
    Raises CtxttsError if the settings make no sense at this sample rate, or no window fits.
    """
    window, shift = samples_in(settings.windowsize, sample_rate), samples_in(settings.targetrate, sample_rate)
    if shift < 1 or window < max(shift, 2):
        advice = "Set both in units of 100 ns: 50000 is 5 ms."
        raise CtxttsError(f"TARGETRATE must be at least one sample, and at most WINDOWSIZE. {advice}")
    if settings.targetkind & kinds.BASE == kinds.MFCC and settings.numceps > settings.numchans:
        raise CtxttsError(f"{settings.numchans} channels cannot give {settings.numceps} cepstra. Raise NUMCHANS.")
    if len(samples) < window:
        raise CtxttsError(f"its {len(samples)} samples do not fill one window of {window}. Leave it out.")
    triangles = _triangles(settings, 1 << (window - 1).bit_length(), sample_rate)
    frames, step = np.lib.stride_tricks.sliding_window_view(samples, window)[::shift], _BLOCK_SAMPLES // window + 1
    values = np.vstack(
        [_code_frames(frames[at : at + step], triangles, settings) for at in range(0, len(frames), step)]
    )
    if settings.targetkind & kinds.ENERGY and settings.enormalise:
        below_peak = np.minimum(values[:, -1].max() - values[:, -1], settings.silfloor * np.log(10) / 10)
        values[:, -1] = 1 - settings.escale * below_peak
    return values
