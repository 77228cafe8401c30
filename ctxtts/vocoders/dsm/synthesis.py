"""DSM excitation of unit power, from F0, the weights of the components and the prototypes of the states."""

import numpy as np

from ctxtts.analysis.closures import local_periods, voiced_samples
from ctxtts.streams import PRESENT_ABOVE, FeatureSpec
from ctxtts.vocoders.dsm.excitation import Blend, DsmExcitation
from ctxtts.vocoders.dsm.noise import colour_noise
from ctxtts.vocoders.dsm.pulses import emphasis, overlap_add, used_bins

_BAND_HARMONICS = 3.0
_HOLE = 0.4
_PULSES_AT_ONCE = 4096


def dsm_excitation(
    f0: np.ndarray,
    weights: np.ndarray | None,
    blend: Blend | None,
    excitation: DsmExcitation,
    spec: FeatureSpec,
    random: np.random.Generator,
) -> np.ndarray:
    """`frames * shift` samples for `f0` [frames] in Hz, 0 where unvoiced."""
    shift, length = spec.frame_shift, len(f0) * spec.frame_shift
    signal = random.standard_normal(length)
    if not len(places := np.flatnonzero(voiced_samples(f0, shift, length))):
        return signal
    periods = np.interp(places / shift, np.arange(len(f0)), local_periods(f0, spec.sample_rate))
    cycles = _cycles(places, periods)
    envelope = np.r_[excitation.envelope, excitation.envelope[0]]
    swell = np.interp(cycles % 1, np.linspace(0, 1, len(envelope)), envelope)
    signal[places] = swell * colour_noise(signal[places], excitation.noise_filter.astype(np.float64))

    marked = np.flatnonzero(np.diff(np.floor(cycles), prepend=-1))
    for start in range(0, len(marked), _PULSES_AT_ONCE):
        own = marked[start : start + _PULSES_AT_ONCE]
        centres = places[own] - cycles[own] % 1 * periods[own]
        pulses = _pulses(centres / shift, f0 > 0, weights, blend, excitation, spec.frame_seconds)
        used = used_bins(periods[own], excitation.max_voiced_hz / spec.sample_rate, length + spec.sample_rate)
        signal += overlap_add(
            _whitened(pulses, used) * np.sqrt(periods[own, None]), centres, periods[own], used, length
        )
    return signal


def _cycles(places: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """The phase of each voiced sample. A run begins at a whole number, and so with a pulse."""
    totals, begins = np.r_[0, np.cumsum(1 / periods[:-1])], np.diff(places, prepend=-2) > 1
    runs, firsts = np.cumsum(begins) - 1, totals[begins]
    return totals - firsts[runs] + (np.ceil(firsts) + 2 * np.arange(len(firsts)))[runs]


def _pulses(
    frames: np.ndarray,
    voiced: np.ndarray,
    weights: np.ndarray | None,
    blend: Blend | None,
    excitation: DsmExcitation,
    step: float,
) -> np.ndarray:
    """At these fractional `frames`."""
    nearest = np.clip(np.rint(frames).astype(np.int64), 0, len(voiced) - 1)
    pulses = excitation.means(blend, nearest, step) + np.zeros((len(frames), 1))
    if weights is not None and len(known := np.flatnonzero(voiced & (weights[:, 0] > PRESENT_ABOVE))):
        own = np.array([np.interp(frames, known, column) for column in weights[known].T])
        pulses += own.T @ excitation.components[: len(own)]
    return pulses / emphasis(excitation.bins)


def _whitened(pulses: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Complex [pulses, bins], with unit power over every few harmonics, as the mel-cepstrum expects.

    A mean of pulses is dull, for their higher harmonics cancel. Where it has nothing, as at a lower pitch than any
    that was heard, a plain impulse fills the hole.
    """
    bins, width = pulses.shape[1] // 2, int(used.max())
    series = np.zeros((len(pulses), width), np.complex128)
    series[:, :bins] = (pulses[:, :bins] + 1j * pulses[:, bins:])[:, :width]
    harmonics = np.arange(2, width, 2)
    heard = (harmonics < used[:, None]).astype(np.float64)

    def level(reach: float) -> np.ndarray:
        near = np.exp(-0.5 * np.minimum(np.abs(harmonics[:, None] - np.arange(width)) / (2 * reach), 20) ** 2)
        own = series[:, harmonics]
        return np.sqrt((heard * (own.real**2 + own.imag**2)) @ near / (heard @ near + 1e-300))

    series /= level(_BAND_HARMONICS) + 1e-9
    series[:, 2:] += np.maximum(1 - level(1.0) / _HOLE, 0)[:, 2:]
    return series
